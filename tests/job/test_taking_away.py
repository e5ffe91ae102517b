"""`output.keep`, `output.unscored` and `output.figures`."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import clusters

from discrim_core import InputError

X, Y = clusters(0)
FRAME = pd.DataFrame(X, columns=["x1", "x2", "x3"]).assign(
    y=np.array(["a", "b", "c"])[Y], name=[f"n{row}" for row in range(90)], region=np.array(["north", "=south"])[Y % 2]
)
FRAME.loc[[3, 50], "x2"] = np.nan


@pytest.fixture(params=["csv", "parquet"])
def path(request, tmp_path):
    path = tmp_path / f"rows.{request.param}"
    getattr(FRAME, f"to_{request.param}")(path, index=False)
    return str(path)


def run(jobs, path, **output):
    train = {"path": path, "class": "y", "id": "name", "derive": {"double": "2 * x1"}, "var": ["x*"]}
    config = {"test": {"path": path}, "cluster": {"chunk_rows": 32}, "output": {"tables": "parquet", **output}}
    return jobs.run(train=train, **config)


@pytest.mark.parametrize(
    ("keep", "columns"),
    [
        (["REGION", "x*", "name", "y"], ["region", "x1", "x2", "x3", "y"]),
        ("region", ["region"]),
        ("all", ["x1", "x2", "x3", "y", "region", "double"]),
    ],
)
def test_columns_are_copied_whatever_their_roles(jobs, path, keep, columns):
    out = run(jobs, path, keep=keep)
    for name in ("resubstitution", "test"):
        table = pd.read_parquet(out.path / f"{name}.parquet")
        assert list(table)[: len(columns) + 2] == ["name", *columns, "actual"]
        expected = FRAME.assign(double=2 * FRAME["x1"])[columns]
        assert_frame_equal(table[columns].replace("", None).astype(expected.dtypes), expected)  # text stays as spelt
    assert list(out["test"]["mistakes"][0]["id"]) == ["name"]


def test_a_kept_column_need_only_be_in_one_table(jobs):
    out = jobs.fit(X, Y, test=jobs.table(X, account=np.arange(90)), output={"keep": ["account"], "tables": "csv"})
    assert pd.read_csv(out.path / "test.csv")["account"].tolist() == list(range(90))
    assert any("no column 'account'" in note for note in out["notes"])
    with pytest.raises(InputError, match=r"'x11'.*output\.keep"):
        jobs.fit(X, Y, test=X, output={"keep": ["x11"]})


def test_unscored_rows_can_be_left_out_of_the_tables(jobs, path):
    whole, scored = (pd.read_parquet(run(jobs, path, unscored=flag).path / "test.parquet") for flag in (True, False))
    assert len(whole) == 90
    assert_frame_equal(scored, whole.drop([3, 50]).reset_index(drop=True))


def test_each_plot_is_a_file_of_its_own(jobs):
    labels = np.array(["<b>&", "]]>", "日本語"])[Y]
    output = {"path": str(jobs.folder / "out"), "figures": True}
    jobs.fit(X, labels, output=output)
    files = {file.name: ElementTree.parse(file) for file in (jobs.folder / "out/figures").iterdir()}
    assert files.keys() == {"importance.svg", "canonical.svg", "calibration.svg", "roc.svg"}
    assert set(labels) <= {text.text for text in files["canonical.svg"].iter("{http://www.w3.org/2000/svg}text")}
    jobs.fit(X, labels, columns={"by": np.arange(90) % 2}, output=output)  # which replaces them
    assert {file.name[:2] for file in (jobs.folder / "out/figures").iterdir()} == {"1-", "2-"}
