"""A job with derive and where equals one on a table that was prepared beforehand."""

import numpy as np
import pytest
from support import clusters

from discrim_core import InputError

DERIVE = {
    "shape": "log(x1 + 2)",
    "x2": "x2 * shape",
    "kind": "'low' if y == 0 else cat('g', y)",
    "half": "n % 2",
    "times": "1 + n % 3",
    "mass": "1 / times",
    "part": "floor(n / 2) % 4",
}
ROLES = {"class": "kind", "var": ["shape", "x2", "x3"], "by": "half", "freq": "times", "weight": "mass"}


@pytest.mark.parametrize("chunk_rows", [None, 37])
def test_derived_columns_in_every_role(jobs, chunk_rows):
    x, y = clusters(0, n=240)
    n = np.arange(240)
    site = np.array(["a", "b", "c", None])[n // 3 % 4]
    y = np.where(site == "c", 9, y)  # a group that only excluded rows have
    raw = jobs.table(x, y, n=n, site=site)
    shared = {"validate": {"folds": {"column": "part"}}, "cluster": {"chunk_rows": chunk_rows}}
    train = {"path": raw, "derive": DERIVE, "where": "site in ('a', 'b')", **ROLES}
    out = jobs.run(train=train, **shared)

    kept = (site == "a") | (site == "b")
    shape = np.log(np.where(x[:, 0] > -2, x[:, 0] + 2, np.nan))
    columns = {"shape": shape, "kind": np.array(["low", *(f"g{t}" for t in range(1, 10))])[y], "half": n % 2}
    columns |= {"times": 1 + n % 3, "mass": 1 / (1 + n % 3), "part": n // 2 % 4}
    x[:, 1] *= shape
    prepared = jobs.table(x[kept], **{name: column[kept] for name, column in columns.items()})
    plain = jobs.run(train={"path": prepared, **ROLES}, **shared)

    assert np.isnan(shape[kept]).any()
    assert out["groups"] == plain["groups"] == ["g1", "g2", "low"]
    assert (out["rows"]["read"], out["rows"]["excluded"], out["rows"]["used"]) == (240, 120, plain["rows"]["used"])
    np.testing.assert_allclose(out.scores("crossvalidation")[kept], plain.scores("crossvalidation"), atol=1e-10)
    assert (out.scores("crossvalidation", "into")[~kept] == -2).all()


def test_the_model_applies_derive_to_test_data(jobs):
    x, y = clusters(1)
    train = {"derive": {"x1": "exp(x1)", "kind": "y > 0"}, "class": "kind", "var": ["x1", "x2"], "where": "x3 > -1"}
    fitted = jobs.fit(x, y, train=train, test=x)
    model = str(fitted.path / "model.zarr")
    scored = jobs.run(model=model, test={"path": jobs.table(x), "where": "x1 > 1"})
    kept = x[:, 0] > 0
    assert np.isfinite(fitted.scores("test")).all()
    np.testing.assert_allclose(scored.scores("test")[kept], fitted.scores("test")[kept])
    assert np.isnan(scored.scores("test")[~kept]).all()


def test_faults_are_named(jobs):
    x, y = clusters(2)
    with pytest.raises(InputError, match=r"train\.where, at character 1 .* has no column 'x9'"):
        jobs.fit(x, y, train={"where": "x9 > 0"})
    with pytest.raises(InputError, match="where"):
        jobs.fit(x, y, train={"where": "x1 > 99"})
    with pytest.raises(InputError, match=r"derive\.z, at character 1 .* has no column 'x3'"):
        jobs.fit(x, y, train={"derive": {"z": "x3 * 2"}, "var": ["x1", "z"]}, test=x[:, :2])


def test_a_formula_may_read_a_column_of_ids(jobs):
    x, y = clusters(3, n=25_000, p=1)
    path = jobs.folder / "ids.csv"
    path.write_text("id,x,y\n" + "".join(f"p{row},{x[row, 0]:.3f},{y[row]}\n" for row in range(25_000)))
    train = {"path": str(path), "class": "y", "where": "id not in ('p7', 'p24000')"}
    assert jobs.run(train=train, validate={"resubstitution": False})["rows"]["excluded"] == 2
