"""Prices in a quadratic Gaussian model, from the matrix Riccati equation, with a reverse pass.

The last entry of the state x is the constant 1, so one symmetric matrix holds a quadratic function.
With drift ``generator @ x``, covariance ``cov`` and short rate x' rate x, a log price is x' G x:

    dG/dτ = generator' G + G generator + 2 G cov G - rate,   plus tr(cov G) in the last entry

G is V U⁻¹, where U and V follow a linear equation, so a step is exact at any length. Steps of at
most a month keep U well conditioned, and nearly all of them share one matrix exponential.
"""

import numpy as np

from bayestsm.kernels.dense import expm, inverse
from bayestsm.kernels.jit import Array, Size, helper, inline, kernel, loop, matrix
from bayestsm.kernels.small import copy_matrix, matmul, symmetrise

#: The most that the factors may turn or decay in a step. Under π / 2, U has positive pivots.
_REACH = 1.5
_MAX_STEPS = 200_000


@helper
def _hamiltonian(rate: Array, generator: Array, cov: Array) -> tuple[Array, float]:
    """Return the matrix of the equation for U and V, and the usual length of a step."""
    k, speed = len(rate), 0.0
    out = np.empty((2 * k, 2 * k))
    for i in range(k):
        row = 0.0
        for j in range(k):
            out[i, j], out[i, k + j] = -generator[i, j], -cov[i, j] - cov[j, i]
            out[k + i, j], out[k + i, k + j] = -0.5 * (rate[i, j] + rate[j, i]), generator[j, i]
            row += abs(generator[i, j]) + np.sqrt(abs(2.0 * cov[i, j] * rate[i, j]))
        speed = max(speed, row)
    return out, 1.0 / (12.0 * max(1.0, np.ceil(speed / (12.0 * _REACH))))


@helper
def _flow(hamiltonian: Array, length: float, bar: Array, reverse: bool) -> Array:
    """Return exp(length hamiltonian) or, if ``reverse``, the hamiltonian's cotangent."""
    k, scales = len(hamiltonian) // 2, np.ones(hamiltonian.shape)
    # The rate's block can be thousands of times the covariance's, which would cost squarings.
    ratio = max(1.0, np.abs(hamiltonian[k:, :k]).max())
    scales[k:, :k], scales[:k, k:] = 1.0 / ratio, ratio
    value, slope = expm(length * hamiltonian * scales, (bar / scales).T.copy(), reverse)
    return length * slope.T * scales if reverse else value / scales


@inline
def _split(flow: Array, g: Array, u: Array, v: Array, size: Size) -> None:
    k = len(size)
    for i in range(k):
        for j in range(k):
            top, bottom = flow[i, j], flow[k + i, j]
            for m in range(k):
                top += flow[i, k + m] * g[m, j]
                bottom += flow[k + i, k + m] * g[m, j]
            u[i, j], v[i, j] = top, bottom


@loop
def _step_reverse(
    flow: Array, g: Array, inverted: Array, g_bar: Array, flow_bar: Array, size: Size
) -> None:
    k, u_bar, v_bar, after, turned = (
        len(size),
        matrix(size),
        matrix(size),
        matrix(size),
        matrix(size),
    )
    _split(flow, g, u_bar, v_bar, size)
    matmul(v_bar, inverted, after, size)
    for i in range(k):
        for j in range(k):
            turned[i, j] = inverted[j, i]
    matmul(g_bar, turned, v_bar, size)
    matmul(after, v_bar, u_bar, size)
    for i in range(k):
        for j in range(k):
            u_bar[i, j] = -u_bar[i, j] - 0.5 * g_bar[k - 1, k - 1] * turned[i, j]
    for i in range(k):
        for j in range(k):
            top = bottom = total = 0.0
            for m in range(k):
                top += u_bar[i, m] * g[j, m]
                bottom += v_bar[i, m] * g[j, m]
                total += flow[m, k + i] * u_bar[m, j] + flow[k + m, k + i] * v_bar[m, j]
            flow_bar[i, j] += u_bar[i, j]
            flow_bar[k + i, j] += v_bar[i, j]
            flow_bar[i, k + j] += top
            flow_bar[k + i, k + j] += bottom
            after[i, j] = total
    symmetrise(after, g_bar, size)


@helper
def _schedule(maturities: Array, chained: bool, usual: float) -> Array:
    """List each step's length, and the maturities that it starts afresh for and ends on, or -1."""
    count = (maturities / usual + 2.0).sum()
    if not (count < _MAX_STEPS and (maturities > 0.0).all()):
        return np.empty((0, 3))
    steps, row, time = np.full((int(count), 3), -1.0), 0, np.inf
    for i, tau in enumerate(maturities):
        if not (chained and tau > time):
            time, steps[row, 1] = 0.0, i
        while tau - time > usual * (1 + 1e-9):
            steps[row, 0], row, time = usual, row + 1, time + usual
        steps[row, 0] = usual if tau - time > usual * (1 - 1e-9) else tau - time
        steps[row, 2], row, time = i, row + 1, tau
    return steps[:row]


@kernel
def matrix_riccati(
    maturities: Array, payoffs: Array, rate: Array, generator: Array, cov: Array, size: Size
) -> tuple[Array, Array, Array]:
    """Return G (m, k, k), all NaN if it explodes, then the steps, and each one's G and U⁻¹.

    G starts at ``payoffs`` (m, k, k), or at zero if there are none.
    """
    m, k, trace = len(maturities), len(size), np.diag(generator).sum()
    hamiltonian, usual = _hamiltonian(rate, generator, cov)
    steps, shared = (
        _schedule(maturities, not len(payoffs), usual),
        _flow(hamiltonian, usual, hamiltonian, False),
    )
    out, tape = np.full((m, k, k), np.nan), np.empty((len(steps), 2, k, k))
    g, u, v = matrix(size), matrix(size), matrix(size)
    for row in range(len(steps)):
        length, start, end = steps[row, 0], int(steps[row, 1]), int(steps[row, 2])
        if start >= 0:
            g[:] = 0.0
            if len(payoffs):
                symmetrise(payoffs[start], g, size)
        flow = shared if length == usual else _flow(hamiltonian, length, hamiltonian, False)
        _split(flow, g, u, v, size)
        inverted, log_det = inverse(u, True)
        if not np.isfinite(log_det):
            return np.full((m, k, k), np.nan), steps[:0], tape[:0]
        copy_matrix(g, tape[row, 0], size)
        copy_matrix(inverted, tape[row, 1], size)
        matmul(v, inverted, u, size)
        symmetrise(u, g, size)
        g[k - 1, k - 1] -= 0.5 * (log_det + length * trace)
        if end >= 0:
            copy_matrix(g, out[end], size)
    return out, steps, tape


@kernel
def matrix_riccati_reverse(
    maturities: Array, payoffs: Array, rate: Array, generator: Array, cov: Array, steps: Array,
    tape: Array, out_bar: Array, size: Size,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    """Return the cotangents of every argument but the maturities; zero after an explosion."""
    k, payoffs_bar, trace_bar = len(size), np.zeros(payoffs.shape), 0.0
    hamiltonian, usual = _hamiltonian(rate, generator, cov)
    shared, shared_bar = _flow(hamiltonian, usual, hamiltonian, False), np.zeros((2 * k, 2 * k))
    bar, g_bar = np.zeros((2 * k, 2 * k)), np.zeros((k, k))
    for row in range(len(steps) - 1, -1, -1):
        length, start, end = steps[row, 0], int(steps[row, 1]), int(steps[row, 2])
        if end >= 0:
            g_bar += 0.5 * (out_bar[end] + out_bar[end].T)
        trace_bar -= 0.5 * length * g_bar[k - 1, k - 1]
        if length == usual:
            _step_reverse(shared, tape[row, 0], tape[row, 1], g_bar, shared_bar, size)
        else:
            own, own_bar = _flow(hamiltonian, length, hamiltonian, False), np.zeros(bar.shape)
            _step_reverse(own, tape[row, 0], tape[row, 1], g_bar, own_bar, size)
            bar += _flow(hamiltonian, length, own_bar, True)
        if start >= 0:
            if len(payoffs):
                copy_matrix(g_bar, payoffs_bar[start], size)
            g_bar[:] = 0.0
    if len(steps):
        bar += _flow(hamiltonian, usual, shared_bar, True)
    rate_bar, generator_bar, cov_bar = np.empty((k, k)), np.empty((k, k)), np.empty((k, k))
    for i in range(k):
        for j in range(k):
            rate_bar[i, j] = -0.5 * (bar[k + i, j] + bar[k + j, i])
            generator_bar[i, j] = bar[k + j, k + i] - bar[i, j] + trace_bar * (i == j)
            cov_bar[i, j] = -bar[i, k + j] - bar[j, k + i]
    return payoffs_bar, rate_bar, generator_bar, cov_bar
