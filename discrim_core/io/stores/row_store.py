"""A Zarr group of arrays that share their rows and chunks, each chunk of which one task writes whole."""

from dataclasses import dataclass, field, replace
from typing import Any

from discrim_core.errors import InputError
from discrim_core.io.grid import Grid
from discrim_core.io.paths import join
from discrim_core.io.readers.table import Values

from .zarr_files import TEXT, GridArray, ZarrArray, clear, coordinate, write_group

__all__ = ["TEXT", "Column", "RowStore"]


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
    """A chunk is the array's own bytes, so tasks write it with no copy.

    Posteriors hardly compress, and zstd would more than double the time to write them.
    """

    path: str
    n_rows: int
    chunk_rows: int
    columns: dict[str, Column]
    checksum: bool = False
    grid: Grid | None = None  # an image's, whose dimensions then stand for the rows

    def array(self, name: str) -> ZarrArray:
        column = self.columns[name]
        array = ZarrArray(
            join(self.path, name),
            shape=column.shape(self.n_rows),
            chunks=column.shape(self.chunk_rows),
            dtype=column.dtype,
            fill=column.fill,
            dimensions=("row", column.across[0]) if column.across else ("row",),
            attributes=column.attributes,
            checksum=self.checksum,
        )
        if self.grid is None:
            return array
        grid = self.grid
        placed = {"grid_mapping": grid.mapping} if grid.mapping else {}
        if others := [name for name in (*grid.coordinates, *grid.by_pixel) if name not in grid.dimensions]:
            placed["coordinates"] = " ".join(others)
        if name not in grid.by_pixel:
            array = replace(array, attributes=column.attributes | placed)
        return GridArray(
            **vars(array),
            grid_dimensions=grid.dimensions,
            grid_shape=grid.shape,
            grid_chunks=grid.chunks_of(self.chunk_rows),
        )

    def create(self, attributes: dict[str, Any], coordinates: dict[str, Values]) -> None:
        clear(self.path)
        arrays = {name: self.array(name) for name in self.columns}
        for name, values in coordinates.items():
            arrays[name] = coordinate(self.path, name, values)
            arrays[name].write(values)
        for name, (dimensions, values, own) in self.grid.coordinates.items() if self.grid else ():
            arrays[name] = replace(coordinate(self.path, name, values), dimensions=dimensions, attributes=own)
            arrays[name].write(values)
        for array in arrays.values():
            array.create()
        write_group(self.path, attributes, arrays)

    def write(self, start: int, arrays: dict[str, Values]) -> None:
        for name in self.columns:
            self.array(name).write(arrays[name], start)

    def read(self, name: str, start: int) -> Values:
        """One chunk. One that is absent is an error here, where Zarr would fill it in."""
        array = self.array(name)
        try:
            return array.read(start, start + self.chunk_rows)
        except ValueError:
            path = array.chunk_path((start // self.chunk_rows, 0)[: len(array.shape)])
            raise InputError(f"{path} is missing or corrupt. Copy the model again, or fit it again.") from None
