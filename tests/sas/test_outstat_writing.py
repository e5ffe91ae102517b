"""outstat.csv has SAS's layout and figures, and loads again as the same rule."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, clusters

from discrim_core import InputError

# Rows of the table that the SAS/STAT User's Guide prints for the quadratic rule on iris: Obs, then the row.
PRINTED = {
    1: ("", "N", "", 150, 150, 150, 150),
    5: ("", "MEAN", "", 58.43, 30.57, 37.58, 11.99),
    9: ("Setosa", "PRIOR", "", 0.33, 0.33, 0.33, 0.33),
    12: ("Setosa", "CSSCP", "SepalLength", 608.82, 486.16, 80.14, 50.62),
    24: ("", "PSSCP", "SepalLength", 3895.62, 1363.00, 2462.46, 564.50),
    28: ("", "BSSCP", "SepalLength", 6321.21, -1995.27, 16524.84, 7127.93),
    36: ("", "RSQUARED", "", 0.62, 0.40, 0.94, 0.93),
    53: ("", "BCOV", "SepalLength", 63.21, -19.95, 165.25, 71.28),
    65: ("", "BSTD", "", 7.95, 3.37, 20.91, 8.97),
    83: ("", "BCORR", "SepalLength", 1.00, -0.75, 0.99, 1.00),
    91: ("Setosa", "STDMEAN", "", -1.01, 0.85, -1.30, -1.25),
    94: ("Setosa", "PSTDMEAN", "", -1.63, 1.09, -5.34, -4.66),
    97: ("", "LNDETERM", "", 8.46, 8.46, 8.46, 8.46),
    104: ("Setosa", "QUAD", "PetalWidth", 0.02, 0.01, 0.09, -0.53),
    105: ("Setosa", "QUAD", "_LINEAR_", 4.46, -0.76, 3.36, -3.13),
    118: ("Virginica", "QUAD", "_CONST_", -75.82, -75.82, -75.82, -75.82),
}


def test_the_table_that_sas_prints_for_iris(jobs):
    train = {"path": str(ROOT / "discrim_core/sas/sashelp/iris.csv"), "class": "Species"}
    out = jobs.run(train=train, rule={"pool": "test"}, output={"outstat": True})
    table = pd.read_csv(out.path / "outstat.csv", keep_default_na=False)
    assert (len(table), list(table)[:4]) == (118, ["Species", "_TYPE_", "_NAME_", "SepalLength"])
    for obs, row in PRINTED.items():
        assert tuple(table.iloc[obs - 1]) == pytest.approx(row, abs=0.005)


@pytest.mark.parametrize("rule", [{"priors": "proportional"}, {"pool": "no", "priors": {"=a": 1, "-1": 2, "NA": 4}}])
def test_it_loads_again_with_any_names(jobs, rule):
    x, y = clusters(0, p=4)
    x[:, 3] = x[:, 0] + x[:, 1]
    frame = pd.DataFrame(x, columns=["400.0", "a", "A", "@x"])
    frame = frame.assign(y=np.array(["=a", "-1", "NA"])[y], site=np.arange(90) // 2 % 2, w=np.linspace(1, 2, 90))
    frame.to_parquet(jobs.folder / "t.parquet")
    test = {"path": str(jobs.folder / "t.parquet")}
    train = test | {"class": "y", "by": "site", "weight": "w"}
    out = jobs.run(train=train, test=test, rule=rule, output={"outstat": True})
    again = jobs.run(model=str(out.path / "outstat.csv"), test=test)
    assert (again["groups"], again["variables"]) == (out["groups"], out["variables"])
    np.testing.assert_allclose(again.scores("test"), out.scores("test"), atol=1e-6)
    cells = pd.read_csv(out.path / "outstat.csv", header=None, dtype=str).to_numpy().ravel()
    assert not any(str(cell).startswith(("=", "@")) for cell in cells)


def test_a_rule_that_sas_cannot_express_is_not_passed_off_as_one(jobs):
    x, y = clusters(1)
    out = jobs.fit(x, y, rule={"shrinkage": 0.5}, output={"outstat": True})
    assert any("outstat.csv holds no rule" in warning for warning in out["warnings"])
    with pytest.raises(InputError, match="no normal-theory rule"):
        jobs.run(model=str(out.path / "outstat.csv"), test={"path": jobs.table(x)})


def test_after_selection(jobs):
    x, y = clusters(2, n=200, p=2, g=2, spread=0)
    site = np.arange(200) % 2
    x[np.arange(200), site] += 5 * y  # each site has its own telling variable
    keys = {"rule": {"select": "forward", "max_variables": 1}, "output": {"outstat": True}}
    one = jobs.fit(x[site == 1], y[site == 1], **keys)
    assert list(pd.read_csv(one.path / "outstat.csv")) == ["y", "_TYPE_", "_NAME_", "x2"]
    both = jobs.fit(x, y, columns={"by": site}, **keys)
    assert any("outstat.csv is not written" in warning for warning in both["warnings"])
