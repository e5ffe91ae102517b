"""Loops over rows that may have missing values."""

import numpy as np

from discrim_core.arrays import Floats, Integers

from .compiled import compiled

MOST_CANCELLED = 1e4  # a distance that is so many times less than the terms it came from is worked out again


@compiled()
def filled_and_marked(x: Floats, fills: Floats, marked: Integers) -> Floats:
    """(n, p) rows with each NaN filled; and for each marked variable one more column, which is 1 where it was NaN."""
    n, p = x.shape
    out = np.empty((n, p + len(marked)))
    for i in range(n):
        row = x[i]
        filled = out[i]
        for j in range(p):
            filled[j] = row[j] if row[j] == row[j] else fills[j]
        for a in range(len(marked)):
            filled[p + a] = 0.0 if row[marked[a]] == row[marked[a]] else 1.0
    return out


@compiled()
def dummy_coded(numbers: Floats, places: Integers, codes: Integers, spans: Integers, out: Floats) -> None:
    """Write (n, k) numbers to their places among zeros, and each of (m, n) codes as a 1 in its column's span."""
    for i in range(len(out)):
        row = out[i]
        for j in range(len(places)):
            row[places[j]] = numbers[i, j]
        for column in range(len(codes)):
            code = codes[column, i]
            if code > 0:
                row[spans[column, 0] + code - 1] = 1.0
            elif code < 0:
                for j in range(spans[column, 0], spans[column, 1]):
                    row[j] = np.nan


@compiled(fastmath=("reassoc", "contract"))
def cut_to_observed(
    x: Floats, centre: Floats, means: Floats, pulls: Floats, precisions: Floats, whitenings: Floats, squared: Floats
) -> Floats:
    """Lessen (n, g) squared distances, of rows whose gaps were filled with the centre, to those of the observed parts.

    `means` are from the centre, and `pulls` are their products with the precisions, both (g, p). There is one precision
    and one whitening, (p, p), for all groups or for each. Returns ln |P_MM|, (n, g), for the missing set M.
    """
    n, p = x.shape
    log_determinants = np.empty(squared.shape)
    missing = np.empty(p, np.int64)
    from_centre = np.empty(p)
    deviation = np.empty(p)
    factor = np.empty((p, p))  # Cholesky's, of P_MM, with the reciprocals on its diagonal
    pulled = np.empty(p)
    solved = np.empty(p)
    for i in range(n):
        k = 0
        for j in range(p):
            is_missing = x[i, j] != x[i, j]
            from_centre[j] = 0.0 if is_missing else x[i, j] - centre[j]
            missing[k] = j
            k += is_missing

        log_determinant = 0.0
        for t in range(len(means)):
            own = min(t, len(precisions) - 1)
            if own == t:
                log_determinant = 0.0
                for a in range(k):
                    precision = precisions[t, missing[a]]
                    total = 0.0
                    for j in range(p):
                        total += precision[j] * from_centre[j]
                    pulled[a] = total
                    for b in range(a + 1):
                        rest = precision[missing[b]]
                        for c in range(b):
                            rest -= factor[a, c] * factor[b, c]
                        if b < a:
                            factor[a, b] = rest * factor[b, b]
                        else:
                            factor[a, a] = 1 / np.sqrt(rest)
                            log_determinant += np.log(rest)
            log_determinants[i, t] = log_determinant

            explained = 0.0
            for a in range(k):
                rest = pulled[a] - pulls[t, missing[a]]
                for c in range(a):
                    rest -= factor[a, c] * solved[c]
                solved[a] = rest * factor[a, a]
                explained += solved[a] * solved[a]
            squared[i, t] -= explained
            if not explained > MOST_CANCELLED * (1 + squared[i, t]):
                continue

            # The same distance with no cancelling: that of the row whose gaps hold their means given the rest of it.
            for j in range(p):
                deviation[j] = from_centre[j] - means[t, j]
            for a in range(k - 1, -1, -1):
                for c in range(a + 1, k):
                    solved[a] -= factor[c, a] * solved[c]
                solved[a] *= factor[a, a]
                deviation[missing[a]] -= solved[a]
            squared[i, t] = 0.0
            for direction in whitenings[own]:
                total = 0.0
                for j in range(p):
                    total += direction[j] * deviation[j]
                squared[i, t] += total * total
    return log_determinants
