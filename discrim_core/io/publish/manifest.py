"""Which files in an output are ours. Only those are ever replaced or deleted."""

import hashlib
import json
import re
import uuid
from collections.abc import Collection, Iterable
from typing import Any

from discrim_core.errors import InputError, quoted
from discrim_core.io.paths import join, read_bytes, write_bytes

RESULTS = "results.json"
MANIFEST = ".discrim.json"
JOB = re.compile(r"job-([0-9a-f]{24}-)?[0-9a-f]{12}")  # the longer form is an earlier release's
UNFINISHED = re.compile(r".*\.[0-9a-f]{12,32}\.partial")  # as Zarr and `write_bytes` name a file until it is whole

_LITTER = {".DS_Store", ".gitignore", ".gitkeep", ".keep", "Thumbs.db", "desktop.ini"}
_SCORES = ("resubstitution", "crossvalidation", "test")
_ON_REQUEST = {"outstat": "outstat.csv", "profile": "profile.html"}  # by the key of `output` that asks for it
_FIGURE = re.compile(r"figures/(\d+-)?[a-z]+\.svg")
_STORED = re.compile(rf"(model|{'|'.join(_SCORES)})\.zarr/(.+/)?(zarr\.json|c([./]\d+)*)")


class InTheWay(InputError):
    """Someone's file has the name of one of ours. The finished work is kept for the rerun."""


def _json(path: str) -> Any:
    try:
        return json.loads(read_bytes(path) or b"")
    except (ValueError, RecursionError, IsADirectoryError):
        return None


def _inside(document: Any, *keys: str) -> Any:
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document


def _listed(folder: str) -> list[str] | None:
    files = _inside(_json(join(folder, MANIFEST)), "files")
    return files if isinstance(files, list) and all(isinstance(name, str) for name in files) else None


def write_manifest(folder: str, files: Iterable[str]) -> None:
    write_bytes(join(folder, MANIFEST), json.dumps({"files": sorted(files)}).encode())


def check_ours(folder: str, shown: str, entries: Iterable[str]) -> None:
    """Refuse a folder that holds something, unless it is an output of ours, whole or damaged."""
    entries = sorted(set(entries) - _LITTER)
    if not entries:
        return
    results = _json(join(folder, RESULTS))
    if _inside(results, "run", "versions", "discrim") or (results is None and _listed(folder) is not None):
        return
    raise InputError(
        f"output.path: {shown} is not an output of discrim, and it holds {quoted(entries, 4)}. "
        "Name a new or empty folder."
    )


def our_files(folder: str, present: Collection[str]) -> set[str]:
    """Those of the files present that we wrote."""
    listed = _listed(folder)
    if listed is not None:
        return {MANIFEST, *listed}.intersection(present)
    # A copy made with `cp output/*` has lost its manifest, but its results still say what that run wrote.
    results = _json(join(folder, RESULTS))
    if not _inside(results, "run", "versions", "discrim"):
        return set()
    tables = _inside(results, "run", "config", "output", "tables")
    named = {RESULTS, "report.html"}
    named.update(f"{scores}.{tables}" for scores in _SCORES if results.get(scores))
    named.update(name for key, name in _ON_REQUEST.items() if _inside(results, "run", "config", "output", key))
    if _inside(results, "run", "config", "output", "figures"):
        named.update(filter(_FIGURE.fullmatch, present))
    return {name for name in present if name in named or _STORED.fullmatch(name)}


def folders_of(files: Iterable[str]) -> set[str]:
    """The folders, at every depth, that these relative paths lie in."""
    folders: set[str] = set()
    for name in files:
        folder = name.rpartition("/")[0]
        while folder and folder not in folders:
            folders.add(folder)
            folder = folder.rpartition("/")[0]
    return folders


def check_room(shown: str, theirs: set[str], new: set[str]) -> None:
    """Refuse to put a file or a folder where someone's already is."""
    taken = theirs & (new | folders_of(new))
    taken |= folders_of(theirs) & new
    if taken:
        raise InTheWay(
            f"output.path: this run would replace {quoted(sorted(taken), 4)} in {shown}, which discrim did not write. "
            "Move that away and run again, or name another folder."
        )


def job_name(work: str, fingerprint: str) -> str:
    """The folder of the unfinished job with this fingerprint, or else a new one, entered as the current job.

    No name is used twice, so a dead driver's workers can write nothing into another job's folder.
    """
    digest = hashlib.sha256(fingerprint.encode()).hexdigest()
    entry = (read_bytes(join(work, "current")) or b"").decode(errors="replace")
    name, _, entered_digest = entry.partition(" ")
    if not (JOB.fullmatch(name) and entered_digest == digest):
        name = f"job-{uuid.uuid4().hex[:12]}"  # short, for Windows's limit on a path
        write_bytes(join(work, "current"), f"{name} {digest}".encode())
    return name
