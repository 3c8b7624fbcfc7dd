"""Plain twins of the kernels, written from the mathematics, and tools to check gradients."""

import numpy as np
from scipy import linalg, stats

import bayestsm as bt
from bayestsm import ops


def random_cov(rng, n, scale=1.0):
    root = rng.normal(size=(n, n + 2))
    return scale * root @ root.T / (n + 2)


def random_system(rng, n, m, state_dependent=False):
    transition = rng.normal(size=(n, n))
    transition *= 0.8 / np.abs(np.linalg.eigvals(transition)).max()
    extra = {}
    if state_dependent:
        slopes = np.zeros((n, n, n))
        slopes[0] = random_cov(rng, n, 0.3)
        extra = {"shock_cov_slopes": slopes, "floor": np.where(np.arange(n) == 0, 0.0, -np.inf)}
        extra["floor_width"] = np.full(n, rng.choice([0.0, 0.5]))
    return ops.state_space(
        intercept=rng.normal(size=m),
        loadings=rng.normal(size=(m, n)),
        noise_var=rng.uniform(0.05, 0.5, m),
        drift=0.3 * rng.normal(size=n),
        transition=transition,
        shock_cov=random_cov(rng, n),
        initial_mean=rng.normal(size=n),
        initial_cov=random_cov(rng, n, 3.0),
        **extra,
    )


def dense_joint(system, dates):
    """Mean and covariance of all states, then the matrices that map them to all observations."""
    n = len(system.drift)
    means, marginals = [system.initial_mean], [system.initial_cov]
    for _ in range(dates - 1):
        means.append(system.drift + system.transition @ means[-1])
        marginals.append(system.transition @ marginals[-1] @ system.transition.T + system.shock_cov)
    cov = np.zeros((dates, n, dates, n))
    for s in range(dates):
        block = marginals[s]
        for t in range(s, dates):
            cov[t, :, s], cov[s, :, t] = block, block.T
            block = system.transition @ block
    design = linalg.block_diag(*[system.loadings] * dates)
    noise = np.diag(np.tile(system.noise_var, dates))
    return np.concatenate(means), cov.reshape(dates * n, -1), design, noise


def dense_inference(y, system):
    """Log-likelihood, and the joint mean and covariance of the states given y."""
    mean, cov, design, noise = dense_joint(system, len(y))
    seen = np.isfinite(y).ravel()
    design, noise = design[seen], noise[np.ix_(seen, seen)]
    error = (y - system.intercept).ravel()[seen] - design @ mean
    total = design @ cov @ design.T + noise
    gain = linalg.solve(total, design @ cov).T
    loglik = stats.multivariate_normal(cov=total).logpdf(error)
    return loglik, mean + gain @ error, cov - gain @ design @ cov


def rounded_floor(x, system):
    floor, width = system.floor, system.floor_width
    near = np.abs(x - floor) < width
    out = np.maximum(x, floor)
    out[near] = floor[near] + (x - floor + width)[near] ** 2 / (4 * width[near])
    return out


def textbook_terms(y, system):
    """The multivariate filter, with the floor and the state-dependent covariance."""
    x, cov, terms = system.initial_mean, system.initial_cov, []
    for row in y:
        seen = np.isfinite(row)
        design = system.loadings[seen]
        error = row[seen] - system.intercept[seen] - design @ x
        total = design @ cov @ design.T + np.diag(system.noise_var[seen])
        inverse = np.linalg.inv(total)
        terms.append(-0.5 * (np.linalg.slogdet(2 * np.pi * total)[1] + error @ inverse @ error))
        gain = cov @ design.T @ inverse
        x, cov = rounded_floor(x + gain @ error, system), cov - gain @ design @ cov
        shock = system.shock_cov + sum(
            a * b for a, b in zip(x, system.shock_cov_slopes, strict=False)
        )
        x = system.drift + system.transition @ x
        cov = system.transition @ cov @ system.transition.T + shock
    return np.array(terms)


def finite_gradient(f, array, step=1e-6):
    array = np.asarray(array, float)
    gradient = np.zeros(array.shape)
    for index in np.ndindex(array.shape):
        move = np.zeros(array.shape)
        move[index] = step
        gradient[index] = (f(array + move) - f(array - move)) / (2 * step)
    return gradient


def check_pullback(build, arrays, rng, rtol=1e-6, step=1e-6, mode="FAST_COMPILE"):
    """Compare the gradient of a random weighting of build(*tensors) with central differences."""
    import pytensor
    import pytensor.tensor as pt

    arrays = [np.asarray(array, float) for array in arrays]
    inputs = [pt.tensor(shape=array.shape) for array in arrays]
    outputs = build(*inputs)
    outputs = list(outputs) if isinstance(outputs, tuple | list) else [outputs]
    evaluate = pytensor.function(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    weights = [rng.uniform(0.5, 1.5, value.shape) for value in evaluate(*arrays)]
    cost = sum((output * weight).sum() for output, weight in zip(outputs, weights, strict=True))
    exact = pytensor.function(inputs, pytensor.grad(cost, inputs), mode=mode)(*arrays)
    for i, array in enumerate(arrays):

        def total(moved, i=i):
            values = evaluate(*arrays[:i], moved, *arrays[i + 1 :])
            return sum((v * w).sum() for v, w in zip(values, weights, strict=True))

        expected = finite_gradient(total, array, step)
        assert np.isfinite(expected).all()
        scale = np.abs(expected).max(initial=0.0)
        np.testing.assert_allclose(exact[i], expected, rtol=0, atol=rtol * max(scale, 1.0))


def check_scenario(fit, errors="independent"):
    """Compare a scenario with the regression of free paths on its given values."""
    options, labels = {"plug_in": True, "errors": errors, "paths": 60_000}, fit.data.labels
    free = bt.forecast(fit, 4, seed=1, **options).paths.reshape(60_000, -1)
    places, mean, cov = [0, 2 * len(labels), 2 * len(labels) - 1], free.mean(axis=0), np.cov(free.T)
    a, b, c = wanted = mean[places] + np.sqrt(np.diag(cov))[places] * [1.0, 0.8, -0.3]
    scenario = {labels[0]: {1: a, 3: b}}
    scenario.setdefault(labels[-1], {})[2] = c
    given = bt.forecast(fit, 4, scenario=scenario, seed=2, **options).paths.reshape(60_000, -1)
    slopes, sd = np.linalg.solve(cov[np.ix_(places, places)], cov[places]), np.diag(cov) ** 0.5
    np.testing.assert_allclose(given[:, places] - wanted, 0, atol=1e-12)
    assert np.abs((given.mean(axis=0) - mean - (wanted - mean[places]) @ slopes) / sd).max() < 0.04
    assert np.abs((np.cov(given.T) - cov + cov[:, places] @ slopes) / np.outer(sd, sd)).max() < 0.03


def random_process(rng, n, m, garch=True, tails=True, persistence=0.7):
    system = random_system(rng, n, m)
    return ops.Process(
        system.intercept, system.loadings, random_cov(rng, m, 0.3), np.array([persistence]),
        system.drift, system.transition, system.shock_cov, system.initial_mean, system.initial_cov,
        rng.normal(size=n),
        np.r_[rng.uniform(0.6, 0.99, 2), rng.uniform(0.1, 0.4, 3)] if garch else np.zeros(0),
        rng.uniform(5, 12, 3) if tails else np.full(3, np.inf), np.array([0.05, 0.2]),
        np.zeros((n, n)), np.zeros(0), np.zeros((0, n)), np.zeros(0),
    )  # fmt: skip


def unit_t(vector, cov, freedom):
    if not len(vector):
        return 0.0
    if np.isinf(freedom):
        return stats.multivariate_normal(cov=cov).logpdf(vector)
    return stats.multivariate_t(shape=cov * (1 - 2 / freedom), df=freedom).logpdf(vector)


def garch_filter(y, process):
    """Filter the factors and the errors as one state, with SciPy's densities.

    Returns each date's log-likelihood, and the state's predicted moments and shock covariance.
    """
    (m, n), (rho,), p = process.loadings.shape, process.persistence, process
    design, moves = np.c_[p.loadings, np.eye(m)], linalg.block_diag(p.transition, rho * np.eye(m))
    mean, cov = np.r_[p.initial_mean, np.zeros(m)], linalg.block_diag(p.initial_cov, p.error_cov)
    shock, trend, scale, begun, found = p.shock_cov, p.shock_cov, 1.0, np.zeros(m, bool), []
    for t, row in enumerate(y):
        if t:
            fresh, old = np.flatnonzero(~begun), np.r_[np.ones(n), begun]
            mean, cov = mean * old, cov * np.outer(old, old)
            cov[np.ix_(n + fresh, n + fresh)] = scale * p.error_cov[np.ix_(fresh, fresh)]
            shocks = linalg.block_diag(shock, scale * (1 - rho**2) * p.error_cov)
            mean, cov = np.r_[p.drift, np.zeros(m)] + moves @ mean, moves @ cov @ moves.T + shocks
        predicted, seen = (mean, cov, shocks if t else cov), np.isfinite(row)
        begun |= seen
        error = (row - p.intercept - design @ mean)[seen]
        total, z = design[seen] @ cov @ design[seen].T, p.loadings[seen]
        inverse = np.linalg.inv(total)
        # Three uncorrelated combinations of the errors.
        short, best, others = np.zeros((0, len(z))), np.eye(len(z)), np.zeros((0, len(z)))
        if len(z) >= n:
            others, weights = linalg.null_space(z.T).T, z.T @ inverse
            short = np.linalg.solve(weights @ z, p.short_end)[None] @ weights
            best = linalg.null_space(p.short_end[None]).T @ weights
        term = np.linalg.slogdet(np.r_[short, best, others])[1]
        for part, freedom in zip((short, best, others), p.freedom, strict=True):
            term += unit_t(part @ error, part @ total @ part.T, freedom)
        found.append((term, *predicted))

        gain = cov @ design[seen].T @ inverse
        mean, cov = mean + gain @ error, cov - gain @ design[seen] @ cov
        if t and len(p.garch):
            share = shock @ z.T @ inverse
            second_moment = np.outer(share @ error, share @ error) + shock - share @ z @ shock
            (weight, anchor), (a, c, further, b, d), k = p.trend, p.garch, len(others)
            trend = (1 - weight) * trend + weight * (
                (1 - anchor) * second_moment + anchor * p.shock_cov
            )
            along = np.outer(shock @ p.short_end, p.short_end) / (p.short_end @ shock @ p.short_end)
            kept = shock + further * along @ (second_moment - shock) @ along.T
            shock = (1 - a) * trend + a * ((1 - b) * kept + b * second_moment)
            distance = others @ error @ np.linalg.solve(others @ total @ others.T, others @ error)
            scale = 1 - c + c * scale * (1 - d + d * (distance / k if k else 1.0))
    return [np.array(column) for column in zip(*found, strict=True)]


def macro_var(model, values):
    """A macro model's VAR in the series' own units: its mean, each lag's matrix and Ω."""
    derived, shocks = model.with_derived(values), model.macro_scales.column("shock")
    n = 3 + len(shocks)
    root = np.diag(np.r_[values["volatility"], values["macro_shock"]])
    root[np.tril_indices(n, -1)] = np.r_[values["cross_volatility"], values["macro_cross_shock"]]
    root *= np.r_[np.full(3, model.macro_scales.dt**0.5), shocks][:, None]
    mean = np.r_[values["mean"], derived["macro_mean"]]
    return mean, derived["transition"].reshape(-1, n, n), root @ root.T


def nelson_siegel(decay, maturities):
    scaled = decay * np.asarray(maturities)
    slope = (1 - np.exp(-scaled)) / scaled
    return np.column_stack([np.ones(len(scaled)), slope, slope - np.exp(-scaled)])


def two_step_factors(data, decay):
    """Return Nelson-Siegel loadings, and each date's factors by statsmodels; NaN if too few."""
    import statsmodels.api as sm

    loadings = nelson_siegel(decay, data.maturities)
    factors = np.full((len(data.dates), 3), np.nan)
    for t, yields in enumerate(data.values):
        if np.isfinite(yields).sum() >= 3:
            factors[t] = sm.OLS(yields, loadings, missing="drop").fit().params
    return loadings, factors


def factor_regressions(factors, lag, joint):
    """Return statsmodels' regression of each factor on its own past, or on that of all."""
    import statsmodels.api as sm

    design = np.column_stack([np.ones(len(factors)), factors])
    columns = [[0, 1, 2, 3] if joint else [0, 1 + i] for i in range(3)]
    return [
        sm.OLS(factors[lag:, i], design[:-lag, used], missing="drop").fit()
        for i, used in enumerate(columns)
    ]
