"""Selection where repeated rows use up the rank of W before the degrees of freedom."""

import numpy as np
import pytest

from discrim_core import DiscriminantClassifier

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def kept(x, y, freq, **keys):
    rule = DiscriminantClassifier(**keys).fit(x, y, sample_weight=freq)
    return rule.get_support(indices=True).tolist()


@pytest.mark.parametrize("select", ["forward", "stepwise", "backward"])
@pytest.mark.parametrize("most", [None, 2])
def test_order_and_repeating_the_rows_change_nothing(select, most):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        n, p, g = rng.integers(8, 20), rng.integers(20, 40), rng.integers(2, 4)
        x, y, freq = rng.normal(size=(n, p)).round(2), np.arange(n) % g, rng.integers(2, 6, n)
        keys = {"select": select, "max_variables": most, "slentry": 0.5}
        expected = kept(x, y, freq, **keys)
        order = rng.permutation(n)
        assert kept(x[order], y[order], freq[order], **keys) == expected
        assert kept(x.repeat(freq, axis=0), y.repeat(freq), None, **keys) == expected
