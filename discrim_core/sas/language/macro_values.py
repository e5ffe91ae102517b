"""Macro variables, and putting their values in place of &name."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from discrim_core import limits
from discrim_core.errors import InputError

from .statements import QUOTED_OR_NOT, Statement

_REFERENCE = re.compile(r"&&|&([A-Za-z_]\w*)\.?")
_SET_AT_RUN_TIME = re.compile(r"""symputx?\s*\(\s*['"](\w+)|:\s*(\w+)|^%do\s+(\w+)\s*=""", re.IGNORECASE)
_LONGEST_VALUE = limits.CONFIG_BYTES // 4


class MacroValues:
    def __init__(self, program_name: str) -> None:
        self.program_name = program_name
        self.scopes: list[dict[str, str]] = [{}]  # the global one, then one for each macro that is running
        self._added = 0  # characters

    def get(self, name: str) -> str | None:
        return self._scope_of(name).get(name.lower())

    def set(self, name: str, value: str) -> None:
        self._scope_of(name)[name.lower()] = value

    def set_global(self, name: str, value: str) -> None:
        """As a step does, which may run after the macro that holds it has ended."""
        self._scope_of(name, default=0)[name.lower()] = value

    def remove(self, name: str) -> None:
        self._scope_of(name).pop(name.lower(), None)

    def mark_unknown(self, name: str) -> None:
        """SAS would have given it a value. Whatever uses this one is not understood, even in quotes."""
        self.set_global(name, f"%unknown({name})")

    def _scope_of(self, name: str, default: int = -1) -> dict[str, str]:
        return next((scope for scope in reversed(self.scopes) if name.lower() in scope), self.scopes[default])

    def resolved(self, text: str) -> str:
        """With the values that are known put in, and runs of blanks outside quotes made single."""
        return QUOTED_OR_NOT.sub(self._resolved_part, text).strip()

    def _resolved_part(self, part: re.Match[str]) -> str:
        if part[0].startswith("'"):
            return part[0]
        text = _REFERENCE.sub(self._value_of, part[0])
        if re.search(r"&&\w", part[0]):  # &&name&i is read twice, and only where &i is known
            text = _REFERENCE.sub(self._value_of, text)
            return part[0] if re.search(r"&\w", text) else text
        return text if text.startswith('"') else re.sub(r"\s+", " ", text)

    def _value_of(self, reference: re.Match[str]) -> str:
        value = self.get(reference[1]) if reference[1] else "&"
        if value is None:
            return reference[0]
        self._added += len(value)
        if self._added > limits.SAS_PROGRAM_BYTES:
            limit = f"the limit of {limits.SAS_PROGRAM_BYTES:,} characters"
            raise InputError(f"{self.program_name}: its macro values are past {limit}.")
        return value


def set_at_run_time(text: str) -> list[str]:
    """The macro variables that CALL SYMPUT, SQL's INTO or a %DO loop may set."""
    return ["".join(groups) for groups in _SET_AT_RUN_TIME.findall(text)]


def with_plain_values(statements: Iterable[Statement], program_name: str) -> Iterator[Statement]:
    """For a program that is read and not run: only a %LET that is sure to run gives a value."""
    values = MacroValues(program_name)
    open_blocks = 0
    is_conditional = False
    for typed in statements:
        statement = replace(typed, text=values.resolved(typed.text))
        word = statement.word
        if word == "%let":
            name, _, value = map(str.strip, statement.rest.partition("="))
            values.remove(name)
            if not (open_blocks or is_conditional or "%" in value or len(value) > _LONGEST_VALUE):
                values.set(name, value)
        parameters = re.findall(r"[(,]\s*(\w+)", statement.text) if word == "%macro" else []
        for name in (*set_at_run_time(statement.text), *parameters):
            values.remove(name)
        if word in ("%macro", "%do"):
            open_blocks += 1
        elif word in ("%mend", "%end") and open_blocks:
            open_blocks -= 1
        is_conditional = word in ("%if", "%else")
        yield statement
