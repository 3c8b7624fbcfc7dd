"""Factors from the yields that are priced exactly, and the density of the errors on the rest."""

import numpy as np

from bayestsm.kernels.dense import inverse
from bayestsm.kernels.jit import Array, Size, helper, inline, kernel, vector
from bayestsm.kernels.small import LOG_2PI, add_scaled, dot, matvec, vecmat


@helper
def _split(exact: Array, m: int, k: int) -> tuple[Array, Array]:
    """Return the columns that are priced exactly, and the others."""
    chosen, taken = np.empty(len(exact), np.int64), np.zeros(m, np.bool_)
    for i in range(len(exact)):
        if not 0 <= exact[i] < m or taken[int(exact[i])] or len(exact) + k != m:
            raise ValueError("Each column must be either exact, once, or have an error variance.")
        chosen[i] = int(exact[i])
        taken[chosen[i]] = True
    others, count = np.empty(k, np.int64), 0
    for j in range(m):
        if not taken[j]:
            others[count] = j
            count += 1
    return chosen, others


@helper
def _exact_inverse(loadings: Array, chosen: Array) -> tuple[Array, float]:
    square = np.empty((len(chosen), len(chosen)))
    for i, j in np.ndindex(square.shape):
        square[i, j] = loadings[chosen[i], j]
    return inverse(square, False)


@helper
def _precision(error_var: Array, error_cov: Array, seen: Array) -> tuple[Array, float]:
    """Return the precision of the errors that are seen, and the log of their density at zero.

    For independent errors it is one row, the diagonal.
    """
    k, height = len(error_var), 0.0
    if not len(error_cov):
        row = np.zeros((1, k))
        for i in range(k):
            if seen[i]:
                row[0, i] = 1.0 / error_var[i]
                height -= 0.5 * (LOG_2PI + np.log(error_var[i]))
        return row, height
    cov = np.zeros((k, k))
    for i in range(k):
        cov[i, i] = error_var[i] if seen[i] else 1.0
        height -= 0.5 * LOG_2PI * seen[i]
        for j in range(i):
            cov[i, j] = cov[j, i] = error_cov[i, j] if seen[i] and seen[j] else 0.0
    precision, log_det = inverse(cov, True)
    for i in range(k):
        precision[i, i] *= seen[i]
    return precision, height - 0.5 * log_det


@inline
def _errors(
    y: Array, t: int, others: Array, intercept: Array, loadings: Array, x: Array,
    seen: Array, errors: Array, size: Size,
) -> bool:  # fmt: skip
    """Fill in a date's errors, zero where missing. Returns whether ``seen`` had to change."""
    changed = False
    for i in range(len(others)):
        j = others[i]
        present = not np.isnan(y[j, t])
        changed |= present != seen[i]
        seen[i] = present
        errors[i] = y[j, t] - intercept[j] - dot(loadings[j], x, size) if present else 0.0
    return changed


@inline
def _weighted(precision: Array, errors: Array, i: int) -> float:
    if len(precision) < len(errors):
        return precision[0, i] * errors[i]
    total = 0.0
    for j in range(len(errors)):
        total += precision[i, j] * errors[j]
    return total


@kernel
def invert(
    y: Array, exact: Array, intercept: Array, loadings: Array, error_var: Array, error_cov: Array,
    size: Size,
) -> tuple[Array, Array]:  # fmt: skip
    """Return the factors (dates, n), and each date's log Jacobian plus its errors' log density.

    ``y`` is (m, dates). A date that lacks an exact yield has NaN factors and a term of zero.
    """
    (m, dates), n, k = y.shape, len(size), len(error_var)
    chosen, others = _split(exact, m, k)
    solver, log_det = _exact_inverse(loadings, chosen)
    factors, terms = np.empty((dates, n)), np.zeros(dates)
    seen, errors, gap = np.ones(k, np.bool_), np.empty(k), vector(size)
    precision, height = _precision(error_var, error_cov, seen)
    for t in range(dates):
        complete = True
        for i in range(n):
            complete &= not np.isnan(y[chosen[i], t])
            gap[i] = y[chosen[i], t] - intercept[chosen[i]]
        x = factors[t]
        matvec(solver, gap, x, size)
        if complete:
            if _errors(y, t, others, intercept, loadings, x, seen, errors, size):
                precision, height = _precision(error_var, error_cov, seen)
            term = height - log_det
            for i in range(k):
                term -= 0.5 * errors[i] * _weighted(precision, errors, i)
            # Not isfinite, which subtracts a sum from itself: reassociation makes that zero.
            terms[t] = term if abs(term + dot(x, x, size)) < np.inf else -np.inf
    return factors, terms


@helper
def _height_reverse(precision: Array, weight: float, var_bar: Array, cov_bar: Array) -> None:
    for i in range(len(var_bar)):
        var_bar[i] -= 0.5 * weight * precision[i if len(cov_bar) else 0, i]
        for j in range(min(i, len(cov_bar))):
            cov_bar[i, j] -= weight * precision[i, j]


@kernel
def invert_reverse(
    y: Array, exact: Array, intercept: Array, loadings: Array, error_var: Array, error_cov: Array,
    factors_bar: Array, terms_bar: Array, size: Size,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    """Return the cotangents of the intercept, the loadings and the errors' covariance."""
    (m, dates), n, k = y.shape, len(size), len(error_var)
    chosen, others = _split(exact, m, k)
    solver = _exact_inverse(loadings, chosen)[0]
    intercept_bar, loadings_bar = np.zeros(m), np.zeros((m, n))
    var_bar, cov_bar = np.zeros(k), np.zeros(error_cov.shape)
    seen, errors, pulls = np.ones(k, np.bool_), np.empty(k), np.empty(k)
    gap, x, x_bar = vector(size), vector(size), vector(size)
    precision, pattern_weight, total_weight = _precision(error_var, error_cov, seen)[0], 0.0, 0.0
    for t in range(dates):
        complete, weight = True, terms_bar[t]
        for i in range(n):
            complete &= not np.isnan(y[chosen[i], t])
            gap[i], x_bar[i] = y[chosen[i], t] - intercept[chosen[i]], factors_bar[t, i]
        if not complete:
            continue
        matvec(solver, gap, x, size)
        if _errors(y, t, others, intercept, loadings, x, seen, errors, size):
            _height_reverse(precision, pattern_weight, var_bar, cov_bar)
            precision, pattern_weight = _precision(error_var, error_cov, seen)[0], 0.0
        pattern_weight, total_weight = pattern_weight + weight, total_weight + weight
        for i in range(k):
            pulls[i] = _weighted(precision, errors, i)
            pull = weight * pulls[i]
            intercept_bar[others[i]] += pull
            add_scaled(pull, x, loadings_bar[others[i]], size)
            add_scaled(pull, loadings[others[i]], x_bar, size)
            var_bar[i] += 0.5 * pull * pulls[i]
            for j in range(min(i, len(cov_bar))):
                cov_bar[i, j] += pull * pulls[j]
        vecmat(x_bar, solver, gap, size)
        for i in range(n):
            intercept_bar[chosen[i]] -= gap[i]
            add_scaled(-gap[i], x, loadings_bar[chosen[i]], size)
    _height_reverse(precision, pattern_weight, var_bar, cov_bar)
    for i, j in np.ndindex(n, n):
        loadings_bar[chosen[i], j] -= total_weight * solver[j, i]
    return intercept_bar, loadings_bar, var_bar, cov_bar
