"""A piece of a staged table as an Arrow file.

It has the columns "line", "numbers" (a list for each row), "label NAME" and "id NAME".
"""

import pyarrow as pa

from discrim_core.arrays import Floats, Integers
from discrim_core.io.paths import is_url, join, read_bytes, write_bytes

from .arrow import from_numbers, from_texts, to_numbers
from .cells import Cells, as_arrow
from .stream import Piece
from .table import Labels

PIECES_KEPT = 64
_MANY_IDS = 100


def _path(folder: str, index: int) -> str:
    return join(folder, f"{index}.arrow")


def write_piece(folder: str, index: int, piece: Piece) -> None:
    arrays = {"line": from_numbers(piece.lines)}
    if piece.numbers.size:
        flat = from_numbers(piece.numbers.reshape(-1))
        arrays["numbers"] = pa.FixedSizeListArray.from_arrays(flat, piece.numbers.shape[1])
    for name, (codes, texts) in piece.labels.items():
        arrays[f"label {name}"] = pa.DictionaryArray.from_arrays(from_numbers(codes, codes >= 0), from_texts(texts))
    for name, cells in piece.ids.items():
        arrays[f"id {name}"] = as_arrow(cells)
    batch = pa.RecordBatch.from_arrays(list(arrays.values()), names=list(arrays))
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    write_bytes(_path(folder, index), memoryview(sink.getvalue()))


class StoredPiece:
    """`name` is the table's."""

    def __init__(self, name: str, folder: str, index: int) -> None:
        path = _path(folder, index)
        contents = read_bytes(path) if is_url(path) else pa.memory_map(path).read_buffer()
        if contents is None:
            raise FileNotFoundError(f"{path}, a working copy of rows from {name}, has been removed")
        self._batch = pa.ipc.open_stream(contents).read_next_batch()
        # Opening a piece takes time for each id, and a conversion reads every column as one.
        self.is_worth_keeping = self._batch.num_columns > _MANY_IDS and not is_url(path)

    @property
    def lines(self) -> Integers:
        return to_numbers(self._batch.column("line"))

    @property
    def numbers(self) -> Floats:
        return to_numbers(self._batch.column("numbers").values).reshape(self._batch.num_rows, -1)

    def labels_of(self, column: str) -> Labels:
        array = self._batch.column(f"label {column}")
        return Labels(to_numbers(array.indices, null=-1), array.dictionary.to_pylist())

    def ids_of(self, column: str) -> Cells:
        return self._batch.column(f"id {column}")
