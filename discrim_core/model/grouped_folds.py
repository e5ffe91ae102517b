"""Folds that keep all the rows of one value together, such as those of one subject.

A value is known by a hash of its text and the seed. Where values are many, those whose hashes start alike are dealt
as one bucket, so that the memory needed does not grow with them.
"""

import hashlib
import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from discrim_core.arrays import Integers
from discrim_core.errors import InputError
from discrim_core.labels import MISSING_AMONG_NUMBERS, all_numbers

Hashes = NDArray[np.uint64]

BUCKET_BITS = 16
MOST_BUCKETS = 1 << BUCKET_BITS


@dataclass(frozen=True)
class Buckets:
    """The rows in each bucket. They merge to the same whatever the chunks."""

    keys: Hashes  # (buckets,), sorted: a hash, less its last `dropped_bits`
    sizes: Integers  # (buckets,)
    dropped_bits: int = 0  # 0 while each bucket is one value
    numeric: bool = True  # whether the values are all numbers, so that `NA` means missing

    @classmethod
    def of(cls, texts: list[str], sizes: Integers, seed: int) -> "Buckets":
        """From distinct values, and the rows of each."""
        numeric = all_numbers(text for text in texts if text not in MISSING_AMONG_NUMBERS)
        held = sizes > 0
        return _gathered(_hashes(texts, seed)[held], sizes[held], 0, numeric)

    @classmethod
    def merge(cls, *parts: "Buckets") -> "Buckets":
        dropped_bits = max(part.dropped_bits for part in parts)
        keys = np.concatenate([part.keys >> np.uint64(dropped_bits - part.dropped_bits) for part in parts])
        sizes = np.concatenate([part.sizes for part in parts])
        return _gathered(keys, sizes, dropped_bits, all(part.numeric for part in parts))


@dataclass(frozen=True)
class GroupedFolds:
    n_folds: int
    seed: int
    buckets: Buckets
    folds: Integers  # (buckets,)

    @classmethod
    def of(cls, buckets: Buckets, n_folds: int, seed: int, source: str, column: str) -> "GroupedFolds":
        """Each bucket in turn goes to the fold that has the fewest rows so far."""
        dealt = np.ones(len(buckets.keys), dtype=bool)
        if buckets.numeric and not buckets.dropped_bits:
            dealt = ~np.isin(buckets.keys, _hashes(MISSING_AMONG_NUMBERS, seed))
        if dealt.sum() < n_folds:
            raise InputError(
                f"{source}: validate.folds.count is {n_folds}, but the usable rows have only {dealt.sum()} distinct "
                f"values in column {column!r}. Lower it, or remove it to make each value a fold."
            )

        # Large buckets go first, which evens out the folds; but only roughly so, or every seed would deal alike.
        luck = (buckets.keys % np.uint64(MOST_BUCKETS)) / MOST_BUCKETS
        order = np.argsort(-buckets.sizes * (1 + luck), kind="stable")
        order = order[dealt[order]]
        folds = np.full(len(buckets.keys), -1, np.int32)
        loads = [(0, fold) for fold in range(n_folds)]  # a heap
        for bucket, size in zip(order.tolist(), buckets.sizes[order].tolist(), strict=True):
            load, fold = loads[0]
            folds[bucket] = fold
            heapq.heapreplace(loads, (load + size, fold))
        return cls(n_folds, seed, buckets, folds)

    def folds_of(self, texts: list[str]) -> Integers:
        """Each value's fold; -1 for one that is missing, or that no usable row has."""
        keys = _hashes(texts, self.seed) >> np.uint64(self.buckets.dropped_bits)
        bucket = np.minimum(np.searchsorted(self.buckets.keys, keys), len(self.folds) - 1)
        folds = np.where(self.buckets.keys[bucket] == keys, self.folds[bucket], np.int32(-1))
        if self.buckets.numeric:
            for text in MISSING_AMONG_NUMBERS.intersection(texts):
                folds[texts.index(text)] = -1
        return folds


def _hashes(texts: Iterable[str], seed: int) -> Hashes:
    digests = [hashlib.blake2b(f"{seed} {text}".encode(errors="replace"), digest_size=8).digest() for text in texts]
    return np.frombuffer(b"".join(digests), "<u8")


def _gathered(keys: Hashes, sizes: Integers, dropped_bits: int, numeric: bool) -> Buckets:
    """Add up the sizes of equal keys, which are first cut short if they are too many."""
    distinct, bucket = np.unique(keys, return_inverse=True)
    if len(distinct) > MOST_BUCKETS:
        dropped_bits = 64 - BUCKET_BITS
        distinct, bucket = np.unique(keys >> np.uint64(dropped_bits), return_inverse=True)
    return Buckets(distinct, np.bincount(bucket, sizes, len(distinct)).astype(np.int64), dropped_bits, numeric)
