"""Other libraries' searches and kernel densities, each at the settings that can be its fastest.

A neighbour peer takes (x, y) and gives a function from new rows to their shares of votes. A kernel peer takes one
group's rows, the new rows, a kernel and a radius, and gives densities. A library that is not installed is left out.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec

import numpy as np
from measure import best
from scipy.spatial import cKDTree
from sklearn.neighbors import KernelDensity, KNeighborsClassifier
from threadpoolctl import threadpool_info

K = 10
OPTIONAL = ("faiss", "pykdtree", "sklearnex", "mlpack")
CLOSE = 2  # a peer that takes more times as long as the fastest is run only once


def shares(labels, g):
    """(n, g), from the (n, k) labels of each row's neighbours."""
    n, k = labels.shape
    cells = labels + g * np.arange(n)[:, None]
    return np.bincount(cells.ravel(), minlength=n * g).reshape(n, g) / k


def _scipy(x, y, **options):
    tree = cKDTree(x, **options)
    g = y.max() + 1
    return lambda z: shares(y[tree.query(z, K, workers=2 if len(z) > 256 else 1)[1]], g)


def _pykdtree(x, y, leafsize):
    from pykdtree.kdtree import KDTree

    tree = KDTree(x, leafsize=leafsize)
    g = y.max() + 1
    return lambda z: shares(y.take(tree.query(z, K, sqr_dists=True)[1]), g)


def _faiss(x, y):
    """With no index to fill, which would copy the rows once more."""
    import faiss

    points = x.astype(np.float32)
    g = y.max() + 1
    return lambda z: shares(y[faiss.knn(z.astype(np.float32), points, K)[1]], g)


def _scikit_learn(x, y, algorithm):
    return KNeighborsClassifier(K, algorithm=algorithm, n_jobs=2).fit(x, y).predict_proba


def _intelex(x, y, algorithm, dtype):
    from sklearnex.neighbors import KNeighborsClassifier as IntelClassifier

    rule = IntelClassifier(K, algorithm=algorithm, n_jobs=2).fit(x.astype(dtype, copy=False), y)
    return lambda z: rule.predict_proba(z.astype(dtype, copy=False))


def _kernel_density(x, z, kernel, r, **options):
    return np.exp(KernelDensity(kernel=kernel, bandwidth=r, **options).fit(x).score_samples(z))


def _mlpack(x, z, kernel, r, **options):
    """By default it may be off by 5%. It takes over the arrays that it is given."""
    from mlpack import kde

    return kde(reference=x.copy(), query=z.copy(), kernel=kernel, bandwidth=r, rel_error=0.0, **options)["predictions"]


def _if_installed(module, peers):
    return peers if find_spec(module) else {}


TREES = {
    "SciPy": _scipy,
    "SciPy, unbalanced": partial(_scipy, balanced_tree=False, compact_nodes=False),
    "SciPy, compact": partial(_scipy, balanced_tree=False),
    "scikit-learn's tree": partial(_scikit_learn, algorithm="kd_tree"),
    **_if_installed("pykdtree", {f"pykdtree, leaf {size}": partial(_pykdtree, leafsize=size) for size in (8, 16, 32)}),
    **_if_installed("sklearnex", {"intelex's tree": partial(_intelex, algorithm="kd_tree", dtype=np.float32)}),
}
BRUTE = {
    "scikit-learn": partial(_scikit_learn, algorithm="brute"),
    **_if_installed("faiss", {"FAISS": _faiss}),
    **_if_installed("sklearnex", {"intelex": partial(_intelex, algorithm="brute", dtype=np.float32)}),
}
# Larger leaves and a depth-first walk are several times faster than scikit-learn's defaults.
DENSITIES = {
    "KernelDensity, leaf 200": partial(_kernel_density, leaf_size=200, breadth_first=False),
    "KernelDensity, leaf 2000": partial(_kernel_density, leaf_size=2000, breadth_first=False),
    **_if_installed(
        "mlpack",
        {
            "mlpack, dual tree": partial(_mlpack, algorithm="dual-tree"),
            "mlpack, single tree": partial(_mlpack, algorithm="single-tree"),
        },
    ),
}


def posteriors(density, x, y, z, kernel, r, cores=2):
    """With equal priors. These peers use one core, so the groups are shared among the cores."""
    with ThreadPoolExecutor(cores) as pool:
        densities = np.column_stack(list(pool.map(lambda t: density(x[y == t], z, kernel, r), range(y.max() + 1))))
    with np.errstate(invalid="ignore"):
        return densities / densities.sum(axis=1, keepdims=True)


def fastest_first(jobs, times):
    """Each job's name, least time and result."""
    timings = {name: best(job, 1) for name, job in jobs.items()}
    least = min(seconds for seconds, _ in timings.values())
    for name, (seconds, result) in timings.items():
        # A short first run may be mostly imports and threads starting.
        if seconds < max(CLOSE * least, 1) and (times > 1 or seconds < 1):
            timings[name] = min(seconds, best(jobs[name], max(times - 1, 1))[0]), result
    return sorted(((name, *timing) for name, timing in timings.items()), key=lambda each: each[1])


def describe():
    """An old copy of OpenBLAS takes a slow kernel on a processor that it does not know. OPENBLAS_CORETYPE names one."""
    copies = [each for each in threadpool_info() if "architecture" in each]
    kernels = sorted({f"{each['prefix']} {each['architecture']}" for each in copies})
    absent = [module for module in OPTIONAL if not find_spec(module)]
    print(f"  BLAS kernels: {', '.join(kernels)}. Peers not installed: {', '.join(absent) or 'none'}")
