"""Scoring a PostgreSQL table and writing the scores back, against pandas and scikit-learn."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from measure import clusters, process, race, report, scaled

sys.path.append(str(Path(__file__).parents[1]))

DISCRIM = [str(Path(sys.executable).with_name("discrim")), "run"]
NAMES = [f"x{j}" for j in range(20)]
GROUPS = 3

# `plain` is the script that most people write. With ADBC, pandas too moves the rows by COPY, which is its fastest way.
PEER = """
import pickle, sys
import pandas as pd

url, rule, table, way = sys.argv[1:]
if way == "plain":
    import sqlalchemy
    connection = sqlalchemy.create_engine(url.replace("postgresql:", "postgresql+psycopg:"))
else:
    from adbc_driver_postgresql import dbapi
    connection = dbapi.connect(url)
frame = pd.read_sql(f"select * from {table}", connection)
rule = pickle.load(open(rule, "rb"))
posterior = rule.predict_proba(frame.drop(columns="id").to_numpy())
scores = pd.DataFrame(posterior, columns=[f"posterior_{label}" for label in rule.classes_])
scores.insert(0, "id", frame["id"])
scores.insert(1, "predicted", rule.classes_[posterior.argmax(axis=1)].astype(str))
scores.assign(model_id="0123456789ab", scored_at=pd.Timestamp.now("UTC")).to_sql(
    way, connection, if_exists="replace", index=False
)
"""


def fit(folder):
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    x, y = clusters(100_000, len(NAMES), GROUPS)
    pyarrow.parquet.write_table(pa.table(dict(zip(NAMES, x.T, strict=True)) | {"y": y}), folder / "train.parquet")
    config = {"train": {"path": "train.parquet", "class": "y"}, "rule": {"priors": "proportional"}}
    (folder / "fit.yaml").write_text(json.dumps(config | {"output": {"path": "fitted"}}))
    process([*DISCRIM, folder / "fit.yaml", "--no-prefect"])
    (folder / "rule.pickle").write_bytes(pickle.dumps(LinearDiscriminantAnalysis(solver="lsqr").fit(x, y)))


def postgresql(folder):
    from adbc_driver_postgresql import dbapi
    from postgres import postgres_server

    fit(folder)
    n = scaled(2_000_000)
    with postgres_server() as url, dbapi.connect(url, autocommit=True) as connection, connection.cursor() as cursor:
        x, _ = clusters(n, len(NAMES), GROUPS, seed=1)
        rows = pa.table({"id": np.arange(n)} | dict(zip(NAMES, x.T, strict=True)))
        cursor.adbc_ingest("loans", rows)
        cursor.adbc_ingest("quarter", rows[: n // 4])
        cursor.execute("vacuum analyze")

        def ours(table, mode, into):
            output = {"path": "scored", "database": {"path": url, "table": into, "mode": mode}}
            test = {"path": url, "table": table, "id": "id"}
            (folder / "job.yaml").write_text(json.dumps({"model": "fitted/model.zarr", "test": test, "output": output}))
            return process([*DISCRIM, folder / "job.yaml", "--no-prefect"], memory=True)

        quarter = ours("quarter", "create", "few")
        whole = ours("loans", "create", "scores")
        for way, peer, target in [("plain", "pandas, SQLAlchemy", 4), ("adbc", "pandas, ADBC", None)]:
            theirs = process([sys.executable, "-c", PEER, url, folder / "rule.pickle", "loans", way])
            cursor.execute(
                f"select count(*), max(abs(s.posterior_0 - p.posterior_0)) from scores s join {way} p using (id)"
            )
            n_matched, difference = cursor.fetchall()[0]
            assert n_matched == n
            assert difference < 1e-4  # scikit-learn divides the cross-products by n, not n − g
            race(f"PostgreSQL in and out, {n:,} × 20", whole.seconds, theirs.seconds, target, peer)
        peaks = f"{whole.mib:.0f} MiB; at a quarter {quarter.mib:.0f} MiB"
        report("  memory, four times the rows", peaks, whole.mib / quarter.mib, at_most=1.3)
        report("  merged into the same rows", f"{ours('loans', 'merge', 'scores').seconds:.1f} s")


PARTS = {"postgresql": postgresql}
