"""The section `rule`, from a step's options and its PRIORS statement."""

from collections.abc import Callable, Sequence

from discrim_core.errors import quoted
from discrim_core.labels import label_text
from discrim_core.stats.methods.settings import METHODS

from .. import vocabulary
from ..configs import Keys
from ..data.informats import plain_number
from ..language.options import options, spelt_out, unquoted
from ..language.stop import Stop, at_line, shortened
from .request import Request


def discrim_rule(request: Request, note: Callable[[str], None]) -> Keys:
    given: Keys = {}
    for name, words in vocabulary.RULE_OPTIONS.items():
        if name in request.options:
            given[name] = request.word(name, words) if words else request.number(name)
    method = "normal"
    if given.pop("method", "normal") != "normal":
        sizes = [name for name in ("k", "kprop", "r") if name in given]
        if len(sizes) != 1:
            raise Stop("METHOD=NPAR needs one of K=, KPROP= and R=, and only one. Write it in the step.")
        method = "kernel" if sizes == ["r"] else "knn"
    rule: Keys = {"method": method}
    for name, value in given.items():
        if name in METHODS[method].model_fields and (method, name) != ("knn", "pool"):
            rule[name] = value
        elif (name, value) not in (("pool", "yes"), ("metric", "full")):
            note(f"{shortened(request.options[name])} has no effect, since the method is {method}.")
    return rule


def candisc_rule(request: Request) -> Keys:
    return {"singular": request.number("singular")} if "singular" in request.options else {}


def stepdisc_rule(request: Request, variables: Sequence[str]) -> Keys:
    method = request.word("method", ("stepwise", "forward", "backward")) or "stepwise"
    lacking = ["start", "maxstep", "pr2entry", "pr2stay", *(["stop"] if method == "backward" else [])]
    for name in lacking:
        if name in request.options:
            raise Stop(f"we lack {name.upper()}= in {method} selection. Remove it, or steer by SLENTRY= and SLSTAY=.")
    rule: Keys = {"select": method}
    for name in ("slentry", "slstay", "singular"):
        if name in request.options:
            rule[name] = request.number(name)
    if n_included := request.number("include"):
        rule["include"] = list(variables[: int(n_included)])
    if method == "forward" and "stop" in request.options:  # SAS passes over it in stepwise selection
        rule["max_variables"] = request.number("stop")
    return rule


def priors(request: Request, groups: Callable[[], Sequence[str]]) -> Keys:
    if not request.statements["priors"]:
        return {}
    statement = request.statements["priors"][-1]
    pairs = options(statement.rest)
    with at_line(statement.line):
        if len(pairs) == 1 and pairs[0].value is None:
            word = spelt_out(pairs[0].name, ("equal", "proportional"), shortest=1)
            if word:
                return {"priors": word}
        numbers = [plain_number(pair.value or "none") for pair in pairs]
        if not pairs or None in numbers:
            raise Stop("PRIORS takes EQUAL, PROPORTIONAL, or pairs such as 'a'=0.3 'b'=0.7.")
        known = groups()
        labels = [_group_meant(unquoted(pair.name), known) for pair in pairs]
        if len(set(labels)) < len(labels):
            raise Stop(f"PRIORS names a group twice, among {quoted(labels)}. Remove one.")
    return {"priors": dict(zip(labels, numbers, strict=True))}


def _group_meant(typed: str, groups: Sequence[str]) -> str:
    """SAS turns a label without quotes into capitals, and pads one with blanks."""
    label = label_text(typed) or typed
    if label in groups:
        return label
    alike = [group for group in groups if group.casefold() == label.casefold()]
    return alike[0] if len(alike) == 1 else label
