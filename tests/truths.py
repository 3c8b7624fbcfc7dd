"""True parameters that several test files simulate from."""

import numpy as np

TRANSITION = np.array([[0.97, 0.02], [-0.02, 0.9]])
ACM = {
    "drift": np.array([1e-4, -2e-4]),
    "transition": TRANSITION.ravel(),
    "shock_sd": np.array([0.002, 0.004]),
    "shock_response": np.array([0.4]),
    "risk_intercept": np.array([-2e-4, 3e-4]),
    "risk_slope": np.array([-0.025, 0.01, -0.02, -0.04]),
    "return_sd": np.array(3e-4),
    "rate_loading": np.array([1.5, -0.8]),
    "rate_intercept": np.array(0.04),
    "rate_sd": np.array(5e-4),
}
INTERBANK = {
    "ibor_loading": np.array([1.6, -0.6, 1.55, -0.4]),
    "ibor_intercept": np.array([0.043, 0.046]),
    "measurement_sd": np.array([10, 10, 3, 3, 3]) * 1e-4,
}
ACM_SERIES = "1m..5y,ibor 3m,ibor 6m,fra 3x6,fra 9x12,fra 6x12"
ACM_OPTIONS = {"factors": 2, "component_maturities": "6m..5y/6m", "return_maturities": "1y..5y/1y"}

GARCH = {
    "intercept": 4e-4, "autoregression": 0.1, "variance_intercept": 3e-6, "persistence": 0.97,
    "news_share": 0.1, "asymmetry": 0.5, "freedom": 7.0,
}  # fmt: skip
MIXING = 0.01 * np.array([[1.0, 0.5, 0.1], [0.9, -0.4, 0.3], [1.2, 0.1, -0.3]])

QUADRATIC_SERIES = (
    "1m,3m,6m,1y,2y,3y,5y,ibor 1m,ibor 3m,ibor 6m,ibor 9m,ibor 1y,fra 3x6,fra 6x12,"
    "proxy liquidity,proxy credit"
)
SHARED = {
    "spread_pricing_reversion": [4.0, 0.2],
    "spread_response": 0.8,
    "spread_pricing_drift": 0.004,
    "spread_curvature": [25.0, 20.0],
    "spread_mix": 0.5,
    "volatility": [0.005, 0.008, 0.012, 0.005, 0.004],
    "mean_reversion": [1.5, 1.0, 0.6, 1.2, 0.7],
    "cross_reversion": [-0.8, 0.2, 0.5, -0.4, -0.5, 0.3, 0.6, -0.3, 0.4, -0.5],
    "drift": [0.0, 0.003, 0.005, 0.001, -0.001],
    "proxy_intercept": [0.002, -0.003],
    "proxy_loading": [3.0, 2.5],
    "proxy_curvature": [25.0, 15.0],
    "measurement_sd": [3e-4, 3e-4, 4e-4, 5e-4, 5e-4],
}
RATE = {
    "pricing_reversion": [3.0, 0.7, 0.15],
    "pricing_drift": 0.005,
    "curvature": [12.0, 4.0, 2.0],
    "curvature_mix": [0.4, -0.2, 0.3],
    "shock_response": [0.2, 0.1, 0.4],
}

QUADRATIC = {
    "afns": SHARED | {"decay": 0.5},
    "block": SHARED | RATE,
    "full": SHARED | RATE | {"pricing_coupling": [0.15, -0.1, 0.1, 0.15, -0.1, 0.05]},
}

AFNS_GARCH = {
    "decay": 0.55, "mean_reversion": [0.3, 0.5, 1.0], "mean": [0.04, -0.015, -0.005],
    "volatility": [0.007, 0.01, 0.025], "pricing_volatility": [0.009, 0.012, 0.03],
    "variance_persistence": 0.95, "error_variance_persistence": 0.85,
    "news_share": [0.15, 0.08, 0.2], "freedom": [5.0, 8.0, 6.0],
    "error_persistence": 0.9,
    "measurement_sd": [5e-4, 3e-4, 2e-4, 1e-4],
}  # fmt: skip


MACRO_CURVE, MACRO_SERIES = "3m,1y,2y,5y,10y", "inflation,growth"


def macro_truth(lags=1):
    """Inflation pushes the level up and growth the slope, which in turn lowers growth."""
    spillover = np.zeros((5, 5))
    spillover[0, 3], spillover[1, 4], spillover[4, 1], spillover[3, 4] = 0.06, 0.2, -0.05, 0.1
    values = {
        "decay": np.array(0.55),
        "mean": np.array([0.06, -0.02, -0.005]),
        "volatility": np.array([0.008, 0.012, 0.025]),
        "cross_volatility": np.array([-0.005, 0.002, 0.0]),
        "persistence": np.array([0.95, 0.93, 0.88, 0.9, 0.3]),
        "spillover": spillover[~np.eye(5, dtype=bool)],
        "macro_offset": np.array([1.0, -0.5]),
        "macro_shock": np.array([0.8, 1.1]),
        "macro_cross_shock": np.array([0.3, 0.0, 0.0, 0.0, 0.25, 0.0, 0.2]),
        "measurement_sd": np.array([8, 5, 4, 4, 6]) * 1e-4,
    }
    if lags > 1:
        values["lag_effect"] = 0.08 * np.random.default_rng(0).standard_normal(25 * (lags - 1))
    return values


REAL_SERIES = "3m,1y,2y,5y,10y,real 3y,real 5y,real 7y,real 10y"


def real_truth(model, surveys=False):
    """The parameters of any form of afns-real, whose two levels move together."""
    n, pairs = 4 + model.liquidity, 6
    values = {
        "decay": 0.5,
        "real_loading": 0.65,
        "liquidity_decay": 0.4,
        "mean_reversion": [0.15, 0.4, 1.0, 0.2, 0.8][:n],
        "mean": [0.06, -0.02, -0.005, 0.03, 0.004][:n],
        "volatility": [0.007, 0.011, 0.025, 0.005, 0.008][:n],
        "pricing_volatility": [0.007, 0.011, 0.025, 0.01, 0.01][:n],
        "reversion_coupling": 0.3 * np.eye(pairs)[0],
        "reversion_rotation": np.zeros(pairs),
        "cross_volatility": 0.004 * np.eye(pairs)[3] - 0.003 * np.eye(pairs)[0],
        "measurement_sd": np.array([8, 5, 4, 4, 6]) * 1e-4,
        "real_measurement_sd": np.array([8, 5, 4, 7]) * 1e-4,
        "error_persistence": 0.6,
        "error_correlation": 0.4,
        "variance_persistence": 0.9,
        "error_variance_persistence": 0.7,
        "news_share": np.full(3, 0.1),
        "freedom": np.full(3, 8.0),
    }
    own = {p.name: np.array(values[p.name]) for p in model.parameters()}
    return own | ({"survey_sd": np.full(6, 25e-4)} if surveys else {})
