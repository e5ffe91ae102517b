"""Where staged rows are kept: in this process's memory while they fit, and else in files."""

from typing import TYPE_CHECKING

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.machine import budget

from .cells import n_bytes
from .columns import overlaps
from .stream import Piece

if TYPE_CHECKING:
    from .piece_files import StoredPiece

UNCOUNTED_BYTES = 1 << 24  # are held without asking, since to measure the memory takes time


def room_for(n_rows: int, n_numbers: int, n_texts: int) -> int:
    """The rows to set memory aside for: none, unless all those expected fit. Only the pages that are used count."""
    row_bytes = 8 * (n_numbers + n_texts + 1)
    ample = 2 * n_rows + 16
    if ample * row_bytes <= UNCOUNTED_BYTES:
        return ample
    most = budget.left() // row_bytes
    return min(ample, most) if n_rows <= most else 0


class Shelf:
    """The pieces of one table, with `width` numbers in a row. Those of its first `room` rows may stay in memory."""

    def __init__(self, name: str, folder: str, width: int, room: int = 0) -> None:
        self.starts = [0]  # of each piece, and then the number of rows
        self._name = name
        self._folder = folder
        self._held: list[Piece] = []
        self._taken_bytes = 0  # from the budget
        self._spare_bytes = UNCOUNTED_BYTES
        # The held numbers lie in one array, so that any range of them can be had without a copy.
        self._numbers = np.empty((room, width))
        self._wide_pieces: dict[int, StoredPiece] = {}  # mapped, not loaded

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_wide_pieces": {}}

    @property
    def in_memory(self) -> bool:
        """Whether any of it is."""
        return bool(self._held)

    def add(self, piece: Piece) -> None:
        start = self.starts[-1]
        stop = start + len(piece.lines)
        if len(self._held) == len(self.starts) - 1 and stop <= len(self._numbers) and self._may_hold(piece):
            self._numbers[start:stop] = piece.numbers
            self._held.append(piece._replace(numbers=self._numbers[start:stop]))
        else:
            from .piece_files import write_piece

            write_piece(self._folder, len(self.starts) - 1, piece)
        self.starts.append(stop)

    def piece(self, index: int) -> "Piece | StoredPiece":
        if index < len(self._held):
            return self._held[index]
        if index in self._wide_pieces:
            return self._wide_pieces[index]
        from .piece_files import PIECES_KEPT, StoredPiece

        piece = StoredPiece(self._name, self._folder, index)
        if piece.is_worth_keeping:
            self._wide_pieces = dict([*self._wide_pieces.items(), (index, piece)][-PIECES_KEPT:])
        return piece

    def numbers(self, columns: slice | Integers, start: int, stop: int) -> Floats:
        """(n, columns), C-ordered. Callers never write to it."""
        stop = min(stop, self.starts[-1])
        if stop <= self.starts[len(self._held)]:
            return np.ascontiguousarray(self._numbers[start:stop, columns])
        out = np.empty((stop - start, self._numbers[:0, columns].shape[1]))
        done = 0
        for overlap in overlaps(self.starts, start, stop):
            block = self.piece(overlap.piece).numbers[overlap.start : overlap.stop]
            out[done : done + len(block)] = block[:, columns]
            done += len(block)
        return out

    def _may_hold(self, piece: Piece) -> bool:
        size = piece.lines.nbytes + piece.numbers.nbytes + sum(map(n_bytes, piece.ids.values()))
        size += sum(labels.codes.nbytes + n_bytes(labels.texts) for labels in piece.labels.values())
        if size > self._spare_bytes:
            more = max(size, UNCOUNTED_BYTES, self._taken_bytes // 4)  # in ever larger steps: each takes time
            if not budget.take(more, self):
                return False
            self._taken_bytes += more
            self._spare_bytes += more
        self._spare_bytes -= size
        return True
