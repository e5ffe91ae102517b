"""Which files an input consists of, whether they have changed, and why one could not be read."""

import glob
import gzip
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import IO, Any

from discrim_core.errors import DiscrimError, InputError, suggestion
from discrim_core.io.paths import filesystem, is_url, join

_WILDCARD = re.compile(r"[*?\[]")
_NETWORK_LIBRARIES = {"aiobotocore", "aiohttp", "azure", "botocore", "gcsfs", "google", "requests", "urllib3"}


@contextmanager
def reading(name: str, what: str = "file") -> Iterator[None]:
    """Sort failures in two: OSError for those that may pass, and InputError for those that never will."""
    try:
        yield
    except (DiscrimError, MemoryError, ImportError):
        raise
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. Check the path.") from None
    except PermissionError as error:
        raise InputError(f"{name} may not be read ({error.strerror or error}). Check its permissions.") from None
    except Exception as error:
        if type(error).__name__ in ("NoCredentialsError", "PartialCredentialsError"):
            raise InputError(f"{name}: {error}. Set the object store's credentials in the environment.") from None
        if type(error).__module__.partition(".")[0] in _NETWORK_LIBRARIES:
            raise OSError(f"{name}: {error}") from error
        # Decompressors and Arrow report damage as a bare OSError with no number.
        damage = isinstance(error, gzip.BadGzipFile) or (type(error) is OSError and _reads_as_damage(error))
        if isinstance(error, OSError) and not damage:
            raise
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{name}: the {what} is corrupt or cut off ({cause}). Copy or write it again.") from None


def _reads_as_damage(error: OSError) -> bool:
    words = r"corrupt|compress|thrift|invalid|truncat|unexpected end|end of stream|checksum|page|parquet|valid workbook"
    return error.errno is None and bool(re.search(words, str(error), re.IGNORECASE))


def open_file(path: str) -> IO[bytes]:
    if not is_url(path):
        return open(path, "rb")
    system, inner = filesystem(path)
    return system.open(inner, "rb")


def exists(path: str) -> bool:
    if not is_url(path):
        return os.path.exists(path)
    with reading(path):
        try:
            _info(path)
        except FileNotFoundError:
            return False
    return True


def is_folder(path: str) -> bool:
    if not is_url(path):
        return os.path.isdir(path)
    with reading(path):
        return _info(path)["type"] == "directory"


def size_of(path: str) -> int:
    with reading(path):
        return (_info(path)["size"] or 0) if is_url(path) else os.path.getsize(path)


def is_hidden(name: str) -> bool:
    """Whether a name is that of a marker, a checksum or a lock, such as Spark and Office leave beside the data."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def matches(pattern: str) -> list[str]:
    """The files and stores that a glob names, sorted. A name that exists is never a glob."""
    if exists(pattern):
        return [pattern]
    root, rest = split_glob(pattern)
    if not rest:
        return []
    if is_url(pattern):
        system, inner = filesystem(root)
        with reading(pattern):
            found = system.glob(join(glob.escape(inner), rest))
        names = [name.removeprefix(inner.rstrip("/")).strip("/") for name in found]
    else:
        names = glob.glob(rest, root_dir=root or "/", recursive=True)
    asked = any(is_hidden(part) for part in rest.split("/"))
    shown = (name for name in names if name and (asked or not any(map(is_hidden, name.split("/")))))
    return sorted({join(root, name.rstrip("/")) for name in shown})


def split_glob(pattern: str) -> tuple[str, str]:
    """The folder in which a glob starts, and the rest. A folder that exists may have brackets in its name."""
    parts = pattern.rstrip("/").split("/")
    for count, part in enumerate(parts):
        if _WILDCARD.search(part) and not exists("/".join(parts[: count + 1])):
            return "/".join(parts[:count]) if count else ".", "/".join(parts[count:])
    return pattern, ""


def require_matches(pattern: str) -> list[str]:
    if found := matches(pattern):
        return found
    if split_glob(pattern)[1]:
        raise InputError(f"{pattern} matches no file. Check the path.")
    folder, name = os.path.split(pattern)
    beside = sorted(os.listdir(folder))[:1000] if os.access(folder, os.R_OK) and os.path.isdir(folder) else []
    hint = suggestion(name, beside) if beside else ""
    raise InputError(f"{pattern} does not exist. {hint if hint.startswith('Did') else 'Check the path.'}")


def listing(path: str) -> dict[str, tuple[int, float, str]]:
    """Each file at or under a path, with its size, its time of change, and a mark that changes when it does."""
    with reading(path):
        if not is_url(path):
            return dict(_local_listing(path, set()))
        system, inner = filesystem(path)
        info = _info(path)
        if info["type"] != "directory":
            return {path: _stamp(info)}
        found = system.find(inner, detail=True)
        return {
            join(path, name.removeprefix(inner.rstrip("/")).lstrip("/")): _stamp(info)
            for name, info in found.items()
            if not name.endswith("/")
        }


def identify(path: str) -> dict[str, Any]:
    """What identifies an input, from listings alone. The digest changes whenever any of its files does."""
    files: dict[str, tuple[int, float, str]] = {}
    for match in require_matches(path):
        files |= listing(match)
    root = split_glob(path)[0].rstrip("/")
    marks = [(name.removeprefix(root), files[name]) for name in sorted(files)]
    latest = max((modified for _, modified, _ in files.values()), default=0.0)
    return {
        "files": len(files),
        "bytes": sum(size for size, _, _ in files.values()),
        "modified": datetime.fromtimestamp(latest, UTC).isoformat(timespec="seconds"),
        "digest": hashlib.sha256(ascii(marks).encode()).hexdigest(),
    }


def _info(url: str) -> dict[str, Any]:
    system, inner = filesystem(url)
    return system.info(inner)


def _local_listing(path: str, above: set[int]) -> Iterator[tuple[str, tuple[int, float, str]]]:
    try:
        status = os.stat(path)
    except FileNotFoundError:  # renamed since its folder was listed
        return
    if not os.path.isdir(path):
        # The inode's own time shows a rewrite by a copier that keeps the time of modification.
        yield path, (status.st_size, status.st_mtime, f"{status.st_mtime_ns} {status.st_ctime_ns}")
    elif status.st_ino not in above:  # links may form a loop
        for name in os.listdir(path):
            yield from _local_listing(join(path, name), above | {status.st_ino})


def _stamp(info: dict[str, Any]) -> tuple[int, float, str]:
    when = next((info[key] for key in ("LastModified", "last_modified", "mtime", "created") if info.get(key)), 0.0)
    seconds = when.timestamp() if isinstance(when, datetime) else when if isinstance(when, float | int) else 0.0
    mark = next((info[key] for key in ("ETag", "etag", "md5Hash", "generation") if info.get(key)), when)
    return info.get("size") or 0, seconds, str(mark)
