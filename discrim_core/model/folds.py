"""Stratified folds that depend on the seed, the labels and the row order alone.

A row's rank among those with its label is shuffled by a keyed permutation, and the shuffled ranks are dealt round
the folds. So a task needs only each label's count, and how many of them came before its rows.
"""

import hashlib
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from discrim_core.labels import in_order
from discrim_core.native.compiled import compiled, frozen, inlined

from .roles import ByValue

Class = tuple[ByValue, str]
ROUNDS = 4


@dataclass(frozen=True)
class FoldAssignment:
    folds: int
    classes: dict[Class, int]  # the index of each in the arrays below
    sizes: np.ndarray
    first_folds: np.ndarray  # each label's deal starts where the last one's ended, which evens out the folds
    keys: np.ndarray  # classes by rounds
    before: dict[int, np.ndarray]  # by the row at which a task starts: the count of each class so far
    seed: int
    usable_only: bool = False  # rows that are in no fit are not dealt

    @classmethod
    def of(cls, counts: dict[int, Counter[Class]], folds: int, seed: int) -> "FoldAssignment":
        """From the classes' counts in each task's rows."""
        labels: dict[ByValue, set[str]] = {}
        for counter in counts.values():
            for value, label in counter:
                labels.setdefault(value, set()).add(label)
        order = {label: rank for rank, label in enumerate(in_order(set().union(*labels.values())))}
        listed = [
            (value, label) for value in labels for label in sorted(labels[value] & order.keys(), key=order.__getitem__)
        ]
        sizes, before = np.zeros(len(listed), np.int64), {}
        for start in sorted(counts):
            before[start], sizes = sizes, sizes + np.array([counts[start][key] for key in listed], np.int64)
        dealt: Counter[ByValue] = Counter()
        first_folds, keys = np.zeros(len(listed), np.int64), np.zeros((len(listed), ROUNDS), np.int64)
        for c, (value, label) in enumerate(listed):
            first_folds[c] = dealt[value] % folds
            dealt[value] += int(sizes[c])
            digest = hashlib.blake2b(f"{seed} {label}".encode(errors="replace"), digest_size=4 * ROUNDS).digest()
            keys[c] = np.frombuffer(digest, "<u4")
        return cls(folds, {key: c for c, key in enumerate(listed)}, sizes, first_folds, keys, before, seed)

    def of_usable(self, counts: dict[int, Counter[Class]]) -> "FoldAssignment | None":
        """Another deck, for the usable rows alone, where some of those dealt have proved not to be."""
        if (
            sum(n for counter in counts.values() for key, n in counter.items() if key in self.classes)
            == self.sizes.sum()
        ):
            return None
        return replace(FoldAssignment.of(counts, self.folds, self.seed), usable_only=True)

    def counted_at(self, row: int) -> int:
        """The last row, up to this one, before which the classes' counts are known."""
        return max(start for start in self.before if start <= row)

    def assign_folds(self, codes: np.ndarray, classes: list[Class], seen: np.ndarray) -> np.ndarray:
        """The folds of the next rows, whose codes index `classes` or are -1. Counts the rows into `seen`."""
        known = np.array([*(self.classes.get(key, -1) for key in classes), -1], np.int32)
        return _deal(frozen(known[codes]), seen, self.sizes, self.first_folds, self.keys, self.folds)


@inlined
def _stirred(digit: int, base: int, other: int, key: int) -> int:
    """One round of a Feistel network: a digit, moved round its base by a hash of the other digit."""
    mixed = (other ^ key) * 0x2C1B3C6D & 0xFFFFFFFF
    mixed = (mixed ^ mixed >> 15) * 0x297A2D39 & 0xFFFFFFFF
    digit += mixed * base >> 32
    return digit - base * (digit >= base)


@compiled()
def _deal(
    codes: np.ndarray, seen: np.ndarray, sizes: np.ndarray, first_folds: np.ndarray, keys: np.ndarray, folds: int
) -> np.ndarray:
    fold, bases = np.full(len(codes), -1, np.int32), np.sqrt(sizes + 15).astype(np.int64) + 1
    for i in range(len(codes)):
        c = codes[i]
        if c < 0 or seen[c] >= sizes[c]:
            continue
        base, rank = bases[c], seen[c]
        seen[c] += 1
        # The network permutes the numbers of two digits; going on until one is a rank permutes the ranks.
        while True:
            high = rank // base
            low = rank - high * base
            for step in range(0, ROUNDS, 2):
                low = _stirred(low, base, high, keys[c, step])
                high = _stirred(high, base, low, keys[c, step + 1])
            rank = high * base + low
            if rank < sizes[c]:
                break
        fold[i] = (rank + first_folds[c]) % folds
    return fold
