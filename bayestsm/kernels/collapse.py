"""Quasi-differences, collapsed to one observation of each factor; and the reverse pass.

If the same series are seen on two dates in a row, with ρ the persistence and Z the loadings::

    d[t] = y[t] - ρ y[t-1] - (1 - ρ) intercept = Z (x[t] - ρ x[t-1]) + u[t]

Its generalised least-squares estimate of x[t] - ρ x[t-1] holds all that d[t] says of the factors.
With H the covariance of u[t] at h = 1, all that is needed comes from one inverse::

    | H   Z |⁻¹   | Π    W' |      W: the estimate's weights      Ω: its covariance
    | Z'  0 |   = | W   -Ω  |      Π: the precision of the residual

That exists for a singular H too. None of it depends on Q or h, so it is vectorised over dates.
"""

from typing import NamedTuple

import numpy as np

from bayestsm.kernels.dense import inverse
from bayestsm.kernels.jit import Array, helper, inline, loop
from bayestsm.kernels.matrices import (
    add_multiple,
    add_symmetric,
    inner,
    sandwich,
    symmetric_part,
    times,
)
from bayestsm.kernels.process import Process

#: The dates that are collapsed at once. Each sum over dates has a fixed cost, so more is quicker.
CHUNK = 512

#: If Ω is this many times Q, the series cannot tell the factors apart, and rounding would show.
_WORST = 1e6


class Collapse(NamedTuple):
    """The k ``series`` that are seen, the ``inverse`` (k + n, k + n) and its matrix's log |det|."""

    series: Array
    inverse: Array
    log_det: float


@helper
def seen_on(y: Array, t: int) -> Array:
    """Return the series that ``y`` (m, dates) has on date t."""
    series, count = np.empty(len(y), np.int64), 0
    for i in range(len(y)):
        if not np.isnan(y[i, t]):
            series[count] = i
            count += 1
    return series[:count]


@helper
def collapse_of(process: Process, series: Array) -> Collapse:
    """Invert the bordered matrix of these series."""
    k, n = len(series), len(process.shock_cov)
    share = 1.0 - process.persistence[0] ** 2
    bordered = np.zeros((k + n, k + n))
    for i in range(k):
        for j in range(k):
            bordered[i, j] = share * process.error_cov[series[i], series[j]]
        for j in range(n):
            bordered[i, k + j] = bordered[k + j, i] = process.loadings[series[i], j]
    columns, log_det = inverse(bordered, False)
    # Mirroring one triangle would lose five digits, where a smooth curve makes H nearly singular.
    return Collapse(series, symmetric_part(columns), log_det)


@helper
def is_accurate(process: Process, collapse: Collapse) -> bool:
    """Whether the series determine every factor well enough."""
    k, n = len(collapse.series), len(process.shock_cov)
    accurate = k >= n and np.isfinite(collapse.log_det)
    for j in range(n):
        accurate &= abs(collapse.inverse[k + j, k + j]) < _WORST * process.shock_cov[j, j]
    return accurate


@loop
def _combine(scale: float, weights: Array, rows: Array, first: int, out: Array) -> None:
    """Add the weighted ``rows``, from column ``first`` on, to ``out``."""
    # Four at a time, because storing the sums takes the time. Past the end, a weight is zero.
    last = len(weights) - 1
    for i in range(0, len(weights), 4):
        a, b = rows[i, first:], rows[min(i + 1, last), first:]
        c, d = rows[min(i + 2, last), first:], rows[min(i + 3, last), first:]
        on_a, on_b = scale * weights[i], scale * weights[i + 1] if i + 1 <= last else 0.0
        on_c = scale * weights[i + 2] if i + 2 <= last else 0.0
        on_d = scale * weights[i + 3] if i + 3 <= last else 0.0
        for t in range(len(out)):
            out[t] += on_a * a[t] + on_b * b[t] + on_c * c[t] + on_d * d[t]


@loop
def collapse_dates(
    y: Array, start: int, stop: int, process: Process, collapse: Collapse, residuals: Array,
    out: Array,
) -> None:  # fmt: skip
    """Fill the columns start..stop-1 of ``out`` (m + n + 1, dates), which holds zeros.

    The first row gets the residual's distance at h = 1, the next n the estimate, and the next k
    the residual times Π. ``residuals`` (m, `CHUNK`) is scratch.
    """
    k, n, persistence = len(collapse.series), len(process.shock_cov), process.persistence[0]
    for first in range(start, stop, CHUNK):
        last = min(first + CHUNK, stop)
        for i, series in enumerate(collapse.series):
            now, before = y[series, first:last], y[series, first - 1 :]
            intercept = (1.0 - persistence) * process.intercept[series]
            for t in range(len(now)):
                residuals[i, t] = now[t] - persistence * before[t] - intercept
        for j in range(n):
            _combine(1.0, collapse.inverse[k + j, :k], residuals, 0, out[1 + j, first:last])
        if k == n:
            continue
        for i, series in enumerate(collapse.series):
            _combine(-1.0, process.loadings[series], out[1:], first, residuals[i, : last - first])
        distances = out[0, first:last]
        for i in range(k):
            weighted = out[1 + n + i, first:last]
            _combine(1.0, collapse.inverse[i, :k], residuals, 0, weighted)
            for t in range(len(weighted)):
                distances[t] += weighted[t] * residuals[i, t]


@inline
def _solution_row(i: int, k: int, n: int) -> int:
    """Return the row that `collapse_dates` fills with entry i of the inverse times (d, 0)."""
    return 1 + n + i if i < k else 1 + i - k


@loop
def _reverse_dates(
    y: Array, start: int, stop: int, process: Process, collapse: Collapse, collapsed: Array,
    collapsed_bar: Array, scratch: Array, bordered_bar: Array, estimate_products: Array,
    bar: Process,
) -> None:  # fmt: skip
    """Reverse `collapse_dates`, but for the way from the estimates to the bordered matrix.

    For that, ``estimate_products`` (n, k + n) sums their cotangents times each solution.
    """
    k, n, persistence = len(collapse.series), len(process.shock_cov), process.persistence[0]
    for first in range(start, stop, CHUNK):
        last = min(first + CHUNK, stop)
        distance_bar, row_bar = collapsed_bar[0, first:last], scratch[: last - first]
        for j in range(n):
            estimate_bar = collapsed_bar[1 + j, first:last]
            for column in range(k + n):
                solution = collapsed[_solution_row(column, k, n), first:]
                estimate_products[j, column] += inner(estimate_bar, solution)
        for i, series in enumerate(collapse.series):
            weighted = collapsed[1 + n + i, first:last]
            for t in range(len(row_bar)):
                row_bar[t] = 2.0 * distance_bar[t] * weighted[t]
            for column in range(i, k + n):
                product = inner(row_bar, collapsed[_solution_row(column, k, n), first:])
                bordered_bar[i, column] -= 0.5 * product if column == i else product
            _combine(1.0, collapse.inverse[i, k:], collapsed_bar[1:], first, row_bar)
            total = 0.0
            for t in range(len(row_bar)):
                total += row_bar[t]
            bar.intercept[series] -= (1.0 - persistence) * total
            bar.persistence[0] += total * process.intercept[series]
            bar.persistence[0] -= inner(row_bar, y[series, first - 1 :])


@helper
def reverse_collapse(
    y: Array, start: int, stop: int, process: Process, collapse: Collapse, collapsed: Array,
    collapsed_bar: Array, noise_bar: Array, log_det_bar: float, bar: Process,
) -> None:  # fmt: skip
    """Pull back the cotangents of the distances and estimates (1 + n, dates), Ω and log |det|."""
    k, n, persistence = len(collapse.series), len(process.shock_cov), process.persistence[0]
    bordered_bar, estimate_products = np.zeros((k + n, k + n)), np.zeros((n, k + n))
    _reverse_dates(
        y, start, stop, process, collapse, collapsed, collapsed_bar, np.empty(CHUNK), bordered_bar,
        estimate_products, bar,
    )  # fmt: skip
    last_columns = np.empty((k + n, n))
    for i in range(k + n):
        for j in range(n):
            last_columns[i, j] = collapse.inverse[i, k + j]
    total_bar = sandwich(last_columns, noise_bar)
    add_symmetric(1.0, bordered_bar, total_bar)
    add_symmetric(-1.0, times(last_columns, estimate_products), total_bar)
    add_symmetric(log_det_bar, collapse.inverse, total_bar)
    for i, series in enumerate(collapse.series):
        add_multiple(2.0, total_bar[i, k:], bar.loadings[series])
        for j, other in enumerate(collapse.series):
            bar.error_cov[series, other] += (1.0 - persistence**2) * total_bar[i, j]
            entry = process.error_cov[series, other]
            bar.persistence[0] -= 2.0 * persistence * entry * total_bar[i, j]
