"""`experiment.grid: auto`."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from support import clusters

from discrim_core import InputError
from discrim_core.config import automatic
from discrim_core.config.load import load_config
from discrim_core.config.workload import TableShape, Workload
from discrim_core.job.dry_run import describe
from discrim_core.job.plan import make_plan
from discrim_core.report.listing import listing

AUTO = {"grid": "auto"}


def chosen(*shape, **keys):
    return automatic.choose(keys, TableShape(*shape), lambda settings: None)


def kinds(choice):
    return {kind for settings in choice.candidates for kind in (settings.method, *settings.elaborations)}


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((6_000, 16, 16, 26), "normal kernel knn powers subclasses"),
        ((70, 6_000, 6_000, 2), "normal kernel knn powers ranking"),
        ((30, 5, 0, 3), "normal kernel knn"),
        ((2_000_000, 32, 32, 8), "normal powers subclasses"),
    ],
)
def test_the_shape_and_the_budget_choose(shape, expected):
    choice = chosen(*shape)
    assert kinds(choice) == set(expected.split())
    assert choice.candidates[0].given == {}
    assert choice.work <= max(automatic.LEAST_BUDGET, automatic.BUDGET_FOR_A_CELL * shape[0] * shape[1])
    assert Workload.of(choice.candidates, TableShape(*shape)).numbers <= automatic.MOST_NUMBERS
    assert bool(choice.notes) == (shape[0] > 10**6)


@pytest.mark.parametrize(
    "keys",
    [
        {"priors": "proportional"},
        {"pool": "no"},
        {"method": "knn"},
        {"method": "kernel", "kernel": "biweight"},
        {"kprop": 0.1},
        {"power": True, "subclasses": 3},
        {"select": "forward"},
        {"select": "rank"},
        {"incomplete": "marginal"},
    ],
)
def test_the_keys_of_rule_hold_in_every_candidate(keys):
    candidates = chosen(1_000, 40, 40, 2, **keys).candidates
    assert len(candidates) > 1
    assert all(keys.items() <= settings.model_dump().items() for settings in candidates)


def test_subclasses_win_where_they_are_needed_and_the_winner_can_be_pasted(jobs):
    rng = np.random.default_rng(0)
    lump = np.arange(160) % 4
    x = rng.normal(size=(160, 1)) * 0.2 + lump[:, None]
    keys = {"method": "normal", "power": False, "priors": "proportional"}
    out = jobs.fit(x, lump % 2, rule=keys, experiment=AUTO, test=x + 0.1)
    assert out["rule"]["subclasses"] > 1
    assert len(out["crossvalidation"]["folds"]["values"]) == 10
    text = listing(dict(out))
    assert "for the linear rule" in " ".join(text.split())
    (section,) = (line for line in text.splitlines() if line.startswith("rule: "))
    assert_allclose(jobs.fit(x, lump % 2, test=x + 0.1, **yaml.safe_load(section)).scores("test"), out.scores("test"))


def test_on_noise_the_guard_holds_and_the_nested_error_is_fair(jobs):
    x, y = np.random.default_rng(2).normal(size=(100, 2)), np.arange(100) % 2
    out = jobs.fit(x, y, rule={"method": "normal"}, experiment=AUTO | {"nested": True}, folds=3)
    experiment = out["experiment"]
    plain = [each for each in experiment["candidates"] if not each["rule"]["power"] and each["rule"]["subclasses"] == 1]
    winner = experiment["candidates"][experiment["best"]]
    assert winner["error"] == min(each["error"] for each in plain)
    assert winner["error"] > min(each["error"] for each in experiment["candidates"])
    assert experiment["nested"]["error_count"]["total"] > 0.4


def test_what_cannot_be_fitted_is_left_out_with_a_note(jobs):
    x, y = clusters(0, n=120, g=2)
    by = (np.arange(120) >= 8).astype(int)
    out = jobs.fit(x, y, columns={"by": by}, rule={"power": False}, experiment=AUTO, folds="loo")
    small, large = (len(analysis["experiment"]["candidates"]) for analysis in out["by"]["analyses"])
    assert small == large - 2
    assert any("2 of the candidates" in note and "rule.k is 9" in note for note in out["notes"])
    assert any("no leave-one-out" in note for note in out["notes"])


def test_check_lists_what_the_job_will_try(jobs):
    train = {"path": jobs.table(*clusters(0, n=40, p=1, g=2)), "class": "y"}
    text = describe(
        make_plan(load_config({"train": train, "experiment": AUTO, "output": {"path": str(jobs.folder / "x")}}))
    )
    listed = [line for line in text.splitlines() if line.strip().startswith("{")]
    assert len(listed) == len(jobs.run(train=train, experiment=AUTO)["experiment"]["candidates"])
    assert "multiplications" in text


@pytest.mark.parametrize(
    ("config", "says"),
    [({"experiment": {"grid": "atuo"}}, "must be auto"), ({"experiment": AUTO, "rule": {"pool": 7}}, "rule.pool")],
)
def test_mistakes(jobs, config, says):
    with pytest.raises(InputError, match=says):
        jobs.fit(*clusters(0), **config)


def test_reasons_rule_out_kernels_and_neighbours(jobs):
    x, y = clusters(0, n=40, p=2, g=2)
    output = {"reasons": 1}
    out = jobs.fit(x, y, rule={"power": False}, experiment=AUTO, folds=2, output=output)
    assert {each["rule"]["method"] for each in out["experiment"]["candidates"]} == {"normal"}
    with pytest.raises(InputError, match="reasons need normal theory"):
        jobs.fit(x, y, rule={"method": "knn", "k": 1}, output=output)
    saved = jobs.fit(x, y, rule={"method": "knn", "k": 1})
    with pytest.raises(InputError, match=r"With the rule of .*reasons need normal theory"):
        jobs.run(model=str(saved.path), test={"path": jobs.table(x)}, output=output)
