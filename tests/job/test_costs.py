"""Unequal costs, against sums written out by hand."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from support import clusters

from discrim_core import InputError, load_model
from discrim_core.stats.decision import OTHER, DecisionRule

COSTS = {0: {1: 6, 2: 0.5}, 2: {0: 3}}
MATRIX = np.array([[0, 6, 0.5], [1, 0, 1], [3, 1, 0]])


def cheapest(posterior, threshold=0):
    expected = posterior @ MATRIX
    least, second = np.sort(expected, axis=1)[:, :2].T
    decided = (second > least * (1 + 1e-10)) & (posterior.max(axis=1) >= threshold)
    return np.where(decided, expected.argmin(axis=1), OTHER)


def mean_costs(y, into):
    cost = np.where(into == OTHER, MATRIX.max(axis=1)[y], MATRIX[y, into])
    return np.array([cost[y == t].mean() for t in range(3)])


@pytest.mark.parametrize("rule", [{"pool": False}, {"method": "knn", "k": 5}], ids=["quadratic", "knn"])
def test_rows_go_where_they_cost_least(jobs, rule):
    x, y = clusters(0, spread=0.5)
    priors = np.array([0.5, 0.3, 0.2])
    keys = rule | {"priors": dict(enumerate(priors)), "threshold": 0.5}
    plain = jobs.fit(x, y, rule=keys, folds=3)
    output = jobs.fit(x, y, rule=keys | {"costs": COSTS}, folds=3, test=jobs.table(x, y), chunk_rows=17)
    for name in ("resubstitution", "crossvalidation", "test"):
        posterior = plain.scores("resubstitution" if name == "test" else name)
        into = cheapest(posterior, 0.5)
        assert OTHER in into
        assert_allclose(output.scores(name), posterior, atol=1e-12)
        assert_array_equal(output.scores(name, "into"), into)
        assert_allclose(output[name]["expected_cost"]["by_group"], mean_costs(y, into))
        assert output[name]["expected_cost"]["total"] == pytest.approx(priors @ mean_costs(y, into))
    assert (output.scores("resubstitution", "into") != plain.scores("resubstitution", "into")).any()
    labels = load_model(output.path / "model.zarr").predict(x)
    assert labels.tolist() == [None if t == OTHER else str(t) for t in output.scores("test", "into")]


def test_costs_beside_a_saved_model(jobs):
    x, y = clusters(1, spread=0.5)
    fitted = jobs.fit(x, y)
    job = {"model": str(fitted.path / "model.zarr"), "test": {"path": jobs.table(x, y)}}
    output = jobs.run(**job, rule={"costs": COSTS})
    assert_array_equal(output.scores("test", "into"), cheapest(fitted.scores("resubstitution")))
    with pytest.raises(InputError, match=r"rule\.costs names '7', which is no group"):
        jobs.run(**job, rule={"costs": {0: {7: 2}}})


def test_an_experiment_ranks_by_expected_cost(jobs):
    x, y = clusters(2, spread=0.5)
    grid = [{"pool": True}, {"pool": False}, {"method": "knn", "k": 1}, {"method": "knn", "k": 9}]
    output = jobs.fit(x, y, rule={"costs": COSTS}, experiment={"grid": grid}, folds=4)
    fold = output.scores("crossvalidation", "fold")
    verdicts = [cheapest(reference.posteriors(reference.by_folds(x, y, 3, fold, **rule))) for rule in grid]
    costs = [mean_costs(y, into).mean() for into in verdicts]
    candidates = output["experiment"]["candidates"]
    assert_allclose([each["expected_cost"] for each in candidates], costs)
    assert output["experiment"]["best"] == np.argmin(costs) != np.argmin([each["error"] for each in candidates])


def test_a_by_value_takes_the_costs_of_its_own_groups(jobs):
    x, y = clusters(3, n=160, spread=0.5)
    by = np.where(y == 1, 0, np.arange(160) % 2)
    output = jobs.fit(x, y, columns={"by": by}, rule={"costs": COSTS})
    posterior = output.scores("resubstitution")[by == 1]
    expected = np.where(3 * posterior[:, 2] < 0.5 * posterior[:, 0], 0, 2)
    assert_array_equal(output.scores("resubstitution", "into")[by == 1], expected)


@pytest.mark.parametrize(("costs", "message"), [({"9": {0: 1}}, "names '9'"), ({0: {1: -1}}, r"rule\.costs")])
def test_bad_costs_are_refused(jobs, costs, message):
    with pytest.raises(InputError, match=message):
        jobs.fit(*clusters(0), rule={"costs": costs})


def test_equal_expected_costs_and_zero_densities_go_into_other():
    rule = DecisionRule(np.array([0.5, 0.5]), costs=np.array([[0.0, 3], [1, 0]]))
    with np.errstate(divide="ignore"):
        decision = rule.decide(np.log([[1, 3], [1, 2.9], [1, 3.1], [0, 0]]))
    assert decision.into.tolist() == [OTHER, 0, 1, OTHER]
    assert_allclose(decision.confidence[:3], [0.75, 1 / 3.9, 3.1 / 4.1])
