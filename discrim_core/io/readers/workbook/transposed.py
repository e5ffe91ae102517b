"""The key `transpose`: a sheet that has a column for each sample, turned in memory into a row for each."""

from collections.abc import Iterable, Iterator
from itertools import zip_longest

from discrim_core.errors import InputError
from discrim_core.io.readers.columns import check_width
from discrim_core.io.readers.text.transposed import n_titles

from .book import Merge, SheetRow

MOST_CELLS = 1 << 25  # all of them are held


def turned(name: str, rows: Iterable[SheetRow], merges: list[Merge], notes: list[str]) -> Iterator[SheetRow]:
    """The sheet's columns, each under its own number. A label that is merged over several is given to each."""
    held: dict[int, list[object]] = {}
    extents = []
    n_cells = 0
    for number, values in rows:
        filled = [position for position, value in enumerate(values) if value not in (None, "")]
        if filled:
            held[number] = values[: filled[-1] + 1]
            extents.append(filled[-1] + 1 - filled[0])
            n_cells += filled[-1] + 1
        check_width(f"{name}, transposed,", len(held))
        if n_cells > MOST_CELLS:
            raise InputError(f"{name} has over {MOST_CELLS:,} cells, the limit for the key transpose. Save it as CSV.")
    width = max(map(len, held.values()), default=0)
    for merge in merges:
        values = held.get(merge.first_row, [])
        if merge.column < len(values):
            span = min(merge.last_column + 1, width) - merge.column
            values[merge.column : merge.column + span] = [values[merge.column]] * span
    # Blank cells at the end leave no trace in a sheet, so only a line of one cell is surely a title.
    n_skipped = n_titles(extents, most_cells=1)
    if n_skipped:
        notes.append(f"skipped the titles above row {list(held)[n_skipped]}")
    lines = list(held.values())[n_skipped:]
    for number, column in enumerate(zip_longest(*lines), 1):
        yield SheetRow(number, list(column))
