"""Nested validation against scikit-learn's, grouped folds of many values, and what noticing costs a scoring job."""

import json
import os
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import zarr
from measure import best, clusters, process, race, report, scaled
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.utils.parallel import Parallel, delayed
from whole_jobs import Job, store

RUN = "import sys, discrim_core; discrim_core.run(sys.argv[1])"
WITHOUT_NOTICING = (
    "from discrim_core.results.collectors import samples; from discrim_core.engine.passes import score; "
    "score._survey = samples.Atypical.add = lambda *arguments: None; "
)


def search_without(x, y, fold, outer, shrinkages):
    """scikit-learn's verdicts on one fold, from the winner on the others. lsqr is its fastest solver that shrinks."""
    rest = fold != outer
    rule = LinearDiscriminantAnalysis(solver="lsqr")
    search = GridSearchCV(rule, {"shrinkage": shrinkages}, cv=PredefinedSplit(fold[rest]))
    return search.fit(x[rest], y[rest]).predict(x[~rest])


def nested(folder):
    data = store(folder, scaled(200_000))
    shrinkages = np.linspace(0, 0.9, 10).round(1).tolist()
    job = Job(
        data,
        times=2,
        rule={"priors": "proportional", "target": "identity"},
        validate={"folds": 10, "resubstitution": False},
        experiment={"grid": {"shrinkage": shrinkages}, "nested": True},
    )
    x, y = (zarr.open_array(data / name)[:] for name in "xy")
    fold = zarr.open_array(job.output / "crossvalidation.zarr/fold")[:]
    searches = [delayed(search_without)(x, y, fold, outer, shrinkages) for outer in range(10)]
    theirs, verdicts = best(lambda: Parallel(n_jobs=-1)(searches), times=1)
    their_error = sum(np.sum(into != y[fold == outer]) for outer, into in enumerate(verdicts)) / len(y)
    our_error = job.results["experiment"]["nested"]["error_count"]["total"]
    # Candidates that nearly tie may win in turn, since scikit-learn's priors and divisors are each training part's.
    assert abs(our_error - their_error) < 0.5 / len(y) ** 0.5, (our_error, their_error)
    race("nested 10-fold, grid of 10: the job's stages", job.passes, theirs, 20)
    race("  with the command's start-up", job.seconds, theirs, None)


def grouped(folder):
    n = scaled(2_000_000)
    x, y = clusters(n, 4, 3)
    for n_values in (10, n):
        data = folder / f"subjects-{n_values}.parquet"
        subject = np.random.default_rng(0).permutation(n) % n_values
        pq.write_table(pa.table({f"x{j}": x[:, j] for j in range(4)} | {"y": y, "subject": subject}), data)
        job = Job(data, memory=True, validate={"folds": {"column": "subject", "count": 5}})
        sizes = job.results["crossvalidation"]["folds"]["counts"]
        detail = f"{job.seconds:.1f} s, {job.mib:,.0f} MiB; largest fold over smallest"
        report(f"grouped folds, {n_values:,} values", detail, max(sizes) / min(sizes), at_most=1.01)


def noticing(folder):
    """Against a checkout of the release that DISCRIM_RELEASE names; or else against this code with noticing cut out."""
    model = Job(store(folder, 12_345)).output / "model.zarr"
    config = folder / "score.yaml"
    test = {"path": str(store(folder, scaled(2_000_000)))}
    config.write_text(json.dumps({"model": str(model), "test": test, "output": {"path": str(folder / "scores")}}))
    release = os.environ.get("DISCRIM_RELEASE")
    if release:
        before = process([sys.executable, "-P", "-c", RUN, config], 5, PYTHONPATH=release)
    else:
        before = process([sys.executable, "-P", "-c", WITHOUT_NOTICING + RUN, config], 5)
    now = process([sys.executable, "-P", "-c", RUN, config], 5)
    detail = f"{now.seconds:.2f} s; {'the release' if release else 'without'} {before.seconds:.2f} s"
    report("scoring 2,000,000 × 32, with noticing", detail, now.seconds / before.seconds, at_most=1.15)


PARTS = {"nested": nested, "grouped": grouped, "noticing": noticing}
