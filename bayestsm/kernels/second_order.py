"""The filter for series that are quadratic in factors which it takes as normal on each date.

It is the quadratic Kalman filter with its products reset, which then need no place in the state.
With mean x and covariance P, the series c + b'x + x'A x have slopes h = b + 2 A x, and

    mean = c + b'x + x'A x + tr(A P),    cov(i, j) = h_i' P h_j + 2 tr(A_i P A_j P) + noise

Only the last q of the n factors enter A. The series lie along the last axis, in whole registers.
The series and the transition are those of each row's regime.
"""

from typing import Any, NamedTuple

import numpy as np

from bayestsm.kernels.jit import Array, Size, helper, inline, kernel, loop, matrix, vector
from bayestsm.kernels.lanes import (
    LANES,
    at_lane,
    lanes_matrix,
    lanes_vector,
    load,
    padded,
    repeat,
    store,
)
from bayestsm.kernels.small import LOG_2PI, copy_matrix, copy_vector, dot, matmul


class Series(NamedTuple):
    """The series' c (w,), b (n, w), A (q, q, w) and noise variances (w,), padded with zeros."""

    intercept: Array
    loadings: Array
    bends: Array
    noise_var: Array


@helper
def blank_series(regimes: int, m: int, n: int, q: int) -> Series:
    """Return zeros for every regime, along a first axis."""
    width = padded(m)
    row = (regimes, width)
    loadings, bends = np.zeros((regimes, n, width)), np.zeros((regimes, q, q, width))
    return Series(np.zeros(row), loadings, bends, np.zeros(row))


@helper
def padded_series(intercept: Array, loadings: Array, bends: Array, noise_var: Array) -> Series:
    """Move the series from the second axis of each array to the last, and make A symmetric."""
    (regimes, m, n), q = loadings.shape, bends.shape[2]
    out = blank_series(regimes, m, n, q)
    for r, j in np.ndindex(regimes, m):
        out.intercept[r, j], out.noise_var[r, j] = intercept[r, j], noise_var[r, j]
        for a in range(n):
            out.loadings[r, a, j] = loadings[r, j, a]
        for a in range(q):
            for b in range(q):
                out.bends[r, a, b, j] = 0.5 * (bends[r, j, a, b] + bends[r, j, b, a])
    return out


@helper
def in_regime(every: Series, regime: int) -> Series:
    """Return the series of one regime."""
    intercept, loadings, bends, noise_var = every
    if not 0 <= regime < len(intercept):
        raise ValueError("Each row's regime must be one of those given.")
    return Series(intercept[regime], loadings[regime], bends[regime], noise_var[regime])


@inline
def slopes_at(series: Series, at: int, x: Array, out: Array, size: Size, squared: Size) -> None:
    """Give h (n, LANES) of the series from ``at`` on."""
    first = len(size) - len(squared)
    for a in range(len(size)):
        store(out[a], 0, load(series.loadings[a], at))
    for a in range(len(squared)):
        slope = load(out[first + a], 0)
        for b in range(len(squared)):
            slope += load(series.bends[a, b], at) * (2.0 * x[first + b])
        store(out[first + a], 0, slope)


@inline
def times_cov(bends: Array, at: int, cov: Array, out: Array, size: Size, squared: Size) -> None:
    """Give A P (q, q, LANES) for the matrices in ``bends`` from ``at`` on."""
    first = len(size) - len(squared)
    for a in range(len(squared)):
        for b in range(len(squared)):
            entry = repeat(0.0)
            for c in range(len(squared)):
                entry += load(bends[a, c], at) * cov[first + c, first + b]
            store(out[a, b], 0, entry)


@inline
def cov_times(cov: Array, product: Array, a: int, b: int, size: Size, squared: Size) -> Any:
    """Return an entry of P A P, from the ``product`` of `times_cov`."""
    first, entry = len(size) - len(squared), repeat(0.0)
    for c in range(len(squared)):
        entry += load(product[c, b], 0) * cov[first + a, first + c]
    return entry


@loop
def _moments(
    series: Series, m: int, x: Array, cov: Array, slopes: Array, table: Array, size: Size,
    squared: Size,
) -> None:  # fmt: skip
    """Fill a table with the series' covariances, those of the factors with them, and their means.

    It has m + n + 1 rows in that order, and leaves out the noise.
    """
    n, q, width = len(size), len(squared), len(series.intercept)
    h, product, spread = lanes_vector(size), lanes_matrix(squared), lanes_matrix(squared)
    for at in range(0, width, LANES):
        slopes_at(series, at, x, h, size, squared)
        for a in range(n):
            store(slopes[a], at, load(h[a], 0))
    for at in range(0, width, LANES):
        times_cov(series.bends, at, cov, product, size, squared)
        mean = load(series.intercept, at)
        for a in range(n):
            mean += (load(series.loadings[a], at) + load(slopes[a], at)) * (0.5 * x[a])
            cross = repeat(0.0)
            for b in range(n):
                cross += load(slopes[b], at) * cov[a, b]
            store(h[a], 0, cross)
            store(table[m + a], at, cross)
        for a in range(q):
            mean += load(product[a, a], 0)
            for b in range(a + 1):
                weight = 2.0 if a == b else 4.0
                store(spread[a, b], 0, cov_times(cov, product, a, b, size, squared) * weight)
        store(table[m + n], at, mean)
        for i in range(m):
            linear = repeat(0.0)
            for a in range(n):
                linear += load(h[a], 0) * slopes[a, i]
            for a in range(q):
                bent = repeat(0.0)
                for b in range(a + 1):
                    bent += load(spread[a, b], 0) * series.bends[a, b, i]
                linear += bent
            store(table[i], at, linear)


@loop
def _sweep(table: Array, k: int, precision: float) -> None:
    """Do one step of Gauss-Jordan elimination in place, on the pivot k of a symmetric table."""
    rows, width = table.shape
    last = k // LANES * LANES
    # The register that holds column k goes last, as the others read their multipliers from it.
    for at in range(0, width, LANES):
        if at != last:
            pivot_row = load(table[k], at) * precision
            for i in range(rows):
                store(table[i], at, load(table[i], at) - pivot_row * table[i, k])
            store(table[k], at, pivot_row)
    others = at_lane(k - last, 0.0, repeat(1.0))
    pivot_row = at_lane(k - last, -1.0, load(table[k], last)) * precision
    for i in range(rows):
        store(table[i], last, load(table[i], last) * others - pivot_row * table[i, k])
    store(table[k], last, pivot_row)


@loop
def _update(
    y: Array, noise_var: Array, share: float, table: Array, x: Array, cov: Array,
    size: Size,
) -> float:  # fmt: skip
    """Take in one date, with a share of its precision, and return its log density.

    Between the series that were seen, the table of `_moments` becomes minus the inverse of their
    covariance, the gain, and that inverse times the errors. In a gap the last row has minus the
    series' filtered mean.
    """
    m, n, cross = len(y), len(size), vector(size)
    for k in range(m):
        table[k, k] += noise_var[k] / share
        table[m + n, k] = (0.0 if np.isnan(y[k]) else y[k]) - table[m + n, k]
    misfit, determinant = 0.0, 1.0
    for k in range(m):
        if np.isnan(y[k]):
            continue
        variance, error = table[k, k], table[m + n, k]
        if not variance > 0.0:
            return -np.inf
        precision = 1.0 / variance
        for a in range(n):
            cross[a] = table[m + a, k]
        _sweep(table, k, precision)
        for a in range(n):
            gain = cross[a] * precision
            x[a] += gain * error
            for b in range(a + 1):
                cov[a, b] = cov[b, a] = cov[a, b] - gain * cross[b]
        misfit += LOG_2PI + error * error * precision
        determinant *= variance
        if not 1e-150 < determinant < 1e150:
            misfit, determinant = misfit + np.log(determinant), 1.0
    return -0.5 * (misfit + np.log(determinant))


@loop
def _predict(
    drift: Array, transition: Array, shock_cov: Array, x: Array, cov: Array, size: Size
) -> None:
    product, before = matrix(size), vector(size)
    matmul(transition, cov, product, size)
    copy_vector(x, before, size)
    for i in range(len(size)):
        x[i] = drift[i] + dot(transition[i], before, size)
        for j in range(i + 1):
            cov[i, j] = cov[j, i] = shock_cov[i, j] + dot(product[i], transition[j], size)


@kernel
def second_order_filter(
    y: Array, regimes: Array, shares: Array, intercept: Array, loadings: Array, bends: Array,
    noise_var: Array, drift: Array, transition: Array, shock_cov: Array, initial_mean: Array,
    initial_cov: Array, size: Size, squared: Size,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    """Return the log density of each row of y (rows, m), all -inf on failure, and the tape.

    The first rows are one date again and again, each time with that one of the ``shares`` of its
    precision. Covariances must be symmetric.

    The tape has the means (rows, 2, n) and covariances before and after each update, and the
    tables that `_update` leaves. It is empty on failure.
    """
    (rows, m), n = y.shape, len(size)
    every, width = padded_series(intercept, loadings, bends, noise_var), padded(m)
    regime, series = 0, in_regime(every, 0)
    terms, means, covs = np.empty(rows), np.empty((rows, 2, n)), np.empty((rows, 2, n, n))
    tables, slopes = np.empty((rows, m + n + 1, width)), np.empty((n, width))
    x, cov, kept = vector(size), matrix(size), rows
    copy_vector(initial_mean, x, size)
    copy_matrix(initial_cov, cov, size)
    for t in range(rows):
        if regimes[t] != regime:
            regime = int(regimes[t])
            series = in_regime(every, regime)
        if t >= max(len(shares), 1):
            _predict(drift, transition[regime], shock_cov, x, cov, size)
        copy_vector(x, means[t, 0], size)
        copy_matrix(cov, covs[t, 0], size)
        _moments(series, m, x, cov, slopes, tables[t], size, squared)
        share = shares[t] if t < len(shares) else 1.0
        terms[t] = _update(y[t], series.noise_var, share, tables[t], x, cov, size)
        if not np.isfinite(terms[t]):
            terms[:], kept = -np.inf, 0
            break
        copy_vector(x, means[t, 1], size)
        copy_matrix(cov, covs[t, 1], size)
    return terms, means[:kept], covs[:kept], tables[:kept]
