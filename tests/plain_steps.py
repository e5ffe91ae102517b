"""The steps from columns to variables, written out plainly with SciPy and pandas."""

import numpy as np
import pandas as pd
import reference
from scipy import stats

POWERS = [1, -2, -1, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1.5, 2, 3]


def dummies(frame, levels):
    """The variables, with NaN for a missing or unknown level."""
    columns = []
    for name, values in frame.items():
        if name not in levels:
            columns.append(values.to_numpy(float))
        for level in levels.get(name, [])[1:]:
            columns.append(np.where(values.isin(levels[name]), values == level, np.nan))
    return np.column_stack(columns)


def levels_of(frame):
    return {name: sorted(values.dropna().unique()) for name, values in frame.items() if values.dtype.kind != "f"}


def best_power(values, w):
    values, w = values[~np.isnan(values)], w[~np.isnan(values)]
    if len(set(values)) <= 2:
        return 1

    def likelihood(power):
        changed = stats.yeojohnson(values, power)
        mean = np.average(changed, weights=w)
        deviation = np.sqrt(np.average((changed - mean) ** 2, weights=w))
        logs = np.average(np.sign(values) * np.log1p(np.abs(values)), weights=w)
        return (power - 1) * logs - np.log(deviation) if deviation >= 1e-7 * abs(mean) else -np.inf

    return max(POWERS, key=likelihood)


def powers_of(x, w):
    return [best_power(values, w) for values in x.T]


def powered(x, powers):
    return np.column_stack([stats.yeojohnson(values, power) for values, power in zip(x.T, powers, strict=True)])


def fills_of(x, w):
    return np.nansum(x * w[:, None], axis=0) / (w @ ~np.isnan(x))


def filled(x, fills):
    return np.where(np.isnan(x), fills, x)


def log_densities(x, y, w, new, incomplete="drop", **keys):
    """Of new rows, by a rule that is fitted anew. A row that is not scored gets NaN."""
    g = y.max() + 1
    out = np.full((len(new), g), np.nan)
    is_missing = np.isnan(new)
    if incomplete == "mean":
        used, fills = ~np.isnan(x).all(axis=1), fills_of(x, w)
        scored = ~is_missing.all(axis=1)
        rule = reference.Rule(filled(x, fills)[used], y[used], g, w[used], **keys)
        out[scored] = rule.log_densities(filled(new, fills)[scored])
        return out
    used = ~np.isnan(x).any(axis=1)
    for lacking, rows in pd.DataFrame(is_missing).groupby(list(range(x.shape[1]))).indices.items():
        has = ~np.array(lacking)
        if has.all() or (incomplete == "marginal" and has.any()):
            out[rows] = reference.Rule(x[used][:, has], y[used], g, w[used], **keys).log_densities(new[rows][:, has])
    return out


def raw_table(seed, n=150, g=3, missing=0.06):
    """Two skewed columns, a plain one and two of text, all with gaps; and the groups."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.arange(n) % g)
    frame = pd.DataFrame(
        {
            "income": np.exp(rng.normal(3 + 0.5 * y)),
            "job": np.array(["none", "fixed", "free"], object)[(rng.random(n) * 3 + 0.4 * y).astype(int) % 3],
            "balance": 2 - rng.gamma(2 + y),
            "age": rng.normal(40 + 3 * y, 8),
            "owner": np.where(rng.random(n) < 0.35 + 0.15 * y, "yes", "no").astype(object),
        }
    )
    return frame.mask(rng.random(frame.shape) < missing), y
