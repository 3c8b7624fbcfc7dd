"""Further rows of a `Process`, such as surveys: their update, and its reverse pass.

After a date's series, each row that has a value conditions the state on it. With z its loadings,
s = P z and f = z's + its variance, the surprise v adds s v / f to the mean, and takes s s' / f
from P. The state has ``count`` entries, of which the rows load on the first ``len(full)``.
"""

import numpy as np

from bayestsm.kernels.exact import clear_known
from bayestsm.kernels.jit import Array, Size, helper, inline, vector
from bayestsm.kernels.process import Process
from bayestsm.kernels.small import LOG_2PI, copy_vector, dot


@helper
def first_updates(values: Array) -> Array:
    """Count the ``values`` (rows, dates) before each date, and then all of them."""
    counts = np.zeros(values.shape[1] + 1, np.int64)
    for row in values:
        for t in range(len(row)):
            counts[t + 1] += not np.isnan(row[t])
    for t in range(values.shape[1]):
        counts[t + 1] += counts[t]
    return counts


@inline
def take_rows(
    values: Array, process: Process, mean: Array, cov: Array, count: int, updates: Array,
    full: Size,
) -> float:  # fmt: skip
    """Condition a state on one date's ``values`` (rows,), and return their log-likelihood.

    Each leaves v, 1 / f and s in a row of ``updates``.
    """
    total, determinant, done, z = 0.0, 1.0, 0, vector(full)
    for i in range(len(values)):
        if np.isnan(values[i]):
            continue
        copy_vector(process.row_loadings[i], z, full)
        spread = updates[done, 2:]
        for j in range(count):
            spread[j] = dot(cov[j], z, full)
        variance = process.row_var[i] + dot(z, spread, full)
        precision = 1.0 / variance if variance > 0.0 else np.nan
        surprise = values[i] - process.row_intercept[i] - dot(z, mean, full)
        for j in range(count):
            gain = spread[j] * precision
            mean[j] += gain * surprise
            for k in range(j + 1):
                cov[j, k] = cov[k, j] = cov[j, k] - gain * spread[k]
        if process.row_var[i] == 0.0:
            clear_known(cov, spread, precision, count)
        updates[done, 0], updates[done, 1] = surprise, precision
        total += LOG_2PI + surprise * surprise * precision
        determinant *= variance
        if determinant < 1e-150:
            total, determinant = total + np.log(determinant), 1.0
        done += 1
    return -0.5 * (total + np.log(determinant))


@inline
def reverse_rows(
    values: Array, process: Process, weight: float, updates: Array, mean: Array, cov: Array,
    count: int, bar: Process, mean_bar: Array, cov_bar: Array, spread_bar: Array, full: Size,
) -> None:  # fmt: skip
    """Undo `take_rows` on the ``mean`` and ``cov`` that it left, and pull their cotangents back.

    ``spread_bar`` (count,) is scratch.
    """
    left, z = len(updates), vector(full)
    for i in range(len(values) - 1, -1, -1):
        if np.isnan(values[i]):
            continue
        left -= 1
        copy_vector(process.row_loadings[i], z, full)
        precision, spread = updates[left, 1], updates[left, 2:]
        scaled = updates[left, 0] * precision
        through_mean = through_cov = 0.0
        for j in range(count):
            pulled = 0.0
            for k in range(count):
                pulled += cov_bar[j, k] * spread[k]
                cov[j, k] += spread[j] * spread[k] * precision
            mean[j] -= spread[j] * scaled
            through_mean += mean_bar[j] * spread[j] * precision
            through_cov += pulled * spread[j] * precision**2
            spread_bar[j] = mean_bar[j] * scaled - 2.0 * pulled * precision
        surprise_bar = through_mean - weight * scaled
        variance_bar = through_cov - through_mean * scaled + 0.5 * weight * (scaled**2 - precision)
        bar.row_intercept[i] -= surprise_bar
        bar.row_var[i] += variance_bar
        for k in range(len(full)):
            spread_bar[k] += variance_bar * z[k]
        for k in range(len(full)):
            loading_bar = variance_bar * spread[k] - surprise_bar * mean[k]
            mean_bar[k] -= surprise_bar * z[k]
            for j in range(count):
                loading_bar += cov[k, j] * spread_bar[j]
                cov_bar[j, k] += 0.5 * spread_bar[j] * z[k]
                cov_bar[k, j] += 0.5 * spread_bar[j] * z[k]
            bar.row_loadings[i, k] += loading_bar
