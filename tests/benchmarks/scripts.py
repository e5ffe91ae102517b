"""The scripts that whole jobs race: python scripts.py NAME [STORE OUTPUT]."""

import sys


def bare(store, output):
    """Our imports, two reads of the rows and one write of the scores, on two threads. No arithmetic, and no Dask."""
    import importlib
    import pathlib
    from concurrent.futures import ThreadPoolExecutor

    import numpy as np

    from discrim_core.io.row_store import RowStore
    from discrim_core.io.scores import create_scores, score_columns
    from discrim_core.io.sources import open_source
    from discrim_core.io.table import Wanted

    for module in (
        "discrim_core.job.runner",
        "discrim_core.engine.cluster",
        "discrim_core.report.page",
        "numba",
        "scipy.linalg",
    ):
        importlib.import_module(module)
    source = open_source(store)
    variables = tuple(name for name in source.columns if name != "y")
    table = source.table(Wanted(variables, labels=("y",)), output)
    step = table.chunk_rows
    columns = score_columns(8, 0, labelled=False, folds=False, densities=False)
    scores = RowStore(str(pathlib.Path(output, "scores.zarr")), table.rows, step, columns)
    create_scores(scores, list("01234567"))
    ones = {"posterior": np.ones((step, 8)), "into": np.ones(step, np.int32)}

    def read(start):
        table.numbers(variables, start, min(start + step, table.rows))
        table.labels("y", start, min(start + step, table.rows))

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(read, range(0, table.rows, step)))
        list(pool.map(lambda start: read(start) or scores.write(start, ones), range(0, table.rows, step)))


def _scikit_learn(posteriors, store, output):
    import zarr

    group = zarr.open_group(store, mode="r")
    found = posteriors(group["x"][:], group["y"][:])
    zarr.create_array(f"{output}/posterior", data=found, chunks=(65_536, 8), compressors=None, overwrite=True)


def linear(store, output):
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    _scikit_learn(lambda x, y: LinearDiscriminantAnalysis(solver="lsqr").fit(x, y).predict_proba(x), store, output)


def tenfold(store, output):
    from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
    from sklearn.model_selection import cross_val_predict

    rule = QuadraticDiscriminantAnalysis(solver="eigen")
    _scikit_learn(lambda x, y: cross_val_predict(rule, x, y, cv=10, method="predict_proba"), store, output)


def empty_flow():
    from prefect import flow

    flow(name="empty")(lambda: None)()


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
