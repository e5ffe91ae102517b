"""JSON Lines: one object on each line, whose keys name the columns. Its values are judged as a CSV file's cells."""

import json
from collections.abc import Iterator, Sequence

from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.columns import check_width
from discrim_core.io.readers.failures import no_rows
from discrim_core.io.readers.notation import MISSING
from discrim_core.io.readers.stream import Batch, Row, Stream, batches_of_rows
from discrim_core.io.readers.table import Dialect

from .blocks import TextBlocks
from .header import kind_of_cells

SAMPLE_BYTES = 1 << 20


# Numbers stay as they are written, so that a long id keeps its digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


class JsonLinesStream(Stream):
    unit = "line"

    def __init__(self, path: str, dialect: Dialect) -> None:
        super().__init__(path, dialect.missing)
        self._encoding = dialect.encoding
        blocks = TextBlocks(path, dialect.encoding, SAMPLE_BYTES)
        cells: dict[str, list[str]] = {}
        n_rows = 0
        for block in blocks:
            for _, record in self._records(enumerate(block.lines(), block.line)):
                n_rows += 1
                for key, value in record.items():
                    cells.setdefault(key, []).append(_cell(value))
                check_width(path, len(cells))
            if cells:
                break
        if not cells:
            raise no_rows(path, has_header=False)
        missing = MISSING.union(dialect.missing)
        self.columns = {key: kind_of_cells(found, blocks.ended, missing) for key, found in cells.items()}
        self.counted = blocks.ended
        self.n_rows = blocks.rows_in_all(n_rows)

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[Batch]:
        names = list(dict.fromkeys([*numbers, *texts])) or list(self.columns)[:1]
        return batches_of_rows(self._rows(names), names, numbers, texts, self.notation)

    def _rows(self, names: list[str]) -> Iterator[Row]:
        blocks = TextBlocks(self.name, self._encoding, SAMPLE_BYTES)
        late: dict[str, int] = {}  # keys that the first lines lack, each with its first line
        for line, record in self._records(blocks.numbered_lines()):
            if len(late) < 20 and not record.keys() <= self.columns.keys():
                for key in record:
                    if key not in self.columns:
                        late.setdefault(key, line)
            yield Row(line, [_cell(record.get(name)) for name in names])
        self.notes += blocks.notes
        if late:
            self.warnings.append(
                f"did not read the key {quoted(late)}, which first shows on line {min(late.values())}. "
                "To read it, give it to the first object too, as null."
            )

    def _records(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, dict[str, object]]]:
        for line, text in lines:
            if not text.strip():
                continue
            try:
                record = _DECODER.decode(text)
            except (ValueError, RecursionError):
                record = None
            if not isinstance(record, dict):
                raise InputError(
                    f"{self.name}, line {line} is no whole JSON object. Save the table as JSON Lines, with one object "
                    "on each line, and check that the file is not cut off."
                )
            yield line, record


def _cell(value: object) -> str:
    if value is None:
        return ""
    return value.strip() if isinstance(value, str) else str(value)
