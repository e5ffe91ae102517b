"""Weka's ARFF, dense or sparse, as liac-arff decodes it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import arff

from discrim_core.errors import InputError
from discrim_core.io.readers.columns import check_width
from discrim_core.io.readers.failures import no_rows
from discrim_core.io.readers.names import tidy, told_apart
from discrim_core.io.readers.stream import Batch, Row, Stream, batches_of_rows
from discrim_core.io.readers.table import Dialect, Kind

from .arff_lines import Respeller
from .blocks import TextBlocks

_BLOCK_BYTES = 1 << 20
_SAMPLE_ROWS = 1000
_WEIGHT = "row weight"  # the column of the weights that may end rows, as in {0.5}
_ATTRIBUTE = re.compile(
    r"""@attribute \s+ (?P<name> '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*" | [^\s{]+ ) \s* (?P<type> .* )""",
    re.IGNORECASE | re.VERBOSE,
)
_FAULTS = {
    arff.BadDataFormat: "the row has more or fewer values than there are attributes",
    arff.BadNominalValue: "a value is not among those that its attribute declares",
    arff.BadAttributeType: "the attribute is not numeric, nominal, a string or a date",
}


class ArffStream(Stream):
    unit = "line"

    def __init__(self, path: str, dialect: Dialect) -> None:
        super().__init__(path, dialect.missing)
        self._encoding = dialect.encoding
        blocks = TextBlocks(path, dialect.encoding, _BLOCK_BYTES)
        decoder = _ArffDecoder(path, blocks)
        n_rows = 0
        first_line = 0
        for row in decoder.rows():
            n_rows += 1
            first_line = first_line or row.line
            if row.line >= decoder.last_line_read or n_rows == _SAMPLE_ROWS:
                break
        if not n_rows:
            raise no_rows(path)
        *self._names, self._weight = told_apart([*decoder.names, _WEIGHT])
        self.columns = dict(zip(self._names, decoder.kinds, strict=True))
        if decoder.first_weight:
            self.columns[self._weight] = "index"  # so that it is no variable
        self.notes += blocks.notes
        self.counted = False
        self.n_rows = blocks.rows_in_all(max(n_rows, decoder.last_line_read - first_line + 1))

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[Batch]:
        decoder = _ArffDecoder(self.name, TextBlocks(self.name, self._encoding, _BLOCK_BYTES))
        yield from batches_of_rows(decoder.rows(), [*self._names, self._weight], numbers, texts, self.notation)
        if decoder.first_weight and self._weight not in (*numbers, *texts):
            cure = f"set train.weight or freq to {self._weight!r}"
            if self._weight not in self.columns:
                cure = f"end the first row with ,{{1}} and {cure}"
            self.warnings.append(
                f"rows have weights, as on line {decoder.first_weight}, which are not applied. To use them, {cure}."
            )


class _ArffDecoder:
    """Hands the library a simpler header. It would cut the decimals off an `integer`, and knows no `date`.

    So it is told that all but the nominal attributes are strings, and the cells are then judged as any others are.
    """

    def __init__(self, path: str, blocks: TextBlocks) -> None:
        self.names: list[str] = []
        self.kinds: list[Kind] = []
        self.last_line_read = 0
        self.first_weight = 0  # the line of the first row that has one
        self._weight = "1"
        self._in_data = False
        self._respeller = Respeller()
        self._path = path
        self._line = 1
        with self._faults():
            self._values = arff.load(self._lines(blocks), return_type=arff.DENSE_GEN)["data"]

    def rows(self) -> Iterator[Row]:
        """Each ends in its weight."""
        with self._faults():
            for values in self._values:
                cells = ["" if value is None else str(value).strip() for value in values]
                yield Row(self._line, [*cells, self._weight])

    def _lines(self, blocks: TextBlocks) -> Iterator[str]:
        for block in blocks:
            self.last_line_read = block.line + block.n_lines - 1
            for line, text in enumerate(block.lines(), block.line):
                self._line = line
                yield self._data(text.strip()) if self._in_data else self._simplified(text.strip())

    def _data(self, text: str) -> str:
        values, weight = self._respeller.row(text)
        self._weight = weight or "1"
        if weight and not self.first_weight:
            self.first_weight = self._line
        return values

    def _simplified(self, text: str) -> str:
        if text[:9].lower() == "@relation":
            return "@relation table"
        self._in_data = text[:5].lower() == "@data"
        attribute = _ATTRIBUTE.fullmatch(text)
        if not attribute:
            return text
        name = attribute["name"]
        self.names.append(tidy(re.sub(r"\\(.)", r"\1", name[1:-1]) if name[0] in "'\"" else name))
        check_width(self._path, len(self.names))
        declared = attribute["type"]
        is_number = declared.lower().startswith(("numeric", "real", "integer"))
        self.kinds.append("number" if is_number else "text")
        if is_number or declared.lower().startswith(("date", "string")):
            declared = "string"
        elif declared.startswith("{"):
            declared = self._respeller.nominal(declared)
        return f"@attribute a{len(self.names)} {declared}"

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (arff.ArffException, ValueError) as error:
            fault = _FAULTS.get(type(error), "this is not ARFF")
            raise InputError(
                f"{self._path}, line {self._line}: {fault}. Correct the line, and check that the file is not cut off."
            ) from None
