"""Which file a data set stands for, as far as the steps before ours tell."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PureWindowsPath
from typing import Any

from discrim_core.errors import redact

from .syntax import Statement, Step, is_quoted, options, unquoted

_WRITES = re.compile(
    r"(?:\b(\w{0,12}out\w{0,12}|base) ?= ?"
    r"|\b(?:create (?:table|view)|insert into|update|delete from|alter table|modify) )"
    r"([\w.&]+)",
    re.IGNORECASE,
)
_GLOBAL = {"title", "footnote", "ods", "options", "option", "libname", "filename", "%let", "%put"}
_TEXT_FORMATS = {"csv", "tab", "dlm"}


@dataclass(frozen=True)
class DataSet:
    keys: dict[str, Any]  # path, and how to read it
    notes: tuple[str, ...] = ()
    is_rule: bool = False  # PROC DISCRIM wrote it with OUTSTAT=


def is_global(statement: Statement) -> bool:
    return statement.word.rstrip("0123456789") in _GLOBAL


@dataclass
class Catalogue:
    libraries: dict[str, tuple[str, str]] = field(default_factory=dict)  # engine and place
    files: dict[str, str] = field(default_factory=dict)
    made: dict[str, DataSet] = field(default_factory=dict)
    last: str | None = None  # what a step without DATA= reads

    @classmethod
    def after(cls, steps: Iterable[Step]) -> "Catalogue":
        catalogue = cls()
        for step in steps:
            catalogue._learn(step)
        return catalogue

    def find(self, name: str) -> DataSet:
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
            return _file(place, **({} if place.lower().endswith(".xpt") else {"format": "xpt"}))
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
            text = " ; ".join(str(statement) for statement in (step.head, *step.body) if not is_global(statement))
            written = _WRITES.findall(text)
            if step.procedure == "sort" and not written and re.search(r"\(|\b(nodup|where)", text, re.IGNORECASE):
                written = re.findall(r"\b(data) ?= ?([\w.]+)", text, re.IGNORECASE)  # it drops rows in place
            for option, name in written:
                is_rule = step.procedure == "discrim" and option.lower() == "outstat"
                cause = f"PROC {step.procedure.upper()} writes it at line {step.head.line}"
                self._add(name, _export(name, cause, is_rule))

    def _add(self, name: str, data_set: DataSet) -> None:
        self.made[_plain(name)], self.last = data_set, name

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

    def _data_step(self, step: Step) -> None:
        outputs = [option for option in options(step.head.rest) if option.name.lower() != "_null_"]
        body = [statement for statement in step.body if not is_global(statement)]
        inputs = options(body[0].rest) if len(body) == 1 and body[0].word == "set" else []
        is_copy = len(inputs) == len(outputs) == 1 and not inputs[0].inner and not outputs[0].inner
        for output in outputs:
            cause = f"the DATA step at line {step.head.line} makes it, and is not carried over"
            self._add(output.name, self.find(inputs[0].name) if is_copy else _export(output.name, cause))

    def _import(self, step: Step) -> bool:
        text = " ".join([step.head.rest, *(str(statement) for statement in step.body if not is_global(statement))])
        given = {option.name.lower(): option for option in options(text)[1:]}
        values = {name: option.value or "" for name, option in given.items()}
        source, out = values.pop("datafile", "") or values.pop("file", ""), values.pop("out", "")
        path = unquoted(source) if is_quoted(source) else self.files.get(source.lower())
        dbms = values.pop("dbms", "").lower() or PureWindowsPath(path or "").suffix[1:].lower()
        if not path or not out or given["out"].inner or dbms not in {*_TEXT_FORMATS, "txt", "xlsx", "excel"}:
            return False
        keys: dict[str, Any] = {}
        if dbms in _TEXT_FORMATS and not path.lower().endswith((".csv", ".tsv", ".txt")):
            keys["format"] = "text"
        if sheet := values.pop("sheet", ""):
            keys["sheet"] = unquoted(sheet).rstrip("$")
        if len(unquoted(values.get("delimiter", ""))) == 1:
            keys["delimiter"] = unquoted(values.pop("delimiter")).replace(" ", "space")
        if values.get("getnames", "yes").lower() == "yes" and values.get("datarow", "2") == "2":
            values = {name: values[name] for name in values if name not in ("getnames", "datarow")}
        lost = [str(given[name]) for name in values if name not in ("replace", "guessingrows")]
        found = _file(path, **keys)
        notes = [f"PROC IMPORT's {' '.join(lost)} (line {step.head.line}) is not carried over."] if lost else []
        self._add(out, DataSet(found.keys, (*found.notes, *notes)))
        return True


def _plain(name: str) -> str:
    return name.lower().removeprefix("work.")


def _export(name: str, cause: str, is_rule: bool = False) -> DataSet:
    # A library becomes a folder, so that two data sets of one name stay apart.
    parts = [name] if "&" in name else _plain(name).split(".", 1)
    path = "/".join(re.sub(r"[^\w&]+", "_", part) for part in parts) + ".sas7bdat"
    return DataSet(
        {"path": path}, (f"{cause}. Save it from SAS as {path} beside the config, or correct the path.",), is_rule
    )


def _file(path: str, **keys: Any) -> DataSet:
    notes = []
    if os.name != "nt" and PureWindowsPath(path).drive and not path.startswith("//"):
        name = PureWindowsPath(path).name or "data.sas7bdat"
        notes.append(f"{path} is on a Windows drive. Put {name} beside the config, or correct the path.")
        path = name
    if redact(path) != path:
        notes.append("its URL holds a login or a query, which is hidden here. Pass that as ${NAME}.")
    if re.search(r"&\w|%[A-Za-z]\w*\(|^[!$]\w", path):
        notes.append("its path holds a macro or a variable that only SAS can resolve. Correct the path.")
    return DataSet({"path": redact(path), **keys}, tuple(notes))
