"""Reading files: a whole job on Parquet, the staging of SAS7BDAT, and a wide CSV file."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
from measure import best, clusters, process, race, report, scaled

sys.path.append(str(Path(__file__).parents[1]))

# What the job does: fit, give every row its posteriors and its class, save those, and count the errors.
PEER = """
import sys
import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

frame = pd.read_parquet(sys.argv[1])
y = frame.pop("kind").to_numpy()
x = frame.to_numpy()
groups = len(np.unique(y))
rule = LinearDiscriminantAnalysis(solver="lsqr", priors=np.full(groups, 1 / groups)).fit(x, y)
posterior = rule.predict_proba(x)
into = posterior.argmax(axis=1)
np.save(sys.argv[2] + "/posterior.npy", posterior)
np.save(sys.argv[2] + "/into.npy", into)
np.save(sys.argv[2] + "/errors.npy", np.count_nonzero(into != y))
"""


def names(p):
    return [f"x{j + 1}" for j in range(p)]


def stage(path, scratch, label=None):
    """All the numbers of a file, by way of its working copy."""
    from discrim_core.io.readers.sources import open_source
    from discrim_core.io.readers.table import ColumnSelection

    shutil.rmtree(scratch, ignore_errors=True)
    source = open_source(str(path))
    variables = tuple(name for name in source.columns if name != label)
    return source.table(ColumnSelection(variables, labels=(label,) if label else (), guessed=True), str(scratch))


def parquet_job(folder):
    import pandas as pd

    n, p = scaled(4_000_000), 32
    x, y = clusters(n, p, 5)
    path, out, job = folder / "rows.parquet", folder / "parquet-out", folder / "parquet.yaml"
    pd.DataFrame(x, columns=names(p), copy=False).assign(kind=y).to_parquet(path)  # in pandas's large row groups
    del x
    job.write_text(
        json.dumps({"train": {"path": str(path), "class": "kind"}, "output": {"path": str(out), "overwrite": True}})
    )
    ours = process([str(Path(sys.executable).with_name("discrim")), "run", str(job), "--no-prefect"], times=3)
    theirs = process([sys.executable, "-c", PEER, str(path), str(folder)], times=2)
    confusion = np.array(json.loads((out / "results.json").read_text())["resubstitution"]["confusion"])
    # The peer weights the groups' matrices by their priors, not their sizes, which moves a few rows at the borders.
    assert abs(n - np.trace(confusion) - np.load(folder / "errors.npy")) <= 2 + n // 5000
    race(f"Linear job on Parquet, {n:,} × {p}", ours.seconds, theirs.seconds, 3, "pandas, scikit-learn")
    path.unlink()


def sas7bdat(folder):
    import pyreadstat
    from sas7bdat import write_sas7bdat

    for n, compressed in [(scaled(2_000_000), False), (scaled(300_000), True)]:
        x = np.round(clusters(n, 32, 5)[0] * 100)
        path = write_sas7bdat(folder / "rows.sas7bdat", names(32), x, compressed=compressed, page_bytes=1 << 16)
        ours, table = best(lambda path=path: stage(path, folder / "scratch"), times=1)
        theirs, (frame, _) = best(lambda path=path: pyreadstat.read_sas7bdat(path), times=1)
        assert np.array_equal(table.numbers(names(32), 0, n), frame.to_numpy())
        title = f"Stage {'compressed ' if compressed else ''}SAS7BDAT, {n:,} × 32"
        race(title, ours, theirs, 0.7, "pyreadstat")
        path.unlink()


def wide_csv(folder):
    seconds = []
    for p in (scaled(50_000), scaled(100_000)):
        x, y = clusters(200, p, 2)
        x = np.round(x, 4)
        path = folder / "wide.csv"
        np.savetxt(path, np.column_stack([x, y]), "%.10g", ",", header=",".join([*names(p), "kind"]), comments="")
        taken, table = best(lambda path=path: stage(path, folder / "scratch", "kind"), times=1)
        assert np.array_equal(table.numbers(names(p), 0, 200), x)
        report(f"Open and stage a CSV file, 200 × {p:,}", f"{taken:.1f} s")
        seconds.append(taken)
    report("Twice the columns, over the time", "", seconds[1] / seconds[0], at_most=2.8)


PARTS = {"parquet": parquet_job, "sas7bdat": sas7bdat, "wide-csv": wide_csv}
