"""A Zarr group of arrays that share their rows and chunks, each chunk of which one task writes whole."""

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from discrim_core.errors import InputError
from discrim_core.io.paths import is_url, join, read_bytes, write_bytes
from discrim_core.io.readers.table import Values

if TYPE_CHECKING:
    from zarr import Group
    from zarr.abc.store import Store

TEXT = "str"


@dataclass(frozen=True)
class Column:
    dtype: str  # little-endian, or TEXT
    fill: float | str
    across: tuple[str, int] | None = None  # the second dimension's name and length
    attributes: dict[str, Any] = field(default_factory=dict)

    def shape(self, n_rows: int) -> tuple[int, ...]:
        return (n_rows, self.across[1]) if self.across else (n_rows,)


@dataclass(frozen=True)
class RowStore:
    """Zarr writes the metadata. A chunk is the array's own bytes, so tasks write it with no copy and no event loop.

    Posteriors hardly compress, and zstd would more than double the time to write them.
    """

    path: str
    n_rows: int
    chunk_rows: int
    columns: dict[str, Column]
    checksum: bool = False

    def create(self, attributes: dict[str, Any], coordinates: dict[str, Values]) -> None:
        from zarr.codecs import Crc32cCodec

        group = new_group(self.path, attributes)
        for name, column in self.columns.items():
            group.create_array(
                name,
                shape=column.shape(self.n_rows),
                chunks=column.shape(self.chunk_rows),
                dtype=column.dtype,
                fill_value=column.fill,
                compressors=[Crc32cCodec()] if self.checksum else None,
                dimension_names=("row", column.across[0]) if column.across else ("row",),
                attributes=column.attributes,
            )
        for name, values in coordinates.items():
            dtype = TEXT if values.dtype.kind in "OTU" else values.dtype
            group.create_array(name, shape=values.shape, dtype=dtype, dimension_names=(name,))[:] = values
        consolidate(group)

    def _chunk(self, name: str, start: int) -> str:
        path = join(self.path, name, "c", str(start // self.chunk_rows))
        return join(path, "0") if self.columns[name].across else path

    def write(self, start: int, arrays: dict[str, Values]) -> None:
        import numcodecs

        for name, column in self.columns.items():
            values = np.ascontiguousarray(arrays[name], dtype=object if column.dtype == TEXT else column.dtype)
            n_short = self.chunk_rows - len(values)
            if n_short:
                values = np.concatenate([values, np.full(column.shape(n_short), column.fill, values.dtype)])
            is_text = column.dtype == TEXT
            contents = numcodecs.VLenUTF8().encode(values) if is_text else values.reshape(-1).view("u1").data
            if self.checksum:
                contents = numcodecs.CRC32C(location="end").encode(contents)
            write_bytes(self._chunk(name, start), memoryview(contents))

    def read(self, name: str, start: int) -> Values:
        """A numeric chunk that has a checksum. One that is absent is an error here, where Zarr would fill it in."""
        import numcodecs

        path = self._chunk(name, start)
        column = self.columns[name]
        try:
            contents = numcodecs.CRC32C(location="end").decode(read_bytes(path) or b"")
            values = np.frombuffer(contents, column.dtype).reshape(column.shape(self.chunk_rows))
        except (ValueError, RuntimeError):
            raise InputError(f"{path} is missing or corrupt. Copy the model again, or fit it again.") from None
        return values[: self.n_rows - start]


def zarr_store(path: str, read_only: bool = False) -> "Store":
    from zarr.storage import FsspecStore, LocalStore

    if is_url(path):
        return FsspecStore.from_url(path, {"use_listings_cache": False}, read_only=read_only)
    return LocalStore(path, read_only=read_only)


def new_group(path: str, attributes: dict[str, Any]) -> "Group":
    import zarr

    return zarr.create_group(zarr_store(path), zarr_format=3, overwrite=True, attributes=attributes)


def consolidate(group: "Group") -> None:
    """xarray looks for consolidated metadata first, and warns where there is none."""
    import zarr

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(group.store)
