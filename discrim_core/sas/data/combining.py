"""SET and MERGE: which rows of which data sets each turn of a DATA step reads."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise, zip_longest
from typing import NamedTuple

from ..language import budget
from ..language.statements import Statement
from ..language.stop import Stop
from .dataset import DataSet, Row
from .formats import Formats
from .selecting import Key, Order, Selection
from .vector import DataVector, EndOfStep, Slot


@dataclass
class Member:
    """A data set that SET or MERGE names."""

    data: DataSet
    slots: list[Slot]  # for its variables
    flag: Slot | None  # IN=
    selection: Selection  # its options, of which those that choose rows are still to be applied


class Turn(NamedTuple):
    rows: dict[int, Row]  # by the member's position
    present: set[int]  # the members whose IN= is true
    key: Key = ()  # the BY values


class Combination:
    def __init__(self, vector: DataVector, is_merge: bool) -> None:
        self.vector = vector
        self.is_merge = is_merge
        self.members: list[Member] = []
        self.end_flag: Slot | None = None
        self.count: Slot | None = None  # NOBS=
        self.n_read = 0
        self._turns: list[Turn] = []
        self._by_flags: list[tuple[Slot, Slot]] = []  # FIRST. and LAST. for each BY variable

    def add(self, stored: DataSet, selection: Selection) -> None:
        data = selection.of_variables(stored)
        slots = []
        for variable in data.variables:
            slot = self.vector.typed(variable.name, variable.length)
            if slot.is_text != variable.is_text:
                raise Stop(f"{variable.name} is both a number and text, in this step and in {data.name}. Rename one.")
            slot.format = slot.format or variable.format
            slot.n_bytes = slot.n_bytes or variable.n_bytes
            slot.is_retained = True
            slots.append(slot)
        flag = self.vector.automatic(selection.flag) if selection.flag else None
        self.members.append(Member(data, slots, flag, selection))

    def prepare(self, order: Order | None, wheres: Sequence[Statement], formats: Formats) -> None:
        """Once the whole step is known."""
        if self.count:  # SAS takes it from the data sets' headers, whatever rows the step will read
            self.vector.store(self.count, float(sum(len(member.data.rows) for member in self.members)))
        for member in self.members:
            member.data = member.selection.of_rows(member.data, formats, () if member.selection.where else wheres)
            row_cost = (16 if order is None else 30 * len(order.names)) + len(member.slots) + len(self.members)
            budget.spend(len(member.data.rows) * row_cost)
        if order is None:
            self._turns = list(self._side_by_side() if self.is_merge else self._one_after_another())
            return
        self._check(order)
        for name in order.names:
            self._by_flags.append((self.vector.automatic(f"first.{name}"), self.vector.automatic(f"last.{name}")))
        keyed = [self._keyed(position, order) for position in range(len(self.members))]
        interleaved = heapq.merge(*keyed, key=lambda turn: turn.key)
        self._turns = list(_matched(interleaved) if self.is_merge else interleaved)

    def _check(self, order: Order) -> None:
        for member in self.members:
            keys = map(order.key(member.data), member.data.rows)
            if (order.is_sorted or len(self.members) > 1) and any(b < a for a, b in pairwise(keys)):
                raise Stop(f"{member.data.name} is not sorted by {' '.join(order.names)}. Add a PROC SORT.")

    def _keyed(self, position: int, order: Order) -> Iterator[Turn]:
        data = self.members[position].data
        key = order.key(data)
        return (Turn({position: row}, {position}, key(row)) for row in data.rows)

    def _one_after_another(self) -> Iterator[Turn]:
        for position, member in enumerate(self.members):
            present = {position}
            for row in member.data.rows:
                yield Turn({position: row}, present)

    def _side_by_side(self) -> Iterator[Turn]:
        for rows in zip_longest(*(member.data.rows for member in self.members)):
            found = {position: row for position, row in enumerate(rows) if row is not None}
            yield Turn(found, set(found))

    def read(self) -> None:
        if self.n_read == len(self._turns):
            raise EndOfStep
        turn = self._turns[self.n_read]
        previous = self._turns[self.n_read - 1] if self.n_read else None
        self.n_read += 1
        following = self._turns[self.n_read] if self.n_read < len(self._turns) else None
        values = self.vector.values
        if previous and (previous.present != turn.present or (self.is_merge and previous.key != turn.key)):
            self._clear()
        for position, member in enumerate(self.members):
            if position in turn.rows:
                for slot, value in zip(member.slots, turn.rows[position], strict=True):
                    self.vector.store(slot, value)
            if member.flag:
                values[member.flag.place] = float(position in turn.present)
        for depth, (first, last) in enumerate(self._by_flags, 1):
            values[first.place] = float(previous is None or previous.key[:depth] != turn.key[:depth])
            values[last.place] = float(following is None or following.key[:depth] != turn.key[:depth])
        if self.end_flag:
            values[self.end_flag.place] = float(following is None)

    def _clear(self) -> None:
        for member in self.members:
            for slot in member.slots:
                self.vector.values[slot.place] = slot.missing


def _matched(interleaved: Iterator[Turn]) -> Iterator[Turn]:
    """Within a BY group, a member that runs out of rows leaves its last values standing."""
    for key, turns in groupby(interleaved, lambda turn: turn.key):
        rows_of: dict[int, list[Row]] = {}
        for turn in turns:
            for position, row in turn.rows.items():
                rows_of.setdefault(position, []).append(row)
        for index in range(max(map(len, rows_of.values()))):
            yield Turn({at: rows[index] for at, rows in rows_of.items() if index < len(rows)}, set(rows_of), key)
