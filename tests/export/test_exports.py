"""Each export gives the job's own classes and posteriors, on the real engine."""

import json
import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
import pandas as pd
import pytest
from commands import discrim
from numpy.testing import assert_allclose
from support import Jobs, clusters

from discrim_core import InputError
from discrim_core.export.command import export

GROUPS = ["Other", 'it\'s "b"; --', "c\\\n%s é"]
ODD = "odd \"name\" 'x'; --"
TABLE = 'new "rows".; --'
NUMBERS = ["x1", "x2", ODD]
NUMERIC_DERIVE = {
    "ratio": "log(abs(x1) + 1) / (1 + x2 ** 2) - sqrt(skewed) * exp(-abs(x2))",
    "step": "coalesce(ifelse(x1 > 0 and not x2 >= 1 or count in (1, 2), max(x1, x2, 0.5), null), min(x2, -1))",
    "mixed": "log10(count) + mean(log1p(skewed), expm1(-skewed), tanh(x1), sin(x2)) + missing(x2)",
    "whole": "(count != 3) + ceil(x1)",
}
OTHER_DERIVE = {
    "age": "closed - opened + weekday(opened) + month(opened + 20) + day(closed) + year(opened) - 2020",
    "late": "(closed > opened) + (opened <= '2020-01-20') + 2 * (opened == '2020-01-06') + (count > x1)",
    "words": "(upper(substr(cat(level, '-', count), 2, 4)) in ('OW-1', 'ID-2')) + length(level) + (level < 'm')",
    "truth": "(flag == 'True') + x1 * flag + missing(level) + missing(coded)",
    "rounded": "round(x1, 1) + count % 2 + trunc(x2) + atan2(x1, x2) + asin(1 / count) + cos(x1) + log2(count)",
    "kind": "if x1 > 0 then level else coalesce(site, level)",
}
CASES = {
    "linear": {"rule": {"priors": "proportional", "threshold": 0.6}},
    "quadratic": {"rule": {"pool": "no", "costs": {GROUPS[0]: {GROUPS[1]: 5}}}, "var": [*NUMBERS, "offset"]},
    "singular": {"var": [*NUMBERS, "apart", "flag"]},
    "steps": {"rule": {"power": True, "incomplete": "mean", "shrinkage": 0.1}, "var": [*NUMBERS, "skewed", "coded"]},
    "subclasses": {"rule": {"subclasses": 2, "pool": 0.5, "select": "rank", "max_variables": 2}},
    "numeric derive": {"train": {"derive": NUMERIC_DERIVE}, "var": [ODD, *NUMERIC_DERIVE], "rule": {"pool": 0.5}},
    "derive": {"train": {"derive": OTHER_DERIVE, "categorical": ["kind"]}, "var": list(OTHER_DERIVE)},
    "by": {
        "train": {"by": ["site", "quarter"], "categorical": ["level", "flag", "count"]},
        "var": [*NUMBERS, "skewed", "level", "flag", "count"],
        "rule": {"power": True, "incomplete": "mean", "select": "forward", "costs": {GROUPS[1]: {GROUPS[0]: 3}}},
    },
}
NUMERIC = ["linear", "quadratic", "singular", "steps", "subclasses", "numeric derive"]


def table_of(n):
    rng = np.random.default_rng(0)
    x, y = clusters(0, n, p=4)
    x[rng.random(x.shape) < 0.02] = np.nan
    opened = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 40, n), unit="D")
    return pd.DataFrame(x[:, :3], columns=NUMBERS).assign(
        id=np.arange(n),
        y=np.array(GROUPS)[y],
        skewed=np.exp(x[:, 3]),
        offset=1e9 + rng.normal(size=n) + y,
        apart=(y == 2) * 1.0,
        coded=np.where(rng.random(n) < 0.1, -99.9, rng.normal(size=n)).astype("float32"),
        count=rng.integers(1, 4, n),
        flag=rng.random(n) < 0.5,
        level=rng.choice(["low", "mid", "o'high", None], n, p=[0.33, 0.32, 0.32, 0.03]),
        site=np.where(y == 2, "north", rng.choice(["north", None], n)),
        quarter=pd.to_datetime(rng.choice(["2020-01-01", "2020-04-01"], n)).as_unit("us"),
        opened=opened.as_unit("us"),
        closed=(opened + pd.to_timedelta(rng.choice([0, 6, 30, 100, np.nan], n), unit="h")).as_unit("us"),
    )


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """For a case's name, its job. The new rows have far, tiny, zero, missing and unknown values."""
    jobs = Jobs(tmp_path_factory.mktemp("exports"))
    table = table_of(500)
    new = table[400:].reset_index(drop=True)
    new.loc[:7, "x1"] = [0, 1e3, -1e30, 1e140, 1e-310, 1e-200, 1e200, np.nan]
    new.loc[7, [*NUMBERS, "skewed", "coded"]] = np.nan
    new.loc[8:11, "skewed"] = [0, -3, 1e250, 1e-9]
    new.loc[12, "count"] = 0
    new.loc[13, "level"] = "unheard of"
    new.loc[14, "site"] = "south"
    new.loc[15, "level"] = " low "
    table[:400].to_parquet(jobs.folder / "train.parquet")
    new.to_parquet(jobs.folder / "new.parquet")

    @cache
    def run(name):
        keys = CASES[name]
        train = {"class": "y", "var": keys.get("var", NUMBERS), "missing": [-99.9], **keys.get("train", {})}
        test = {"path": str(jobs.folder / "new.parquet")}
        return jobs.run(
            train={"path": str(jobs.folder / "train.parquet"), **train}, test=test, rule=keys.get("rule", {})
        )

    run.new = new
    return run


def assert_as_job(out, labels, posteriors, unscored):
    assert_allclose(np.array(posteriors, float), out.scores("test"), atol=1e-9, rtol=0)
    assert list(labels) == [[*out["groups"], unscored, "(Other)"][t] for t in out.scores("test", "into")]


def sql_for(out, dialect, table=TABLE):
    return export(str(out.path), "sql", dialect, table, None, print)


@pytest.mark.parametrize("name", CASES)
def test_sql_scores_as_the_job_does(name, case, database):
    out = case(name)
    database.load(TABLE, case.new)
    columns, rows = database.select(sql_for(out, database.dialect))
    assert columns == [*case.new.columns, "predicted", *(f"posterior_{label}" for label in out["groups"])]
    rows = sorted(rows, key=lambda row: row[columns.index("id")])
    assert_as_job(out, [row[-4] for row in rows], [row[-3:] for row in rows], None)


@pytest.mark.parametrize("name", NUMERIC)
def test_onnx_scores_as_the_job_does(name, case, tmp_path):
    onnx, runtime = pytest.importorskip("onnx"), pytest.importorskip("onnxruntime")
    out = case(name)
    path = str(tmp_path / "rule.onnx")
    export(str(out.path), "onnx", None, None, path, print)
    onnx.checker.check_model(path, full_check=True)
    session = runtime.InferenceSession(path, providers=["CPUExecutionProvider"])
    columns = json.loads(session.get_modelmeta().custom_metadata_map["columns"])
    assert_as_job(out, *session.run(["label", "posterior"], {"x": case.new[columns].to_numpy(float)}), "")


def test_a_view_in_a_schema_is_scored_and_words_nan_and_infinity_are_missing(jobs, database):
    x, y = np.array([[-2.0], [-1], [1], [2]]), ["a", "a", "b", "b"]
    out = jobs.fit(x, y, train={"missing": ["?"]})
    database.load("typed", pd.DataFrame({"x1": ["1.5", "0", "?", "NaN", "Infinity", ""]}))
    database.connection.execute("CREATE VIEW seen AS SELECT * FROM typed")
    schema = "public" if database.dialect == "postgresql" else "main"
    _, rows = database.select(sql_for(out, database.dialect, f"{schema}.seen"))
    assert {row[0]: row[1] for row in rows if row[1]} == {"1.5": "b", "0": "Other"}


def test_a_moment_that_is_stored_as_text_finds_its_by_value(jobs, database):
    moments = pd.to_datetime(["2020-01-01 00:00:00.0", "2020-01-02 06:30:00.5"]).repeat(4)
    out = jobs.fit(np.array([[-2.0], [-1], [1], [2]] * 2), ["a", "a", "b", "b"] * 2, columns={"by": moments})
    typed = ["2020-01-01 00:00:00.000000", "2020-01-01T00:00:00", "2020-01-02T06:30:00.500", "2020-01-02 06:30:00"]
    database.load("moments", pd.DataFrame({"x1": 3.0, "by": typed}))
    _, rows = database.select(sql_for(out, database.dialect, "moments"))
    assert [row[2] for row in rows] == ["b", "b", "b", None]


@pytest.mark.parametrize(
    ("config", "to", "message"),
    [
        ({"rule": {"method": "knn", "k": 3}}, "sql", "has method: knn, which no export can express"),
        ({"rule": {"method": "kernel", "r": 2}}, "onnx", "has method: kernel"),
        ({"rule": {"atypical": 0.01}}, "sql", "has atypical: 0.01"),
        ({"rule": {"incomplete": "marginal"}}, "onnx", "has incomplete: marginal"),
        ({"train": {"derive": {"z": "probit(1 / (2 + abs(x1)))"}}}, "sql", "the function probit"),
        ({"train": {"derive": {"z": "x1 % 0.1"}}}, "sql", "the remainder by 0.1"),
        ({"train": {"derive": {"z": "atan(x1)"}}}, "onnx", "the function atan"),
        ({"train": {"derive": {"z": "site == 'a'"}}}, "onnx", "derive has text or dates"),
        ({"train": {"by": "site"}}, "onnx", "the by column 'site'"),
        ({"train": {"categorical": ["site"]}}, "onnx", "the categorical column 'site'"),
        ({"train": {"derive": {"y": f"cat(y, '{'z' * 60}')"}}}, "sql", "limit of 63 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_an_export_cannot_express_is_refused_by_name(config, to, message, tmp_path):
    pytest.importorskip("sqlglot" if to == "sql" else "onnx")
    out = Jobs(tmp_path).fit(*clusters(0), columns={"site": ["a", "b"] * 45}, **config)
    where = ("postgresql", "t") if to == "sql" else (None, None)
    with pytest.raises(InputError, match=message):
        export(str(out.path), to, *where, str(tmp_path / "exported"), print)
    assert not (tmp_path / "exported").exists()


def test_the_command_prints_a_select_that_runs(jobs):
    pytest.importorskip("sqlglot")
    out = jobs.fit(np.array([[-2.0], [-1], [1], [2]]), ["a", "a", "b", "b"])
    printed = discrim("export", out.path, "--to", "sql", "--dialect", "sqlite", "--table", "t").stdout
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("CREATE TABLE t AS SELECT 3 AS x1")
        assert connection.execute(printed).fetchone()[:2] == (3, "b")
    refused = discrim("export", out.path, "--to", "onnx")
    assert (refused.returncode, "needs --output" in refused.stderr) == (2, True)
