"""Stratified folds that depend on the seed, the labels and the row order alone.

A row's rank among those with its label is shuffled by a keyed permutation, and the shuffled ranks are dealt round
the folds. So a task needs only each label's count, and how many of them came before its rows.
"""

import hashlib
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np

from discrim_core.arrays import Integers
from discrim_core.labels import in_order
from discrim_core.native.compiled import compiled, frozen
from discrim_core.native.inlining import inlined

from .roles import ByValue

Class = tuple[ByValue, str]  # a label within a by value
ROUNDS = 4


@dataclass(frozen=True)
class FoldAssignment:
    n_folds: int
    classes: dict[Class, int]  # the index of each in the arrays below
    sizes: Integers  # (classes,)
    first_folds: Integers  # (classes,): each label's deal starts where the last one's ended, which evens out the folds
    keys: Integers  # (classes, ROUNDS)
    before: dict[int, Integers]  # by the row at which a task starts: the count of each class so far
    seed: int
    usable_only: bool = False  # rows that are in no fit are not dealt

    @classmethod
    def of(cls, counts: dict[int, Counter[Class]], n_folds: int, seed: int) -> "FoldAssignment":
        """From the classes' counts in each task's rows, by the row at which the task starts."""
        classes = _in_order(list(counts.values()))
        sizes = np.zeros(len(classes), np.int64)
        before: dict[int, Integers] = {}
        for start in sorted(counts):
            before[start] = sizes
            sizes = sizes + np.array([counts[start][each] for each in classes], np.int64)

        n_dealt: Counter[ByValue] = Counter()
        first_folds = np.zeros(len(classes), np.int64)
        keys = np.zeros((len(classes), ROUNDS), np.int64)
        for c, (value, label) in enumerate(classes):
            first_folds[c] = n_dealt[value] % n_folds
            n_dealt[value] += int(sizes[c])
            digest = hashlib.blake2b(f"{seed} {label}".encode(errors="replace"), digest_size=4 * ROUNDS).digest()
            keys[c] = np.frombuffer(digest, "<u4")
        index = {each: c for c, each in enumerate(classes)}
        return cls(n_folds, index, sizes, first_folds, keys, before, seed)

    def of_usable(self, counts: dict[int, Counter[Class]]) -> "FoldAssignment | None":
        """Another assignment, of the usable rows alone; or None if all the rows that were dealt have proved usable."""
        n_usable = 0
        for counter in counts.values():
            n_usable += sum(n_rows for each, n_rows in counter.items() if each in self.classes)
        if n_usable == self.sizes.sum():
            return None
        return replace(FoldAssignment.of(counts, self.n_folds, self.seed), usable_only=True)

    def counted_at(self, row: int) -> int:
        """The last row, up to this one, before which the classes' counts are known."""
        return max(start for start in self.before if start <= row)

    def assign_folds(self, codes: Integers, classes: list[Class], seen: Integers) -> Integers:
        """The (n,) folds of the next rows, whose codes index `classes` or are -1. Counts the rows into `seen`."""
        known = np.array([*(self.classes.get(each, -1) for each in classes), -1], np.int32)
        return _deal(frozen(known[codes]), seen, self.sizes, self.first_folds, self.keys, self.n_folds)


def _in_order(counts: list[Counter[Class]]) -> list[Class]:
    """The classes of each by value, in the groups' order. `NA` among numbers is none."""
    labels: dict[ByValue, set[str]] = defaultdict(set)
    for counter in counts:
        for value, label in counter:
            labels[value].add(label)
    rank = {label: place for place, label in enumerate(in_order(set().union(*labels.values())))}
    classes = []
    for value, own in labels.items():
        classes += [(value, label) for label in sorted(own & rank.keys(), key=rank.__getitem__)]
    return classes


@inlined
def _stirred(digit: int, base: int, other: int, key: int) -> int:
    """One round of a Feistel network: a digit, moved round its base by a hash of the other digit."""
    mixed = ((other ^ key) * 0x2C1B3C6D) & 0xFFFFFFFF
    mixed = ((mixed ^ (mixed >> 15)) * 0x297A2D39) & 0xFFFFFFFF
    moved = digit + ((mixed * base) >> 32)
    n_wraps = int(moved >= base)  # a branch here would be mispredicted half the time
    return moved - n_wraps * base


@compiled()
def _deal(
    codes: Integers, seen: Integers, sizes: Integers, first_folds: Integers, keys: Integers, n_folds: int
) -> Integers:
    fold = np.full(len(codes), -1, np.int32)
    bases = np.sqrt(sizes + 15).astype(np.int64) + 1
    for i in range(len(codes)):
        c = codes[i]
        if c < 0 or seen[c] >= sizes[c]:
            continue
        base = bases[c]
        rank = seen[c]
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
        fold[i] = (rank + first_folds[c]) % n_folds
    return fold
