"""A few rows, which take a short way, get what they get among many."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import clusters

from discrim_core import DiscriminantClassifier, InputError, load_model

RULES = [
    {},
    {"pool": "no", "priors": "proportional", "threshold": 0.6},
    {"pool": 0.5, "shrinkage": 0.2, "atypical": 0.1},
    {"select": "forward", "max_variables": 2},
    {"costs": {0: {1: 5}}},
]


@pytest.mark.parametrize("keys", RULES, ids=str)
def test_one_row_scores_as_it_does_among_many(keys, jobs):
    x, y = clusters(3)
    rows = np.vstack([x[:20], x[:3] * [[60], [1e9], [1e200]], [np.nan, 0, 0], [0, np.nan, 0]])
    estimator = DiscriminantClassifier(**keys, other=-1).fit(x, y)
    saved = load_model(jobs.fit(x, y, rule=keys).path)
    for rule, new in (estimator, rows), (saved, rows[:, [int(name[1]) - 1 for name in saved.variables]]):
        many = np.tile(new, (40, 1))
        posteriors = np.vstack([rule.predict_proba(row[None]) for row in new])
        expected = rule.predict_proba(many)[: len(new)]
        assert_allclose(posteriors, expected, rtol=1e-9)
        assert_allclose(pickle.loads(pickle.dumps(rule)).predict_proba(new[:20]), expected[:20], rtol=1e-9)
        assert_array_equal([rule.predict(row[None])[0] for row in new], rule.predict(many)[: len(new)])
        with pytest.raises(InputError, match="infinity"):
            rule.predict_proba(np.full_like(new[:1], np.inf))


def test_one_row_that_is_tied_belongs_in_other(jobs):
    x, y = np.array([[-2.0], [-1], [1], [2]]), [0, 0, 1, 1]
    assert load_model(jobs.fit(x, y).path).predict([[0.0]]).tolist() == [None]
