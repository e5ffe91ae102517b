"""Prefect stores what a flow is given and what it raises. This keeps secrets out of both."""

import functools
import logging
import re
import traceback
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from discrim_core.errors import DiscrimError, InputError, RunError, printable, redact

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

HIDDEN = "***"
_REFERENCE = re.compile(r"\$\{\w+\}")
_SECRET_WORD = re.compile(r"secret|token|passw|credential|auth|(\b|_)(key|pass)(\b|_)", re.IGNORECASE)


def safe(text: object) -> str:
    """Lines for a log or a state's message: no secret, and no control character."""
    return "\n".join(map(printable, redact(str(text)).split("\n")))


def without_secrets(value: Any, key: str = "") -> Any:
    """A flow's parameters as the server may keep them. `cluster.arguments` can hold anything, so all of it goes."""
    if key == "arguments":
        return HIDDEN
    if isinstance(value, Mapping):
        return {part: without_secrets(item, part) for part, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_secrets(item, key) for item in value]
    if key == "overrides" and "arguments" in str(value):
        return f"{str(value).partition('=')[0]}={HIDDEN}"
    if value is None or isinstance(value, int | float):
        return value
    return redact(str(value))


def refuse_secrets(value: Any, place: str = "parameters") -> None:
    """A deployment's parameters must be stored as they are, or its runs could not use them."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            refuse_secrets(item, f"{place}.{key}")
    elif isinstance(value, list | tuple):
        for item in value:
            refuse_secrets(item, place)
    elif isinstance(value, str) and _holds_secret(value, place):
        raise InputError(
            f"{place} holds a secret, and Prefect stores a deployment's parameters as they are. "
            "Put it in an environment variable, and write ${NAME} in its place."
        )


def _holds_secret(text: str, place: str) -> bool:
    # A reference is no secret, even as a URL's login or query.
    spelt_out = re.sub(r"(?<=://)[^/\s@]*\$\{\w+\}@|[?&]\w+=\$\{\w+\}", "", text)
    if redact(spelt_out) != spelt_out:
        return True
    argument = f"{place}={text}".partition("arguments")[2]
    return bool(_SECRET_WORD.search(argument)) and not _REFERENCE.search(text)


def raising_safely(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The function, raising only our own errors, which carry no earlier exception that might hold a secret."""

    @functools.wraps(function)
    def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **keywords)
        except DiscrimError as error:
            failure = error
            failure.args = (safe(error),)
            failure.__cause__ = None
            failure.__context__ = None
        except Exception:
            failure = RunError(safe(f"An unexpected failure:\n{traceback.format_exc()}"))
        raise failure

    return guarded


def message_alone(record: logging.LogRecord) -> bool:
    """A filter for Prefect's log. Our errors explain themselves, and need no traceback."""
    error = record.exc_info[1] if record.exc_info else None
    if isinstance(error, DiscrimError):
        record.msg = "%s"
        record.args = (safe(error),)
        record.exc_info = None
    return True
