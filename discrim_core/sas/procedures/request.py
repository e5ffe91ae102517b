"""What a DISCRIM, STEPDISC or CANDISC step asks for: its options and statements, each under its full name."""

from collections import defaultdict
from dataclasses import dataclass, field

from discrim_core.errors import suggestion

from .. import vocabulary
from ..data.informats import plain_number
from ..language.options import Option, options, spelt_out, unquoted
from ..language.statements import Statement
from ..language.steps import Step
from ..language.stop import Stop, shortened

_OF_ANY_PROCEDURE = ("where", "format", "attrib", "label")
_METHOD_WORDS = {"fw": "forward", "bw": "backward", "sw": "stepwise"}
_METHOD_WORDS |= {method: method for method in _METHOD_WORDS.values()}


@dataclass
class Request:
    procedure: str
    line: int
    options: dict[str, Option] = field(default_factory=dict)
    statements: dict[str, list[Statement]] = field(default_factory=lambda: defaultdict(list))

    @classmethod
    def of(cls, step: Step) -> "Request":
        request = cls(step.procedure, step.head.line)
        for option in options(step.head.rest)[1:]:
            request._add_option(option)
        for statement in step.own_statements:
            word = vocabulary.statement_named(statement.word) or statement.word
            if word not in (*vocabulary.STATEMENTS_OF[step.procedure], *_OF_ANY_PROCEDURE):
                raise Stop(
                    f"`{shortened(statement)}` is no statement of PROC {step.procedure.upper()} that we know. "
                    "Remove it, or look for a missing semicolon or RUN.",
                    statement.line,
                )
            request.statements[word].append(statement)
        return request

    def _add_option(self, option: Option) -> None:
        word = option.name.lower()
        if self.procedure == "stepdisc" and word in _METHOD_WORDS and option.value is None:
            self.options["method"] = Option("method", word)
            return
        name = vocabulary.option_named(word, self.procedure)
        if name is None:
            hint = suggestion(word, vocabulary.OPTIONS_OF[self.procedure])
            cure = hint if hint.endswith("?") else "Remove it, or look for a missing semicolon."
            raise Stop(f"`{shortened(option)}` is no option of PROC {self.procedure.upper()} that we know. {cure}")
        self.options[name] = option

    def value(self, name: str) -> str | None:
        if name not in self.options:
            return None
        value = self.options[name].value
        if not value:
            raise Stop(f"{name.upper()}= needs a value.")
        return unquoted(value)

    def word(self, name: str, choices: tuple[str, ...]) -> str | None:
        value = self.value(name)
        if value is None:
            return None
        word = spelt_out(_METHOD_WORDS.get(value.lower(), value), choices, shortest=1)
        if word is None:
            raise Stop(f"{shortened(self.options[name])}: it takes {', '.join(choices).upper()}.")
        return word

    def number(self, name: str) -> float | None:
        value = self.value(name)
        if value is None:
            return None
        number = plain_number(value)
        if number is None or number != number:
            raise Stop(f"{shortened(self.options[name])}: it takes a number.")
        return int(number) if number.is_integer() else number

    def text_of(self, word: str) -> str:
        """All that the statements of one kind list."""
        return " ".join(statement.rest for statement in self.statements[word])

    def line_of(self, word: str) -> int:
        return self.statements[word][0].line if self.statements[word] else self.line
