"""Weka's ARFF, dense or sparse, as liac-arff decodes it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

import arff

from discrim_core.errors import InputError
from discrim_core.io.readers.columns import check_names, check_width
from discrim_core.io.readers.failures import no_rows
from discrim_core.io.readers.stream import Row, Stream, StreamedRows, batches_of_rows
from discrim_core.io.readers.table import Dialect, Kind

from .blocks import TextBlocks

_BLOCK_BYTES = 1 << 20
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
        check_names(path, decoder.names)
        self.columns = dict(zip(decoder.names, decoder.kinds, strict=True))
        self.notes += blocks.notes
        first = list(islice(decoder.rows(), 1))
        if not first:
            raise no_rows(path)
        self.counted = False
        self.n_rows = blocks.rows_in_all(max(1, decoder.last_line_read - first[0].line + 1))

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[StreamedRows]:
        decoder = _ArffDecoder(self.name, TextBlocks(self.name, self._encoding, _BLOCK_BYTES))
        return batches_of_rows(decoder.rows(), decoder.names, numbers, texts)


class _ArffDecoder:
    """Hands the library a simpler header. It would cut the decimals off an `integer`, and knows no `date`.

    So it is told that all but the nominal attributes are strings, and the cells are then judged as any others are.
    """

    def __init__(self, path: str, blocks: TextBlocks) -> None:
        self.names: list[str] = []
        self.kinds: list[Kind] = []
        self.last_line_read = 0
        self._path = path
        self._line = 1
        with self._faults():
            self._values = arff.load(self._lines(blocks), return_type=arff.DENSE_GEN)["data"]

    def rows(self) -> Iterator[Row]:
        with self._faults():
            for values in self._values:
                yield Row(self._line, ["" if value is None else str(value).strip() for value in values])

    def _lines(self, blocks: TextBlocks) -> Iterator[str]:
        for block in blocks:
            self.last_line_read = block.line + block.n_lines - 1
            for line, text in enumerate(block.lines(), block.line):
                self._line = line
                yield self._simplified(text.strip())

    def _simplified(self, text: str) -> str:
        if text[:9].lower() == "@relation":
            return "@relation table"
        attribute = _ATTRIBUTE.fullmatch(text)
        if not attribute:
            return text
        name = attribute["name"]
        self.names.append(re.sub(r"\\(.)", r"\1", name[1:-1]) if name[0] in "'\"" else name)
        check_width(self._path, len(self.names))
        declared = attribute["type"]
        is_number = declared.lower().startswith(("numeric", "real", "integer"))
        self.kinds.append("number" if is_number else "text")
        if is_number or declared.lower().startswith(("date", "string")):
            declared = "string"
        elif "}" in declared:
            declared = declared[: declared.rindex("}") + 1]  # without a comment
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
