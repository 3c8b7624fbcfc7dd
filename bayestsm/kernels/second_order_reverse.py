"""The reverse pass of `bayestsm.kernels.second_order`, in whose notation S is cov(i, j)."""

from typing import NamedTuple

import numpy as np

from bayestsm.kernels.jit import Array, Size, kernel, loop, matrix, vector
from bayestsm.kernels.lanes import (
    LANES,
    add_to,
    if_less,
    lanes_matrix,
    lanes_vector,
    load,
    padded,
    repeat,
    store,
    total,
)
from bayestsm.kernels.second_order import (
    Series,
    blank_series,
    cov_times,
    in_regime,
    padded_series,
    slopes_at,
    times_cov,
)
from bayestsm.kernels.small import copy_vector, dot, matmul, vecmat


class _Work(NamedTuple):
    """One date's rows, zero in gaps. The last three are cotangents.

    Attributes
    ----------
    seen : (w,), 1 or 0
    slopes : (n, w)
    gain : (n + 2, w), followed by S⁻¹ times the errors, and the gain's transpose times x_bar
    mean_bar : (w,), of the series
    cross_bar : (n, w), of the factors' covariances with the series
    cov_bar : (m, w), of S
    """

    seen: Array
    slopes: Array
    gain: Array
    mean_bar: Array
    cross_bar: Array
    cov_bar: Array


@loop
def _reverse_update(
    weight: float, table: Array, x_bar: Array, cov_bar: Array, work: _Work, size: Size
) -> None:
    """Find the cotangents of the series' moments, from those of the filtered factors'."""
    n, (m, width), pulled = len(size), work.cov_bar.shape, lanes_vector(size)
    for at in range(0, width, LANES):
        seen, moved = load(work.seen, at), repeat(0.0)
        for a in range(n + 1):
            store(work.gain[a], at, if_less(0.5, seen, load(table[m + a], at), 0.0))
        for a in range(n):
            moved += load(work.gain[a], at) * x_bar[a]
        store(work.gain[n + 1], at, moved)
    for at in range(0, width, LANES):
        scaled, moved = load(work.gain[n], at), load(work.gain[n + 1], at)
        mean_bar = scaled * weight - moved
        store(work.mean_bar, at, mean_bar)
        for a in range(n):
            entry = repeat(0.0)
            for b in range(n):
                entry += load(work.gain[b], at) * cov_bar[a, b]
            store(pulled[a], 0, entry)
            store(work.cross_bar[a], at, scaled * x_bar[a] - entry * 2.0)
        half = load(work.seen, at) * (0.5 * weight)
        for i in range(m):
            entry = load(table[i], at) * half * work.seen[i]
            entry += (mean_bar * work.gain[n, i] - scaled * work.gain[n + 1, i]) * 0.5
            for a in range(n):
                entry += load(pulled[a], 0) * work.gain[a, i]
            store(work.cov_bar[i], at, entry)


@loop
def _reverse_moments(
    series: Series, x: Array, cov: Array, work: _Work, bar: Series, x_bar: Array, cov_bar: Array,
    size: Size, squared: Size,
) -> None:  # fmt: skip
    """Add what the series' moments give to the cotangents of the series and of the factors'."""
    n, q, (m, width) = len(size), len(squared), work.cov_bar.shape
    first, x_sums, cov_sums = n - q, lanes_vector(size), lanes_matrix(size)
    h, h_bar, product = lanes_vector(size), lanes_vector(size), lanes_matrix(squared)
    for at in range(0, width, LANES):
        slopes_at(series, at, x, h, size, squared)
        for a in range(n):
            store(work.slopes[a], at, load(h[a], 0))
    for at in range(0, width, LANES):
        # The slopes and the matrices A of all series, weighted by the cotangent of S.
        mixed, mixed_bends = lanes_vector(size), lanes_matrix(squared)
        for i in range(m):
            weights = load(work.cov_bar[i], at)
            for a in range(n):
                add_to(mixed[a], 0, weights * work.slopes[a, i])
            for a in range(q):
                for b in range(a + 1):
                    add_to(mixed_bends[a, b], 0, weights * series.bends[a, b, i])
        for a in range(q):
            for b in range(a):
                store(mixed_bends[b, a], 0, load(mixed_bends[a, b], 0))
        times_cov(mixed_bends, 0, cov, product, size, squared)

        mean_bar = load(work.mean_bar, at)
        add_to(bar.intercept, at, mean_bar)
        for a in range(n):
            slope, entry = load(work.slopes[a], at), repeat(0.0)
            for b in range(n):
                once = load(work.cross_bar[b], at) + load(mixed[b], 0)
                entry += (once + load(mixed[b], 0)) * cov[a, b]
                add_to(cov_sums[a, b], 0, slope * once)
            store(h_bar[a], 0, entry)
            add_to(bar.loadings[a], at, entry + mean_bar * x[a])
            add_to(x_sums[a], 0, mean_bar * slope)
        for a in range(q):
            row = first + a
            for b in range(q):
                add_to(
                    x_sums[row], 0, load(series.bends[a, b], at) * load(h_bar[first + b], 0) * 2.0
                )
            for b in range(a + 1):
                column = first + b
                entry = cov_times(cov, product, a, b, size, squared) * 4.0
                entry += mean_bar * (cov[row, column] + x[row] * x[column])
                entry += load(h_bar[row], 0) * x[column] + load(h_bar[column], 0) * x[row]
                add_to(bar.bends[a, b], at, entry)
                # Summed over the series this is symmetric, so one triangle stands for both.
                entry = repeat(0.0)
                for c in range(q):
                    entry += load(series.bends[a, c], at) * load(product[b, c], 0)
                entry = entry * 4.0 + mean_bar * load(series.bends[a, b], at)
                add_to(cov_sums[row, column], 0, entry * (1.0 if a == b else 2.0))
    for a in range(n):
        x_bar[a] += total(load(x_sums[a], 0))
        for b in range(a + 1):
            both = total(load(cov_sums[a, b], 0) + load(cov_sums[b, a], 0))
            cov_bar[a, b] = cov_bar[b, a] = cov_bar[a, b] + 0.5 * both


@loop
def _reverse_predict(
    transition: Array, x: Array, cov: Array, x_bar: Array, cov_bar: Array, drift_bar: Array,
    transition_bar: Array, shock_bar: Array, size: Size,
) -> None:  # fmt: skip
    n, pulled, before_bar = len(size), matrix(size), vector(size)
    matmul(cov_bar, transition, pulled, size)
    vecmat(x_bar, transition, before_bar, size)
    for i in range(n):
        drift_bar[i] += x_bar[i]
        for j in range(n):
            shock_bar[i, j] += cov_bar[i, j]
            transition_bar[i, j] += x_bar[i] * x[j] + 2.0 * dot(pulled[i], cov[j], size)
    copy_vector(before_bar, x_bar, size)
    for i in range(n):
        for j in range(i + 1):
            entry = 0.0
            for k in range(n):
                entry += transition[k, i] * pulled[k, j]
            cov_bar[i, j] = cov_bar[j, i] = entry


@kernel
def second_order_reverse(
    y: Array, regimes: Array, shares: Array, intercept: Array, loadings: Array, bends: Array,
    noise_var: Array, drift: Array, transition: Array, shock_cov: Array, initial_mean: Array,
    initial_cov: Array, means: Array, covs: Array, tables: Array, terms_bar: Array, size: Size,
    squared: Size,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the cotangents of every argument but the regimes and shares; zero after a failure."""
    (count, m), n, q = intercept.shape, len(size), len(squared)
    every, width = padded_series(intercept, loadings, bends, noise_var), padded(m)
    every_bar = blank_series(count, m, n, q)
    regime, series, bar = 0, in_regime(every, 0), in_regime(every_bar, 0)
    work = _Work(
        np.zeros(width), np.zeros((n, width)), np.zeros((n + 2, width)),
        np.zeros(width), np.zeros((n, width)), np.zeros((m, width)),
    )  # fmt: skip
    drift_bar, transition_bar, shock_bar = np.zeros(n), np.zeros((count, n, n)), np.zeros((n, n))
    y_bar, x_bar, cov_bar = np.zeros(y.shape), np.zeros(n), np.zeros((n, n))
    for t in range(len(means) - 1, -1, -1):
        if regimes[t] != regime:
            regime = int(regimes[t])
            series, bar = in_regime(every, regime), in_regime(every_bar, regime)
        for j in range(m):
            work.seen[j] = 0.0 if np.isnan(y[t, j]) else 1.0
        _reverse_update(terms_bar[t], tables[t], x_bar, cov_bar, work, size)
        _reverse_moments(series, means[t, 0], covs[t, 0], work, bar, x_bar, cov_bar, size, squared)
        inflation = 1.0 / shares[t] if t < len(shares) else 1.0
        for j in range(m):
            y_bar[t, j] = -work.mean_bar[j]
            bar.noise_var[j] += inflation * work.cov_bar[j, j]
        if t >= max(len(shares), 1):
            _reverse_predict(
                transition[regime], means[t - 1, 1], covs[t - 1, 1], x_bar, cov_bar,
                drift_bar, transition_bar[regime], shock_bar, size,
            )  # fmt: skip

    intercept_bar, noise_bar = np.zeros((count, m)), np.zeros((count, m))
    loadings_bar, bends_bar = np.zeros((count, m, n)), np.zeros((count, m, q, q))
    for r, j in np.ndindex(count, m):
        intercept_bar[r, j], noise_bar[r, j] = every_bar.intercept[r, j], every_bar.noise_var[r, j]
        for a in range(n):
            loadings_bar[r, j, a] = every_bar.loadings[r, a, j]
        for a in range(q):
            for b in range(q):
                bends_bar[r, j, a, b] = every_bar.bends[r, max(a, b), min(a, b), j]
    return (
        y_bar, intercept_bar, loadings_bar, bends_bar, noise_bar, drift_bar, transition_bar,
        shock_bar, x_bar, cov_bar,
    )  # fmt: skip
