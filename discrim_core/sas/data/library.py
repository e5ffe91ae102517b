"""The data sets, formats and files that a running program has so far."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import as_file, files
from pathlib import Path, PureWindowsPath

from discrim_core.errors import InputError

from ..language.budget import PastLimit
from ..language.macro_values import MacroValues
from ..language.options import Option, is_quoted, numbered_range, options, unquoted
from ..language.statements import Statement
from ..language.stop import Stop, shortened
from ..wording import in_sas_words
from .dataset import MAX_HELD_VALUES, MAX_VALUES, DataSet
from .files import Files
from .formats import Formats
from .loading import ReadingKeys, load
from .selecting import Selection

_ENDINGS = (".sas7bdat", ".xpt", ".csv", ".xlsx", ".parquet")  # a data set may have been saved as any of these
_WORKBOOKS = ("xlsx", "excel", "xls", "pcfiles")

Entry = Callable[[], DataSet] | Stop  # a data set is made when first needed; or there is a reason why it cannot be


class Library:
    def __init__(self, files: Files, macro_values: MacroValues, scratch: Path, note: Callable[[str], None]) -> None:
        self.files = files
        self.macro_values = macro_values
        self.scratch = scratch
        self.note = note
        self.formats = Formats()
        self.last: str | Stop | None = None  # what a step without DATA= reads
        self.obstacles: dict[str, Stop] = {}  # the system options in force that change what every step reads
        self._places: dict[str, tuple[str, str]] = {}  # each libref's engine and place
        self._entries: dict[tuple[str, str], Entry] = {}
        self._sizes: dict[tuple[str, str], int] = {}  # in values, of the data sets that have been made
        self._n_held = 0  # their sum

    def assign(self, text: str) -> None:
        """A LIBNAME statement."""
        given = options(text)
        if not given:
            return
        words = [option.name for option in given[1:] if option.value is None]
        paths = [option.value or "" for option in given if option.name.lower() == "path"]
        place = next(filter(is_quoted, [*words, *paths]), "")
        engine = words[0].lower() if words and not is_quoted(words[0]) else ""
        self._places[given[0].name.lower()] = (engine, unquoted(place).rstrip("/\\"))

    def key(self, name: str) -> tuple[str, str]:
        """Two librefs may stand for one folder."""
        if _is_path(name):
            folder, _, file = unquoted(name).replace("\\", "/").rpartition("/")
            return folder.lower(), file.lower().removesuffix(".sas7bdat")
        libref, member = _split(name)
        place = self._places.get(libref, ("", ""))[1]
        return place.replace("\\", "/").lower() or libref, member.lower()

    def members(self, name: str) -> list[str]:
        """SET takes lists, such as part1-part4 and part:."""
        if name.endswith(":"):
            place, start = self.key(name[:-1])
            found = sorted(member for where, member in self._entries if where == place and member.startswith(start))
            return [f"{_split(name)[0]}.{member}" for member in found] if found and place == "work" else [name]
        first, dash, last = name.partition("-")
        return (dash and not is_quoted(name) and numbered_range(first, last)) or [name]

    def store(self, name: str, entry: Entry) -> None:
        key = self.key(name)
        self._entries[key] = entry if isinstance(entry, Stop) else cache(entry)
        self._n_held -= self._sizes.pop(key, 0)
        self.last = name

    def hold(self, name: str, data: DataSet) -> None:
        """Store a data set that is made already."""
        self.store(name, lambda: data)
        self._count(name, data)

    def _count(self, name: str, data: DataSet) -> None:
        key = self.key(name)
        self._n_held += data.size - self._sizes.get(key, 0)
        self._sizes[key] = data.size
        if self._n_held > MAX_HELD_VALUES:
            raise PastLimit(
                f"with {shortened(name)}, the program's data sets are past the limit of {MAX_HELD_VALUES:,} values "
                "together. Keep fewer variables, or use one name again for a data set that is needed no more."
            )

    def spoil(self, names: list[str] | None, why: Stop) -> None:
        """Something that did not run may have changed these data sets; or, for None, any that the program made."""
        for key in list(self._entries) if names is None else map(self.key, names):
            self._entries[key] = why

    def spoil_library(self, libref: str, why: Stop) -> None:
        place, _ = self.key(f"{libref}.member")
        self._entries |= {key: why for key in self._entries if key[0] == place}

    def has(self, name: str) -> bool:
        return self.key(name) in self._entries or ("." in name and _split(name)[0] in self._places)

    def selected(self, option: Option, wheres: Sequence[Statement] = ()) -> DataSet:
        """The data set that DATA= or the like names, with its options and the step's WHERE statements applied."""
        return Selection.of(option.inner).applied(self.data_set(option.value or ""), self.formats, wheres)

    def data_set(self, name: str) -> DataSet:
        if name.lower() == "_last_":
            if not isinstance(self.last, str):
                raise self.last or Stop("the step has no DATA=, and no data set has been made yet. Add DATA=.")
            name = self.last
        for obstacle in self.obstacles.values():
            raise obstacle
        if not _is_path(name) and not re.fullmatch(r"""(\w+\.)?(\w+|(['"]).+\3[nN])""", name):
            raise Stop(f"`{shortened(name)}` is no data set's name. Write it out, or give its macro a value.")
        entry = self._entries.get(self.key(name))
        if isinstance(entry, Stop):
            raise entry
        if entry is None:
            stored = self._from_file(name)
            entry = self._entries[self.key(name)] = lambda: stored
        data = entry()
        self._count(name, data)
        return data

    def _from_file(self, name: str) -> DataSet:
        if name.lower() == "sashelp.iris":
            with as_file(files("discrim_core.sas").joinpath("sashelp", "iris.csv")) as path:
                return replace(self.load(name, path, {}), file={})
        if _is_path(name):
            has_ending = PureWindowsPath(unquoted(name)).suffix
            return self.load(name, self.files.find(unquoted(name), ("",) if has_ending else _ENDINGS), {})
        libref, member = _split(name)
        engine, place = self._places.get(libref, ("", ""))
        if engine in _WORKBOOKS or place.lower().endswith((".xlsx", ".xls")):
            return self.load(name, self.files.find(place), {"sheet": member.rstrip("$")})
        if engine in ("xport", "spss"):
            return self.load(name, self.files.find(place), {})
        if place:
            return self.load(name, self.files.find(f"{place}/{member}", _ENDINGS, name), {})
        try:
            path = self.files.find(f"{libref}/{member}", _ENDINGS, name)
        except Stop as stop:
            if stop.line:
                raise
            raise Stop(
                f"the program does not make {name}, and there is no file of that name. Save it from SAS as "
                f"{member}.sas7bdat or {member}.csv, in the program's folder or in one named by --data."
            ) from None
        return self.load(name, path, {})

    def load(self, name: str, path: Path, keys: ReadingKeys) -> DataSet:
        room = (MAX_HELD_VALUES - self._n_held) // 2  # a data set's size is more than its values
        try:
            return load(name, path, keys, self.formats, self.scratch, self._note_of_reader, min(MAX_VALUES, room))
        except InputError as error:
            raise Stop(in_sas_words(str(error))) from None

    def _note_of_reader(self, text: str) -> None:
        self.note(in_sas_words(text))


def _is_path(name: str) -> bool:
    return is_quoted(name) and not name.lower().endswith("n")


def _split(name: str) -> tuple[str, str]:
    """The libref, in lower case, and the member."""
    found = re.fullmatch(r"(\w+)\.(.*)", name, re.DOTALL)
    return (found[1].lower(), unquoted(found[2])) if found else ("work", unquoted(name))
