"""A saved model and the estimator read a frame as a job reads the same table."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import VotingClassifier

from discrim_core import DiscriminantClassifier, InputError, load_model, run


def as_polars(frame):
    return pytest.importorskip("polars").from_pandas(frame)


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """A table with a column of each awkward kind, the model of it, and the job's own posteriors."""
    folder = tmp_path_factory.mktemp("reading")
    rng = np.random.default_rng(0)
    n = 120
    frame = pd.DataFrame(
        {
            "g": np.resize(["a", "b"], n),
            "x": rng.normal(size=n).astype("float32"),
            "count": pd.array(rng.integers(0, 9, n), "Int64"),
            "typed": rng.normal(size=n).round(2).astype(str),
            "flag": rng.random(n) < 0.4,
            "code": rng.choice([2**60, 2**60 + 1], n),
            "dose": rng.choice([0.1, 0.2], n).astype("float32"),
            "site": pd.Categorical(np.repeat(["01", "02"], n // 2)),
        }
    )
    frame.loc[0, "x"] = -99.9
    frame.loc[1, "count"] = -999
    frame.loc[2, "count"] = None
    frame.loc[3, "typed"] = "?"
    frame.to_parquet(folder / "t.parquet")
    derive = {"u": "flag == 'True'", "v": f"code == '{2**60}'", "w": "dose == '0.1'", "root": "abs(count) ** 0.5"}
    train = {
        "class": "g",
        "by": "site",
        "derive": derive,
        "var": ["x", "typed", *derive],
        "missing": [-999, -99.9, "?"],
    }
    path = str(folder / "t.parquet")
    run(
        {
            "train": {"path": path, **train},
            "test": {"path": path},
            "output": {"path": str(folder / "o"), "tables": "csv"},
        }
    )
    expected = pd.read_csv(folder / "o" / "test.csv").filter(like="posterior").to_numpy()
    assert np.flatnonzero(np.isnan(expected[:, 0])).tolist() == [0, 1, 2, 3]
    return frame, load_model(folder / "o" / "model.zarr"), expected


@pytest.mark.parametrize(
    "convert",
    [pd.DataFrame, pa.Table.from_pandas, as_polars, pd.DataFrame.convert_dtypes, lambda f: f.set_index("site")],
    ids=["pandas", "arrow", "polars", "nullable", "index"],
)
def test_a_frame_gets_the_posteriors_of_the_job(job, convert):
    frame, model, expected = job
    assert_allclose(model.predict_proba(convert(frame)), expected, atol=1e-9)
    assert model.predict_proba(convert(frame.iloc[:0])).shape == (0, 2)


def test_by_values_take_the_spelling_of_the_model(job):
    frame, model, expected = job
    with pytest.warns(UserWarning, match="took '1', '2' for '01', '02'"):
        assert_allclose(model.predict_proba(frame.assign(site=frame.site.astype(int))), expected, atol=1e-9)
    with pytest.warns(UserWarning, match="took '1' for '01'"):
        assert_allclose(model.predict_proba(frame[:60], by={"site": 1}), expected[:60], atol=1e-9)
    assert_allclose(model.predict_proba(frame.drop(columns="site"), by={"site": frame.site}), expected, atol=1e-9)


def test_missing_codes_hold_in_an_array_but_not_for_derived_variables(job):
    _, model, _ = job
    rows = [[-999, 0, 0, 0, 0, 1], [0, "?", 0, 0, 0, 1], [0, None, 0, 0, 0, 1], [0, 0, 0, 0, 0, -999]]
    assert np.isnan(model.predict_proba(rows, by={"site": "01"})[:, 0]).tolist() == [True, True, True, False]
    whole = np.array([rows[0], rows[3]])
    assert np.isnan(model.predict_proba(whole, by={"site": "01"})[:, 0]).tolist() == [True, False]


def test_a_frame_gets_the_refusals_of_the_job(job):
    frame, model, _ = job
    with pytest.raises(InputError, match=r"x, row 1, column 'x': 'high' is not a number"):
        model.predict(frame.assign(x="high"))
    with pytest.raises(InputError, match="'x' holds timestamp"):
        model.predict(frame.assign(x=pd.Timestamp("2020-01-01")))
    with pytest.raises(InputError, match="several columns named 'x'"):
        model.predict(pd.concat([frame, frame.x], axis=1))


def test_the_estimator_reads_numbers_that_are_stored_as_text(job):
    frame, _, _ = job
    typed = frame[["x", "typed", "flag"]].replace("?", "NA")
    plain = typed.replace("NA", "nan").astype(float)
    expected = DiscriminantClassifier().fit(plain, frame.g).predict_proba(plain)
    assert_allclose(DiscriminantClassifier().fit(typed, frame.g).predict_proba(typed), expected)
    with pytest.raises(InputError, match="X, row 1, column 'g': 'a' is not a number"):
        DiscriminantClassifier().fit(frame[["x", "g"]], frame.g)


def test_an_ensemble_that_recodes_the_labels_is_offered_a_list(job):
    frame, _, _ = job
    x = frame[["dose", "flag"]].astype(float)
    with pytest.raises(InputError, match="give priors as a list and costs as a matrix"):
        VotingClassifier([("rule", DiscriminantClassifier(priors={"a": 1, "b": 99}))]).fit(x, frame.g)
    assert set(VotingClassifier([("rule", DiscriminantClassifier(priors=[1, 99]))]).fit(x, frame.g).predict(x)) == {"b"}
