"""What a user would write in place of a linear job: python peer_scripts.py NAME TABLE OUTPUT.

Each reads the table, fits the linear rule with proportional priors, and saves every row's posteriors and class.
"""

import sys


def scikit_learn(table, output):
    import numpy as np
    import pandas as pd
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    frame = pd.read_parquet(table) if table.endswith(".parquet") else pd.read_csv(table, engine="pyarrow")
    y = frame.pop("y").to_numpy()
    x = frame.to_numpy()
    posterior = LinearDiscriminantAnalysis(solver="lsqr").fit(x, y).predict_proba(x)
    np.save(f"{output}/posterior.npy", posterior)
    np.save(f"{output}/into.npy", posterior.argmax(axis=1))


def bare(table, output):
    """No check of any kind. It takes the classes to be 0, 1, 2 and so on."""
    import numpy as np
    import polars as pl

    frame = pl.read_parquet(table) if table.endswith(".parquet") else pl.read_csv(table)
    y = frame["y"].to_numpy()
    x = frame.drop("y").to_numpy()
    counts = np.bincount(y)
    means = np.stack([np.bincount(y, column) for column in x.T], axis=1) / counts[:, None]
    pooled = (x.T @ x - (means.T * counts) @ means) / (len(x) - len(counts))
    slopes = np.linalg.solve(pooled, means.T)
    posterior = x @ slopes
    posterior += np.log(counts) - (means.T * slopes).sum(axis=0) / 2
    posterior -= posterior.max(axis=1, keepdims=True)
    np.exp(posterior, out=posterior)
    posterior /= posterior.sum(axis=1, keepdims=True)
    np.save(f"{output}/posterior.npy", posterior)
    np.save(f"{output}/into.npy", posterior.argmax(axis=1))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
