"""Peaks over a threshold: generalised Pareto tails for standardised errors (McNeil and Frey)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import boxcox

#: Fewer excesses say nothing about a tail's shape.
LEAST_EXCESSES = 20

#: Below -1/2 the likelihood is irregular, and from 1 on the tail has no mean.
_SHAPES = -0.5, 0.9
_SHAPE_PRIOR_SD = 0.5


class Tail(NamedTuple):
    """Beyond ``threshold`` lies ``share`` of the mass, with a generalised Pareto distribution."""

    threshold: float
    share: float
    shape: float
    scale: float

    def quantile(self, beyond: np.ndarray) -> np.ndarray:
        """Return the value that is exceeded with this probability, which is at most ``share``."""
        return self.threshold + self.scale * boxcox(self.share / beyond, self.shape)


def _likeliest(excess: np.ndarray) -> tuple[float, float]:
    """Maximise over the ratio of shape to scale, given which the shape is a mean of logarithms."""
    from scipy.optimize import minimize_scalar

    def profile(ratio: float) -> tuple[float, float, float]:
        logs = float(np.log1p(ratio * excess).sum()) / len(excess)
        shape = math.copysign(min(max(abs(logs), 1e-12), abs(_SHAPES[int(ratio > 0)])), ratio)
        return math.log(shape / ratio) + (1 + 1 / shape) * logs, shape, shape / ratio

    ends = -(1 - 1e-6) / excess.max(), 10 / excess.mean()
    best = minimize_scalar(lambda x: profile(x)[0], bounds=ends, options={"xatol": 1e-6}).x
    return profile(best)[1:]


def _drawn(excess: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
    """Draw from the posterior on a grid, with a normal prior on the shape and a flat log scale."""
    k = len(excess)
    shape, scale = _likeliest(excess)
    # Five standard errors each way, shifted at random so that no value is favoured.
    offsets = (np.arange(-15, 15) + rng.random((2, 1))) / 3 * max(1 + shape, 1.0) / np.sqrt(k)
    shapes, scales = (shape + offsets[0])[:, None], scale * np.exp(1.4 * offsets[1])
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.log1p((shapes / scales)[..., None] * excess).sum(axis=-1)
    density = -k * np.log(scales) - (1 + 1 / shapes) * logs - (shapes / _SHAPE_PRIOR_SD) ** 2 / 2
    inside = np.isfinite(density) & (_SHAPES[0] <= shapes) & (shapes <= _SHAPES[1])
    noisy = np.where(inside, density + rng.gumbel(size=density.shape), -np.inf)
    i, j = np.unravel_index(noisy.argmax(), noisy.shape)
    return shapes[i, 0], scales[j]


def fit_tail(ordered: np.ndarray, share: float, rng: np.random.Generator | None = None) -> Tail:
    """Fit the upper tail of ascending values: by maximum likelihood, or a draw if given ``rng``."""
    count = round(share * len(ordered))
    excess = ordered[-count:] - (threshold := ordered[-count - 1])
    shape, scale = _likeliest(excess) if rng is None else _drawn(excess, rng)
    return Tail(float(threshold), count / len(ordered), float(shape), float(scale))


def with_tails(ordered: np.ndarray, lower: Tail, upper: Tail, u: np.ndarray) -> np.ndarray:
    """Return quantiles: of the ascending values between the thresholds, of the tails beyond."""
    found = ordered[(u * len(ordered)).astype(int)]
    low, high = u < lower.share, 1 - u < upper.share
    found[low], found[high] = -lower.quantile(u[low]), upper.quantile(1 - u[high])
    return found
