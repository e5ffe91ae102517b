"""Rows of one Zarr array. Plain chunks are decoded on the caller's thread, not queued on Zarr's one event loop."""

import json
import os
import re
from collections.abc import Callable, Iterator
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numcodecs
import numpy as np
import zarr

from discrim_core.errors import InputError
from discrim_core.io.paths import is_url, join, read_bytes
from discrim_core.io.readers.files import exists, reading

SPARE_BYTES = 1 << 28  # for decoded chunks that will be needed again
_LONG_CHUNK = 1 << 18  # rows
_COMPRESSORS = {"blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd"}


class _Layout(NamedTuple):
    dtype: np.dtype  # object for strings of any length
    order: Any
    compressor: str | None


class Chunked:
    """An array whose first axis, or its second if `transposed`, runs over the rows."""

    def __init__(self, path: str, array: zarr.Array, transposed: bool = False, complete: bool = False) -> None:
        self.path, self.transposed = path, transposed
        self.complete = complete  # its writer stored every chunk, so one that is absent has been lost
        self.shape, self.dtype, self.fill = array.shape, array.dtype, array.fill_value
        self.chunks = array.shards or array.chunks  # what one file holds
        self.rows, self.chunk_rows = array.shape[transposed], array.chunks[transposed]
        self._key = re.sub("0", "{}", array.metadata.encode_chunk_key((0,) * array.ndim))
        metadata: Any = array.metadata.to_dict()
        codecs = {key: metadata.get(key) for key in ("codecs", "filters", "compressor")}
        if re.search(r'"(id|name)": "[^"]*pickle', json.dumps(codecs, default=_config), re.IGNORECASE):
            raise InputError(f"{path} is stored as a pickle, which could run code. Save it as numbers or strings.")
        self._plain = _plain_layout(array, metadata)
        self._array = None if self._plain else array
        self._chunk_bytes = prod(self.chunks) * self.dtype.itemsize
        self._kept: dict[tuple[str, str], Any] = {}
        self.spare_bytes = SPARE_BYTES

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": {}}

    def read(self, start: int, stop: int, columns: slice | None = None) -> np.ndarray:
        """The stored values, rows first. The result may be read-only."""
        box = [slice(start, min(stop, self.rows))]
        if len(self.shape) == 2:
            box.insert(not self.transposed, columns or slice(0, self.shape[not self.transposed]))
        values = self._assemble(box) if self._plain else self._through_zarr(box)
        return values.T if self.transposed else values

    def strings(self, start: int, stop: int) -> list[tuple[np.ndarray, list[str]]] | None:
        """For each chunk of a long column of text, positions in a list of strings. None where `read` must serve."""
        if not (self._plain and self._plain.dtype.hasobject and len(self.shape) == 1 and self.rows > 100_000):
            return None
        parts = []
        for path, within, _ in self._overlaps([slice(start, min(stop, self.rows))]):
            with reading(path, "chunk"):
                found = self._recall(self._distinct, path, within)
            if found is None:
                return None
            parts.append((found[0][within], found[1]))
        return parts

    def files(self) -> int:
        return prod(-(-length // step) for length, step in zip(self.shape, self.chunks, strict=True))

    def _overlaps(self, box: list[slice]) -> Iterator[tuple[str, tuple[slice, ...], tuple[slice, ...]]]:
        """For each file that the box touches: its path, the part of it that is wanted, and where that part goes."""
        axes = []
        for side, step in zip(box, self.chunks, strict=True):
            spans = []
            for index in range(side.start // step, -(-side.stop // step)):
                low, high = max(side.start, index * step), min(side.stop, (index + 1) * step)
                within = slice(low - index * step, high - index * step)
                spans.append((index, within, slice(low - side.start, high - side.start)))
            axes.append(spans)
        for spans in product(*axes):  # type: ignore[assignment]
            indices, withins, targets = zip(*spans, strict=True)
            yield join(self.path, self._key.format(*indices)), withins, targets

    def _assemble(self, box: list[slice]) -> np.ndarray:
        overlaps = list(self._overlaps(box))
        if len(overlaps) == 1:
            return self._part(*overlaps[0][:2])
        out = np.empty([side.stop - side.start for side in box], self._plain.dtype if self._plain else None)
        for path, within, target in overlaps:
            out[target] = self._part(path, within)
        return out

    def _part(self, path: str, within: tuple[slice, ...]) -> np.ndarray:
        assert self._plain
        dtype, order, compressor = self._plain
        raw = compressor is None and order == "C" and not dtype.hasobject
        with reading(path, "chunk"):
            if raw and not is_url(path) and os.path.exists(path):
                # Only the rows that are asked for leave the disk.
                rows = np.empty((within[0].stop - within[0].start, *self.chunks[1:]), dtype)
                with open(path, "rb") as file:
                    _check_size(os.fstat(file.fileno()).st_size, self._chunk_bytes)
                    file.seek(within[0].start * (self._chunk_bytes // self.chunks[0]))
                    _check_size(file.readinto(rows.reshape(-1).view(np.uint8)), rows.nbytes)  # type: ignore[arg-type]
                return rows[(slice(None), *within[1:])]
            chunk = self._recall(self._decoded, path, within)
        if chunk is None:
            fill = np.zeros((), self.dtype)[()] if self.fill is None else self.fill
            return np.full([side.stop - side.start for side in within], fill, dtype)
        return chunk[within]

    def _recall(self, decode: Callable[[str], Any], path: str, within: tuple[slice, ...]) -> Any:
        """A long chunk that is read bit by bit is kept, since decoding it for each bit would take quadratic time."""
        rows = within[self.transposed]
        if self.chunk_rows <= _LONG_CHUNK or 2 * (rows.stop - rows.start) > self.chunk_rows:
            return decode(path)
        key = (path, decode.__name__)
        if (found := self._kept.get(key)) is None:
            found = decode(path)
            across = self.files() // -(-self.rows // self.chunk_rows)
            if most := min(2 * across, self.spare_bytes // self._chunk_bytes):
                # Replaced whole, so that other threads never see it change.
                self._kept = dict([*self._kept.items(), (key, found)][-most:])
        return found

    def _decoded(self, path: str) -> np.ndarray | None:
        assert self._plain
        if (data := self._unpacked(path)) is None:
            return None
        if self._plain.dtype.hasobject:
            if int.from_bytes(data[:4], "little") != prod(self.chunks):
                raise ValueError("it has the wrong number of strings")
            chunk = numcodecs.VLenUTF8().decode(data)
        else:
            _check_size(memoryview(data).nbytes, self._chunk_bytes)
            chunk = np.frombuffer(data, self._plain.dtype)
        return chunk.reshape(self.chunks, order=self._plain.order)

    def _distinct(self, path: str) -> tuple[np.ndarray, list[str]] | None:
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
        if compressor == "blosc":  # it trusts its header, and would read beyond the end of a cut-off chunk
            _check_size(len(stored), max(16, int.from_bytes(stored[12:16], "little")))
        return numcodecs.get_codec({"id": compressor}).decode(stored) if compressor else stored

    def _through_zarr(self, box: list[slice]) -> np.ndarray:
        assert self._array is not None
        overlaps = list(self._overlaps(box))
        try:
            with reading(self.path, "array"):
                for path, _, _ in overlaps if self.complete else ():
                    if not exists(path):
                        raise _lost(path)
                return np.asarray(self._array[tuple(box)])
        except InputError:
            for path, _, target in overlaps:  # find the chunk to blame
                part = [slice(s.start + t.start, s.start + t.stop) for s, t in zip(box, target, strict=True)]
                with reading(path, "chunk"):
                    self._array[tuple(part)]
            raise


def _lost(path: str) -> InputError:
    return InputError(f"{path}: the chunk is missing. Copy or write the store again.")


def _check_size(found: int, due: int) -> None:
    if found != due:
        raise ValueError(f"{found:,} bytes in place of {due:,}")


def _config(codec: Any) -> Any:
    return codec.get_config() if hasattr(codec, "get_config") else str(codec)


def _plain_layout(array: zarr.Array, metadata: Any) -> _Layout | None:
    """The layout, where a chunk is no more than a compressed block of numbers or strings."""
    if array.dtype.kind not in "biufSUT":
        return None
    strings = array.dtype.kind == "T"
    if metadata["zarr_format"] == 2:
        compressor = metadata["compressor"]
        config = compressor if isinstance(compressor, dict) else compressor and compressor.get_config()
        if len(array.filters) > strings or (config and (config["id"] not in _COMPRESSORS or config.get("filters"))):
            return None
        return _Layout(
            np.dtype(object) if strings else array.dtype, metadata["order"], config["id"] if config else None
        )
    first, *rest = metadata["codecs"]
    if (
        first["name"] != ("vlen-utf8" if strings else "bytes")
        or len(rest) > 1
        or any(codec["name"] not in _COMPRESSORS for codec in rest)
    ):
        return None
    big = first.get("configuration", {}).get("endian") == "big"
    dtype = np.dtype(object) if strings else array.dtype.newbyteorder(">" if big else "<")
    return _Layout(dtype, "C", rest[0]["name"] if rest else None)
