"""Failures of disks, networks and object stores: which are worth another try, and how the others are worded."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from discrim_core.errors import DiscrimError, InputError, RunError

T = TypeVar("T")

PAUSES = (0.2, 1, 3)  # seconds before each retry
NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}

# The stores' libraries are optional and slow to import, so their errors are known by name.
_LIBRARIES = {"aiobotocore", "aiohttp", "azure", "botocore", "gcsfs", "google", "http", "paramiko", "urllib3"}
_BROKEN_CONNECTIONS = {
    "aiohttp": {"ClientConnectionError", "ClientPayloadError"},
    "azure": {"ServiceRequestError", "ServiceResponseError", "IncompleteReadError"},
    "botocore": {"ConnectionError", "HTTPClientError", "IncompleteReadError"},
    "gcsfs": {"ChecksumError"},
    "google": {"TransportError"},
    "http": {"IncompleteRead", "BadStatusLine"},
    "paramiko": {"SSHException"},
    "urllib3": {"ProtocolError", "TimeoutError"},
}
_BUSY = {408, 429, 500, 502, 503, 504}
_FORBIDDEN = {401, 403}
_BAD_CREDENTIALS = {
    *("AuthenticationException", "ClientAuthenticationError"),
    *("NoCredentialsError", "PartialCredentialsError", "RefreshError"),
}


def retry(action: Callable[[], T], what: str, lasting: tuple[type[Exception], ...] = ()) -> T:
    """Try a read or write again where the failure may pass. Bad input is never retried, nor is any of `lasting`."""
    pauses = list(PAUSES)
    while True:
        try:
            return action()
        except lasting:
            raise
        except Exception as error:
            if not may_pass(error):
                if is_store_error(error):
                    raise worded(error, what) from error
                raise
            if not pauses:
                raise RunError(f"Could not {what}, in {len(PAUSES) + 1} tries: {cause_of(error)}") from error
        time.sleep(pauses.pop(0))


def may_pass(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return error.errno not in NO_ROOM
    if not is_store_error(error) or is_refusal(error):
        return False
    broken = any(name in _BROKEN_CONNECTIONS.get(library, ()) for library, name in _classes(error))
    return broken or _http_status(error) in _BUSY


def is_store_error(error: BaseException) -> bool:
    """Whether a store's library raised it. Such an error says nothing about the data, and is often no OSError."""
    return any(library in _LIBRARIES for library, _ in _classes(error))


def is_refusal(error: BaseException) -> bool:
    """Whether the store turned our credentials down, or there are none."""
    if not is_store_error(error):
        return False
    return _http_status(error) in _FORBIDDEN or any(name in _BAD_CREDENTIALS for _, name in _classes(error))


def worded(error: BaseException, what: str) -> DiscrimError:
    if is_refusal(error):
        return InputError(f"Could not {what}: {cause_of(error)}. Check your credentials, and your rights there.")
    return RunError(f"Could not {what}: {cause_of(error)}. Check the store, and the way to it.")


def cause_of(error: BaseException) -> str:
    """The first line alone: Azure goes on to quote the whole request."""
    return str(error).strip().partition("\n")[0].rstrip(". ") or type(error).__name__


def _classes(error: BaseException) -> list[tuple[str, str]]:
    """The library and the name of the error's class, and of each of its bases."""
    return [(kind.__module__.partition(".")[0], kind.__name__) for kind in type(error).__mro__]


def _http_status(error: BaseException) -> int | None:
    response = getattr(error, "response", None)
    if isinstance(response, dict):  # botocore's
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    for name in ("status_code", "status", "code"):  # as Azure, aiohttp and gcsfs call it
        status = getattr(error, name, None)
        if isinstance(status, int):
            return status
    return None
