"""Real runs to report on, each made once."""

from functools import cache

import numpy as np
import pytest
from support import Jobs, clusters

AWKWARD = ["<b>", "[red]", "$x$", "a|b", "../x", "_x", "Other", "日本語", "{{7*7}}", "</svg><img src=x>", "a\x1b[2J\nb"]


def _iris(jobs):
    from sklearn.datasets import load_iris

    x, y = load_iris(return_X_y=True)
    species = np.array(["Setosa", "Versicolor", "Virginica"])[y]
    return jobs.fit(np.rint(10 * x), species, columns={"id": np.arange(1001, 1151)}, rule={"pool": "test"}, folds="loo")


def _awkward(jobs):
    """Markup in every place that takes users' text."""
    rng = np.random.default_rng(0)
    y = np.arange(330) % len(AWKWARD)
    x = rng.normal(size=(330, 2)) + 2.5 * np.column_stack([y % 3, y // 3])
    labels = np.array(AWKWARD)[y]
    columns = {"<i>": rng.normal(size=330), "<u>id": [f"<s>{row}" for row in range(330)]}
    train = {"class": "<q>", "id": "<u>id"}
    new = jobs.table(x, **columns, **{"<q>": np.where(labels == "_x", "<script>", labels)})
    return jobs.run(
        train={"path": jobs.table(x, **columns, **{"<q>": labels}), **train},
        test={"path": new},
        rule={"threshold": 0.6},
        validate={"folds": 3},
    )


def _lettered(jobs):
    y = np.arange(1300) % 26
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1300, 4)) + 2 * rng.normal(size=(26, 4))[y]
    return jobs.fit(x, [f"letter {chr(65 + t)}" for t in y], folds="loo")


def _by(jobs):
    x, y = clusters(0, n=121)
    return jobs.fit(x, y, columns={"by": ["<b>", "south"] * 60 + ["thin"]}, folds="loo")


def _saved(jobs):
    x, y = clusters(0, spread=3)
    fitted = jobs.fit(x, y, folds="loo")
    return jobs.run(model=f"{fitted.path}/model.zarr", test={"path": jobs.table(x[y == 0])})


def _wide(jobs):
    rng = np.random.default_rng(0)
    y = np.arange(45) % 3
    x = rng.normal(size=(45, 400))
    x[:, -3:] += 3 * np.eye(3)[y]
    return jobs.fit(x, y, rule={"shrinkage": "auto"}, folds=3)


def _nested(jobs):
    grid = {"pool": [0, 0.5, 1], "shrinkage": [0, 0.3, "auto"]}
    return jobs.fit(*clusters(2), validate={"folds": 3}, experiment={"grid": grid, "nested": True})


def _costs(jobs):
    x, y = clusters(2)
    return jobs.fit(
        x,
        y,
        rule={"costs": {"2": {"0": 9, "1": 9}}},
        validate={"folds": 3, "repeats": 2},
        experiment={"grid": {"pool": ["yes", "no"]}},
        train={"where": "x1 > -2"},
        test=jobs.table(x, y),
    )


RECIPES = {
    "wide": _wide,
    "nested": _nested,
    "costs": _costs,
    "selection": lambda jobs: jobs.fit(*clusters(4, p=6), folds=3, rule={"select": "stepwise"}, test=np.eye(6)),
    "iris": _iris,
    "awkward": _awkward,
    "26 groups": _lettered,
    "by": _by,
    "saved": _saved,
    "2 groups": lambda jobs: jobs.fit(*clusters(0, g=2), folds=4),
    "experiment": lambda jobs: jobs.fit(
        *clusters(1), folds=3, experiment={"grid": [{"method": ["knn"], "k": [1, 7]}, {"pool": ["yes", "no"]}]}
    ),
    "ties": lambda jobs: jobs.fit(*clusters(0), folds="loo", rule={"method": "knn", "k": 2, "priors": "proportional"}),
}


@pytest.fixture(scope="session")
def report_jobs(tmp_path_factory):
    return Jobs(tmp_path_factory.mktemp("report"))


@pytest.fixture(scope="session")
def example(report_jobs):
    return cache(lambda name: RECIPES[name](report_jobs))


@pytest.fixture(params=RECIPES)
def any_example(request, example):
    return example(request.param)
