"""The quadratic Kalman filter of Monfort, Renne and Roussellet, and its reverse pass.

It is the linear filter on a state that holds the factors and their products (see `products`).
The series of a date are taken one at a time, so gaps cost nothing and no matrix is inverted.
"""

import numpy as np

from bayestsm.kernels.jit import Array, Size, kernel, loop, matrix, vector
from bayestsm.kernels.products import (
    add_shock_cov,
    add_shock_cov_reverse,
    normal_state,
    normal_state_reverse,
    repair,
    repair_reverse,
)
from bayestsm.kernels.small import LOG_2PI, add_scaled, copy_vector
from bayestsm.kernels.wide import add_rank_one, combine_rows, row_dot, row_sum


@loop
def _product(a: Array, b: Array, out: Array, size: Size) -> None:
    for i in range(len(size)):
        combine_rows(a[i], b, out[i], size)


@loop
def _update(
    y: Array, intercept: Array, loadings: Array, noise_var: Array, z: Array, cov: Array,
    gains: Array, size: Size,
) -> float:  # fmt: skip
    """Take in one date and return its log density. See `quadratic_filter` for ``gains``."""
    d, total = len(size), 0.0
    for j in range(len(y)):
        g, h = gains[j], loadings[j]
        if np.isnan(y[j]):
            for i in range(d + 2):
                g[i] = 0.0
            continue
        combine_rows(h, cov, g, size)
        variance, error = (
            row_dot(h, g, size) + noise_var[j],
            y[j] - intercept[j] - row_dot(h, z, size),
        )
        g[d], g[d + 1] = 1.0 / variance, error
        row_sum(1.0, z, error / variance, g, z, size)
        add_rank_one(-1.0 / variance, g, g, cov, size)
        total -= 0.5 * (LOG_2PI + np.log(variance) + error * error / variance)
    return total


@loop
def _update_reverse(
    weight: float, loadings: Array, gains: Array, z: Array, cov: Array, z_bar: Array,
    cov_bar: Array, intercept_bar: Array, loadings_bar: Array, noise_bar: Array, size: Size,
) -> None:  # fmt: skip
    """Undo `_update` on z and cov, and take their cotangents back with them."""
    d, g_bar, work = len(size), vector(size), vector(size)
    for j in range(len(gains) - 1, -1, -1):
        g, h, precision, error = gains[j], loadings[j], gains[j, d], gains[j, d + 1]
        if precision == 0.0:
            continue
        combine_rows(g, cov_bar, work, size)
        along, ratio = row_dot(z_bar, g, size), error * precision
        error_bar = along * precision - weight * ratio
        variance_bar = precision * (precision * row_dot(g, work, size) - along * ratio)
        variance_bar += 0.5 * weight * (ratio * ratio - precision)
        row_sum(ratio, z_bar, -2.0 * precision, work, g_bar, size)
        row_sum(1.0, g_bar, variance_bar, h, g_bar, size)
        add_rank_one(precision, g, g, cov, size)
        row_sum(1.0, z, -ratio, g, z, size)
        combine_rows(g_bar, cov, work, size)
        row_sum(1.0, work, variance_bar, g, work, size)
        row_sum(1.0, work, -error_bar, z, work, size)
        row_sum(1.0, loadings_bar[j], 1.0, work, loadings_bar[j], size)
        intercept_bar[j] -= error_bar
        noise_bar[j] += variance_bar
        row_sum(1.0, z_bar, -error_bar, h, z_bar, size)
        for i in range(d):
            row_sum(0.5 * g_bar[i], h, 0.5 * h[i], g_bar, work, size)
            row_sum(1.0, cov_bar[i], 1.0, work, cov_bar[i], size)


@kernel
def quadratic_filter(
    y: Array, intercept: Array, loadings: Array, noise_var: Array, drift: Array,
    transition: Array, shock_cov: Array, initial_mean: Array, initial_cov: Array, few: Size,
    size: Size,
) -> tuple[Array, Array, Array, Array, Array]:  # fmt: skip
    """Return the log density of each row of y (dates, m), all -inf on failure, and the tape.

    The shocks' covariance and the initial moments are the n factors'; the rest is the whole
    state's, of length d. The products are repaired after each date.

    The tape has the filtered means (dates, 2, d) before and after a repair; their covariances; for
    each date and series, its covariance with the state, its precision and its innovation; and what
    the repair leaves.
    """
    (dates, m), n, d = y.shape, len(few), len(size)
    terms, means, covs = np.empty(dates), np.empty((dates, 2, d)), np.empty((dates, d, d))
    gains, spectra = np.empty((dates, m, d + 2)), np.empty((dates, n + 1, n))
    z, product, turned = vector(size), matrix(size), np.ascontiguousarray(transition.T)
    for t in range(dates):
        if t == 0:
            copy_vector(initial_mean, z, few)
            normal_state(initial_cov, z, covs[t], few, size)
        else:
            combine_rows(means[t - 1, 1], turned, z, size)
            add_scaled(1.0, drift, z, size)
            _product(transition, covs[t - 1], product, size)
            _product(product, turned, covs[t], size)
            add_shock_cov(z, shock_cov, covs[t], few, size)
        terms[t] = _update(y[t], intercept, loadings, noise_var, z, covs[t], gains[t], size)
        if not np.isfinite(terms[t]):
            terms[:] = -np.inf
            return terms, means[:0], covs[:0], gains[:0], spectra[:0]
        copy_vector(z, means[t, 0], size)
        repair(z, spectra[t], few, size)
        copy_vector(z, means[t, 1], size)
    return terms, means, covs, gains, spectra


@kernel
def quadratic_filter_reverse(
    y: Array, intercept: Array, loadings: Array, noise_var: Array, drift: Array,
    transition: Array, shock_cov: Array, initial_mean: Array, initial_cov: Array, means: Array,
    covs: Array, gains: Array, spectra: Array, terms_bar: Array, few: Size, size: Size,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the cotangents of every argument but the first; zero after a failure."""
    m, n, d = len(intercept), len(few), len(size)
    intercept_bar, loadings_bar, noise_bar = np.zeros(m), np.zeros((m, d)), np.zeros(m)
    drift_bar, transition_bar, shock_bar = np.zeros(d), np.zeros((d, d)), np.zeros((n, n))
    z_bar, initial_bar, turned = np.zeros(d), np.zeros((n, n)), np.ascontiguousarray(transition.T)
    z, row = vector(size), vector(size)
    # Unlike those on the stack, these are aligned for vector instructions.
    cov, cov_bar, pulled = np.zeros((d, d)), np.zeros((d, d)), np.zeros((d, d))
    for t in range(len(means) - 1, -1, -1):
        copy_vector(means[t, 0], z, size)
        for i in range(d):
            row_sum(1.0, covs[t, i], 0.0, z, cov[i], size)
        repair_reverse(z, spectra[t], z_bar, few, size)
        _update_reverse(
            terms_bar[t], loadings, gains[t], z, cov, z_bar, cov_bar,
            intercept_bar, loadings_bar, noise_bar, size,
        )  # fmt: skip
        if t == 0:
            normal_state_reverse(initial_cov, z, z_bar, cov_bar, initial_bar, few, size)
        else:
            add_shock_cov_reverse(z, shock_cov, cov_bar, z_bar, shock_bar, few, size)
            add_scaled(1.0, z_bar, drift_bar, size)
            add_rank_one(1.0, z_bar, means[t - 1, 1], transition_bar, size)
            combine_rows(z_bar, transition, z_bar, size)
            _product(cov_bar, transition, pulled, size)
            _product(turned, pulled, cov_bar, size)
            for i in range(d):
                combine_rows(pulled[i], covs[t - 1], row, size)
                add_scaled(2.0, row, transition_bar[i], size)
    return (
        intercept_bar, loadings_bar, noise_bar, drift_bar, transition_bar, shock_bar,
        z_bar[:n].copy(), initial_bar,
    )  # fmt: skip
