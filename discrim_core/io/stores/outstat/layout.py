"""The layout of an OUTSTAT= table: the BY columns, the class, _TYPE_, _NAME_, and a column for each variable."""

import re
import tempfile
from dataclasses import dataclass, field

import numpy as np

from discrim_core import limits
from discrim_core.arrays import Floats
from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection, Source, Table
from discrim_core.labels import in_order, label_text
from discrim_core.model.roles import ByValue, Roles

_MATRICES = {"CSSCP", "COV", "CORR", "PSSCP", "PCOV", "PCORR"}
_USED = _MATRICES | {"N", "SUMWGT", "MEAN", "STD", "PSTD", "PRIOR", "LNDETERM", "LINEAR", "QUAD"}
WHOLE_TABLE = "Export the whole OUTSTAT= data set, unedited."
_FORMULA = re.compile(r"'*[=+\-@＝＋－＠](?![0-9.]+$)")


def inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula. A signed number is none."""
    return f"'{text}" if _FORMULA.match(text) else text


def _revived(text: str) -> str:
    return text.removeprefix("'") if _FORMULA.match(text) else text


@dataclass
class Statistics:
    """The rows of one BY value. A group of None stands for the total sample, or the pooled groups."""

    variables: tuple[str, ...]
    rows: dict[tuple[str, str | None, str], Floats] = field(default_factory=dict)  # by type, group and name

    @property
    def groups(self) -> list[str]:
        return in_order(group for _, group, _ in self.rows if group is not None)

    def has(self, kind: str, group: str | None, name: str = "") -> bool:
        return (kind, group, name) in self.rows

    def has_matrix(self, kind: str, group: str | None) -> bool:
        return any(self.has(kind, group, name) for name in self.variables)

    def vector(self, kind: str, group: str | None, name: str = "") -> Floats:
        """(p,)"""
        row = self.rows.get((kind, group, name))
        if row is None or not np.isfinite(row).all():
            raise InputError(
                f"{_row(kind, group, name)} {'is absent' if row is None else 'lacks a value'}. {WHOLE_TABLE}"
            )
        return row

    def number(self, kind: str, group: str | None, name: str = "") -> float:
        """SAS repeats a single figure under every variable."""
        row = self.rows.get((kind, group, name), np.empty(0))
        figures = np.unique(row[np.isfinite(row)])
        if len(figures) > 1:
            raise InputError(f"{_row(kind, group, name)} should hold one figure, and holds several. {WHOLE_TABLE}")
        return float(figures[0] if len(figures) else self.vector(kind, group, name)[0])

    def matrix(self, kind: str, group: str | None) -> Floats:
        """(p, p)"""
        return np.array([self.vector(kind, group, name) for name in self.variables])

    def decimals(self) -> int | None:
        """The places to which every figure has been rounded, as PROC PRINT does; None where they have not."""
        figures = np.concatenate(list(self.rows.values()))
        figures = figures[np.abs(figures) < 1e100]
        for places in range(2, 7):
            if np.allclose(figures, figures.round(places), rtol=1e-14, atol=0):
                return places
        return None


def read_statistics(path: str) -> tuple[Roles, dict[ByValue, Statistics]]:
    source = open_source(path)
    type_column = source.find("_TYPE_")
    name_column = source.find("_NAME_")
    if type_column is None or name_column is None:
        raise InputError(
            f"{source.name} is neither a model.zarr nor a table that PROC DISCRIM saved with OUTSTAT=, which has the "
            "columns _TYPE_ and _NAME_. To fit a rule to rows of data, give them as train."
        )
    if source.n_rows * len(source.columns) > limits.MOMENTS:
        raise InputError(f"{source.name} has more than {limits.MOMENTS:,} figures, the limit. Split it by BY value.")
    kinds, names = _kinds_and_names(source, type_column, name_column)
    if not {"LINEAR", "QUAD"} & set(kinds):
        raise InputError(
            f"{source.name} has no _TYPE_ LINEAR or QUAD, so it holds no normal-theory rule. Save one with "
            "METHOD=NORMAL OUTSTAT=, and export all of it. METHOD=NPAR needs the training rows, as train."
        )
    named = dict.fromkeys(name for kind, name in zip(kinds, names, strict=True) if kind in _MATRICES)
    stored = _roles(source, list(named), (type_column, name_column))
    keys = (*stored.by, str(stored.class_))
    with tempfile.TemporaryDirectory(prefix="discrim-") as scratch:
        table = source.table(ColumnSelection(variables=stored.variables, labels=keys), scratch)
        figures = np.array(table.numbers(stored.variables, 0, table.n_rows))  # (n, p)
        labels = [_texts(table, column) for column in keys]
    roles = Roles(tuple(map(_revived, stored.variables)), _revived(keys[-1]), by=tuple(map(_revived, stored.by)))

    found: dict[ByValue, Statistics] = {}
    for kind, name, row, *by, group in zip(kinds, map(_revived, names), figures, *labels, strict=True):
        if kind in _USED:
            rows = found.setdefault(tuple(label or "" for label in by), Statistics(roles.variables)).rows
            if (kind, group, name) in rows:
                raise InputError(f"{source.name}: {_row(kind, group, name)} is there twice. {WHOLE_TABLE}")
            rows[kind, group, name] = row
    if len(found) > limits.BY_VALUES:
        raise InputError(f"{source.name} has {len(found):,} BY values; the limit is {limits.BY_VALUES:,}. Split it.")
    ranks = [_ranks(column) for column in zip(*found, strict=True)]

    def place(value: ByValue) -> list[int]:
        return [rank.get(label, -1) for rank, label in zip(ranks, value, strict=True)]

    return roles, {value: found[value] for value in sorted(found, key=place)}


def _kinds_and_names(source: Source, type_column: str, name_column: str) -> tuple[list[str], list[str]]:
    """Each row's _TYPE_ in capitals, and its _NAME_ as the heading of that variable is spelt."""
    with tempfile.TemporaryDirectory(prefix="discrim-") as scratch:
        table = source.table(ColumnSelection(labels=(type_column, name_column)), scratch)
        kinds = [(kind or "").upper() for kind in _texts(table, type_column)]
        names = [inert(name or "") for name in _texts(table, name_column)]
    headings = {label_text(column): column for column in source.columns}  # a _NAME_ of 400.0 was read as 400
    spelt = {"": ""}
    for name in set(names) - {""}:
        own = name.upper() if name.upper() in ("_LINEAR_", "_CONST_") else name
        spelt[name] = source.find(name) or headings.get(name, own)
    return kinds, [spelt[name] for name in names]


def _roles(source: Source, named: list[str], own: tuple[str, str]) -> Roles:
    """The variables are the columns that have a row in the matrices. Of the others, the class comes last."""
    if not named:
        raise InputError(f"{source.name} has coefficients, but no cross-products or covariances. {WHOLE_TABLE}")
    if len(named) > limits.VARIABLES:
        raise InputError(f"{source.name} has {len(named):,} variables; the limit is {limits.VARIABLES:,}.")
    if lacking := [name for name in named if name not in source.columns]:
        raise InputError(
            f"{source.name} has rows for {quoted(lacking)}, but no such column. {WHOLE_TABLE} "
            "XPT version 5 cuts names to 8 characters: use another format for longer ones."
        )
    columns = list(source.columns)
    variables = set(named)
    others = [name for name in columns if name not in variables and name not in own and source.columns[name] != "index"]
    if others and others[0] == columns[0] == "Obs":  # PROC PRINT's row numbers
        del others[0]
    first = min(columns.index(name) for name in columns if name in variables)
    if stray := [name for name in others if columns.index(name) > first]:
        raise InputError(f"{source.name} has the column {quoted(stray)}, but no covariances for it. {WHOLE_TABLE}")
    if not others:
        raise InputError(f"{source.name} has no class column before its variables. {WHOLE_TABLE}")
    return Roles(tuple(name for name in columns if name in variables), class_=others[-1], by=tuple(others[:-1]))


def _texts(table: Table, column: str) -> list[str | None]:
    codes, texts = table.labels(column, 0, table.n_rows)
    return [_revived(texts[code]) if code >= 0 else None for code in codes]


def _ranks(labels: tuple[str, ...]) -> dict[str, int]:
    return {label: rank for rank, label in enumerate(in_order(filter(None, labels)))}


def _row(kind: str, group: str | None, name: str) -> str:
    return f"the {kind} row" + (f" {name!r}" if name else "") + ("" if group is None else f" of group {group!r}")
