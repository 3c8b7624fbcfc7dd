"""A transition density as a list of instructions, run on blocks of dates with its derivatives.

The densities that come this way have thousands of terms. Compiling each would take minutes, while
one instruction on a block of dates is a few vector operations.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from bayestsm.kernels.bessel import log_bessel
from bayestsm.kernels.jit import Array, helper, kernel, loop
from bayestsm.kernels.small import LOG_2PI

_PRODUCT, _INVERSE_ROOT, _LOG, _BESSEL, _FADE = range(5)
_LANES = 32

#: A register, or None for a value that is zero whatever the inputs.
type Value = int | None
type Matrix = Sequence[Sequence[Value]]

ONE = 0


class Program:
    """Records arithmetic on registers. The inputs come first; the last register is the result."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, int, int, int, float]] = []
        self._count = 1

    def inputs(self, *shape: int) -> np.ndarray:
        """Return the registers of the next inputs: the parameters, then both dates' factors."""
        first, self._count = self._count, self._count + int(np.prod(shape))
        return np.arange(first, self._count).reshape(shape).astype(object)

    def _apply(self, code: int, a: Value, b: Value = ONE, spare: int = 0) -> int:
        assert a is not None and b is not None
        self._count += 1 + spare
        self._rows.append((code, self._count - 1, a, b, 0.0))
        return self._count - 1

    def sum(self, terms: Iterable[tuple[float, Value, Value]]) -> Value:
        """Return the sum of coefficient × a × b over the terms."""
        kept = [(c, a, b) for c, a, b in terms if a is not None and b is not None]
        self._rows += [(_PRODUCT, self._count, a, b, c) for c, a, b in kept]
        self._count += bool(kept)
        return self._count - 1 if kept else None

    def dot(
        self, a: Iterable[Value], b: Iterable[Value], *more: tuple[float, Value, Value]
    ) -> Value:
        return self.sum([*((1.0, x, y) for x, y in zip(a, b, strict=True)), *more])

    def times(self, a: Value, b: Value, coefficient: float = 1.0) -> Value:
        return self.sum([(coefficient, a, b)])

    def inverse_root(self, a: Value) -> int:
        return self._apply(_INVERSE_ROOT, a)

    def log(self, a: Value) -> int:
        return self._apply(_LOG, a)

    def fade(self, a: Value) -> int:
        """Return 0 up to a = 0 and 1 from a = 1 on, with a smooth rise between."""
        return self._apply(_FADE, a)

    def log_bessel(self, order: Value, x: Value) -> int:
        # The two registers before the result hold its derivatives.
        return self._apply(_BESSEL, order, x, spare=2)

    def cholesky(self, cov: Matrix) -> tuple[list[list[Value]], list[int]]:
        """Return the lower factor, and the reciprocals of its diagonal."""
        lower: list[list[Value]] = [[None] * len(cov) for _ in cov]
        scales: list[int] = []
        for j in range(len(cov)):
            for i in range(j, len(cov)):
                known = ((-1.0, lower[i][k], lower[j][k]) for k in range(j))
                rest = self.sum([(1.0, cov[i][j], ONE), *known])
                scales += [self.inverse_root(rest)] if i == j else []
                lower[i][j] = self.times(rest, scales[j])
        return lower, scales

    def solve(self, lower: Matrix, scales: Sequence[int], b: Sequence[Value]) -> list[Value]:
        """Return lower⁻¹ b, given what `cholesky` returned."""
        x: list[Value] = []
        for i, scale in enumerate(scales):
            rest = self.sum([(1.0, b[i], ONE), *((-1.0, lower[i][k], x[k]) for k in range(i))])
            x.append(self.times(rest, scale))
        return x

    def table(self) -> Array:
        """Return the instructions (count, 5), as `run_program` takes them."""
        return np.array(self._rows, np.float64)


@helper
def _decode(table: Array, inputs: int) -> tuple[Array, int]:
    """Return the codes and registers as integers, and the number of registers."""
    codes, count = np.empty((len(table), 4), np.uint32), inputs + 3
    for i in range(len(table)):
        if not (
            min(table[i, 2], table[i, 3]) >= 0
            and max(table[i, 2], table[i, 3], 1.0) < table[i, 1] < 1e6
        ):
            raise ValueError("An instruction may only read the registers before its own.")
        for j in range(4):
            codes[i, j] = table[i, j]
        count = max(count, int(table[i, 1]) + 1)
    return codes, count


@loop
def _forward(codes: Array, table: Array, r: Array) -> None:
    for i in range(len(codes)):
        code, out, a, b, c = codes[i, 0], codes[i, 1], codes[i, 2], codes[i, 3], table[i, 4]
        if code == _PRODUCT:
            for t in range(r.shape[1]):
                r[out, t] += c * r[a, t] * r[b, t]
        elif code == _INVERSE_ROOT:
            for t in range(r.shape[1]):
                r[out, t] = 1.0 / np.sqrt(r[a, t])
        elif code == _LOG:
            for t in range(r.shape[1]):
                r[out, t] = np.log(r[a, t])
        elif code == _FADE:
            for t in range(r.shape[1]):
                x = min(max(r[a, t], 0.0), 1.0)
                r[out, t] = x * x * (3.0 - 2.0 * x)
        else:
            for t in range(r.shape[1]):
                r[out, t], r[out - 2, t], r[out - 1, t] = log_bessel(r[a, t], r[b, t])


@loop
def _backward(codes: Array, table: Array, r: Array, bar: Array) -> None:
    for i in range(len(codes) - 1, -1, -1):
        code, out, a, b, c = codes[i, 0], codes[i, 1], codes[i, 2], codes[i, 3], table[i, 4]
        if code == _PRODUCT:
            for t in range(r.shape[1]):
                bar[a, t] += c * bar[out, t] * r[b, t]
            for t in range(r.shape[1]):
                bar[b, t] += c * bar[out, t] * r[a, t]
        elif code == _INVERSE_ROOT:
            for t in range(r.shape[1]):
                bar[a, t] -= 0.5 * bar[out, t] * r[out, t] * r[out, t] * r[out, t]
        elif code == _LOG:
            for t in range(r.shape[1]):
                bar[a, t] += bar[out, t] / r[a, t]
        elif code == _FADE:
            for t in range(r.shape[1]):
                bar[a, t] += 6.0 * bar[out, t] * max(r[a, t] * (1.0 - r[a, t]), 0.0)
        else:
            for t in range(r.shape[1]):
                bar[a, t] += bar[out, t] * r[out - 2, t]
                bar[b, t] += bar[out, t] * r[out - 1, t]


@loop
def _clear(a: Array) -> None:
    for i in range(a.shape[0]):
        for t in range(a.shape[1]):
            a[i, t] = 0.0


@kernel
def run_program(
    table: Array, parameters: Array, factors: Array, spread: float
) -> tuple[Array, Array]:
    """Return each date's log density given the date before, and its derivatives (inputs, dates).

    A date with NaN factors gives 0. The first date, and any after such a date, has independent
    normal factors around zero with the sd ``spread``. A result that is not finite gives -inf.
    """
    (dates, n), p = factors.shape, len(parameters)
    codes, count = _decode(table, p + 2 * n)
    terms, slopes = np.zeros(dates), np.zeros((p + 2 * n, dates))
    r, bar, result = np.empty((count, _LANES)), np.empty((count, _LANES)), codes[-1, 1]
    for first in range(0, dates, _LANES):
        _clear(r)
        _clear(bar)
        for lane in range(_LANES):
            t = min(first + lane, dates - 1)
            r[0, lane] = bar[result, lane] = 1.0
            for i in range(p):
                r[1 + i, lane] = parameters[i]
            for i in range(n):
                r[1 + p + i, lane], r[1 + p + n + i, lane] = factors[t - 1, i], factors[t, i]
        _forward(codes, table, r)
        _backward(codes, table, r, bar)
        for t in range(first, min(first + _LANES, dates)):
            if np.isnan(factors[t, 0]):
                continue
            if t == 0 or np.isnan(factors[t - 1, 0]):
                for i in range(n):
                    terms[t] -= 0.5 * ((factors[t, i] / spread) ** 2 + LOG_2PI) + np.log(spread)
                    slopes[p + n + i, t] = -factors[t, i] / spread**2
            elif abs(r[result, t - first]) < np.inf:
                terms[t] = r[result, t - first]
                for i in range(p + 2 * n):
                    slopes[i, t] = bar[1 + i, t - first]
            else:
                terms[t] = -np.inf
    return terms, slopes


@kernel
def run_program_reverse(
    table: Array, parameters: Array, factors: Array, spread: float, slopes: Array, terms_bar: Array
) -> tuple[Array, Array]:
    """Return the cotangents of the parameters and the factors."""
    (dates, n), p = factors.shape, len(parameters)
    parameters_bar, factors_bar = np.zeros(p), np.zeros((dates, n))
    for i in range(p):
        total = 0.0
        for t in range(dates):
            total += terms_bar[t] * slopes[i, t]
        parameters_bar[i] = total
    for t in range(dates):
        for i in range(n):
            factors_bar[t - 1, i] += terms_bar[t] * slopes[p + i, t]
            factors_bar[t, i] += terms_bar[t] * slopes[p + n + i, t]
    return parameters_bar, factors_bar
