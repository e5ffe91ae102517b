"""Why an input could not be read: an OSError where the cause may pass, and an InputError where it never will."""

import errno
import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager

from discrim_core.errors import DiscrimError, InputError
from discrim_core.io.retry import is_store_error

_DAMAGE = re.compile(
    r"corrupt|compress|thrift|invalid|truncat|unexpected end|end of stream|checksum|page|parquet|valid workbook",
    re.IGNORECASE,
)
_NO_CREDENTIALS = ("NoCredentialsError", "PartialCredentialsError")


class NoRowsError(InputError):
    """A table is empty. Among several files, that one is passed over."""

    has_header = True  # it names its columns, so it may be whole


class NoHeaderError(InputError):
    """A table starts with its data."""


def no_rows(name: str, has_header: bool = True) -> NoRowsError:
    error = NoRowsError(f"{name} is empty: it has no rows of data. Check that it was saved whole.")
    error.has_header = has_header
    return error


@contextmanager
def reading(name: str, what: str = "file") -> Iterator[None]:
    """Sort the failures of a read. `what` says what would be corrupt, as in "the workbook is corrupt"."""
    try:
        yield
    except (DiscrimError, MemoryError, ImportError):
        raise
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. Check the path.") from None
    except PermissionError as error:
        raise InputError(f"{name} may not be read ({error.strerror or error}). Check its permissions.") from None
    except Exception as error:
        raise _sorted(error, name, what) from None


@contextmanager
def without_panics() -> Iterator[None]:
    """Bad input may make a library that is written in Rust panic, and that is no `Exception`."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ == "PanicException":
            raise ValueError(str(error)) from None
        raise


def _sorted(error: Exception, name: str, what: str) -> Exception:
    kind = type(error).__name__
    library = type(error).__module__.partition(".")[0]
    if kind in _NO_CREDENTIALS:
        return InputError(f"{name}: {error}. Set the object store's credentials in the environment.")
    if library == "paramiko" and "authentication" in f"{kind} {error}".lower():
        return InputError(f"{name}: the server refused the login ({error}). Check the user name and key or password.")
    if library == "paramiko":
        return OSError(f"{name}: {error}")
    if library == "aiohttp" and getattr(error, "status", None) in (401, 403):
        return InputError(f"{name} may not be read (HTTP {error.status}). Check the login in its URL.")  # type: ignore[attr-defined]
    if is_store_error(error):
        return error
    if isinstance(error, OSError) and not _is_damage(error):
        return error
    cause = " ".join(str(error).split())[:200] or kind
    return InputError(f"{name}: the {what} is corrupt or cut off ({cause}). Copy or write it again.")


def _is_damage(error: OSError) -> bool:
    """Decompressors and Arrow report damage as a bare OSError with no number."""
    if isinstance(error, gzip.BadGzipFile) or error.errno == errno.EINVAL:  # a seek to where a damaged archive points
        return True
    return type(error) is OSError and error.errno is None and bool(_DAMAGE.search(str(error)))
