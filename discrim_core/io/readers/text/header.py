"""Name the columns of a text file or a sheet, and guess from its first rows what each one holds."""

import re
from collections.abc import Sequence, Set
from dataclasses import dataclass, field
from itertools import zip_longest

from discrim_core.errors import InputError
from discrim_core.io.readers.columns import check_names, check_width
from discrim_core.io.readers.failures import NoHeaderError, no_rows
from discrim_core.io.readers.names import tidy, told_apart
from discrim_core.io.readers.notation import MISSING, looks_numeric
from discrim_core.io.readers.stream import Row
from discrim_core.io.readers.table import Dialect, Kind

from .header_line import Layout, counts_the_columns, extent

_SAVED_INDEX = re.compile(r"Unnamed: \d+(\.\d+)?|\.\.\.1|__index_level_\d+__|__null_dask_index__")
_PLAIN_NUMBERS = re.compile(r"(?:-?[0-9]++\.?[0-9]*+(?:\n|$))*+")


@dataclass
class Header:
    line: int  # the data lie below it; 0 where they start at the top
    named: bool  # False where the names x1, x2, … are ours
    cells: list[tuple[str, ...]]  # of the first rows of data, by column
    names: list[str] = field(default_factory=list)  # by position, unnamed columns included
    columns: dict[str, Kind] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    advice: str = ""
    odd_lines: list[int] = field(default_factory=list)  # see `Stream`


def read_header(name: str, sample: Sequence[Row], complete: bool, dialect: Dialect, in_sheet: bool = False) -> Header:
    """`sample` holds the first rows that are not empty, and `complete` says that there are no more."""
    try:
        return _read_header(name, sample, complete, dialect, in_sheet)
    except InputError as error:
        if dialect.transpose and "line " in str(error):
            error.args = (f"{error} With transpose, a line here means a column of the file.",)
        raise


def _read_header(name: str, sample: Sequence[Row], complete: bool, dialect: Dialect, in_sheet: bool) -> Header:
    if not sample:
        raise no_rows(name, has_header=False)
    check_width(name, max(extent(row.cells) for row in sample))
    layout = Layout(sample, dialect.missing)
    line = _line_above_data(name, sample, layout, dialect)
    body = [row for row in sample if row.line > line]
    if not body:
        has_header = set(map(_folded, dialect.sought)) <= set(map(_folded, dialect.columns or sample[-1].cells))
        raise no_rows(name if dialect.header is None else f"{name}, below line {line} (key: header),", has_header)
    by_column = list(zip_longest(*(row.cells for row in body), fillvalue=""))
    header = Header(line, named=line > 0 or bool(dialect.columns), cells=by_column)

    if dialect.columns:
        check_names(name, dialect.columns)
        names = _given_names(name, dialect.columns, body, in_sheet)
    elif line == 0:
        names = [f"x{position + 1}" for position in range(max(extent(row.cells) for row in body))]
    else:
        names = _written_names(name, sample, line, in_sheet)
        if _is_one_name_short(names, body, in_sheet):
            _check_row_names(name, line, len(names), by_column[0])
            names = ["", *names]
    if in_sheet:
        names += [""] * (len(by_column) - len(names))
    header.names = told_apart(_with_every_column_named(names))
    check_names(name, header.names)

    if dialect.skip:
        header.notes.append(f"passed over line {', '.join(map(str, sorted(dialect.skip)[:20]))} (key: skip)")
    if not dialect.transpose:
        header.odd_lines = layout.odd_lines(line)
    if line and not dialect.transpose and counts_the_columns(body[0].cells, len(names)):
        header.warnings.append(
            f"line {body[0].line} seems only to number the columns, but is read as a row. If it is none, set "
            f"skip: [{body[0].line}]."
        )
    if dialect.header is None and line > 0 and dialect.columns:
        header.notes.append(f"skipped line {line}, which repeats the names in the key columns (key: header)")
    elif dialect.header is None and line > sample[0].line:
        header.notes.append(f"took line {line} for the column names, and skipped what is above it (key: header)")
    if not header.named:
        header.advice = " With header: 0 the columns are x1, x2, …; the key columns gives them other names."
    elif not dialect.columns and any(map(looks_numeric, names)):
        header.advice = f" Line {line} was taken for the header. If there is none, give the names with the key columns."
    if not dialect.transpose:
        header.advice = _offer_to_transpose(body, dialect.sought) or header.advice
    _add_kinds(header, complete, MISSING.union(text.strip() for text in dialect.missing))
    return header


def _line_above_data(name: str, sample: Sequence[Row], layout: Layout, dialect: Dialect) -> int:
    if dialect.header is not None:
        return dialect.header
    if not dialect.columns:
        line = layout.header_line(dialect.sought[:1])
        if line is None:
            raise NoHeaderError(
                f"{name} seems to have no header: line {layout.first_data_line} holds data, and no line above it names "
                "every column. Set header to the line of the names; or give the names with the key columns; or set "
                f"header to 0, and the columns are x1, x2, …{_offer_to_transpose(sample, dialect.sought)}"
            )
        return line
    first = [cell.casefold() for cell in sample[0].cells if cell]
    return sample[0].line if first == [column.casefold() for column in dialect.columns] else 0


def _folded(name: str) -> str:
    return tidy(name).casefold()


def _offer_to_transpose(rows: Sequence[Row], sought: Sequence[str]) -> str:
    """Where a name that the job needs starts a line."""
    names = set(map(_folded, sought))
    for line, cells in rows:
        first = next(filter(None, cells), "")
        if _folded(first) in names:
            return f" Line {line} starts with {first!r}: if the file has a column for each sample, set transpose: true."
    return ""


def _given_names(name: str, columns: Sequence[str], body: list[Row], in_sheet: bool) -> list[str]:
    line, cells = body[0]
    too_few = extent(cells) > len(columns)
    too_many = len(cells) < len(columns) and not in_sheet  # there, a blank last column leaves no trace
    if too_few or too_many:
        raise InputError(
            f"{name}, line {line} has {extent(cells) if too_few else len(cells)} cells, but the key columns has "
            f"{len(columns)} names. Give one name for each column, or set the key delimiter or header."
        )
    return list(columns)


def _written_names(name: str, sample: Sequence[Row], line: int, in_sheet: bool) -> list[str]:
    cells = next((row.cells for row in sample if row.line == line), None)
    if cells is None:
        raise InputError(f"{name}: line {line} is empty. Set header to the line of the column names.")
    if in_sheet:
        cells = cells[: extent(cells)]
    names = list(map(tidy, cells))
    names[0] = names[0].removeprefix("# ")  # as NumPy writes a header
    return names


def _is_one_name_short(names: list[str], body: list[Row], in_sheet: bool) -> bool:
    width = len(names) + 1
    if in_sheet:
        return all(extent(row.cells) == width for row in body)
    return all(len(row.cells) == width for row in body) and any(row.cells[-1] for row in body)


def _check_row_names(name: str, line: int, n_names: int, first_column: Sequence[str]) -> None:
    """R's write.table puts no name above the row names. Any other lack of a name would shift the columns."""
    counts_the_rows = list(first_column) == [str(number + 1) for number in range(len(first_column))]
    is_distinct = len(set(first_column)) == len(first_column)
    is_text = all(first_column) and 2 * sum(map(looks_numeric, first_column)) < len(first_column)
    if n_names < 2 or not (counts_the_rows or (is_distinct and is_text)):
        raise InputError(
            f"{name}: the header on line {line} has {n_names} names, but the rows have {n_names + 1} cells, and their "
            "first holds no row names (distinct text, or 1, 2, 3, …). Add the missing name, or give all the names "
            f"with the key columns and header: {line}. If numbers have decimal commas, quote them."
        )


def _with_every_column_named(names: list[str]) -> list[str]:
    """With the names that pandas gives to unnamed columns."""
    named = [text or f"Unnamed: {position}" for position, text in enumerate(names)]
    if not names[0] and named[0] in named[1:]:  # saved by pandas twice over
        named[0] = "Unnamed: 0.0"
    return named


def _add_kinds(header: Header, complete: bool, missing: frozenset[str]) -> None:
    for position, column in enumerate(header.names):
        cells = header.cells[position] if position < len(header.cells) else ()
        if not _SAVED_INDEX.fullmatch(column):
            header.columns[column] = kind_of_cells(cells, complete, missing)
        elif any(cells):
            header.columns[column] = "index"
            header.notes.append(f"took the unnamed column {position + 1} for an index, not a variable (key: var)")


def kind_of_cells(cells: Sequence[str], complete: bool, missing: Set[str]) -> Kind:
    """In doubt a column is called numeric, since reading all of it then settles the matter."""
    if _PLAIN_NUMBERS.fullmatch("\n".join(cells)):  # as nearly all the columns of a wide table are
        return "number"
    distinct = set(cells) - missing
    numerals = set(filter(looks_numeric, distinct))
    n_words = len(distinct) - len(numerals)
    if n_words <= len(numerals):
        return "number"
    present = [cell for cell in cells if cell not in missing]
    if 2 * sum(cell in numerals for cell in present) >= len(present):
        return "number"
    may_be_a_mark = n_words == 1 and not complete  # for missing, such as `?`
    return "number" if may_be_a_mark else "text"
