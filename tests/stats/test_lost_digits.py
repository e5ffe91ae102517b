"""Leave-one-out where one row dwarfs the others, against plain refits."""

import dask.array as da
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from support import clusters

from discrim_core import DiscriminantClassifier

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RULES = [{}, {"pool": False}, {"pool": 0.5}, {"pool": False, "shrinkage": 0.2}]


def spoilt(seed, huge, n=30):
    """Rows 0 and 1 each have a huge cell, in columns of their own."""
    x, y = clusters(seed, n=n, g=2)
    x[0, 0] = huge
    x[1, 2] = -huge / 7
    return x, y


def refits(x, y, w=None, **keys):
    """The posteriors of rows 0 and 1."""
    rules = [
        reference.Rule(np.delete(x, i, 0), np.delete(y, i), 2, w if w is None else np.delete(w, i), **keys)
        for i in (0, 1)
    ]
    return reference.posteriors(np.array([rule.log_density(x[i]) for i, rule in enumerate(rules)]))


@pytest.mark.parametrize("keys", RULES)
@pytest.mark.parametrize("huge", [99_999_999, 999_999_999, 1e12])
def test_the_estimator(keys, huge):
    for seed in range(6):
        x, y = spoilt(seed, huge, n=30 if seed else 400)
        found = DiscriminantClassifier(**keys).cross_val_posterior(x, y)
        assert_allclose(found[:2], refits(x, y, **keys), atol=1e-6)


def test_a_dask_array():
    x, y = spoilt(1, 999_999_999)
    rule = DiscriminantClassifier(pool=False)
    found = rule.cross_val_posterior(da.from_array(x, chunks=(11, 3)), da.from_array(y, chunks=11))
    assert_allclose(found.compute()[:2], refits(x, y, pool=False), atol=1e-6)


@pytest.mark.parametrize("pool", [True, False])
def test_a_job_with_by_values_weights_and_an_update(jobs, pool):
    x, y = spoilt(2, 999_999_999, n=120)
    columns = {"by": np.arange(120) // 2 % 2, "weight": np.random.default_rng(0).uniform(0.5, 2, 120)}
    first = jobs.fit(x[60:], y[60:], columns={name: each[60:] for name, each in columns.items()}, rule={"pool": pool})
    later = {name: each[:60] for name, each in columns.items()}
    out = jobs.fit(x[:60], y[:60], columns=later, train={"update": str(first.path)}, folds="loo", chunk_rows=16)
    own = columns["by"] == 0
    assert_allclose(
        out.scores("crossvalidation")[:2], refits(x[own], y[own], columns["weight"][own], pool=pool), atol=1e-6
    )
