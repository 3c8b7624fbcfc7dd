"""The exact log density of AR(1) errors that share one autocorrelation, and its reverse pass.

Errors are (dates, k), NaN where missing, and start from their stationary distribution.
"""

import numpy as np

from bayestsm.kernels.dense import inverse
from bayestsm.kernels.jit import Array, helper, kernel, loop
from bayestsm.kernels.small import LOG_2PI


@kernel
def separate_terms(errors: Array, variances: Array, persistence: float) -> tuple[Array]:
    """Return each date's log density, for errors that are independent of each other."""
    dates, k = errors.shape
    terms = np.zeros(dates)
    for j in range(k):
        last, memory, known, precision, height = 0.0, 0.0, np.nan, 0.0, 0.0
        for t in range(dates):
            memory *= persistence
            if np.isnan(errors[t, j]):
                continue
            if memory != known:
                known, precision = memory, 1.0 / (variances[j] * (1.0 - memory * memory))
                height = 0.5 * (np.log(precision) - LOG_2PI)
            shock = errors[t, j] - memory * last
            terms[t] += height - 0.5 * shock * shock * precision
            last, memory = errors[t, j], 1.0
    return (terms,)


@kernel
def separate_terms_reverse(
    errors: Array, variances: Array, persistence: float, terms_bar: Array
) -> tuple[Array, Array, float]:
    """Return the cotangents of the three arguments."""
    dates, k = errors.shape
    errors_bar, variances_bar, persistence_bar = np.zeros((dates, k)), np.zeros(k), 0.0
    for j in range(k):
        # The slope is that of the memory in the persistence.
        row, last, memory, slope, misfit = 0, 0.0, 0.0, 0.0, 0.0
        for t in range(dates):
            memory, slope = memory * persistence, slope * persistence + memory
            if np.isnan(errors[t, j]):
                continue
            per_share, shock = 1.0 / (1.0 - memory * memory), errors[t, j] - memory * last
            pull = terms_bar[t] * shock * per_share / variances[j]
            excess = pull * shock - terms_bar[t]
            errors_bar[t, j] -= pull
            errors_bar[row, j] += pull * memory
            persistence_bar += slope * (pull * last - excess * memory * per_share)
            misfit += excess
            row, last, memory, slope = t, errors[t, j], 1.0, 0.0
        variances_bar[j] = 0.5 * misfit / variances[j]
    return errors_bar, variances_bar, persistence_bar


@helper
def _filtered_dates(errors: Array) -> Array:
    """Mark the dates that need the Kalman filter: all but complete ones after a complete one."""
    marks, before = np.ones(len(errors), np.bool_), False
    for t in range(len(errors)):
        complete = True
        for j in range(errors.shape[1]):
            complete &= not np.isnan(errors[t, j])
        marks[t], before = not (complete and before), complete
    return marks


@helper
def _shock_precision(cov: Array, persistence: float) -> tuple[Array, float]:
    """Return the precision of a step's shocks, and the log of their density at zero."""
    shock_cov = np.empty(cov.shape)
    for i, j in np.ndindex(cov.shape):
        shock_cov[i, j] = (1.0 - persistence**2) * cov[max(i, j), min(i, j)]
    precision, log_det = inverse(shock_cov, True)
    return precision, -0.5 * (log_det + len(cov) * LOG_2PI)


@loop
def _pulls(errors: Array, t: int, persistence: float, precision: Array, out: Array) -> float:
    """Give the precision times a date's shocks, and return their squared distance."""
    misfit = 0.0
    for i in range(len(out)):
        pull = 0.0
        for j in range(len(out)):
            pull += precision[i, j] * (errors[t, j] - persistence * errors[t - 1, j])
        out[i] = pull
        misfit += pull * (errors[t, i] - persistence * errors[t - 1, i])
    return misfit


@loop
def _update(errors: Array, mean: Array, spread: Array, gains: Array) -> float:
    """Take in a date's errors one by one. Each leaves its covariances and its surprise."""
    k, total = len(errors), 0.0
    for j in range(k):
        if np.isnan(errors[j]):
            continue
        g, variance, surprise = gains[j], spread[j, j], errors[j] - mean[j]
        for a in range(k):
            g[a] = spread[j, a]
        g[k] = surprise
        for a in range(k):
            mean[a] += g[a] * surprise / variance
            for b in range(k):
                spread[a, b] -= g[a] * g[b] / variance
        total -= 0.5 * (LOG_2PI + np.log(variance) + surprise * surprise / variance)
    return total


@loop
def _update_reverse(
    errors: Array, gains: Array, weight: float, mean_bar: Array, spread_bar: Array,
    errors_bar: Array, work: Array,
) -> None:  # fmt: skip
    k = len(errors)
    for j in range(k - 1, -1, -1):
        if np.isnan(errors[j]):
            continue
        g, precision, along, square = gains[j], 1.0 / gains[j, j], 0.0, 0.0
        ratio = g[k] * precision
        for a in range(k):
            work[a] = 0.0
            for b in range(k):
                work[a] += (spread_bar[a, b] + spread_bar[b, a]) * g[b]
            along += mean_bar[a] * g[a]
            square += 0.5 * work[a] * g[a]
        for a in range(k):
            spread_bar[j, a] += mean_bar[a] * ratio - work[a] * precision
        spread_bar[j, j] += precision * (square * precision - along * ratio)
        spread_bar[j, j] += 0.5 * weight * (ratio * ratio - precision)
        surprise_bar = along * precision - weight * ratio
        errors_bar[j] += surprise_bar
        mean_bar[j] -= surprise_bar


@kernel
def joint_terms(errors: Array, cov: Array, persistence: float) -> tuple[Array, Array, Array]:
    """Return each date's log density, for errors with the lower triangle of ``cov`` (k, k).

    For each date that is filtered, the tape has the covariance and then the mean of the errors of
    the date before, and the gains.
    """
    (dates, k), marks = errors.shape, _filtered_dates(errors)
    precision, height = _shock_precision(cov, persistence)
    terms, mean, spread, pulls = np.empty(dates), np.zeros(k), np.zeros((k, k)), np.empty(k)
    count = 0
    for t in range(dates):
        count += marks[t]
    earlier, gains, row = np.empty((count, k + 1, k)), np.empty((count, k, k + 1)), 0
    for t in range(dates):
        if not marks[t]:
            terms[t] = height - 0.5 * _pulls(errors, t, persistence, precision, pulls)
            continue
        memory, known = persistence if t else 0.0, t > 0 and not marks[t - 1]
        for i in range(k):
            earlier[row, k, i] = errors[t - 1, i] if known else mean[i]
            mean[i] = memory * earlier[row, k, i]
            for j in range(k):
                earlier[row, i, j] = 0.0 if known else spread[i, j]
                stationary = cov[max(i, j), min(i, j)]
                spread[i, j] = stationary + memory**2 * (earlier[row, i, j] - stationary)
        terms[t] = _update(errors[t], mean, spread, gains[row])
        row += 1
    return terms, earlier, gains


@kernel
def joint_terms_reverse(
    errors: Array, cov: Array, persistence: float, earlier: Array, gains: Array, terms_bar: Array
) -> tuple[Array, Array, float]:
    """Return the cotangents of the three arguments."""
    (dates, k), marks = errors.shape, _filtered_dates(errors)
    precision = _shock_precision(cov, persistence)[0]
    errors_bar, cov_bar, persistence_bar = np.zeros((dates, k)), np.zeros((k, k)), 0.0
    mean_bar, spread_bar, shock_bar = np.zeros(k), np.zeros((k, k)), np.zeros((k, k))
    work, row, weights = np.empty(k), len(gains), 0.0
    for t in range(dates - 1, -1, -1):
        if not marks[t]:
            _pulls(errors, t, persistence, precision, work)
            weights += terms_bar[t]
            for i in range(k):
                pull = terms_bar[t] * work[i]
                errors_bar[t, i] -= pull
                errors_bar[t - 1, i] += pull * persistence
                persistence_bar += pull * errors[t - 1, i]
                for j in range(k):
                    shock_bar[i, j] += 0.5 * pull * work[j]
            continue
        row -= 1
        _update_reverse(
            errors[t], gains[row], terms_bar[t], mean_bar, spread_bar, errors_bar[t], work
        )
        memory, known = persistence if t else 0.0, t > 0 and not marks[t - 1]
        for i in range(k):
            persistence_bar += mean_bar[i] * earlier[row, k, i]
            errors_bar[t - 1, i] += known * memory * mean_bar[i]
            mean_bar[i] *= 0.0 if known else memory
            for j in range(k):
                lower = max(i, j), min(i, j)
                persistence_bar += 2 * memory * spread_bar[i, j] * (earlier[row, i, j] - cov[lower])
                cov_bar[lower] += (1.0 - memory**2) * spread_bar[i, j]
                spread_bar[i, j] *= 0.0 if known else memory**2
    for i, j in np.ndindex(k, k):
        lower, entry = (max(i, j), min(i, j)), shock_bar[i, j] - 0.5 * weights * precision[i, j]
        cov_bar[lower] += (1.0 - persistence**2) * entry
        persistence_bar -= 2 * persistence * entry * cov[lower]
    return errors_bar, cov_bar, persistence_bar
