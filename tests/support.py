"""Making data, and running jobs on it."""

import itertools
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import zarr

import discrim_core

ROOT = Path(__file__).parent.parent


def clusters(seed, n=90, p=3, g=3, spread=1.0):
    """Overlapping groups of unequal sizes and shapes, in random order."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.concatenate([np.arange(n // 2) % g, rng.integers(0, g, n - n // 2) // 2]))
    shapes = np.eye(p) + 0.5 * rng.normal(size=(g, p, p)) / np.sqrt(p)
    return np.einsum("ij,ijk->ik", rng.normal(size=(n, p)), shapes[y]) + spread * rng.normal(size=(g, p))[y], y


class Output(dict):
    """A run's results, with its score stores at hand."""

    path = None

    def scores(self, store, array="posterior"):
        return zarr.open_array(f"{self.path}/{store}.zarr/{array}", mode="r")[...]


class Jobs:
    """Writes arrays as Parquet files, and runs jobs on them."""

    def __init__(self, folder, client=None):
        self.folder, self.client, self.numbers = folder, client, itertools.count()

    def table(self, x, y=None, **columns):
        path = self.folder / f"table-{next(self.numbers)}.parquet"
        variables = {f"x{j + 1}": column for j, column in enumerate(np.transpose(x))}
        pq.write_table(pa.table(variables | ({} if y is None else {"y": y}) | columns), path)
        return str(path)

    def run(self, **config):
        path = self.folder / f"out-{next(self.numbers)}"
        config["output"] = {"path": str(path), **config.get("output", {})}
        output = Output(discrim_core.run(config, self.client))
        output.path = path
        return output

    def fit(self, x, y, *, columns=None, train=None, test=None, folds=None, chunk_rows=None, **config):
        """`columns` are further columns; those named freq, weight, by or id take that role."""
        columns = columns or {}
        roles = {role: role for role in ("freq", "weight", "by", "id") if role in columns}
        config["train"] = {"path": self.table(x, y, **columns), "class": "y", **roles, **(train or {})}
        config["validate"] = {"folds": folds, **config.get("validate", {})}
        config["cluster"] = {"chunk_rows": chunk_rows, **config.get("cluster", {})}
        if test is not None:
            config["test"] = {"path": test if isinstance(test, str) else self.table(test)}
        return self.run(**config)
