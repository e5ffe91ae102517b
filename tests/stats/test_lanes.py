"""The compiled vector functions equal their NumPy definitions."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from discrim_core.native.compiled import compiled
from discrim_core.native.lanes import (
    LANES,
    below,
    borrowed,
    exp_neg,
    first_lane,
    lanes_up_to,
    later_lanes,
    least,
    load,
    maximum,
    minimum,
    store,
    total,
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
        small = lanes_up_to(lanes, values[0, first])
        while small:
            out[5, first + first_lane(small)] = 1
            small = later_lanes(small)


def test_lanes():
    values = np.random.default_rng(0).permutation(np.r_[np.linspace(0, 700, 8000), np.logspace(-300, 1, 8000)])[None]
    found, expected = np.zeros((2, 6, values.size))
    apply(values, found)
    apply.__wrapped__(values, expected)
    assert_allclose(found[[0, 3]], expected[[0, 3]], rtol=1e-15)
    assert_array_equal(found[[1, 2, 4, 5]], expected[[1, 2, 4, 5]])
    assert_array_equal(found[5], values[0] <= values[0, ::LANES].repeat(LANES))
