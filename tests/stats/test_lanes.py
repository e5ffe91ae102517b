"""The compiled vector functions equal their NumPy definitions."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from discrim_core.native.compiled import compiled
from discrim_core.native.lanes import (
    LANES,
    add_pair_products,
    below,
    borrowed,
    exp_neg,
    first_lane,
    first_value,
    lanes_up_to,
    later_lanes,
    least,
    load,
    maximum,
    minimum,
    moved_down,
    store,
    total,
    with_lane,
)


@compiled(always=True)
def apply(values, out):
    values, out = borrowed((values, out))
    for first in range(0, values.shape[1], LANES):
        lanes = load(values, 0, first)
        store(out, 0, first, exp_neg(lanes))
        store(out, 1, first, minimum(3 - lanes * 2, lanes / 7) + below(lanes, 9))
        out[2, first], out[3, first] = least(lanes), total(lanes)
        store(out, 4, first, maximum(lanes, 350))
        store(out, 6, first, with_lane(moved_down(lanes, -1.0), first // LANES % LANES, first_value(lanes)))
        small = lanes_up_to(lanes, values[0, first])
        while small:
            out[5, first + first_lane(small)] = 1
            small = later_lanes(small)


def test_lanes():
    values = np.random.default_rng(0).permutation(np.r_[np.linspace(0, 700, 8000), np.logspace(-300, 1, 8000)])[None]
    found, expected = np.zeros((2, 7, values.size))
    apply(values, found)
    apply.__wrapped__(values, expected)
    assert_allclose(found[[0, 3]], expected[[0, 3]], rtol=1e-15)
    assert_array_equal(found[[1, 2, 4, 5, 6]], expected[[1, 2, 4, 5, 6]])
    assert_array_equal(found[5], values[0] <= values[0, ::LANES].repeat(LANES))


@pytest.mark.parametrize("by_instruction", [True, False])
def test_pair_products_on_any_processor(monkeypatch, by_instruction):
    from discrim_core.native import lanes_compiled

    def add(sums, pairs, pair):
        store(sums, 0, 0, add_pair_products(load(sums, 0, 0), load(pairs, 0, 0), pair[0]))
        return lanes_up_to(minimum(load(sums, 0, 0), 1), 0)

    if not by_instruction:
        monkeypatch.setattr(lanes_compiled, "_PAIR_INSTRUCTIONS", {})
    halves = np.random.default_rng(0).integers(-32000, 32000, (LANES + 1, 2), np.int16)
    expected = 7 + halves[1:].astype(int) @ halves[0].astype(int)
    for function in (add, numba.njit(add)):
        sums = np.full((1, LANES), 7, np.int32)
        negative = function(sums, halves[1:].reshape(1, -1).view(np.int32), halves[0].view(np.int32))
        assert_array_equal(sums[0], expected)
        assert negative == sum(2**lane for lane in np.flatnonzero(expected <= 0))
