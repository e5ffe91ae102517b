"""For `from-sas`: which file a data set stands for, as far as the text of the earlier steps tells."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import PureWindowsPath

from discrim_core.errors import redact

from .language.options import is_quoted, options, unquoted
from .language.statements import Statement
from .language.steps import Step

_TEXT_FORMATS = {"csv", "tab", "dlm"}
_IMPORTED_FORMATS = {*_TEXT_FORMATS, "txt", "xlsx", "excel"}


@dataclass(frozen=True)
class DataLocation:
    """Where a config finds a data set."""

    keys: dict[str, str]  # path, and how to read it
    notes: tuple[str, ...] = ()
    is_rule: bool = False  # PROC DISCRIM wrote it with OUTSTAT=


@dataclass
class Catalogue:
    libraries: dict[str, tuple[str, str]] = field(default_factory=dict)  # engine and place
    files: dict[str, str] = field(default_factory=dict)
    made: dict[str, DataLocation] = field(default_factory=dict)
    last: str | None = None  # what a step without DATA= reads

    @classmethod
    def after(cls, steps: Iterable[Step]) -> "Catalogue":
        catalogue = cls()
        for step in steps:
            catalogue._learn(step)
        return catalogue

    def find(self, name: str) -> DataLocation:
        if is_quoted(name) and not name.lower().endswith("n"):
            path = unquoted(name)
            return _file(path if PureWindowsPath(path).suffix else f"{path}.sas7bdat")
        if known := self.made.get(_plain(name)):
            return known
        library, _, member = _plain(name).rpartition(".")
        engine, place = self.libraries.get(library, ("", ""))
        if place and engine in ("xlsx", "excel"):
            return _file(place, sheet=unquoted(name.partition(".")[2]).rstrip("$"))
        if place and engine == "xport":
            return _file(place) if place.lower().endswith(".xpt") else _file(place, format="xpt")
        if place and re.fullmatch(r"|base|v\d", engine):
            return _file(place.rstrip("/\\") + f"/{member}.sas7bdat")
        return _export(name, "the program does not say which file holds it")

    def _learn(self, step: Step) -> None:
        for statement in (step.head, *step.body):
            if statement.word in ("libname", "filename"):
                self._reference(statement)
        if step.procedure == "import" and self._import(step):
            return
        if step.head.word == "data":
            self._data_step(step)
        elif step.procedure:
            self._procedure(step)

    def _add(self, name: str, origin: DataLocation) -> None:
        self.made[_plain(name)] = origin
        self.last = name

    def _reference(self, statement: Statement) -> None:
        words = [option.name for option in options(statement.rest) if option.value is None]
        if not words:
            return
        place = next((unquoted(word) for word in words[1:3] if is_quoted(word)), "")
        engine = words[1].lower() if words[1:] and not is_quoted(words[1]) else ""
        if statement.word == "libname":
            self.libraries[words[0].lower()] = (engine, place)
        else:
            self.files[words[0].lower()] = place if engine in ("", "disk", "url") else ""

    def _procedure(self, step: Step) -> None:
        written = step.outputs()
        drops_rows = re.search(r"\(|\b(nodup|where)", step.text, re.IGNORECASE)
        if step.procedure == "sort" and not written and drops_rows:  # in place
            written = re.findall(r"\b(data) ?= ?([\w.]+)", step.text, re.IGNORECASE)
        cause = f"PROC {step.procedure.upper()} writes it at line {step.head.line}"
        for option, name in written:
            self._add(name, _export(name, cause, is_rule=(step.procedure, option) == ("discrim", "outstat")))

    def _data_step(self, step: Step) -> None:
        outputs = [option for option in options(step.head.rest) if option.name.lower() != "_null_"]
        body = step.own_statements
        inputs = options(body[0].rest) if len(body) == 1 and body[0].word == "set" else []
        is_copy = len(inputs) == len(outputs) == 1 and not inputs[0].inner and not outputs[0].inner
        cause = f"the DATA step at line {step.head.line} makes it, and is not carried over"
        for output in outputs:
            self._add(output.name, self.find(inputs[0].name) if is_copy else _export(output.name, cause))

    def _import(self, step: Step) -> bool:
        """Whether the step only reads a file that a config can read too."""
        text = " ".join([step.head.rest, *map(str, step.own_statements)])
        given = {option.name.lower(): option for option in options(text)[1:]}
        unused = {name: option.value or "" for name, option in given.items()}
        source = unused.pop("datafile", "") or unused.pop("file", "")
        out = unused.pop("out", "")
        path = unquoted(source) if is_quoted(source) else self.files.get(source.lower())
        dbms = unused.pop("dbms", "").lower() or PureWindowsPath(path or "").suffix[1:].lower()
        if not path or not out or given["out"].inner or dbms not in _IMPORTED_FORMATS:
            return False
        origin = _file(path, **_take_reading_keys(unused, path, dbms))
        lost = [str(given[name]) for name in unused if name not in ("replace", "guessingrows")]
        notes = [f"PROC IMPORT's {' '.join(lost)} (line {step.head.line}) is not carried over."] if lost else []
        self._add(out, replace(origin, notes=(*origin.notes, *notes)))
        return True


def _take_reading_keys(unused: dict[str, str], path: str, dbms: str) -> dict[str, str]:
    """The options of PROC IMPORT that a config can express are removed from `unused`."""
    keys = {}
    if dbms in _TEXT_FORMATS and not path.lower().endswith((".csv", ".tsv", ".txt")):
        keys["format"] = "text"
    if sheet := unused.pop("sheet", ""):
        keys["sheet"] = unquoted(sheet).rstrip("$")
    if len(unquoted(unused.get("delimiter", ""))) == 1:
        keys["delimiter"] = unquoted(unused.pop("delimiter")).replace(" ", "space").replace("\t", "tab")
    if unused.get("getnames", "yes").lower() == "yes" and unused.get("datarow", "2") == "2":
        unused.pop("getnames", None)
        unused.pop("datarow", None)
    return keys


def _plain(name: str) -> str:
    return name.lower().removeprefix("work.")


def _export(name: str, cause: str, is_rule: bool = False) -> DataLocation:
    # A library becomes a folder, so that two data sets of one name stay apart.
    parts = [name] if "&" in name else _plain(name).split(".", 1)
    path = "/".join(re.sub(r"[^\w&]+", "_", part) for part in parts) + ".sas7bdat"
    note = f"{cause}. Save it from SAS as {path} beside the config, or correct the path."
    return DataLocation({"path": path}, (note,), is_rule)


def _file(path: str, **keys: str) -> DataLocation:
    notes = []
    if os.name != "nt" and PureWindowsPath(path).drive and not path.startswith("//"):
        name = PureWindowsPath(path).name or "data.sas7bdat"
        notes.append(f"{path} is on a Windows drive. Put {name} beside the config, or correct the path.")
        path = name
    if redact(path) != path:
        notes.append("its URL holds a login or a query, which is hidden here. Pass that as ${NAME}.")
    if re.search(r"&\w|%[A-Za-z]\w*\(|^[!$]\w", path):
        notes.append("its path holds a macro or a variable that only SAS can resolve. Correct the path.")
    return DataLocation({"path": redact(path), **keys}, tuple(notes))
