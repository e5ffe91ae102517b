"""ARFF as Weka reads it, respelt for liac-arff: that knows no blanks between values, no comments and no weights."""

import re
from typing import NamedTuple

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKEN = re.compile(rf"{_QUOTED}|%.*|[,{{}}]|[^\s,{{}}%]+")
_TOKEN_WITH_PERCENT = re.compile(rf"{_QUOTED}|(?<![^\s}}])%.*|[,{{}}]|[^\s,{{}}]+")
_PLAIN = re.compile(r"[^\s%{]*")
_WEIGHT = re.compile(r"[+]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class DataLine(NamedTuple):
    text: str  # the values, between commas
    weight: str | None = None


class Respeller:
    def __init__(self) -> None:
        self._token = _TOKEN

    def nominal(self, declared: str) -> str:
        """The list of an attribute's values. Where one such as <5% lacks its quotes, only a blank starts a comment."""
        tokens = _tokens(_TOKEN, declared)
        if "}" not in tokens:
            self._token = _TOKEN_WITH_PERCENT
            tokens = _tokens(self._token, declared)
        if tokens[-1:] != ["}"]:
            return declared
        return "{" + _between_commas(tokens[1:-1]) + "}"

    def row(self, text: str) -> DataLine:
        if _PLAIN.fullmatch(text):
            return DataLine(text)
        tokens = _tokens(self._token, text)
        weight = None
        if len(tokens) > 3 and tokens[-3] == "{" and tokens[-1] == "}" and _WEIGHT.fullmatch(tokens[-2]):
            weight = tokens[-2]
            tokens = tokens[: -4 if tokens[-4] == "," else -3]
        if tokens[:1] != ["{"]:
            return DataLine(_between_commas(tokens), weight)
        inner = [token for token in tokens[1:-1] if token != ","]
        if tokens[-1] != "}" or len(inner) % 2:
            return DataLine(text)  # for the library to refuse
        pairs = map(" ".join, zip(inner[::2], inner[1::2], strict=True))
        return DataLine("{" + ",".join(pairs) + "}", weight)


def _tokens(pattern: re.Pattern[str], text: str) -> list[str]:
    tokens = pattern.findall(text)
    return tokens[:-1] if tokens and tokens[-1].startswith("%") else tokens


def _between_commas(tokens: list[str]) -> str:
    """Blanks part values as commas do. Two commas in a row still leave an empty one."""
    values = [""]
    for token in tokens:
        if token == ",":
            values.append("")
        elif values[-1]:
            values.append(token)
        else:
            values[-1] = token
    return ",".join(values)
