"""Statements, gathered into steps."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from .statements import STRING, Statement

_WRITES = re.compile(
    r"(?:\b(\w{0,12}out\w{0,12}|base) ?= ?"
    r"|\b(?:create (?:table|view)|insert into|update|delete from|alter table|modify) )"
    rf"((?:{STRING})n?|[\w.&]+)",
    re.IGNORECASE,
)
_NO_DATA_SET = {"outfile", "gout", "layout", "timeout", "outlinecolor", "coutline"}  # though they look like OUT=
# These go on after RUN, until QUIT or the next step.
_INTERACTIVE = {"datasets", "sql", "iml", "reg", "glm", "anova", "catmod", "arima", "plot", "gplot", "gchart"}


@dataclass
class Step:
    """A PROC or DATA statement with those under it, or one statement that stands outside any step."""

    head: Statement
    body: list[Statement] = field(default_factory=list)
    cancelled: bool = False  # by RUN CANCEL

    @property
    def procedure(self) -> str:
        return re.split(r"[\s(]", self.head.rest)[0].lower() if self.head.word == "proc" else ""

    @property
    def own_statements(self) -> list[Statement]:
        return [statement for statement in self.body if not statement.is_global]

    @property
    def text(self) -> str:
        return " ; ".join(map(str, (self.head, *self.own_statements)))

    def outputs(self) -> list[tuple[str, str]]:
        """The data sets that a procedure's text names as its outputs, each after the option that does so."""
        text = re.sub(r"; (MODEL [^/;]*|(WHERE|LABEL) [^;]*)", "; ", self.text)  # a variable may be named dropout
        found = [(option.lower(), name) for option, name in _WRITES.findall(text)]
        return [(option, name) for option, name in found if option not in _NO_DATA_SET]


def steps(statements: Iterable[Statement]) -> Iterator[Step]:
    """Each step comes as soon as it is whole, so that running it can set macro values for the next."""
    current: Step | None = None
    for statement in statements:
        word = "" if statement.sets_a_variable else statement.word
        if word in ("proc", "data", "endsas"):
            if current:
                yield current
            current = Step(statement)
        elif word in ("run", "quit", "%mend"):
            if current and not (word == "run" and current.procedure in _INTERACTIVE):
                current.cancelled = statement.rest.lower() == "cancel"
                yield current
                current = None
        elif current is None:
            yield Step(statement)
        else:
            current.body.append(statement)
            if statement.data is not None and current.head.word == "data":
                yield current
                current = None
    if current:
        yield current
