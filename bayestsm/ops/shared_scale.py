"""A hierarchical normal prior whose scale is integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def _log_density(value: Any, nu: Any, sigma: Any) -> Any:
    count = pt.ones_like(sigma).sum(axis=-1)
    constant = pt.gammaln((nu + count) / 2) - pt.gammaln(nu / 2) - count / 2 * pt.log(np.pi * nu)
    distance = ((value / sigma) ** 2).sum(axis=-1)
    return constant - pt.log(sigma).sum(axis=-1) - (nu + count) / 2 * pt.log1p(distance / nu)


def _draw(nu: Any, sigma: Any, rng: np.random.Generator, size: Any = None) -> np.ndarray:
    leading = () if size is None else tuple(size)
    scale = np.sqrt(nu / rng.chisquare(np.ravel(nu)[0], leading))
    return scale[..., None] * sigma * rng.standard_normal((*leading, sigma.shape[-1]))


def shared_scale_normal(name: str, nu: Any, sigma: np.ndarray, **keywords: Any) -> Any:
    """Add a multivariate Student t with the diagonal scale ``sigma`` (n,) to the model in context.

    With the scale as a parameter, the joint density would have a funnel, and its mode at the neck.
    PyMC's own MvStudentT would factorise an (n, n) matrix.
    """
    return pm.CustomDist(
        name, nu, sigma, logp=_log_density, random=_draw, signature="(),(n)->(n)", **keywords
    )
