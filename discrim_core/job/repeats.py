"""What a model remembers of the files that it was fitted on, so that an update counts no row twice."""

import hashlib
import json
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Self
from uuid import uuid4

import numpy as np

from discrim_core.config.data import Train
from discrim_core.errors import InputError, quoted, redact
from discrim_core.io.databases.address import engine_of
from discrim_core.io.readers.files import has_hidden_part, identify, is_folder, listing, matches, within
from discrim_core.io.readers.table import ColumnSelection
from discrim_core.model.model import Model

from .inputs import open_section

MOST_FILES = 10_000  # of one input, that a model remembers
STEP = 2**18  # rows that are read at a time
_WHOLE_STORES = ("zarr.json", ".zgroup", ".zarray", "_delta_log")
_PART_KEYS = {"sheet", "table", "query"}  # each of their values names other rows of one file
_PREFIX = "read "


@dataclass(frozen=True)
class RowsRead:
    """The rows that one job took. Names are kept as digests."""

    files: dict[str, str]  # each one's size and time, by its path
    part: str  # the sheet or the table; "" where none was named
    where: str | None

    @property
    def mark(self) -> str:
        return _PREFIX + json.dumps(asdict(self))

    @classmethod
    def all_of(cls, model: Model) -> list[Self]:
        return [cls(**json.loads(mark.removeprefix(_PREFIX))) for mark in model.inputs if mark.startswith(_PREFIX)]


class TrainingFiles:
    def __init__(self, section: Train) -> None:
        self.section = section
        self.states = _file_states(section.path)
        self.part = [value for value in section.model_dump(include=_PART_KEYS).values() if value]
        files = {_digest(file): _digest(state) for file, state in self.states.items()}
        self.read = RowsRead(files, _digest(self.part) if self.part else "", section.where)

    @property
    def marks(self) -> tuple[str, ...]:
        """What the model is to remember."""
        return (*(self._mark(file, self.section.where) for file in self.states), self.read.mark)

    def check_against(self, model: Model, model_path: str) -> list[str]:
        """Refuse rows that the model surely holds, and return a warning about those that it may hold."""
        known = set(model.inputs)
        held = [file for file in self.states if self._mark(file, self.section.where) in known]
        if not self.part:  # the first release's marks do not tell one sheet from another
            held += [file for file in self.states if self._mark(file, None) in known]
        doubtful = []
        for earlier in RowsRead.all_of(model):
            files = [file for file in self.states if _digest(file) in earlier.files]
            is_another_part = earlier.part and self.read.part and earlier.part != self.read.part
            if held or not files or is_another_part:
                continue
            unchanged = [file for file in files if earlier.files[_digest(file)] == _digest(self.states[file])]
            changed = sorted(set(files) - set(unchanged))
            overlap = self._overlaps(unchanged, earlier.where, model)
            if overlap and earlier.part == self.read.part:
                held += unchanged
            elif overlap is not False:
                doubtful += unchanged
            if self._overlaps(changed, earlier.where, model) is not False:
                doubtful += changed
        if held:
            raise InputError(
                f"{model_path} already holds the rows of {quoted(dict.fromkeys(held), 3)}, or some of them, which "
                "would count twice. Give train.path the new data alone, or leave the old rows out with train.where."
            )
        if not doubtful:
            return []
        return [
            f"{model_path} holds rows from an earlier reading of {quoted(dict.fromkeys(doubtful), 3)}. Any that were "
            "read again, as when a file has grown, now count twice. Give train.path the new rows alone, or fit the "
            "rule again without train.update."
        ]

    def _mark(self, file: str, where: str | None) -> str:
        return f"file {_digest([file, self.states[file], where, *self.part])}"

    def _overlaps(self, files: Sequence[str], earlier_where: str | None, model: Model) -> bool | None:
        """Whether any row of these files meets both jobs' conditions; None where that cannot be told."""
        conditions = [f"({where})" for where in (earlier_where, self.section.where) if where]
        if not files or not conditions:
            return bool(files)
        paths = [self.section.path] if len(files) == len(self.states) else files
        try:
            sections = (
                self.section.model_copy(update={"path": path, "where": " and ".join(conditions)}) for path in paths
            )
            return any(_has_labelled_row(section, model) for section in sections)
        except InputError:
            return None


def _has_labelled_row(section: Train, model: Model) -> bool:
    source = open_section(section, model.roles)
    column = source.require(section.class_, "train.class")
    with tempfile.TemporaryDirectory() as scratch:
        table = source.table(ColumnSelection(labels=(column,)), scratch)
        for start in range(0, table.n_rows, STEP):
            if np.any(table.labels(column, start, min(start + STEP, table.n_rows)).codes >= 0):
                return True
    return False


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def _file_states(path: str) -> dict[str, object]:
    """For each file or store of an input, what lasts as long as it lies there unchanged."""
    if engine_of(path) == "postgresql":  # nothing tells whether its rows have changed
        return {redact(path): uuid4().hex}
    states: dict[str, object] = {}
    for match in matches(path):
        files = listing(match)
        names = [within(file, match) for file in files] if is_folder(match) else []
        if any(name.partition("/")[0] in _WHOLE_STORES for name in names):
            states[match] = identify(match)["digest"]
        else:
            states |= {file: stamp[:2] for file, stamp in files.items() if not _is_beside_data(file, match)}
    return {file: states[file] for file in sorted(states)[:MOST_FILES]}


def _is_beside_data(file: str, match: str) -> bool:
    if file == match:
        return False
    name = within(file, match)
    return has_hidden_part(name) or name.rpartition("/")[2].lower().startswith(("readme", "licen"))
