"""Jobs that mean the same give the same posteriors, over seeded draws of features, formats and chunks.

To cover a new key, add a line to METHODS or EXTRAS. DISCRIM_DRAWS=300 makes a longer search.
"""

import os
import random
import sqlite3
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import Jobs, clusters

from discrim_core import DiscriminantClassifier, load_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

VARIABLES = ["x1", "x2", "x3", "skewed"]
GROUPS = ["a", "b", "c"]


@dataclass
class Feature:
    rule: dict = field(default_factory=dict)
    train: dict = field(default_factory=dict)
    variables: tuple = ()  # that it adds
    by_hand: Callable = pd.DataFrame  # what its `train` keys do to a frame, for the estimator
    keeps: Callable | None = None  # the training rows that its `where` keeps
    without: tuple = ()  # the features that it cannot join, and the comparisons that do not hold for it


NORMAL_ONLY = ("marginal",)
METHODS = {
    "linear": Feature(),
    "quadratic": Feature({"pool": "no"}),
    "tested": Feature({"pool": "test"}),
    "blended": Feature({"pool": 0.4, "shrinkage": 0.1}),
    "auto": Feature({"shrinkage": "auto"}),
    "subclasses": Feature({"subclasses": 2, "iterations": 2}, without=("loo", "update")),
    "kernel": Feature({"method": "kernel", "kernel": "normal", "r": 0.8, "pool": "no"}, without=NORMAL_ONLY),
    "ball": Feature({"method": "kernel", "kernel": "biweight", "r": 3, "metric": "diagonal"}, without=NORMAL_ONLY),
    "knn": Feature({"method": "knn", "k": 5}, without=NORMAL_ONLY),
}
EXTRAS = {
    "priors": Feature({"priors": "proportional"}),
    "costs": Feature({"costs": {"a": {"b": 4}}, "threshold": 0.45}),
    "atypical": Feature({"atypical": 0.05}),
    "select": Feature({"select": "stepwise", "include": ["x1"]}, without=("update",)),
    "rank": Feature({"select": "rank", "max_variables": 3}, without=("select", "update")),
    "power": Feature({"power": True}, without=("update",)),
    "mean": Feature({"incomplete": "mean"}, without=("marginal", "update")),
    "marginal": Feature({"incomplete": "marginal"}),
    "categorical": Feature(train={"categorical": ["level"]}, variables=("level",)),
    "drop": Feature(train={"drop": ["x3"]}),
    "weight": Feature(train={"weight": "w"}, without=("estimator",)),
    "freq": Feature(train={"freq": "count"}),
    "by": Feature(train={"by": "month"}),
    "missing": Feature(train={"missing": [-999]}, variables=("coded",), by_hand=lambda t: t.replace(-999, np.nan)),
    "derive": Feature(
        train={"derive": {"age": "log(seen - month + 1)", "on": "x1 if flag == 'True' else 0"}},
        variables=("age", "on"),
        by_hand=lambda t: t.assign(age=np.log((t.seen - t.month) / pd.Timedelta(days=1) + 1), on=t.x1.where(t.flag, 0)),
    ),
    "where": Feature(
        train={"where": "seen != '2020-01-03' and x2 < 4"}, keeps=lambda t: (t.seen != "2020-01-03") & (t.x2 < 4)
    ),
}
FOLDS = [None, "loo", {"column": "fold"}, {"column": "fold", "forward": True}]


def write_sqlite(table, path):
    with closing(sqlite3.connect(path)) as connection:
        table.astype({"flag": str}).to_sql("rows", connection, index=False)


def write_transposed(table, path):
    table.astype({"month": str, "seen": str}).T.to_csv(path, header=False)
    return {"transpose": True}


def write_joined(table, path):
    table.drop(columns=["y", "x2"]).to_csv(path, index=False)
    table[["y", "x2"]].to_parquet(f"{path}.parquet", index=False)
    return {"join": f"{path}.parquet"}


WRITERS = {  # each may give the keys that its file needs
    "sqlite": write_sqlite,
    "transposed.csv": write_transposed,
    "joined.csv": write_joined,
    "csv": lambda table, path: table.to_csv(path, index=False),
    "tsv.gz": lambda table, path: table.to_csv(path, sep="\t", index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "dta": lambda table, path: table.astype({"flag": str}).to_stata(path, write_index=False),
    "parquet": lambda table, path: table.to_parquet(path, index=False, row_group_size=50),
    "zarr": lambda table, path: table.reset_index(drop=True).to_xarray().to_zarr(path),
}


def table_of(seed, n):
    rng = np.random.default_rng(seed)
    x, y = clusters(seed, n, p=4)
    x[:, 3] = np.exp(x[:, 3] / 2)
    x[rng.random(x.shape) < 0.02] = np.nan
    table = pd.DataFrame(x.round(8), columns=VARIABLES)  # as every format can hold them
    month = pd.to_datetime(rng.choice(["2020-01-01", "2020-02-01"], n))
    return table.assign(
        y=np.array(GROUPS)[y],
        coded=np.where(rng.random(n) < 0.05, -999, rng.normal(size=n).round(8)),
        level=rng.choice(["low", "mid", "high", None], n, p=[0.33, 0.32, 0.32, 0.03]),
        flag=rng.random(n) < 0.5,
        month=month,
        seen=month + pd.to_timedelta(rng.integers(0, 40, n) * 6, unit="h"),
        count=rng.integers(1, 4, n),
        w=rng.uniform(0.5, 2, n).round(3),
        fold=rng.integers(0, 3, n),
    )


class Draw:
    """One combination of features, its tables, and the job that the others are held against."""

    def __init__(self, seed, folder):
        self.random = random.Random(seed)
        self.jobs = Jobs(folder)
        self.features = {}
        method = list(METHODS)[seed % len(METHODS)]
        for name, feature in [(method, METHODS[method]), *self.random.sample(list(EXTRAS.items()), len(EXTRAS) // 2)]:
            if self.allows(name) and not self.features.keys() & set(feature.without):
                self.features[name] = feature
        self.folds = self.random.choice([each for each in FOLDS if each != "loo" or self.allows("loo")])
        self.rule = {key: value for feature in self.features.values() for key, value in feature.rule.items()}
        self.keys = {key: value for feature in self.features.values() for key, value in feature.train.items()}
        self.variables = VARIABLES + [name for feature in self.features.values() for name in feature.variables]
        self.variables = [name for name in self.variables if name not in self.keys.get("drop", ())]
        table = table_of(seed, 280)
        self.train, self.test = table[:240], table[240:]
        self.out = self.run(self.train, self.test)
        self.stores = ["resubstitution", "test", *(["crossvalidation"] if self.folds else [])]
        assert np.isfinite(self.out.scores("test")).all(axis=1).mean() > 0.5

    def allows(self, name):
        return not any(name in feature.without for feature in self.features.values())

    def saved(self, table):
        form = self.random.choice(list(WRITERS))
        path = str(self.jobs.folder / f"table-{next(self.jobs.numbers)}.{form}")
        keys = WRITERS[form](table, path)
        return {"path": path, **(keys if isinstance(keys, dict) else {})}

    def run(self, train, test, **keys):
        """In a format and in chunks that are drawn anew. A key of `train` that is None is left out."""
        keys = {"class": "y", "var": ["x*", *(name for name in self.variables if name[0] != "x")], **self.keys, **keys}
        config = {
            "train": {**self.saved(train), **{key: value for key, value in keys.items() if value is not None}},
            "test": self.saved(test),
            "rule": self.rule,
            "validate": {"folds": None if "update" in keys else self.folds},
            "cluster": {"chunk_rows": self.random.choice([None, 17, 64])},
        }
        print(config)  # shown if the test fails
        return self.jobs.run(**config)

    def assert_same(self, out, store, rows=slice(None)):
        """`rows` are those of the first job that this one has."""
        assert_allclose(out.scores(store), self.out.scores(store)[rows], atol=1e-8, err_msg=store)
        assert (out.scores(store, "into") == self.out.scores(store, "into")[rows]).all(), store


def row_order(draw):
    orders = {"train": np.random.default_rng(0).permutation(len(draw.train)), "test": np.arange(len(draw.test))[::-1]}
    out = draw.run(draw.train.iloc[orders["train"]], draw.test.iloc[orders["test"]])
    for store in draw.stores:
        draw.assert_same(out, store, orders["test" if store == "test" else "train"])


def repeated_rows(draw):
    rows = np.repeat(np.arange(len(draw.train)), draw.train["count"])
    out = draw.run(draw.train.iloc[rows], draw.test, freq=None)
    for store in draw.stores:
        draw.assert_same(out, store, slice(None) if store == "test" else rows)


def separate_jobs(draw):
    for month in draw.train.month.unique():
        in_train, in_test = (draw.train.month == month).to_numpy(), (draw.test.month == month).to_numpy()
        out = draw.run(draw.train[in_train], draw.test[in_test], by=None)
        for store in draw.stores:
            draw.assert_same(out, store, in_test if store == "test" else in_train)


def update(draw):
    earlier = draw.run(draw.train[:170], draw.test)
    draw.assert_same(draw.run(draw.train[170:], draw.test, update=str(earlier.path)), "test")


def saved_model(draw):
    draw.assert_same(draw.jobs.run(model=str(draw.out.path), test=draw.saved(draw.test)), "test")
    model = load_model(draw.out.path)
    expected = draw.out.scores("test")
    assert_allclose(model.predict_proba(draw.test), expected, atol=1e-8)
    assert_allclose(np.vstack([model.predict_proba(draw.test[k : k + 1]) for k in range(8)]), expected[:8], atol=1e-8)
    assert model.predict(draw.test).tolist() == [[*GROUPS, None, None][t] for t in draw.out.scores("test", "into")]


def estimator(draw):
    train, test = draw.train, draw.test
    used = np.ones(len(train), bool)
    for feature in draw.features.values():
        train, test = feature.by_hand(train), feature.by_hand(test)
        if feature.keeps:
            used &= feature.keeps(train).to_numpy()
    in_test = np.ones(len(test), bool)
    if "by" in draw.features:
        used &= (train.month == "2020-01-01").to_numpy()
        in_test = (test.month == "2020-01-01").to_numpy()
    train, new = train[used], test[in_test][draw.variables]
    weights = train["count"] if "freq" in draw.features else None
    rule = DiscriminantClassifier(**draw.rule, categorical=draw.keys.get("categorical"), other="none").fit(
        train[draw.variables], train.y, weights
    )
    assert_allclose(rule.predict_proba(new), draw.out.scores("test")[in_test], atol=1e-8)
    assert rule.predict(new).tolist() == [
        [*GROUPS, "none", "none"][t] for t in draw.out.scores("test", "into")[in_test]
    ]
    if draw.folds in ("loo", {"column": "fold"}):
        folds = "loo" if draw.folds == "loo" else train.fold.to_numpy()
        held_out = rule.cross_val_posterior(train[draw.variables], train.y, folds, sample_weight=weights)
        assert_allclose(held_out, draw.out.scores("crossvalidation")[used], atol=1e-8)


# Each comparison, with the feature that it needs.
COMPARISONS = {
    row_order: None,
    repeated_rows: "freq",
    separate_jobs: "by",
    update: None,
    saved_model: None,
    estimator: None,
}


@pytest.mark.parametrize("seed", range(int(os.environ.get("DISCRIM_DRAWS", len(METHODS)))))
def test_equal_jobs_give_equal_answers(seed, tmp_path):
    draw = Draw(seed, tmp_path)
    for compare, needed in COMPARISONS.items():
        if draw.allows(compare.__name__) and needed in (None, *draw.features):
            compare(draw)
