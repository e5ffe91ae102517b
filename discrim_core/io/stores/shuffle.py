"""Records on their way from many tasks to many others.

Each writer leaves one piece, sorted by destination, and each reader takes its own range of every piece. So the files
number as many as the writers, and not as the pairs of tasks.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from discrim_core.arrays import Integers
from discrim_core.errors import RunError
from discrim_core.io.paths import filesystem, is_url, write_bytes
from discrim_core.io.retry import retry
from discrim_core.stats.rows import stable_order

Records = NDArray[np.void]  # (n,), with named fields


@dataclass(frozen=True)
class Piece:
    starts: Integers  # (destinations + 1,) where each one's records start
    path: str | None = None
    held: Records | None = None  # in place of a file

    @classmethod
    def at(cls, path: str | None, destination: Integers, n_destinations: int) -> "Piece":
        """A piece for records with these (n,) destinations, which may have been written already."""
        starts = np.zeros(n_destinations + 1, np.int32)
        starts[1:] = np.bincount(destination, minlength=n_destinations).cumsum()
        return cls(starts, path)

    def exists(self) -> bool:
        if self.path is None:
            return False
        system, inner = filesystem(self.path)
        return bool(retry(lambda: system.exists(inner), f"read {self.path}"))


def write_piece(path: str | None, records: Records, destination: Integers, n_destinations: int) -> Piece:
    """Each destination's records keep their order. With no path, they stay in memory."""
    piece = Piece.at(path, destination, n_destinations)
    in_order = records.take(stable_order(destination))
    if path is None:
        return replace(piece, held=in_order)
    retry(lambda: write_bytes(path, in_order.view(np.uint8).data), f"write {path}")
    return piece


def read_pieces(pieces: Sequence[Piece], first: int, stop: int, dtype: np.dtype[np.void]) -> Records:
    """The records of the destinations from `first` to below `stop`, piece by piece."""
    wanted = [piece for piece in pieces if piece.starts[stop] > piece.starts[first]]
    held = [piece.held[piece.starts[first] : piece.starts[stop]] for piece in wanted if piece.held is not None]
    if held or not wanted:
        return np.concatenate([np.empty(0, dtype), *held])
    paths = [str(piece.path) for piece in wanted]
    starts = [int(piece.starts[first]) * dtype.itemsize for piece in wanted]
    ends = [int(piece.starts[stop]) * dtype.itemsize for piece in wanted]
    contents = b"".join(retry(lambda: _read_ranges(paths, starts, ends), f"read {paths[0]}"))
    if len(contents) != sum(ends) - sum(starts):
        raise RunError(f"A file beside {paths[0]} was cut short. Remove that folder, and run the job again.")
    return np.frombuffer(contents, dtype)


def _read_ranges(paths: list[str], starts: list[int], ends: list[int]) -> list[bytes]:
    ranges = []
    if is_url(paths[0]):
        system, _ = filesystem(paths[0])
        inner_paths = [filesystem(path)[1] for path in paths]
        ranges = system.cat_ranges(inner_paths, starts, ends, on_error="return")  # at once, where the store can
        for contents in ranges:
            if isinstance(contents, Exception):
                raise contents
        return list(ranges)
    for path, start, end in zip(paths, starts, ends, strict=True):
        with open(path, "rb") as file:
            file.seek(start)
            ranges.append(file.read(end - start))
    return ranges


def remove_pieces(pieces: Sequence[Piece]) -> None:
    """Free the space early. Whatever is left goes with the scratch folder."""
    for piece in pieces:
        if piece.path is not None:
            system, inner = filesystem(piece.path)
            with suppress(OSError):
                system.rm_file(inner)
