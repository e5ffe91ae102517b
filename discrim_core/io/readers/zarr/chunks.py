"""Rows of one Zarr array. Plain chunks are decoded on the caller's thread, not queued on Zarr's one event loop."""

import json
import lzma
import os
import re
from collections.abc import Callable, Iterator
from itertools import product
from math import prod
from typing import Any, Literal, NamedTuple, TypeVar

import numcodecs
import numpy as np
import zarr

from discrim_core.arrays import Integers
from discrim_core.errors import InputError
from discrim_core.io.paths import is_url, join, read_bytes
from discrim_core.io.readers.failures import reading
from discrim_core.io.readers.files import exists
from discrim_core.io.readers.table import Values

SPARE_BYTES = 1 << 28  # for decoded chunks that will be needed again
LONG_CHUNK = 1 << 18  # rows
_COMPRESSORS = {"blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd"}


Decoded = TypeVar("Decoded")
Strings = tuple[Integers, list[str]]  # (n,) positions in a list of strings, and that list


class _PlainChunk(NamedTuple):
    """How a chunk is stored, where it is no more than a compressed block of numbers or strings."""

    dtype: np.dtype  # object for strings of any length
    order: Literal["C", "F"]
    compressor: dict[str, Any] | None  # its config, for numcodecs


class _AxisOverlap(NamedTuple):
    chunk: int
    within: slice
    target: slice


class _ChunkShare(NamedTuple):
    """What one file gives to a read."""

    path: str
    within: tuple[slice, ...]  # the part of it that is wanted
    target: tuple[slice, ...]  # where that part goes


class Chunked:
    """An array whose first axis, or its second if `transposed`, runs over the rows."""

    def __init__(self, path: str, array: zarr.Array, transposed: bool = False, complete: bool = False) -> None:
        self.path = path
        self.complete = complete  # its writer stored every chunk, so one that is absent has been lost
        self.shape = array.shape
        self.dtype = array.dtype
        self.fill = array.fill_value
        self.chunks = array.shards or array.chunks  # what one file holds
        self._row_axis = 1 if transposed else 0
        self.n_rows = array.shape[self._row_axis]
        self.chunk_rows = array.chunks[self._row_axis]
        self.n_files = prod(-(-length // step) for length, step in zip(self.shape, self.chunks, strict=True))
        self.spare_bytes = SPARE_BYTES
        self._key = array.metadata.encode_chunk_key((0,) * array.ndim).replace("0", "{}")
        metadata = array.metadata.to_dict()
        refuse_pickles(path, array)
        self._plain = _plain_chunk(array, metadata)
        self._array = None if self._plain else array
        self._chunk_bytes = prod(self.chunks) * self.dtype.itemsize
        self._kept: dict[tuple[str, str], Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": {}}

    @property
    def is_raw(self) -> bool:
        """Whether a chunk's bytes are its numbers, row by row."""
        plain = self._plain
        return plain is not None and plain.compressor is None and plain.order == "C" and not plain.dtype.hasobject

    def read(self, start: int, stop: int, columns: slice | None = None) -> Values:
        """The stored values, (n,) or (n, columns). The result may be read-only."""
        box = [slice(start, min(stop, self.n_rows))]
        if len(self.shape) == 2:
            column_axis = 1 - self._row_axis
            box.insert(column_axis, columns or slice(0, self.shape[column_axis]))
        values = self._assemble(box) if self._plain else self._through_zarr(box)
        return values.T if self._row_axis else values

    def strings(self, start: int, stop: int) -> list[Strings] | None:
        """The rows of each chunk of a long column of text. None where `read` must serve."""
        if not (self._plain and self._plain.dtype.hasobject and len(self.shape) == 1 and self.n_rows > 100_000):
            return None
        parts = []
        for path, within, _ in self._overlaps([slice(start, min(stop, self.n_rows))]):
            with reading(path, "chunk"):
                found = self._recall(self._distinct, path, within)
            if found is None:
                return None
            positions, texts = found
            parts.append((positions[within], texts))
        return parts

    def paths(self) -> list[str]:
        """Of all its chunks, stored or not."""
        return [overlap.path for overlap in self._overlaps([slice(0, length) for length in self.shape])]

    def _overlaps(self, box: list[slice]) -> Iterator[_ChunkShare]:
        axes = [list(_axis_overlaps(side, step)) for side, step in zip(box, self.chunks, strict=True)]
        for corner in product(*axes):
            path = join(self.path, self._key.format(*(axis.chunk for axis in corner)))
            yield _ChunkShare(path, tuple(axis.within for axis in corner), tuple(axis.target for axis in corner))

    def _assemble(self, box: list[slice]) -> Values:
        assert self._plain
        overlaps = list(self._overlaps(box))
        if len(overlaps) == 1:
            return self._part(overlaps[0].path, overlaps[0].within)
        out = np.empty([side.stop - side.start for side in box], self._plain.dtype)
        for path, within, target in overlaps:
            _copy(self._part(path, within), out[target])
        return out

    def _part(self, path: str, within: tuple[slice, ...]) -> Values:
        assert self._plain
        dtype = self._plain.dtype
        with reading(path, "chunk"):
            if self.is_raw and not is_url(path) and os.path.exists(path):
                return self._raw_rows(path, within[0], dtype)[(slice(None), *within[1:])]
            chunk = self._recall(self._decoded, path, within)
        if chunk is None:
            fill = np.zeros((), self.dtype)[()] if self.fill is None else self.fill
            return np.full([side.stop - side.start for side in within], fill, dtype)
        return chunk[within]

    def _raw_rows(self, path: str, wanted: slice, dtype: np.dtype) -> Values:
        """From an uncompressed chunk, only the rows that are asked for leave the disk."""
        values = np.empty((wanted.stop - wanted.start, *self.chunks[1:]), dtype)
        with open(path, "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, self._chunk_bytes)
            file.seek(wanted.start * (self._chunk_bytes // self.chunks[0]))
            _check_size(file.readinto(values.reshape(-1).view(np.uint8).data), values.nbytes)
        return values

    def _recall(self, decode: Callable[[str], Decoded], path: str, within: tuple[slice, ...]) -> Decoded:
        """A long chunk that is read bit by bit is kept, since decoding it for each bit would take quadratic time."""
        wanted = within[self._row_axis]
        if self.chunk_rows <= LONG_CHUNK or 2 * (wanted.stop - wanted.start) > self.chunk_rows:
            return decode(path)
        key = (path, decode.__name__)
        found = self._kept.get(key)
        if found is None:
            found = decode(path)
            n_down = -(-self.n_rows // self.chunk_rows)
            n_across = self.n_files // n_down
            most = min(2 * n_across, self.spare_bytes // self._chunk_bytes)
            if most:
                # Replaced whole, so that other threads never see it change.
                self._kept = dict([*self._kept.items(), (key, found)][-most:])
        return found

    def _decoded(self, path: str) -> Values | None:
        assert self._plain
        data = self._unpacked(path)
        if data is None:
            return None
        if self._plain.dtype.hasobject:
            if int.from_bytes(data[:4], "little") != prod(self.chunks):
                raise ValueError("it has the wrong number of strings")
            chunk = numcodecs.VLenUTF8().decode(data)
        else:
            _check_size(memoryview(data).nbytes, self._chunk_bytes)
            chunk = np.frombuffer(data, self._plain.dtype)
        return chunk.reshape(self.chunks, order=self._plain.order)

    def _distinct(self, path: str) -> Strings | None:
        from discrim_core.io.readers.arrow import distinct_strings

        data = self._unpacked(path)
        return None if data is None else distinct_strings(data, self.chunk_rows)

    def _unpacked(self, path: str) -> Any:
        """A chunk's bytes, or None where it is not stored."""
        compressor = self._plain and self._plain.compressor
        stored = read_bytes(path)
        if stored is None:
            if self.complete or not (is_url(path) or os.path.isdir(self.path)):
                raise _lost(path)
            return None
        if not compressor:
            return stored
        if compressor["id"] == "blosc":  # it trusts its header, and would read beyond the end of a cut-off chunk
            _check_size(len(stored), max(16, int.from_bytes(stored[12:16], "little")))
        return numcodecs.get_codec(compressor).decode(stored)

    def _through_zarr(self, box: list[slice]) -> Values:
        assert self._array is not None
        overlaps = list(self._overlaps(box))
        try:
            with reading(self.path, "array"):
                for overlap in overlaps:
                    if self.complete and not exists(overlap.path):
                        raise _lost(overlap.path)
                return np.asarray(self._array[tuple(box)])
        except InputError:
            for path, _, target in overlaps:  # find the chunk to blame
                sides = zip(box, target, strict=True)
                part = [slice(side.start + own.start, side.start + own.stop) for side, own in sides]
                with reading(path, "chunk"):
                    self._array[tuple(part)]
            raise


def _copy(part: Values, target: Values) -> None:
    """NumPy is slow over rows of a few numbers, as Zarr's default chunks have. Each row is then moved as one item."""
    if part.ndim == 2 and part.shape[1] <= 16 and part.strides[1] == part.itemsize and not part.dtype.hasobject:
        row = f"V{part.shape[1] * part.itemsize}"
        part = part.view(row)
        target = target.view(row)
    target[...] = part


def _lost(path: str) -> InputError:
    return InputError(f"{path}: the chunk is missing. Copy or write the store again.")


def _check_size(found: int, due: int) -> None:
    if found != due:
        raise ValueError(f"{found:,} bytes in place of {due:,}")


def _axis_overlaps(side: slice, step: int) -> Iterator[_AxisOverlap]:
    for chunk in range(side.start // step, -(-side.stop // step)):
        top = chunk * step
        low = max(side.start, top)
        high = min(side.stop, top + step)
        yield _AxisOverlap(chunk, slice(low - top, high - top), slice(low - side.start, high - side.start))


def _config(codec: Any) -> Any:
    return codec.get_config() if hasattr(codec, "get_config") else str(codec)


def refuse_pickles(path: str, array: zarr.Array) -> None:
    metadata = array.metadata.to_dict()
    codecs = json.dumps([metadata.get(key) for key in ("codecs", "filters", "compressor")], default=_config)
    if re.search(r'"(id|name)": "[^"]*pickle', codecs, re.IGNORECASE):
        raise InputError(f"{path} is stored as a pickle, which could run code. Save it as numbers or strings.")


def _plain_chunk(array: zarr.Array, metadata: dict[str, Any]) -> _PlainChunk | None:
    if array.dtype.kind not in "biufSUT":
        return None
    return _plain_in_format_2(array, metadata) if metadata["zarr_format"] == 2 else _plain_in_format_3(array, metadata)


def _plain_in_format_2(array: zarr.Array, metadata: dict[str, Any]) -> _PlainChunk | None:
    is_text = array.dtype.kind == "T"
    compressor = metadata["compressor"]
    if compressor and not isinstance(compressor, dict):
        compressor = compressor.get_config()
    n_plain_filters = 1 if is_text else 0  # the one that packs strings
    if len(array.filters) > n_plain_filters or (compressor and compressor["id"] not in _COMPRESSORS):
        return None
    return _PlainChunk(np.dtype(object) if is_text else array.dtype, metadata["order"], _for_decoding(compressor))


def _plain_in_format_3(array: zarr.Array, metadata: dict[str, Any]) -> _PlainChunk | None:
    is_text = array.dtype.kind == "T"
    serializer, *compressors = metadata["codecs"]
    if serializer["name"] != ("vlen-utf8" if is_text else "bytes") or len(compressors) > 1:
        return None
    compressor = None
    if compressors:
        compressor = {
            "id": compressors[0]["name"].removeprefix("numcodecs."),
            **compressors[0].get("configuration", {}),
        }
        if compressor["id"] not in _COMPRESSORS:
            return None
    is_big_endian = serializer.get("configuration", {}).get("endian") == "big"
    dtype = np.dtype(object) if is_text else array.dtype.newbyteorder(">" if is_big_endian else "<")
    return _PlainChunk(dtype, "C", _for_decoding(compressor))


def _for_decoding(compressor: dict[str, Any] | None) -> dict[str, Any] | None:
    """A chunk tells how it was compressed; but LZMA must be told its container, and the filters of a raw one."""
    if not compressor:
        return None
    if compressor["id"] != "lzma":
        return {"id": compressor["id"]}
    container = compressor.get("format", lzma.FORMAT_XZ)
    filters = compressor.get("filters") if container == lzma.FORMAT_RAW else None
    return {"id": "lzma", "format": container, "filters": filters}
