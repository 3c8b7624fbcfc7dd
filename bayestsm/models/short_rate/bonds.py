"""Bond prices of the affine short-rate models."""

from typing import Any

import numpy as np

from bayestsm.models.core.deferred import pt
from bayestsm.models.core.parameters import Tensors
from bayestsm.models.short_rate.parameters import Parts


def loadings(parts: Parts, p: Tensors, maturities: Any, risk_prices: Any) -> tuple[Any, Any]:
    """Express the intercept (m,) and the loadings (m, 3) on (r, V, μ) of zero yields.

    Each factor's drift under the pricing measure is lower by its price of risk times its variance.
    """
    from bayestsm.ops.loadings import affine_loadings

    d = parts.dynamics(p)
    unit = np.eye(3)
    # Row i is the instantaneous variance of factor i, as multiples of the three factors.
    own = unit[0] * d.variance if parts.positive else unit[1]
    rows = [own, unit[1] * d.variance_volatility**2, unit[2] * d.tendency_volatility**2]
    variances = pt.stack([pt.as_tensor(row) for row in rows])
    reversion = pt.stack(
        [
            d.mean_reversion * (unit[0] - unit[2]),
            d.variance_reversion * unit[1],
            d.tendency_reversion * unit[2],
        ]
    )
    return affine_loadings(
        maturities,
        rate_loadings=unit[0],
        drift=unit[1] * d.variance_reversion * d.variance + unit[2] * d.tendency_reversion * d.mean,
        mean_reversion=reversion + risk_prices[:, None] * variances,
        cov=np.zeros((3, 3)),
        cov_slopes=variances.T[:, :, None] * unit,
        jumps=(unit[0] * d.jump_intensity, np.zeros(3), unit[0] * d.jump_sd**2),
    )
