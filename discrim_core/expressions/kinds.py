"""From an expression's tree to its term: whether each part is a number, text or a time."""

from collections.abc import Callable, Iterator

from discrim_core.errors import suggestion
from discrim_core.times import parse_time

from .clocks import CURE
from .dating import ORDERINGS
from .functions import FUNCTIONS, Kind, Slot
from .syntax import Call, Constant, Fault, Name, Node, calls
from .terms import NULL, Applied, DerivedColumn, InputColumn, Literal, Spelt, Term

LookUp = Callable[[Name], Term]

_ACROSS_A_ROW = ("mean", "sum", "min", "max")
_ROW_ADVICE = "Functions work across a row, and never down a column: work out a column's figure first, and write it in."
_OF_COLUMNS = {
    *("median", "mode", "quantile", "percentile", "count", "rank", "lag", "cumsum", "scale", "zscore"),
    *("std", "sd", "stdev", "stddev", "var", "variance"),
}
_ON_COUNTS = {"days later": "+", "earliest of": "min", "latest of": "max"}


def typed(node: Node, look_up: LookUp) -> Term:
    """The term that a tree stands for. Raises Fault."""
    if isinstance(node, Constant):
        return Literal(node.value, "text" if isinstance(node.value, str) else "number")
    if isinstance(node, Name):
        return look_up(node)
    assert isinstance(node, Call)
    if node.function == "+":
        return _sum(node, look_up)
    slots = _slots(node)
    given = [typed(argument, look_up) for argument in node.arguments]
    function = node.function
    if function in ("==", "!=", "in") and NULL in given:
        raise Fault(node.place, "nothing equals null. Write missing(NAME), or not missing(NAME).")
    if function in ("min", "max") and any(map(_is_time, given)):
        function = "earliest of" if function == "min" else "latest of"
        slots = FUNCTIONS[function].operands * len(given)
    shared = _shared_kind([term for term, slot in zip(given, slots, strict=True) if slot == "either"])
    if function in ORDERINGS and any(map(_is_date, given)) and any(isinstance(term, InputColumn) for term in given):
        shared = "time"  # so that a date in another notation is refused, and not put in order as text
    operands = []
    for argument, term, slot in zip(node.arguments, given, slots, strict=True):
        if slot == "either" and shared == "text" and function != "ifelse" and not _can_be_text(term):
            raise Fault(argument.place, "a number stands beside text. Put quotes round both, or round neither.")
        operands.append(as_kind(term, shared if slot == "either" else slot, argument.place))
    result = FUNCTIONS[function].result
    return Applied(function, tuple(operands), shared if result == "either" else result)


def _sum(node: Call, look_up: LookUp) -> Term:
    """A time less a time is a number of days, and a time plus days is a time."""
    parts = []  # each with whether it is subtracted, and its place
    for argument in node.arguments:
        is_negated = isinstance(argument, Call) and argument.function == "-"
        inner = argument.arguments[0] if isinstance(argument, Call) and is_negated else argument
        parts.append((typed(inner, look_up), is_negated, inner.place))
    has_time = any(_is_time(term) for term, _, _ in parts)
    are_times = [has_time and term.kind != "number" and not isinstance(term, InputColumn) for term, _, _ in parts]
    surplus = sum(-1 if negated else 1 for (_, negated, _), is_time in zip(parts, are_times, strict=True) if is_time)

    numbers: list[Term] = []
    added: list[Term] = []
    subtracted: list[Term] = []
    for (term, is_negated, place), is_time in zip(parts, are_times, strict=True):
        if is_time and surplus in (0, 1):
            (subtracted if is_negated else added).append(as_kind(term, "time", place))
        else:
            number = as_kind(term, "number", place)
            numbers.append(Applied("-", (number,), "number") if is_negated else number)
    start = added.pop() if len(added) > len(subtracted) else None
    numbers += [Applied("days between", pair, "number") for pair in zip(added, subtracted, strict=True)]
    total = Applied("+", tuple(numbers) or (Literal(0.0, "number"),), "number")
    return total if start is None else Applied("days later", (start, total), "time")


def check_calls(node: Node) -> None:
    """Raise Fault where a function is unknown, or has too many or too few operands."""
    for call in calls(node):
        _slots(call)


def idle_calls(node: Node) -> Iterator[Fault]:
    """Calls that do nothing, since a column's mean or sum was surely meant."""
    for call in calls(node):
        if call.function in _ACROSS_A_ROW and len(call.arguments) == 1:
            yield Fault(call.place, f"{call.function} of one value is only that value. {_ROW_ADVICE}")


def _slots(call: Call) -> tuple[Slot, ...]:
    function = FUNCTIONS.get(call.function)
    if function is None:
        offered = filter(str.isidentifier, FUNCTIONS)
        hint = _ROW_ADVICE if call.function in _OF_COLUMNS else suggestion(call.function, offered)
        raise Fault(call.place, f"there is no function {call.function!r}. {hint}")
    slots = function.slots(len(call.arguments))
    if slots is None:
        wanted = f"{len(function.operands)}{' or more' if function.repeats else ''}"
        raise Fault(call.place, f"{call.function} takes {wanted} in its brackets, and has {len(call.arguments)}.")
    return slots


def _is_time(term: Term) -> bool:
    return term.kind == "time" or (isinstance(term, Literal) and parse_time(str(term.value)) is not None)


def _is_date(term: Term) -> bool:
    time = parse_time(str(term.value)) if isinstance(term, Literal) else None
    return time is not None and time.dated


def _can_be_text(term: Term) -> bool:
    return term.kind == "text" or isinstance(term, InputColumn) or term == NULL


def _shared_kind(terms: list[Term]) -> Kind:
    """A table's column takes the kind of what it meets, since its own is often a guess from its first rows."""
    known = [term for term in terms if term != NULL]
    certain = [term for term in known if not isinstance(term, InputColumn)]
    kinds = {term.kind for term in certain or known}
    if "time" in kinds:
        return "number" if "number" in kinds else "time"
    return "text" if "text" in kinds else "number"


def as_kind(term: Term, kind: Kind, place: int = 0) -> Term:
    if term.kind == kind:
        return term
    if isinstance(term, InputColumn):
        return InputColumn(term.name, kind)
    if kind == "text":
        return Spelt(term)
    if kind == "number" and term.kind == "time":
        return _stored_count(term, place)
    if kind == "number":
        raise Fault(place, "this is text, where a number or a condition is needed.")
    if term == NULL:
        term = Literal("", "text")
    elif term.kind == "number" or (isinstance(term, Literal) and not _is_time(term)):
        raise Fault(place, f"a date or a time is needed here, in quotes. {CURE}")
    return Applied("text as time", (term,), "time")


def _stored_count(time: Term, place: int) -> Term:
    """A time where a number is needed. SAS, SPSS, Stata and xarray store one as a count; other formats refuse."""
    if isinstance(time, DerivedColumn) and time.count is not None:
        return time.count
    if not isinstance(time, Applied) or time.function == "text as time":
        raise Fault(place, "this is a date or a time, where a number is needed. Subtract a date from it, to get days.")
    counts = tuple(as_kind(operand, "number", place) for operand in time.operands)
    if time.function == "datetime":
        return counts[0]
    return Applied(_ON_COUNTS.get(time.function, time.function), counts, "number")
