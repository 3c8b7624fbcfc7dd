"""The semi-nonparametric (SNP) density of one rate, whose score gives EMM its moments."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import hermite_e

from bayestsm.checks import check_count, choose, name_some, option
from bayestsm.data import Panel
from bayestsm.differences import jacobian
from bayestsm.errors import FitError, InputError
from bayestsm.inference.optimise import Function, Peak, climb
from bayestsm.inference.threads import map_threads
from bayestsm.kernels.snp import snp_terms

#: Every density is conditional on this many first dates, so their likelihoods can be compared.
GIVEN = 6

_LEAST_DATES, _START_DATES = 200, 26
_CHOICES: tuple[list[dict[str, Any]], ...] = (
    [{"hermite": k} for k in (0, 2, 4, 6, 8)],
    [{"garch": p, "arch": q} for p, q in ((1, 0), (1, 1), (2, 1))],
    [{"ar": s, "ma": u} for s in (1, 2, 3, 4) for u in (0, 1)],
)


@cache
def _basis(degree: int) -> np.ndarray:
    """Column i has the powers' coefficients of the i-th orthonormal Hermite polynomial."""
    basis = np.zeros((degree + 1, degree + 1))
    for i in range(degree + 1):
        basis[: i + 1, i] = hermite_e.herme2poly(np.eye(i + 1)[i]) / math.sqrt(math.factorial(i))
    return basis


def _roots(terms: np.ndarray) -> np.ndarray:
    """Return the roots of the polynomial whose coefficients are 1 and then ``terms``."""
    if len(terms) < 2 or not np.isfinite(terms).all():
        return -terms
    return np.roots(np.concatenate([[1.0], terms]))


@dataclass(frozen=True)
class SNP:
    """ARMA(ar, ma)-level-EGARCH(garch, arch)-Kz(hermite), for rates in per cent."""

    ar: int = 1
    ma: int = 0
    garch: int = 1
    arch: int = 0
    hermite: int = 4
    level: bool = True

    def __post_init__(self) -> None:
        for name, least, most in ("ar", 1, 6), ("ma", 0, 6), ("garch", 1, 6), ("arch", 0, 5):
            choose(getattr(self, name), range(least, most + 1), f"The order {name} of the score")
        choose(self.hermite, range(13), "The degree of the score's polynomial")

    def __str__(self) -> str:
        variance = f"{'level-' * self.level}EGARCH({self.garch},{self.arch})"
        return f"ARMA({self.ar},{self.ma})-{variance}-Kz({self.hermite})"

    @property
    def labels(self) -> list[str]:
        """Name the parameters, in the order of their vector."""

        def lags(name: str) -> list[str]:
            return [f"{name}[{i + 1}]" for i in range(getattr(self, name))]

        linear = ["intercept", *lags("ar"), *lags("ma"), *lags("arch"), *lags("garch")]
        return [*linear, "constant", "sign", "size", *["level"] * self.level, *lags("hermite")]

    def stable(self, x: np.ndarray) -> bool:
        """Say whether the recursions forget their start, as a long simulation needs them to.

        An MA root just beyond 1 can raise the likelihood a lot, by fitting that start. So can a
        variance that falls with the size of a shock, as it magnifies its own errors.
        """
        ma, arch, garch, (_, sign, size, *_) = self._parts(x)[1:]
        # An error in the log variance also returns through the news, here of a shock of two sds.
        feedback = np.zeros(max(self.garch, 1 + self.arch))
        feedback[: self.garch] -= garch
        feedback[: 1 + self.arch] += size * np.concatenate([[1.0], arch])
        limits = (ma, 0.98), (arch, 0.98), (-garch, 1.0), (feedback, 1.0)
        fading = ((np.abs(_roots(terms)) < limit).all() for terms, limit in limits)
        return size >= abs(sign) and all(fading)

    def _parts(self, x: np.ndarray) -> list[np.ndarray]:
        """Return the terms of the mean, MA, ARCH and GARCH, and the scalars."""
        lengths = [0, 1 + self.ar, self.ma, self.arch, self.garch, 3 + self.level]
        return [x[a:b] for a, b in itertools.pairwise(itertools.accumulate(lengths))]

    def run(
        self, x: np.ndarray, rates: np.ndarray, skip: int = GIVEN
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log densities of the rates from row ``skip`` on, and their sum's gradient."""
        *linear, given = self._parts(x)
        scalars, shape = np.zeros(4), np.concatenate([[1.0], x[len(x) - self.hermite :]])
        scalars[: len(given)] = given
        unit, basis = shape / (norm := math.sqrt(shape @ shape)), _basis(self.hermite)
        moves = np.diff(rates[: _START_DATES + 1])
        start = moves @ moves / len(moves) or np.diff(rates).var()
        terms, *bars, scalars_bar, powers_bar = snp_terms(
            rates, GIVEN, skip, start, self.level, *linear, scalars, basis @ unit
        )
        unit_bar = powers_bar @ basis
        shape_bar = (unit_bar - unit * (unit @ unit_bar)) / norm
        return terms[skip:], np.concatenate([*bars, scalars_bar[: len(given)], shape_bar[1:]])


@dataclass(frozen=True, eq=False)
class ScoreGenerator:
    """An SNP density at its highest maximum found. ``loglik`` is of the rates in per cent.

    ``score`` and ``information`` are the mean and the covariance of the ``n`` dates' scores. The
    mean is zero unless the maximum is on the edge of stability.
    """

    density: SNP
    estimate: np.ndarray
    loglik: float
    n: int
    score: np.ndarray
    information: np.ndarray

    def criterion(self, name: str) -> float:
        """Return "bic" or "hq" (Hannan and Quinn); lower is better."""
        penalty = math.log(self.n) if name == "bic" else 2 * math.log(math.log(self.n))
        return penalty * len(self.estimate) - 2 * self.loglik


def in_per_cent(data: Panel) -> np.ndarray:
    """Return the one series of the data, if a score generator can take it."""
    if not isinstance(data, Panel) or len(data.labels) != 1:
        raise InputError(f"A score generator takes a panel with one series, not {data!r:.80}.")
    data = data.on_grid()
    if (gaps := np.isnan(data.values[:, 0])).any():
        raise InputError(
            f"EMM takes no gaps, and the rate is missing on {name_some(data.dates[gaps].date)}. "
            f"Choose a span with {option('start')} and {option('end')}, or use another method."
        )
    if data.n_obs < _LEAST_DATES:
        raise InputError(f"EMM needs at least {_LEAST_DATES} dates. The data have {data.n_obs}.")
    return 100 * data.values[:, 0]


def _likelihood(density: SNP, rates: np.ndarray) -> Function:
    def f(x: np.ndarray) -> tuple[float, np.ndarray]:
        if not density.stable(x):
            return -np.inf, 0 * x
        with np.errstate(all="ignore"):
            terms, gradient = density.run(x, rates)
            value = terms.sum()
        return (value, gradient) if np.isfinite(value + gradient.sum()) else (-np.inf, 0 * x)

    return f


def _normal_starts(d: SNP, rates: np.ndarray) -> Iterator[np.ndarray]:
    """Yield a random walk with persistent volatility, and the same with cancelling roots."""
    log_h = np.log(np.mean(np.diff(rates) ** 2 / (rates[:-1] if d.level else 1.0)))
    for a, b in itertools.product(
        (0.0, 0.8, -0.5)[: 3 if d.ma and d.ar > 1 else 1],
        (0.0, 0.7)[: 2 if d.arch and d.garch > 1 else 1],
    ):
        values = {
            "ar[1]": 1 + a, "ar[2]": -a, "ma[1]": -a, "garch[1]": 0.95 + b, "garch[2]": -0.95 * b,
            "arch[1]": -b, "constant": 0.05 * (1 - b) * log_h, "size": 0.2, "level": 0.5,
        }  # fmt: skip
        yield np.array([values.get(label, 0.0) for label in d.labels])


def fit_snp(density: SNP, rates: np.ndarray) -> ScoreGenerator:
    """Maximise the likelihood, whose rival modes differ in the dynamics and in the polynomial."""
    normal, rng = dataclasses.replace(density, hermite=0), np.random.default_rng(0)
    g, f = _likelihood(normal, rates), _likelihood(density, rates)
    plain = list(_normal_starts(normal, rates))
    bases = [climb(g, x, 1e-3, 6).x for x in plain]
    size, degree, mean = len(plain[0]), density.hermite, 1 + density.ar + density.ma

    def highest(starts: list[np.ndarray]) -> Peak:
        return max(map_threads(lambda x: climb(f, x, 1e-3, 6), starts), key=lambda p: p.value)

    best = highest([np.r_[x, np.zeros(degree)] for x in bases])
    for _ in range(2 * bool(degree)):
        shapes = rng.normal(0, 0.08, (2 * degree, degree))
        best = highest([best.x, *(np.r_[best.x[:size], shape] for shape in shapes)])
        mixed = [np.r_[x, best.x[size:]] for x in bases]
        best = highest([best.x, *mixed, *(np.r_[x[:mean], best.x[mean:]] for x in plain)])
    best = climb(f, best.x, 1e-9)
    if not np.isfinite(best.value):
        raise FitError(f"The score generator {density} cannot be fitted to these rates.")
    scores = jacobian(lambda x: density.run(x, rates)[0], best.x, np.full(len(best.x), 1e-7))
    n, information = len(scores), np.cov(scores.T, bias=True)
    return ScoreGenerator(density, best.x, float(best.value), n, f(best.x)[1] / n, information)


def _select(rates: np.ndarray, criterion: str, least: int) -> list[ScoreGenerator]:
    """Improve the polynomial, the variance and the mean in turn. Returns all tried, best first."""
    best, tried = SNP(level=bool(rates.min() > 0)), dict[SNP, ScoreGenerator]()

    def rank(density: SNP) -> tuple[bool, float]:
        if density not in tried:
            tried[density] = fit_snp(density, rates)
        return len(density.labels) < least, tried[density].criterion(criterion)

    for _ in range(3):
        before = best
        for choices in _CHOICES:
            best = min((dataclasses.replace(best, **choice) for choice in choices), key=rank)
        if best == before:
            break
    return [tried[density] for density in sorted(tried, key=rank)]


def select_score(data: Panel, criterion: str = "bic") -> pd.DataFrame:
    """Search for the seminonparametric (SNP) density that EMM should take its moments from.

    Parameters
    ----------
    data : YieldPanel or SeriesPanel
        One rate, without gaps.
    criterion : {"bic", "hq"}
        What the search minimises: Schwarz's criterion, or Hannan and Quinn's.

    Returns
    -------
    DataFrame
        Each density tried, best first: ``score``, which `bayestsm.fit` takes, ``n_params``, the
        ``loglik`` of the rates in per cent, ``bic`` and ``hq``.
    """
    choose(criterion, ("bic", "hq"), "The criterion")
    rows = {
        str(found.density): {
            "score": ",".join(map(str, dataclasses.astuple(found.density)[:5])),
            "n_params": len(found.estimate),
            "loglik": found.loglik,
            **{name: found.criterion(name) for name in ("bic", "hq")},
        }
        for found in _select(in_per_cent(data), criterion, 0)
    }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("density")


def score_generator(score: Any, data: Panel, n_params: int) -> ScoreGenerator:
    """Fit the density that ``score`` names or selects, for a model of ``n_params`` parameters."""
    rates = in_per_cent(data)
    if score in ("bic", "hq"):
        return _select(rates, score, n_params + 1)[0]
    try:
        ar, ma, garch, arch, hermite = (int(order) for order in str(score).split(","))
    except ValueError:
        raise InputError(
            'score is "bic", "hq", or the orders of AR, MA, GARCH, ARCH and the polynomial, such '
            f'as "4,1,2,1,6", not {score!r}.'
        ) from None
    density = SNP(ar, ma, garch, arch, hermite, bool(rates.min() > 0))
    check_count(len(density.labels), f"The number of parameters of {density}", n_params + 1)
    return fit_snp(density, rates)
