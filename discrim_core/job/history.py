"""What a folder of batches holds.

Each batch's results.json is the truth. An index beside them keeps a summary of each, so that a run need read only those
that are new. It may be deleted at any time.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

from pydantic import TypeAdapter

from discrim_core.errors import InputError, redact
from discrim_core.io.paths import filesystem, is_url, join, read_bytes, write_bytes
from discrim_core.io.readers.failures import reading
from discrim_core.io.readers.files import exists, is_folder, listing
from discrim_core.io.stores.results import NAME as RESULTS
from discrim_core.io.stores.results import read_results
from discrim_core.results.batch import BatchSummary, History, UnscoredBatch, summarize_batch
from discrim_core.results.records.job import Results

INDEX = "_history.json"  # no batch's name starts so
PAGE = "history.html"
REQUESTS_AT_ONCE = 16  # to an object store


@dataclass(frozen=True)
class _CachedSummary:
    stamp: str  # of the results.json that was summarized
    summary: BatchSummary


@dataclass
class _Index:
    entries: dict[str, _CachedSummary] = field(default_factory=dict)
    unscored: list[UnscoredBatch] = field(default_factory=list)
    feed_warnings: list[str] = field(default_factory=list)


_INDEX_FORM = TypeAdapter(_Index)


class BatchFolder:
    """The outputs under one `output.path`, as they are when this is made."""

    def __init__(self, path: str) -> None:
        self.path = path
        with reading(path):
            self._stored = read_bytes(join(path, INDEX))
        try:
            self._index = _INDEX_FORM.validate_json(self._stored or b"")
        except ValueError:  # missing, damaged, or of another release
            self._stored = None
            self._index = _Index()

        known = self._index.entries
        self._index.entries = self._scan()
        self.unreported: list[BatchSummary] = []
        """The batches of a run that was stopped before it could report on them."""
        if self.has_index:
            scorings = {(name, entry.summary.started) for name, entry in known.items()}
            self.unreported = [batch for batch in self.history().batches if (batch.name, batch.started) not in scorings]

    @property
    def has_index(self) -> bool:
        return self._stored is not None

    def summary(self, name: str) -> BatchSummary | None:
        entry = self._index.entries.get(name)
        return entry.summary if entry else None

    def add(self, summary: BatchSummary) -> None:
        self._index.entries[summary.name] = _CachedSummary(self._stamp(summary.name), summary)

    def set_feed(self, unscored: list[UnscoredBatch], warnings: list[str]) -> None:
        self._index.unscored = [replace(batch, cause=_storable(batch.cause)) for batch in unscored]
        self._index.feed_warnings = list(map(_storable, warnings))

    def history(self) -> History:
        batches = [entry.summary for entry in self._index.entries.values()]
        batches.sort(key=lambda batch: (batch.arrived, batch.name))
        return History(batches, self._index.unscored, self._index.feed_warnings)

    def save(self) -> None:
        """Write the page and the index, unless they are up to date."""
        self._index.entries = dict(sorted(self._index.entries.items()))
        index = _INDEX_FORM.dump_json(self._index)
        if index == self._stored and exists(join(self.path, PAGE)):
            return
        from discrim_core.report.history import history_page

        write_bytes(join(self.path, PAGE), history_page(self.history()).encode())
        write_bytes(join(self.path, INDEX), index)
        self._stored = index

    def _scan(self) -> dict[str, _CachedSummary]:
        names = [name for name in children(self.path) if name[:1].isalnum() and name != PAGE]
        if is_url(self.path):
            with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
                entries = list(pool.map(self._entry, names))
        else:
            entries = list(map(self._entry, names))
        return {entry.summary.name: entry for entry in entries if entry}

    def _entry(self, name: str) -> _CachedSummary | None:
        """None for a folder that holds no finished batch."""
        stamp = self._stamp(name)
        if not stamp:
            return None
        known = self._index.entries.get(name)
        if known and known.stamp == stamp:
            return known
        try:
            return _CachedSummary(stamp, summarize_batch(name, Results.of(read_results(join(self.path, name)))))
        except (InputError, LookupError, TypeError, PermissionError):  # damaged, or another kind of job's
            return None

    def _stamp(self, name: str) -> str:
        """Text that changes whenever the batch's results do; empty if it has none."""
        try:
            files = listing(join(self.path, name, RESULTS))
        except (InputError, NotADirectoryError):
            return ""
        return " ".join(f"{stamp.size} {stamp.version}" for stamp in files.values())


def _storable(text: str) -> str:
    """A URL may hold a secret, and a file's name may hold bytes that are no text."""
    return redact(text).encode(errors="backslashreplace").decode()


def children(folder: str) -> list[str]:
    if not (exists(folder) and is_folder(folder)):
        return []
    with reading(folder):
        if not is_url(folder):
            return os.listdir(folder)
        system, inner = filesystem(folder)
        return [path.rstrip("/").rpartition("/")[2] for path in system.ls(inner, detail=False)]


def read_history(path: str) -> History | None:
    """The history of the output of `test.each`; None for any other path. Writes nothing."""
    if path.endswith(RESULTS) or not exists(path) or not is_folder(path) or exists(join(path, RESULTS)):
        return None
    folder = BatchFolder(path)
    history = folder.history()
    # Runs that each scored one file with a saved model may share a folder too, but have no page.
    return history if folder.has_index or (history.batches and exists(join(path, PAGE))) else None
