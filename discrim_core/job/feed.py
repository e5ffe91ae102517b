"""The feed of `test.each`: which batches it holds, what their outputs are called, and whether it is alive."""

import glob
import hashlib
import os
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from discrim_core.errors import DiscrimError, InputError, quoted, suggestion
from discrim_core.io.paths import is_url, join
from discrim_core.io.readers.files import STORE_MARKERS, exists, identify, is_folder, matches, split_glob

_PLAIN = re.compile(r"[A-Za-z0-9]([A-Za-z0-9._-]{0,99}[A-Za-z0-9_-])?")
# These would make the folder look like an output, or take the place of its page.
_OURS = re.compile(r"results\.json|report\.html|history\.html|.*\.zarr", re.IGNORECASE)


@dataclass(frozen=True)
class Batch:
    path: str
    name: str  # of its output's folder
    identity: dict[str, Any] | None  # as first seen by this run

    @property
    def arrived(self) -> str:
        return self.identity["modified"] if self.identity else ""

    def has_changed(self) -> bool:
        return identity_of(self.path) != self.identity


def identity_of(path: str) -> dict[str, Any] | None:
    try:
        return identify(path)
    except (DiscrimError, OSError):
        return None  # gone, or unreadable: planning it will say which


def scenes_in(path: str) -> str:
    """A folder of images stands for a glob of them, since each is a batch. Any other path stays as it is."""
    if split_glob(path)[1] or not is_folder(path):
        return path
    if any(exists(join(path, marker)) for marker in STORE_MARKERS):
        return path
    escaped = path if is_url(path) else glob.escape(path)
    endings = [ending for ending in ("tif", "tiff", "TIF", "zarr") if matches(join(escaped, f"*.{ending}"))]
    if len(endings) > 1:
        example = join(path, f"*.{endings[0]}")
        raise InputError(f"{path} holds scenes that end in {quoted(endings)}. Choose one kind, as with {example}")
    return join(escaped, f"*.{endings[0]}") if endings else path


def batch_paths(pattern: str, output: str) -> list[str]:
    """The pattern's matches, less those that the job itself has written."""
    home = join(_slashed(output), "")
    return [path for path in matches(pattern) if not join(_slashed(path), "").startswith(home)]


def output_name(path: str, pattern: str) -> str:
    """A folder's name for a batch. It depends on no other batch, and no other match of the pattern has it."""
    parts = _slashed(pattern).rstrip("/").split("/")
    n_fixed = next((index for index, part in enumerate(parts) if _is_wild(part)), len(parts) - 1)
    own = "/".join(_slashed(path).rstrip("/").split("/")[n_fixed:]) or path
    shared_ending = re.search(r"(\.[A-Za-z][A-Za-z0-9]*)+$", parts[-1])
    if shared_ending:
        own = own.removesuffix(shared_ending[0])
    if _PLAIN.fullmatch(own) and not _OURS.fullmatch(own):
        return own
    readable = re.sub(r"[^A-Za-z0-9_-]+", "-", own).strip("-_")[:60] or "batch"
    return f"{readable}~{hashlib.sha256(own.encode(errors='surrogatepass')).hexdigest()[:12]}"


def _is_wild(part: str) -> bool:
    unescaped = re.sub(r"\[[*?[]\]", "", part)  # brackets round one character only escape it
    return bool(re.search(r"[*?[]", unescaped))


def _slashed(path: str) -> str:
    """On Windows a backslash parts folders too. Elsewhere it may be part of a name."""
    return path if is_url(path) else path.replace(os.sep, "/")


def missing_feed(pattern: str) -> str | None:
    """A warning, if the folder in which the batches should arrive does not exist."""
    root, rest = split_glob(_slashed(pattern))
    folder = root if rest else root.rstrip("/").rpartition("/")[0]
    if not folder or exists(folder):
        return None
    if is_url(folder):  # an object store has no empty folders
        return f"The feed folder {folder} does not exist, or holds nothing. Check test.path."
    return f"The feed folder {folder} does not exist, so no batch can arrive. {_near_miss(folder)}"


def _near_miss(folder: str) -> str:
    parent, name = os.path.split(folder)
    try:
        hint = suggestion(name, sorted(os.listdir(parent))[:1000])
    except OSError:
        hint = ""
    return hint if hint.startswith("Did") else "Check test.path."


def newest_age(batches: list[Batch]) -> float | None:
    """Seconds since any batch was last modified; None if there is no batch."""
    newest = max((batch.arrived for batch in batches), default="")
    if not newest:
        return None
    return max(0.0, round((datetime.now(UTC) - datetime.fromisoformat(newest)).total_seconds(), 0))


def spoken_age(seconds: float) -> str:
    """In the form that checks.age takes, as in 26h 5m."""
    hours, rest = divmod(int(seconds), 3600)
    minutes, rest = divmod(rest, 60)
    parts = {"h": hours, "m": minutes, "s": 0 if hours else rest}
    return " ".join(f"{count}{unit}" for unit, count in parts.items() if count) or "0s"
