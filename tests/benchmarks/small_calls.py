"""Calls so small that their overhead is all there is."""

from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np
from measure import best, clusters, race
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis

from discrim_core import DiscriminantClassifier, load_model, run


def _fit_and_score(rule, x, y):
    return rule.fit(x, y).predict_proba(x)


def small_calls(folder):
    x, y = load_iris(return_X_y=True)
    peers = {
        "linear": [LinearDiscriminantAnalysis(solver=solver) for solver in ("svd", "lsqr", "eigen")],
        "quadratic": [QuadraticDiscriminantAnalysis(solver=solver) for solver in ("svd", "eigen")],
    }
    for name, solvers in peers.items():
        rule = DiscriminantClassifier(pool=name == "linear")
        ours, found = best(partial(_fit_and_score, rule, x, y), 200)
        timings = [best(partial(_fit_and_score, peer, x, y), 200) for peer in solvers]
        assert_allclose(found, timings[0][1], atol=0.02)  # scikit-learn divides by n
        race(f"iris, {name}: fit and posteriors, × 1,000", 1000 * ours, 1000 * min(each[0] for each in timings), 1)
        ours = best(partial(rule.predict_proba, x[:1]), 2000)[0]
        theirs = min(best(partial(peer.predict_proba, x[:1]), 2000)[0] for peer in solvers)
        race(f"one row, {name}: posteriors, × 1,000", 1000 * ours, 1000 * theirs, 0.5)


def _onnx_session(peer, x):
    """On one thread, which is its fastest for so few rows."""
    import onnxruntime
    from skl2onnx import to_onnx

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    graph = to_onnx(peer, x[:1], options={"zipmap": False})
    return onnxruntime.InferenceSession(graph.SerializeToString(), options, providers=["CPUExecutionProvider"])


def _saved_model(folder, x, y, pool):
    names = [f"x{j + 1}" for j in range(x.shape[1])]
    np.savetxt(f"{folder}/few.csv", np.column_stack([x, y]), delimiter=",", header=",".join([*names, "y"]), comments="")
    rule = {"pool": pool, "priors": "proportional"}
    run({"train": {"path": f"{folder}/few.csv", "class": "y"}, "rule": rule, "output": {"path": f"{folder}/few"}})
    return load_model(f"{folder}/few/model.zarr")


def few_rows(folder):
    """ONNX Runtime runs scikit-learn's rule, in whichever of float32 and float64 is the faster."""
    if not (find_spec("onnxruntime") and find_spec("skl2onnx")):
        print("  skipped: pip install onnxruntime skl2onnx")
        return
    tables = {"iris": load_iris(return_X_y=True), "32 × 8": clusters(20_000, 32, 8)}
    peers = {"linear": LinearDiscriminantAnalysis, "quadratic": QuadraticDiscriminantAnalysis}
    for (table, (x, y)), (name, peer) in product(tables.items(), peers.items()):
        fitted = peer().fit(x, y)
        sessions = {dtype: _onnx_session(fitted, x.astype(dtype)) for dtype in (np.float32, np.float64)}
        ours = {
            "estimator": DiscriminantClassifier(pool=name == "linear", priors="proportional").fit(x, y),
            "saved": _saved_model(folder, x, y, name == "linear"),
        }
        for n_rows in 1, 20:
            rows = x[70 : 70 + n_rows]
            calls = [
                partial(each.run, ["probabilities"], {"X": rows.astype(dtype)}) for dtype, each in sessions.items()
            ]
            theirs, (expected,) = min((best(call, 2000) for call in calls), key=lambda timing: timing[0])
            for kind, rule in ours.items():
                seconds, found = best(partial(rule.predict_proba, rows), 2000)
                assert_allclose(found, expected, atol=0.02)  # scikit-learn divides by n
                target = 0.4 if n_rows == 1 and table == "iris" else None
                race(
                    f"{table}, {name}, {kind}: {n_rows}, × 1,000", 1000 * seconds, 1000 * theirs, target, "ONNX Runtime"
                )


PARTS = {"small-calls": small_calls, "few-rows": few_rows}
