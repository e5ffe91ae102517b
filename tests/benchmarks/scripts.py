"""The scripts that whole jobs race: python scripts.py NAME [STORE OUTPUT [JOBS]]."""

import importlib
import sys

SCORES = ("posterior", "into", "actual")


def _passes(rows, step, read, write, fits=True):
    """Our imports, a read of the rows for each pass, and one write of the scores, on two threads. No arithmetic."""
    from concurrent.futures import ThreadPoolExecutor

    import numpy as np

    for module in ("job.runner", "report.page"):
        importlib.import_module(f"discrim_core.{module}")
    for module in ("numba", "scipy.linalg"):
        importlib.import_module(module)
    scores = {"posterior": np.ones((step, 8)), "into": np.ones(step, np.int32), "actual": np.ones(step, np.int32)}

    def score(start):
        read(start, min(start + step, rows))
        write(start, {name: values[: rows - start] for name, values in scores.items()})

    with ThreadPoolExecutor(2) as pool:
        if fits:
            list(pool.map(lambda start: read(start, min(start + step, rows)), range(0, rows, step)))
        list(pool.map(score, range(0, rows, step)))


def _score_store(output, rows, step):
    import numpy as np

    from discrim_core.engine.scoring.columns import SCORE_COLUMNS
    from discrim_core.io.stores.row_store import RowStore
    from discrim_core.io.stores.scores import create_scores

    store = RowStore(output, rows, step, {name: SCORE_COLUMNS[name].stored(8) for name in SCORES})
    create_scores(store, {"group": np.array(list("01234567"), object)})
    return store


def bare(store, output):
    """Reads and writes as a script would, through Zarr."""
    import zarr

    x, y = (zarr.open_array(f"{store}/{name}", mode="r") for name in "xy")
    scores = zarr.open_group(_score_store(output, x.shape[0], x.chunks[0]).path, mode="a")
    arrays = {name: scores[name] for name in SCORES}

    def read(start, stop):
        x[start:stop], y[start:stop]

    def write(start, values):
        for name, array in arrays.items():
            array[start : start + len(values[name])] = values[name]

    _passes(x.shape[0], x.chunks[0], read, write)


def floor(store, output, passes="2"):
    """The same through our own reader and writer, which are faster than Zarr's."""
    from discrim_core.io.readers.sources import open_source
    from discrim_core.io.readers.table import ColumnSelection

    source = open_source(store)
    variables = tuple(name for name in source.columns if name != "y")
    table = source.table(ColumnSelection(variables, labels=("y",)), output)

    def read(start, stop):
        table.numbers(variables, start, stop), table.labels("y", start, stop)

    write = _score_store(output, table.n_rows, table.chunk_rows).write
    _passes(table.n_rows, table.chunk_rows, read, write, fits=passes == "2")


def _scikit_learn(posteriors, store, output):
    import zarr

    group = zarr.open_group(store, mode="r")
    found = posteriors(group["x"][:], group["y"][:])
    zarr.create_array(f"{output}/posterior", data=found, chunks=(65_536, 8), compressors=None, overwrite=True)


def linear(store, output):
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    _scikit_learn(lambda x, y: LinearDiscriminantAnalysis(solver="lsqr").fit(x, y).predict_proba(x), store, output)


def tenfold(store, output, jobs):
    from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
    from sklearn.model_selection import cross_val_predict

    rule = QuadraticDiscriminantAnalysis(solver="eigen")
    options = {"cv": 10, "method": "predict_proba", "n_jobs": int(jobs)}
    _scikit_learn(lambda x, y: cross_val_predict(rule, x, y, **options), store, output)


def empty_flow():
    from prefect import flow

    flow(name="empty")(lambda: None)()


def empty_flow_on_our_server():
    from discrim_flows.cli.signals import leave
    from discrim_flows.server.process import ServerProcess

    from discrim_core.machine import collect_garbage_seldom

    collect_garbage_seldom()
    with ServerProcess() as loading:
        from discrim_flows.server.connect import prefect_server

        with prefect_server(print, loading, meanwhile=lambda: importlib.import_module("prefect.flow_engine")):
            empty_flow()
    leave(0)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
