"""The failures that users see as a message with no traceback, and helpers to word them."""

import difflib
import os
import re
from collections.abc import Iterable

_URL_LOGIN = re.compile(r"(?<=://)[^/\s]*@")
_POSTGRES_LOGIN = re.compile(r"(?i)(postgres(?:ql)?(?:\+\w+)?://)[^\s/:@]*:(?!\d+/\w*[\s,:?]).*@")  # with any character
_URL_QUERY = re.compile(r"(://[^\s?'\"]*)\?[^\s'\"]*=[^\s'\"]*")
_SECRET_NAME = re.compile(
    r"SECRET|TOKEN|PASSWORD|PASSWD|CREDENTIAL|(AUTH|CONNECTION)_STRING|(^|_)(KEY|PASS)(_ID)?$", re.IGNORECASE
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def redact(text: str) -> str:
    """Hide a URL's login and query, and the value of any environment variable that is named like a secret."""
    text = _POSTGRES_LOGIN.sub(r"\1***@", text)
    text = _URL_QUERY.sub(r"\1?***", _URL_LOGIN.sub("***@", text))
    for name in filter(_SECRET_NAME.search, os.environ):
        secret = os.environ[name]
        if len(secret) >= 8:  # a short value would match ordinary words
            text = text.replace(secret, "***")
    return text


def printable(text: str) -> str:
    """Spell out control characters, so that users' text cannot steer a terminal or break a line."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


class DiscrimError(Exception):
    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class InputError(DiscrimError, ValueError):
    """A bad config or input (exit 2). The message names the file, the place and the cure. Never retried."""


class RunError(DiscrimError, RuntimeError):
    """A failure of the surroundings, such as a full disk or a lost scheduler (exit 1)."""


class CheckError(RunError):
    """The test data broke a limit under `checks` (exit 3). The scores were written."""


class SpoiltWorkError(RunError):
    """A failure after which the finished chunks cannot be trusted, so that a rerun must start afresh."""


def quoted(names: Iterable[object], most: int = 12) -> str:
    """'a', 'b', 'c' and 40 more."""
    texts = [str(name) for name in names]
    shown = ", ".join(repr(text if len(text) <= 60 else text[:57] + "...") for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or else lists them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(wrong.casefold()[:200], by_folded, n=1)
    return f"Did you mean {by_folded[close[0]]!r}?" if close else f"Choose from {quoted(by_folded.values())}."
