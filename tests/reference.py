"""The method written out slowly and plainly, one row and one refit at a time. It shares no code with the product."""

from math import gamma, log, pi, prod

import numpy as np
from scipy.special import logsumexp

POWERS = {"uniform": 0, "epanechnikov": 1, "biweight": 2, "triweight": 3}


def mean_of(x, w):
    return x[0] + w @ (x - x[0]) / w.sum()


def cross_of(x, w):
    x, w = x[w > 0], w[w > 0]
    d = (x - x[0]) - w @ (x - x[0]) / w.sum()
    return d.T @ (d * w[:, None])


def quasi_inverse(matrix, scale, singular=1e-8):
    """The inverse and the log determinant."""
    scaled, kept = matrix / np.outer(scale, scale), []
    values, vectors = np.linalg.eigh(scaled)
    surely_regular = values[0] > 10 * singular * np.diag(scaled).max()
    for j in range(len(scaled)):
        if surely_regular:
            kept.append(j)
            continue
        explained = scaled[j, kept] @ np.linalg.solve(scaled[np.ix_(kept, kept)], scaled[kept, j]) if kept else 0
        if scaled[j, j] > 0 and explained / scaled[j, j] < 1 - singular:
            kept.append(j)
    if nullity := len(scaled) - len(kept):
        values[:nullity] = singular * (values[nullity:].mean() if kept else 1)
    return (vectors / values) @ vectors.T / np.outer(scale, scale), np.log(values).sum() + 2 * np.log(scale).sum()


def shrunk(matrix, df, pooled_variances, shrinkage=0, target="variances", **others):
    """The matrix moved toward its target, and how far."""
    if not shrinkage:
        return matrix, 0
    d = pooled_variances if target == "variances" else np.ones(len(matrix))
    r = matrix[np.ix_(d > 0, d > 0)] / np.sqrt(np.outer(d[d > 0], d[d > 0]))
    a, b, p = np.trace(r @ r), np.trace(r) ** 2, len(r)
    if shrinkage == "auto":
        shrinkage = min(1, (a + b) / ((df + 1) * (a - b / p))) if a > b / p else 1
    return (1 - shrinkage) * matrix + shrinkage * np.trace(r) / p * np.diag(d), shrinkage


class Rule:
    """Fitted to rows of groups 0 to g − 1, each row counting once."""

    def __init__(self, x, y, g, w=None, *, method="normal", pool=True, metric="full", **keys):
        self.x, self.y, self.g, self.w = x, y, g, np.ones(len(x)) if w is None else w
        self.method, self.keys, self.p = method, keys, x.shape[1]
        self.present = [t for t in range(g) if self.w[y == t].sum() > 0]
        self.mass = np.bincount(y, self.w, g)
        count, cross = np.bincount(y, minlength=g), {t: cross_of(x[y == t], self.w[y == t]) for t in self.present}
        within = {t: cross[t] / max(count[t] - 1, 1) for t in self.present}
        pooled_df = count[self.present].sum() - len(self.present)
        pooled = sum(cross.values()) / max(pooled_df, 1)
        scale = np.sqrt(np.diag(cross_of(x, self.w)) / (count[self.present].sum() - 1))
        scale[scale == 0] = 1
        self.metrics, self.radii, self.shrinkage = {}, {}, {}
        for t in self.present:
            matrix, df = pool * pooled + (1 - pool) * within[t], pool * pooled_df + (1 - pool) * (count[t] - 1)
            matrix, self.shrinkage[t] = shrunk(matrix, df, np.diag(pooled), **keys)
            matrix = np.diag(np.diag(matrix)) if metric == "diagonal" else matrix
            self.metrics[t] = (np.eye(self.p), 0) if metric == "identity" else quasi_inverse(matrix, scale)
            if method == "kernel":
                spread = np.sqrt(np.diag(within[t]).mean()) if metric == "identity" else 1
                self.radii[t] = keys.get("r") or (self.amise() / count[t]) ** (1 / (self.p + 4)) * spread

    def c(self, s):
        return prod(1 + self.p / (2 * j) for j in range(1, s + 1))

    def amise(self):
        p, s = self.p, POWERS.get(self.keys["kernel"])
        if s is None:
            return 4 / (p + 2)
        return 2 ** (p + 2) * gamma(p / 2 + 1) * (p + 2 * s + 2) ** 2 * self.c(s) ** 2 / ((p + 2) * self.c(2 * s))

    def squared(self, d, t):
        return ((d @ self.metrics[t][0]) * d).sum(axis=-1)

    def log_density(self, z, without=None, tie_neutral=False):
        """At one row. `without` drops a training row from a kernel's or the neighbours' sums."""
        p, out, kept = self.p, np.full(self.g, -np.inf), np.arange(len(self.x)) != without
        x, y, w = self.x[kept], self.y[kept], self.w[kept]
        mass, log_ball = self.mass if tie_neutral else np.bincount(y, w, self.g), log(pi ** (p / 2) / gamma(p / 2 + 1))
        if self.method == "knn":
            squared = self.squared(x - z, self.present[0])
            k = self.keys.get("k") or max(1, int(len(self.x) * self.keys["kprop"] + 1e-9))
            edge = np.sort(squared)[min(k, len(x)) - 1]
            near = squared <= edge * (1 + 1e-9)
        for t in self.present:
            own, log_determinant = y == t, self.metrics[t][1]
            if mass[t] == 0:
                continue
            with np.errstate(divide="ignore"):
                if self.method == "normal":
                    out[t] = -(self.squared(z - mean_of(x[own], w[own]), t) + log_determinant + p * log(2 * pi)) / 2
                elif self.method == "knn":
                    log_volume = log_ball + p / 2 * log(edge) + log_determinant / 2 if edge else 0
                    out[t] = np.log(w[own & near].sum() / mass[t]) - log_volume
                else:
                    u, s = self.squared(x[own] - z, t) / self.radii[t] ** 2, POWERS.get(self.keys["kernel"])
                    if s is None:
                        total = logsumexp(-u / 2 + np.log(w[own])) - p / 2 * log(2 * pi) if own.any() else -np.inf
                    else:
                        inside = u < 1 - 1e-9 if s else u <= 1 + 1e-9
                        total = np.log(self.c(s) * w[own] @ (inside * np.abs(1 - u) ** s)) - log_ball
                    out[t] = total - log(mass[t]) - p * log(self.radii[t]) - log_determinant / 2
        return out

    def log_densities(self, z):
        return np.array([self.log_density(row) for row in z])


def leave_one_out(x, y, g, w=None, tie_neutral=False, **keys):
    w = np.ones(len(x)) if w is None else w
    if keys.get("method", "normal") != "normal":
        rule = Rule(x, y, g, w, **keys)
        return np.array([rule.log_density(x[i], i, tie_neutral) for i in range(len(x))])
    return by_folds(x, y, g, np.arange(len(x)), w, **keys)


def by_folds(x, y, g, fold, w=None, **keys):
    w, out = np.ones(len(x)) if w is None else w, np.empty((len(x), g))
    for f in np.unique(fold):
        rest = fold != f
        out[~rest] = Rule(x[rest], y[rest], g, w[rest], **keys).log_densities(x[~rest])
    return out


def posteriors(log_density, priors=1):
    with np.errstate(invalid="ignore"):
        odds = np.exp(log_density - log_density.max(axis=1, keepdims=True)) * priors
    return odds / odds.sum(axis=1, keepdims=True)


def verdicts(posterior, threshold=0):
    second, top = np.sort(posterior, axis=1)[:, -2:].T
    return np.where((second < top * (1 - 1e-10)) & (top >= threshold - 1e-12), posterior.argmax(axis=1), -1)


def confusion(y, into, g):
    table = np.zeros((g, g + 1), int)
    np.add.at(table, (y, into), 1)
    return table
