"""Tables as they come: categories, gaps and skewed variables."""

import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import zarr
from measure import best, clusters, process, race, report, scaled
from numpy.testing import assert_allclose
from whole_jobs import Job

from discrim_core import DiscriminantClassifier

PIPELINE = """
import sys, numpy as np, pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.impute import SimpleImputer
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
table = pd.read_parquet(sys.argv[1])
y = table.pop("y")
steps = make_column_transformer(
    (SimpleImputer(), list(table.filter(regex="^x"))),
    (OneHotEncoder(drop="first", sparse_output=False), list(table.filter(regex="^c"))),
)
rule = make_pipeline(steps, LinearDiscriminantAnalysis(solver="lsqr"))
np.save(sys.argv[2], cross_val_predict(rule, table, y, cv=StratifiedKFold(10), method="predict_proba", n_jobs=2))
"""


def raw_table(folder, n):
    """20 numbers with 2% missing, and 8 categories of 10 levels."""
    x, y = clusters(n, 20, 4)
    rng = np.random.default_rng(1)
    columns = {f"x{j}": pa.array(values, mask=rng.random(n) < 0.02) for j, values in enumerate(x.T)}
    for j in range(8):
        codes = (rng.integers(0, 10, n) + y * (rng.random(n) < 0.1)) % 10
        columns[f"c{j}"] = pa.DictionaryArray.from_arrays(codes.astype(np.int8), [f"level {k}" for k in range(10)])
    pq.write_table(pa.table(columns | {"y": y}), folder / f"raw-{n}.parquet")
    return folder / f"raw-{n}.parquet"


def raw_job(data, times=1, memory=False, **rule):
    return Job(
        data,
        times,
        memory,
        train={"path": str(data), "class": "y", "categorical": "auto"},
        rule={"incomplete": "mean", "priors": "proportional", **rule},
        validate={"folds": 10, "resubstitution": False},
    )


def raw_tables(folder):
    raw_job(raw_table(folder, 50_000), power=True)  # fills Numba's cache
    data = raw_table(folder, scaled(2_000_000))
    ours = raw_job(data, 3)
    theirs = process([sys.executable, "-c", PIPELINE, data, folder / "peer.npy"])
    found = zarr.open_array(ours.output / "crossvalidation.zarr/posterior")[...]
    assert np.abs(found - np.load(folder / "peer.npy")).mean() < 2 / len(found) ** 0.5  # the folds are dealt otherwise
    race("10-fold, 20 numbers with gaps, 8 categories", ours.seconds, theirs.seconds, 15)
    report("  with powers too", f"{raw_job(data, 2, power=True).seconds:.2f} s")
    peaks = [raw_job(raw_table(folder, scaled(n)), memory=True).mib for n in (8_000_000, 16_000_000)]
    report(
        "  memory, at 8 and 16 million rows", "{:,.0f} and {:,.0f} MiB".format(*peaks), peaks[1] / peaks[0], at_most=1.2
    )


def marginal(folder):
    for n, p, g, pool, share in [
        (1_000_000, 32, 8, "no", 0.02),
        (1_000_000, 32, 8, "no", 0.2),
        (1_000_000, 32, 8, "yes", 0.02),
    ]:
        x, y = clusters(scaled(n), p, g)
        rule = DiscriminantClassifier(pool=pool, incomplete="marginal").fit(x, y)
        plain = DiscriminantClassifier(pool=pool).fit(x, y)
        gappy = np.where(np.random.default_rng(2).random(x.shape) < share, np.nan, x)
        complete, _ = best(lambda: plain.predict_proba(x), 5)  # noqa: B023
        ours, found = best(lambda: rule.predict_proba(gappy), 5)  # noqa: B023
        row = int(np.isnan(gappy).any(axis=1).argmax())
        has = ~np.isnan(gappy[row])
        refit = DiscriminantClassifier(pool=pool).fit(x[:, has], y)
        assert_allclose(found[row], refit.predict_proba(x[row : row + 1, has])[0], rtol=1e-8)
        name = f"marginal, pool {pool}, {share:.0%} of cells missing"
        at_most = 5 if (pool, share) == ("no", 0.02) else None
        report(name, f"{ours:.3f} s; complete rows {complete:.3f} s", ours / complete, at_most=at_most)


PARTS = {"raw_tables": raw_tables, "marginal": marginal}
