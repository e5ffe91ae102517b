"""The files of our own stores, in the small part of Zarr's format 3 that they use.

Zarr's library writes the same, and the tests hold the two together. But to import it, and to make a few arrays on its
event loop, takes a third of a small job.
"""

import json
import os
import shutil
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any

import google_crc32c
import numpy as np

from discrim_core.io.paths import filesystem, is_url, join, read_bytes, write_bytes
from discrim_core.io.readers.table import Values

TEXT = "str"
METADATA = "zarr.json"

Json = dict[str, Any]
ChunkIndex = tuple[int, ...]

_ZSTD = {"name": "zstd", "configuration": {"level": 0, "checksum": False}}
_ZSTD_HEADER = bytes.fromhex("28b52ffd a0")  # its magic number; then one segment, whose size takes 4 bytes
_ZSTD_BLOCK = 2**17
_CRC32C = {"name": "crc32c"}
_COUNT = struct.Struct("<I")
_MANY_TEXTS = 10_000  # in a chunk, for which numcodecs' loop is worth its import


@dataclass(frozen=True)
class ZarrArray:
    path: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str  # little-endian, or TEXT
    fill: float | str
    dimensions: tuple[str, ...]
    attributes: Json = field(default_factory=dict)
    compressed: bool = False
    checksum: bool = False

    @classmethod
    def open(cls, path: str) -> "ZarrArray":
        """Raises ValueError for an array that is absent or damaged, or that we would not have written so."""
        try:
            stored = json.loads(read_bytes(join(path, METADATA)) or b"")
            is_text = stored["data_type"] == "string"
            codecs = [codec["name"] for codec in stored["codecs"]]
            array = cls(
                path,
                shape=tuple(stored["shape"]),
                chunks=tuple(stored["chunk_grid"]["configuration"]["chunk_shape"]),
                dtype=TEXT if is_text else np.dtype(stored["data_type"]).newbyteorder("<").str,
                fill=np.nan if stored["fill_value"] == "NaN" and not is_text else stored["fill_value"],
                dimensions=tuple(stored.get("dimension_names") or ()),
                attributes=stored.get("attributes", {}),
                compressed="zstd" in codecs,
                checksum="crc32c" in codecs,
            )
            if _encoding(array.metadata()) == _encoding(stored) and min(array.chunks, default=1) > 0:
                return array
        except (ValueError, LookupError, TypeError, AttributeError):
            pass
        raise ValueError(f"its {METADATA} is missing, or is not as discrim wrote it")

    def metadata(self) -> Json:
        codecs: list[Json]
        if self.dtype == TEXT:
            data_type = "string"
            fill: object = self.fill
            codecs = [{"name": "vlen-utf8", "configuration": {}}]
        else:
            dtype = np.dtype(self.dtype)
            data_type = dtype.name
            fill = "NaN" if np.isnan(self.fill) else dtype.type(self.fill).item()
            codecs = [{"name": "bytes"} | ({"configuration": {"endian": "little"}} if dtype.itemsize > 1 else {})]
        if self.compressed:
            codecs.append(_ZSTD)
        if self.checksum:
            codecs.append(_CRC32C)
        return {
            "shape": list(map(int, self.shape)),
            "data_type": data_type,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(map(int, self.chunks))}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": fill,
            "codecs": codecs,
            "attributes": self.attributes,
            "dimension_names": list(self.dimensions),
            "zarr_format": 3,
            "node_type": "array",
            "storage_transformers": [],
        }

    def create(self) -> None:
        _write_metadata(self.path, self.metadata())

    def write(self, values: Values, start: int = 0) -> None:
        """Write from entry `start` of the first axis, which begins a chunk. Chunks that are short are filled up."""
        values = np.asarray(values, self._held_as)
        if not self.shape:
            write_bytes(self.chunk_path(()), self._encoded(values))
            return
        for index, box in self._chunks_in(start, start + len(values)):
            chunk = values[box]
            if chunk.shape != self.chunks:
                chunk = np.full(self.chunks, self.fill, self._held_as)
                chunk[tuple(map(slice, values[box].shape))] = values[box]
            write_bytes(self.chunk_path(index), self._encoded(np.ascontiguousarray(chunk)))

    def read(self, start: int = 0, stop: int | None = None) -> Values:
        """Entries of the first axis, from one that begins a chunk. The result may be read-only.

        Raises ValueError for a chunk that is damaged; or absent, where Zarr would fill it in.
        """
        stop = self.shape[0] if stop is None else min(stop, self.shape[0])
        parts = self._chunks_in(start, stop)
        shape = (stop - start, *self.shape[1:])
        if len(parts) == 1:
            return self._chunk(parts[0][0])[tuple(map(slice, shape))]
        values = np.empty(shape, self._held_as)
        for index, box in parts:
            values[box] = self._chunk(index)[tuple(map(slice, values[box].shape))]
        return values

    def chunk_path(self, index: ChunkIndex) -> str:
        return join(self.path, "c", *map(str, index))

    @property
    def _held_as(self) -> np.dtype:
        return np.dtype(object if self.dtype == TEXT else self.dtype)

    def _chunks_in(self, start: int, stop: int) -> list[tuple[ChunkIndex, tuple[slice, ...]]]:
        """Each chunk's index, and its place among the entries from `start` to `stop`."""
        n_before, within = divmod(start, self.chunks[0])
        assert within == 0
        lengths = (stop - start, *self.shape[1:])
        parts = []
        for index in product(*(range(-(-length // step)) for length, step in zip(lengths, self.chunks, strict=True))):
            box = tuple(slice(k * step, (k + 1) * step) for k, step in zip(index, self.chunks, strict=True))
            parts.append(((n_before + index[0], *index[1:]), box))
        return parts

    def _encoded(self, chunk: Values) -> bytes | memoryview:
        contents = _encode_texts(chunk.ravel()) if self.dtype == TEXT else chunk.reshape(-1).view("u1").data
        if self.compressed:
            contents = _zstd_frame(contents)
        if self.checksum:
            contents = b"".join([contents, _COUNT.pack(_checksum(contents))])
        return contents

    def _chunk(self, index: ChunkIndex) -> Values:
        stored = read_bytes(self.chunk_path(index))
        if not stored:
            raise ValueError("a chunk is missing")
        contents = memoryview(stored)
        if self.checksum:
            contents = contents[: -_COUNT.size]
            if _COUNT.pack(_checksum(contents)) != stored[-_COUNT.size :]:
                raise ValueError("a chunk does not match its checksum")
        if self.compressed:
            import pyarrow as pa

            contents = memoryview(pa.CompressedInputStream(pa.BufferReader(contents), "zstd").read())
        values = _decode_texts(contents) if self.dtype == TEXT else np.frombuffer(contents, self.dtype)
        return values.reshape(self.chunks)


@dataclass(frozen=True, kw_only=True)
class GridArray(ZarrArray):
    """An array on an image's dimensions, which is read and written as rows: a chunk's bytes are the same either way."""

    grid_dimensions: tuple[str, ...]
    grid_shape: tuple[int, ...]
    grid_chunks: tuple[int, ...]  # a run of rows

    @classmethod
    def of(cls, array: ZarrArray, n_axes: int) -> "GridArray":
        """From one whose first axes are the grid's."""
        as_rows: dict[str, Any] = vars(array) | {
            "shape": (prod(array.shape[:n_axes]), *array.shape[n_axes:]),
            "chunks": (prod(array.chunks[:n_axes]), *array.chunks[n_axes:]),
            "dimensions": ("row", *array.dimensions[n_axes:]),
        }
        axes = slice(n_axes)
        return cls(
            **as_rows,
            grid_dimensions=array.dimensions[axes],
            grid_shape=array.shape[axes],
            grid_chunks=array.chunks[axes],
        )

    def metadata(self) -> Json:
        stored = super().metadata()
        stored["shape"][:1] = self.grid_shape
        stored["chunk_grid"]["configuration"]["chunk_shape"][:1] = self.grid_chunks
        stored["dimension_names"][:1] = self.grid_dimensions
        return stored

    def chunk_path(self, index: ChunkIndex) -> str:
        n_chunks = [-(-length // step) for length, step in zip(self.grid_shape, self.grid_chunks, strict=True)]
        return super().chunk_path((*map(int, np.unravel_index(index[0], n_chunks)), *index[1:]))


def coordinate(group: str, name: str, values: Values) -> ZarrArray:
    """The array that labels the dimension of the same name."""
    is_text = values.dtype.kind in "OTU"
    dtype = TEXT if is_text else values.dtype.newbyteorder("<").str
    chunks = tuple(max(length, 1) for length in values.shape)
    return ZarrArray(join(group, name), values.shape, chunks, dtype, "" if is_text else 0, (name,), compressed=True)


def write_group(path: str, attributes: Json, arrays: Mapping[str, ZarrArray] | None = None) -> None:
    """The group's own metadata. With `arrays` it repeats theirs: xarray looks there first, and warns if it cannot."""
    metadata: Json = {"attributes": attributes, "zarr_format": 3}
    if arrays is not None:
        listed = {name: arrays[name].metadata() for name in sorted(arrays, key=str.casefold)}
        metadata["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": listed}
    _write_metadata(path, metadata | {"node_type": "group"})


def open_group(path: str) -> tuple[Json, dict[str, ZarrArray]]:
    """The attributes and the arrays of a group that was written with its `arrays`. An image's come as rows."""
    stored = json.loads(read_bytes(join(path, METADATA)) or b"")
    names = stored["consolidated_metadata"]["metadata"]
    arrays = {name: ZarrArray.open(join(path, name)) for name in names}
    grid = tuple(stored["attributes"].get("dimensions", ()))
    for name, array in arrays.items():
        if grid and array.dimensions[: len(grid)] == grid:
            arrays[name] = GridArray.of(array, len(grid))
    return stored["attributes"], arrays


def clear(path: str) -> None:
    """Remove what an interrupted run left of a group or an array."""
    if is_url(path):
        system, inner = filesystem(path)
        if system.exists(inner):
            system.rm(inner, recursive=True)
    elif os.path.exists(path):
        shutil.rmtree(path)


def _write_metadata(path: str, metadata: Json) -> None:
    write_bytes(join(path, METADATA), json.dumps(metadata, indent=2).encode())


def _encoding(metadata: Json) -> list[object]:
    """All that says where the chunks are and what their bytes mean. Versions of Zarr differ in the rest."""
    keys = metadata["chunk_key_encoding"]
    codecs = [(codec["name"], codec.get("configuration", {}).get("endian") == "big") for codec in metadata["codecs"]]
    separator = keys.get("configuration", {}).get("separator", "/")
    return [metadata["chunk_grid"]["name"], keys["name"], separator, codecs, metadata.get("storage_transformers") or []]


def _checksum(contents: bytes | memoryview) -> int:
    return google_crc32c.value(np.frombuffer(contents, "u1"))  # which takes no memoryview


def _zstd_frame(contents: bytes | memoryview) -> bytes:
    """Only a few labels are marked as compressed, so they go in the raw blocks that zstd allows (RFC 8878)."""
    parts = [_ZSTD_HEADER, _COUNT.pack(len(contents))]
    for start in range(0, len(contents), _ZSTD_BLOCK):
        block = contents[start : start + _ZSTD_BLOCK]
        is_last = start + _ZSTD_BLOCK >= len(contents)
        parts += [(len(block) << 3 | is_last).to_bytes(3, "little"), bytes(block)]
    return b"".join(parts)


def _encode_texts(texts: Values) -> bytes | memoryview:
    """Their count; then each one's length, and its UTF-8."""
    if len(texts) >= _MANY_TEXTS:
        import numcodecs

        return memoryview(numcodecs.VLenUTF8().encode(texts))
    encoded = [(text or "").encode() for text in texts]
    return _COUNT.pack(len(texts)) + b"".join(_COUNT.pack(len(text)) + text for text in encoded)


def _decode_texts(contents: memoryview) -> Values:
    (n_texts,) = _COUNT.unpack_from(contents)
    if n_texts >= _MANY_TEXTS:
        import numcodecs

        return numcodecs.VLenUTF8().decode(contents)
    texts = np.empty(n_texts, object)
    end = _COUNT.size
    for place in range(n_texts):
        start = end + _COUNT.size
        end = start + _COUNT.unpack_from(contents, end)[0]
        texts[place] = str(contents[start:end], "utf-8")
    return texts
