"""The arbitrage-free Nelson-Siegel models of Christensen, Lopez and Rudebusch."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.composed import ComposedModel
from bayestsm.models.composition.assembly import Parts
from bayestsm.models.core.problems import Estimate, Problem, note
from bayestsm.models.dynamics.endpoint import with_endpoint
from bayestsm.models.dynamics.gaussian import Gaussian
from bayestsm.models.measurement.errors import GAUSSIAN_ERRORS
from bayestsm.models.measurement.orthogonal import kalman_errors
from bayestsm.models.nelson_siegel.dns import CHOICES
from bayestsm.models.nelson_siegel.feller import EPSILON, FellerDynamics, FellerPricing
from bayestsm.models.nelson_siegel.loadings import FACTORS, NelsonSiegel
from bayestsm.models.nelson_siegel.square_root import CURVATURE, LEVEL, SLOPE

#: volatility -> (name, square-root factors)
VARIANTS = {
    "constant": ("afns0", ()),
    "level": ("afns1-l", (LEVEL,)),
    "curvature": ("afns1-c", (CURVATURE,)),
    "level-curvature": ("afns2-lc", (LEVEL, CURVATURE)),
    "slope-curvature": ("afns2-sc", (SLOPE, CURVATURE)),
    "all": ("afns3", (LEVEL, SLOPE, CURVATURE)),
}

_PAPER_MEAN = 0.08

#: A rare yield this little below zero can be measurement error; the Treasury sample has six.
_NOISE = 10e-4


def _is_amount(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1


@dataclass(frozen=True, kw_only=True)
class AFNS(ComposedModel):
    """The arbitrage-free Nelson-Siegel model, with constant or stochastic volatility.

    Parameters
    ----------
    volatility : str
        The square-root factors: "constant" (none), "level", "curvature", "level-curvature",
        "slope-curvature" or "all".
    dynamics : {"independent", "correlated"}
        Of the factors. Correlated is the maximally flexible form, with every admissible link.
    errors : {"independent", "persistent"}
        Persistent measurement errors are AR(1), with one autocorrelation for all maturities. With
        constant volatility, the other choices of `AFNSGarch` apply too.
    pricing_mean : "paper", "free" or float
        The pricing-measure mean of a square-root slope, or else curvature, in decimals. "paper"
        follows Christensen, Lopez and Rudebusch (2010): 0.08, but free with ``volatility="all"``.
    slope_margin : "paper", "free" or float
        By how much a square-root slope's pricing mean exceeds its Feller bound, in decimals.
        "paper" follows the same authors: 1e-6 with ``volatility="all"``, and otherwise free.
    floor_width : float
        The filter truncates square-root factors at zero, and rounds that corner off over this
        distance on either side, in decimals. Zero is their hard truncation, which slows NUTS.
    endpoint : {"constant", "shifting"}
        The short rate's long-run mean is a constant, or a random walk that is a further factor.
    survey_errors : {"independent", "persistent", "independent-biased", "persistent-biased"}
        Whether the errors of any surveys are AR(1), and whether they have a mean. By default they
        have none, and persist if the yields' errors do or some factors are unspanned.
    macro_lags : int, optional
        The lags in the VAR of the factors and any macro series. By default 1. Macro series need a
        constant volatility and a constant endpoint.
    survey_questions, macro_scales : optional
        Leave these unset: a fit takes them from its surveys and macro series.
    priors : mapping
        Parameter name -> `Prior`, replacing the default.
    fixed : mapping
        Parameter name, or one element's such as "mean[level]", -> the value to hold it at, in
        decimals and years.

    References
    ----------
    Christensen, Diebold and Rudebusch (2011), The Affine Arbitrage-Free Class of Nelson-Siegel Term
    Structure Models.

    Christensen, Lopez and Rudebusch (2010), Can Spanned Term Structure Factors Drive Stochastic
    Volatility?
    """

    dynamics: str = "independent"
    errors: str = "independent"
    volatility: str = "constant"
    pricing_mean: str | float = "paper"
    slope_margin: str | float = "paper"
    floor_width: float = 1e-5
    endpoint: str = "constant"

    def __post_init__(self) -> None:
        self._choose(volatility=tuple(VARIANTS), **CHOICES | {"errors": GAUSSIAN_ERRORS})
        for name, default in (
            ("pricing_mean", "paper"),
            ("slope_margin", "paper"),
            ("floor_width", AFNS.floor_width),
        ):
            value, words = getattr(self, name), ("paper", "free") if default == "paper" else ()
            if name not in self.options and value != default:
                raise InputError(f"{self.name} has no {name}: it lacks that square-root factor.")
            if not (value in words or _is_amount(value)):
                choices = "".join(f"{word!r} or " for word in words)
                raise InputError(f"{name} must be {choices}a decimal from 0 to 1, not {value!r}.")
        if self._roots and self.endpoint != "constant":
            raise InputError(
                f"{self.name} has no shifting endpoint: a square-root factor needs a fixed mean. "
                "Use afns0 or afns-garch."
            )
        margin, anchor = self._restrictions()
        margin = margin or 0.0
        if CURVATURE in self._roots and anchor is not None and anchor <= margin:
            raise InputError(f"pricing_mean must be above {margin:g}, but is {anchor:g}.")
        super().__post_init__()

    @property
    def name(self) -> str:
        return VARIANTS[self.volatility][0]

    @property
    def options(self) -> dict[str, Any]:
        applies = {
            "volatility": bool(self._roots),
            "floor_width": bool(self._roots),
            "endpoint": not self._roots,
            "pricing_mean": CURVATURE in self._roots,
            "slope_margin": SLOPE in self._roots,
        }
        return {name: value for name, value in super().options.items() if applies.get(name, True)}

    @property
    def _roots(self) -> tuple[int, ...]:
        return VARIANTS[self.volatility][1]

    def _restrictions(self) -> tuple[float | None, ...]:
        """Return the slope's margin and the anchoring mean, each None if it is free."""
        paper = (EPSILON, None) if self.volatility == "all" else (None, _PAPER_MEAN)
        given = self.slope_margin, self.pricing_mean
        return tuple(
            default if value == "paper" else None if value == "free" else float(value)
            for value, default in zip(given, paper, strict=True)
        )

    def compose(self) -> Parts:
        correlated, errors = self.dynamics == "correlated", kalman_errors(self.errors, len(FACTORS))
        if not self._roots:
            gaussian = with_endpoint(Gaussian(FACTORS, correlated), self.endpoint)
            return Parts(gaussian, NelsonSiegel(gaussian), errors)
        margin, anchor = self._restrictions()
        dynamics = FellerDynamics(self._roots, correlated, margin, anchor, float(self.floor_width))
        return Parts(dynamics, FellerPricing(dynamics), errors)

    def check(self, data: YieldPanel) -> None:
        super().check(data)
        negative = data.values < 0
        few = negative.sum() <= 0.01 * negative.size and np.nanmin(data.values) > -_NOISE
        if self.volatility == "all" and not few:
            i, j = np.unravel_index(np.nanargmin(data.values), data.values.shape)
            raise InputError(
                f"afns3 keeps every yield above zero, but the data have {negative.sum():,} "
                f"negative ones, down to {100 * data.values[i, j]:.3g}% at {data.labels[j]} on "
                f"{data.dates[i]:%Y-%m-%d}. afns0, afns1-c and afns2-sc can hold them, and so can "
                "afns1-l and afns2-lc while long yields stay positive."
            )

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        yield from super().problems(estimate)
        if self.volatility == "all" and (negative := int((estimate.data.values < 0).sum())):
            yield note(
                "negative-yields",
                f"{negative:,} yields are just below zero, where afns3 has no curve. It takes them "
                "as measurement error.",
            )
