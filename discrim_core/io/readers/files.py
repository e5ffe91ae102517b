"""Which files an input consists of, and whether they have changed."""

import glob
import hashlib
import os
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any, NamedTuple

from discrim_core.errors import InputError, suggestion
from discrim_core.io.databases.address import is_server
from discrim_core.io.paths import is_url, join, split_archive
from discrim_core.io.retry import retry

from .failures import reading
from .opening import describe, is_web, open_from_top, system_of

BACKSLASH_SEPARATES = os.name == "nt"  # elsewhere it may be part of a name
STORE_MARKERS = ("zarr.json", ".zgroup", ".zarray")

_WILDCARD = re.compile(r"[*?\[]")
_TIME_KEYS = ("LastModified", "last_modified", "mtime", "created")
_VERSION_KEYS = ("ETag", "etag", "md5Hash", "generation")


class Stamp(NamedTuple):
    size: int
    modified: float  # seconds since 1970; 0 where the store does not say
    version: str  # changes when the file does


def exists(path: str) -> bool:
    if not is_url(path):
        return os.path.exists(path)
    with reading(path):
        return _type_of(path) is not None


def is_folder(path: str) -> bool:
    if not is_url(path):
        return os.path.isdir(path)
    with reading(path):
        found = _type_of(path)
        if found is None:
            raise FileNotFoundError(path)
    return found == "directory"


def size_of(path: str) -> int:
    """In bytes; 0 where a web server does not say."""
    with reading(path):
        if is_url(path):
            return describe(path)["size"] or 0
        return os.path.getsize(path)


def is_hidden(name: str) -> bool:
    """Whether a name is that of a marker, a checksum or a lock, such as Spark and Office leave beside the data."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def has_hidden_part(name: str) -> bool:
    return any(map(is_hidden, name.split("/")))


def within(path: str, folder: str) -> str:
    """A file's name below a folder that holds it."""
    path = _slashed(split_archive(path)[0])
    folder = _slashed(split_archive(folder)[0])
    return path.removeprefix(folder.rstrip("/")).lstrip("/")


def matches(pattern: str) -> list[str]:
    """The files and stores that a glob names, sorted. A name that exists is never a glob."""
    if is_server(pattern):
        return []
    return retry(partial(_matches, pattern), f"read {pattern}") if is_url(pattern) else _matches(pattern)


def _matches(pattern: str) -> list[str]:
    if exists(pattern):
        return [pattern]
    root, rest = split_glob(pattern)
    if not rest:
        return []
    if is_url(pattern):
        system, inner = system_of(root)
        with reading(pattern):
            found = system.glob(join(glob.escape(inner), rest))
        names = [name.removeprefix(inner.rstrip("/")) for name in found]
    else:
        names = [_slashed(name) for name in glob.glob(rest, root_dir=f"{root}/", recursive=True)]
    names = [name.strip("/") for name in names]
    if not has_hidden_part(rest):
        names = [name for name in names if not has_hidden_part(name)]
    return sorted({join(root, name) for name in names if name})


def split_glob(pattern: str) -> tuple[str, str]:
    """The folder in which a glob starts, and the rest. A folder that exists may have brackets in its name."""
    inner, archive = split_archive(_slashed(pattern))
    parts = inner.rstrip("/").split("/")
    for count, part in enumerate(parts):
        if _WILDCARD.search(part) and not exists("/".join(parts[: count + 1]) + archive):
            root = "/".join(parts[:count]) if count else "."
            if archive and root.endswith(":/"):
                root += "/"
            return root + archive, "/".join(parts[count:])
    return pattern, ""


def _slashed(path: str) -> str:
    return path.replace("\\", "/") if BACKSLASH_SEPARATES and not is_url(path) else path


def require_matches(pattern: str) -> list[str]:
    if found := matches(pattern):
        return found
    if split_glob(pattern)[1]:
        raise InputError(f"{pattern} matches no file. Check the path.")
    folder, name = os.path.split(pattern)
    hint = ""
    if os.path.isdir(folder) and os.access(folder, os.R_OK):
        hint = suggestion(name, sorted(os.listdir(folder))[:1000])
    raise InputError(f"{pattern} does not exist. {hint if hint.startswith('Did') else 'Check the path.'}")


def listing(path: str) -> dict[str, Stamp]:
    """Each file at or under a path. The web has no listings, so there a store's metadata stand for all of it."""
    with reading(path):
        if not is_url(path):
            return dict(_local_listing(path, set()))
        if is_web(path):
            files = _web_store_metadata(path) or [path]
            return {file: _web_stamp(file) for file in files}
        info = describe(path)
        if info["type"] != "directory":
            return {path: _stamp(info)}
        system, inner = system_of(path)
        stamps = {}
        for name, info in system.find(inner, detail=True).items():
            if not name.endswith("/"):
                stamps[join(path, name.removeprefix(inner.rstrip("/")).lstrip("/"))] = _stamp(info)
        return stamps


def identify(path: str) -> dict[str, Any]:
    """What identifies an input, as the results record it. The digest changes whenever any of its files does.

    A job's fingerprint rests on it, so for the same files it must stay the same in every release.
    """
    files: dict[str, Stamp] = {}
    for match in require_matches(path):
        files |= retry(partial(listing, match), f"read {match}") if is_url(match) else listing(match)
    root = split_glob(path)[0].rstrip("/")
    stamps = [(name.removeprefix(root), tuple(files[name])) for name in sorted(files)]
    latest = max((stamp.modified for stamp in files.values()), default=0.0)
    return {
        "files": len(files),
        "bytes": sum(stamp.size for stamp in files.values()),
        "modified": datetime.fromtimestamp(latest, UTC).isoformat(timespec="seconds"),
        "digest": hashlib.sha256(ascii(stamps).encode()).hexdigest(),
    }


def _type_of(url: str) -> str | None:
    """ "file", "directory", or None where there is nothing."""
    if is_web(url) and _web_store_metadata(url):
        return "directory"
    try:
        return describe(url)["type"]
    except FileNotFoundError:
        return None


def _web_store_metadata(url: str) -> list[str]:
    """The files that show a URL to be a Zarr store's. A server may refuse the folder itself, or answer with a page."""
    name = url.rstrip("/").rpartition("/")[2]
    if "?" in url or ("." in name and not name.endswith(".zarr")):
        return []
    candidates = [join(url, marker) for marker in (*STORE_MARKERS, ".zmetadata")]
    return [candidate for candidate in candidates if is_served(candidate)]


def is_served(url: str) -> bool:
    """Whether a web server has that file, and does not merely answer with a page of its own."""
    try:
        return describe(url).get("mimetype") != "text/html"
    except FileNotFoundError:
        return False
    except Exception as error:
        if getattr(error, "status", None) in (400, 403):  # as a bucket answers for a key that it lacks
            return False
        raise


def _local_listing(path: str, above: set[int]) -> Iterator[tuple[str, Stamp]]:
    try:
        status = os.stat(path)
    except FileNotFoundError:  # renamed since its folder was listed
        return
    if not os.path.isdir(path):
        # The inode's own time shows a rewrite by a copier that keeps the time of modification.
        yield path, Stamp(status.st_size, status.st_mtime, f"{status.st_mtime_ns} {status.st_ctime_ns}")
    elif status.st_ino not in above:  # links may form a loop
        for name in os.listdir(path):
            yield from _local_listing(join(path, name), above | {status.st_ino})


def _stamp(info: dict[str, Any]) -> Stamp:
    when = next((info[key] for key in _TIME_KEYS if info.get(key)), 0.0)
    version = next((info[key] for key in _VERSION_KEYS if info.get(key)), when)
    if isinstance(when, datetime):
        when = when.timestamp()
    seconds = when if isinstance(when, float | int) else 0.0
    return Stamp(info.get("size") or 0, seconds, str(version))


def _web_stamp(url: str) -> Stamp:
    """By the server's ETag, else its Last-Modified; where it sends neither, only the contents can tell."""
    info = describe(url)
    stamp = _stamp(info)
    if info.get("ETag"):
        return stamp
    try:
        modified = parsedate_to_datetime(info["Last-Modified"]).timestamp()
    except (KeyError, ValueError):
        with open_from_top(url) as file:
            return stamp._replace(version=hashlib.file_digest(file, "sha256").hexdigest())
    return Stamp(stamp.size, modified, str(modified))
