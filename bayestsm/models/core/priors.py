"""Priors as plain data: a PyMC distribution's name and its arguments."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.errors import InputError

_REAL, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)

#: name -> (required arguments, support before any ``lower`` and ``upper``)
_FAMILIES: dict[str, tuple[tuple[str, ...], tuple[float, float]]] = {
    "Normal": (("mu", "sigma"), _REAL),
    "StudentT": (("nu", "mu", "sigma"), _REAL),
    "MvStudentT": (("nu", "sigma"), _REAL),
    "Laplace": (("mu", "b"), _REAL),
    "Uniform": (("lower", "upper"), _REAL),
    "LogNormal": (("mu", "sigma"), _POSITIVE),
    "HalfNormal": (("sigma",), _POSITIVE),
    "HalfStudentT": (("nu", "sigma"), _POSITIVE),
    "HalfCauchy": (("beta",), _POSITIVE),
    "Exponential": (("lam",), _POSITIVE),
    "Gamma": (("alpha", "beta"), _POSITIVE),
    "InverseGamma": (("alpha", "beta"), _POSITIVE),
    "Beta": (("alpha", "beta"), (0.0, 1.0)),
}
_BOUNDS = ("lower", "upper")
_JOINT = "MvStudentT"

Numbers = float | tuple[float, ...]


def as_numbers(value: Any, what: str) -> Numbers:
    """Return a finite number, or a tuple of them, or raise `InputError` about ``what``."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or array.ndim > 1 or not np.isfinite(array).all():
        raise InputError(f"{what} must be a finite number or a list of them, not {value!r}.")
    return tuple(map(float, array)) if array.ndim else float(array)


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior, in the parameter's own units (decimals and years).

    Parameters
    ----------
    distribution : str
        Normal, StudentT, Laplace, Uniform, LogNormal, HalfNormal, HalfStudentT, HalfCauchy,
        Exponential, Gamma, InverseGamma or Beta. MvStudentT makes a vector's elements normal
        around zero with one unknown scale, whose square is inverse gamma around that of ``sigma``.
    **arguments
        The PyMC distribution's arguments: numbers, or lists with an entry for each element of the
        parameter. The numbers ``lower`` and ``upper`` truncate it, as the parameter's range does.

    Examples
    --------
    >>> import bayestsm as bt
    >>> prior = bt.Prior("Normal", mu=0.5, sigma=0.1, upper=1)
    >>> bt.AFNS(priors={"decay": prior}).priors["decay"]
    Prior('Normal', mu=0.5, sigma=0.1, upper=1.0)
    """

    distribution: str
    arguments: tuple[tuple[str, Numbers], ...]

    def __init__(self, distribution: str, **arguments: Any) -> None:
        if distribution not in _FAMILIES:
            raise InputError(f"No prior is called {distribution!r}. Use {', '.join(_FAMILIES)}.")
        required = _FAMILIES[distribution][0]
        allowed = required if distribution == _JOINT else tuple(dict.fromkeys(required + _BOUNDS))
        if not set(required) <= set(arguments) <= set(allowed):
            raise InputError(
                f"A {distribution} prior takes {', '.join(required)}, "
                f"not {', '.join(arguments) or 'nothing'}."
            )
        values = {
            name: as_numbers(arguments[name], f"{name} of the {distribution} prior")
            for name in allowed
            if name in arguments
        }
        for name, value in values.items():
            is_shared = name in _BOUNDS or (name, distribution) == ("nu", _JOINT)
            if is_shared and isinstance(value, tuple):
                raise InputError(f"{name} of a prior must be one number.")
            if name not in ("mu", *_BOUNDS) and np.any(np.asarray(value) <= 0):
                raise InputError(f"{name} of the {distribution} prior must be positive.")
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "arguments", tuple(values.items()))

    def __repr__(self) -> str:
        listed = "".join(f", {name}={value!r}" for name, value in self.arguments)
        return f"Prior({self.distribution!r}{listed})"

    def describe(self) -> str:
        """Return the prior as short text, to four digits.

        Returns
        -------
        str
            Such as "Normal(mu = 0.5; sigma = 0.1)".
        """
        listed = [
            f"{name} = {', '.join(f'{x:.4g}' for x in np.atleast_1d(value))}"
            for name, value in self.arguments
        ]
        return f"{self.distribution}({'; '.join(listed)})"

    def to_dict(self) -> dict[str, Any]:
        """Return the keywords that make this prior, as JSON and TOML can hold them.

        Returns
        -------
        dict
            The ``distribution`` and its arguments.
        """
        return {"distribution": self.distribution, **dict(self.arguments)}

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and highest value with prior weight."""
        lower, upper = _FAMILIES[self.distribution][1]
        given: dict[str, Any] = dict(self.arguments)
        return max(lower, given.get("lower", lower)), min(upper, given.get("upper", upper))

    def variable(self, name: str, keep: np.ndarray, bounds: tuple[float, float], **kw: Any) -> Any:
        """Add a variable with this prior to the PyMC model in context.

        Parameters
        ----------
        name : str
            The variable's name.
        keep : ndarray of bool
            Which elements of the parameter are free.
        bounds : (float, float)
            The range that it is truncated to, in the parameter's units.
        **kw
            Passed to the PyMC distribution, such as ``dims``.

        Returns
        -------
        TensorVariable
            The random variable of the free elements.
        """
        import pymc as pm

        if self.distribution == "Uniform":
            return pm.Uniform(name, *bounds, **kw)
        # float64 throughout: PyTensor would store a round Python number as float32.
        arguments = {
            key: np.asarray(value)[keep] if isinstance(value, tuple) else np.float64(value)
            for key, value in self.arguments
            if key not in _BOUNDS
        }
        if self.distribution == _JOINT:
            from bayestsm.ops.shared_scale import shared_scale_normal

            if keep.ndim != 1 or bounds != _REAL:
                raise InputError(
                    f"{_JOINT} is a prior for a vector of any sign, and {name} is none."
                )
            sigma = arguments["sigma"] * np.ones(keep.sum())
            return shared_scale_normal(name, arguments["nu"], sigma, **kw)
        family = getattr(pm, self.distribution)
        if bounds == _FAMILIES[self.distribution][1]:
            return family(name, **arguments, **kw)
        if self.distribution == "HalfStudentT":
            # PyMC cannot truncate it. The whole t, truncated, is the same distribution.
            family, arguments["mu"] = pm.StudentT, np.float64(0)
        lower, upper = (np.float64(bound) if math.isfinite(bound) else None for bound in bounds)
        return pm.Truncated(name, family.dist(**arguments), lower=lower, upper=upper, **kw)


def log_normal(median: Any, spread: float) -> Prior:
    """Return the log-normal prior with this median and this standard deviation of the logarithm."""
    return Prior("LogNormal", mu=np.log(median), sigma=spread)
