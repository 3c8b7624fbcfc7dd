import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from twins import check_pullback, random_cov

import bayestsm as bt
from bayestsm import ops
from bayestsm.ops.quadratic import QuadraticSystem

pytestmark = pytest.mark.thorough

N = 3
MATURITIES = np.array([1 / 52, 1 / 12, 0.25, 1.3, 5.0, 0.5])
RESET = pytest.mark.parametrize("reset", [False, True])


def value(tensor):
    return pytensor.function([], tensor, mode="FAST_COMPILE")()


def at(forms, x):
    whole = np.concatenate([x, np.ones((*x.shape[:-1], 1))], axis=-1)
    return np.einsum("...i,mij,...j->...m", whole, forms, whole)


def pricing(rng, speed=1.0):
    return {
        "rate": random_cov(rng, N + 1, 0.5) - 0.3 * np.diag(np.eye(N + 1)[N]),
        "drift": rng.normal(0, 0.1, N),
        "mean_reversion": speed * (np.eye(N) + rng.normal(0, 0.4, (N, N))),
        "cov": random_cov(rng, N, 0.05),
    }


@pytest.mark.parametrize("speed", [0.0, 1.0, 60.0])
@pytest.mark.parametrize("paying", [False, True])
def test_prices_solve_the_papers_equations(speed, paying):
    rng = np.random.default_rng(0)
    given = pricing(rng, speed)
    payoffs = np.array([random_cov(rng, N + 1, 0.1 * paying) for _ in MATURITIES])
    forms = value(ops.quadratic_loadings(MATURITIES, payoffs=payoffs if paying else None, **given))
    rate, mu, k, cov = given["rate"], given["drift"], -given["mean_reversion"], given["cov"]

    def slope(_, z):
        b, c = z[1 : N + 1], z[N + 1 :].reshape(N, N)
        return [
            np.trace(cov @ c) + b @ cov @ b / 2 + b @ mu - rate[N, N],
            *(2 * c @ cov @ b + k.T @ b + 2 * c @ mu - 2 * rate[N, :N]),
            *(2 * c @ cov @ c + c @ k + k.T @ c - rate[:N, :N]).ravel(),
        ]

    def flat(form):
        return np.r_[form[N, N], 2 * form[N, :N], form[:N, :N].ravel()]

    for tau, form, payoff in zip(MATURITIES, forms, payoffs, strict=True):
        solved = solve_ivp(slope, (0, tau), flat(payoff), "DOP853", rtol=1e-12, atol=1e-14).y
        np.testing.assert_allclose(flat(form), solved[:, -1], atol=1e-9)


@pytest.mark.parametrize("speed", [0.5, 30.0])
@pytest.mark.parametrize("paying", [False, True])
def test_gradient_of_prices(speed, paying):
    rng = np.random.default_rng(1)
    given = pricing(rng, speed) | ({"payoffs": rng.normal(0, 0.05, (6, 4, 4))} if paying else {})
    check_pullback(
        lambda *p: ops.quadratic_loadings(MATURITIES, **dict(zip(given, p, strict=True))),
        given.values(),
        rng,
    )


def test_an_infinite_price_is_nan():
    given = pricing(np.random.default_rng(2), 0.0) | {"rate": -50 * np.eye(N + 1)}
    assert np.isnan(value(ops.quadratic_loadings(MATURITIES, **given))).all()


def random_system(rng, linear=0, bend=0.3, m=4):
    forms = rng.normal(0, 0.5, (m, N + 1, N + 1))
    forms[:, :N, :N] *= bend
    forms[:, :linear, :N] = forms[:, :N, :linear] = 0
    transition = 0.8 * np.eye(N) + rng.normal(0, 0.05, (N, N))
    transition[linear:, :linear] = 0
    return QuadraticSystem(
        (forms + forms.mT) / 2, rng.uniform(0.01, 0.05, m), rng.normal(0.2, 0.1, N), transition,
        random_cov(rng, N, 0.1), rng.normal(1, 0.3, N), random_cov(rng, N, 0.3),
    )  # fmt: skip


def simulate(system, dates, rng, gaps=0.15):
    x = [rng.multivariate_normal(system.initial_mean, system.initial_cov)]
    for shock in rng.multivariate_normal(0 * x[0], system.shock_cov, dates - 1):
        x.append(system.drift + system.transition @ x[-1] + shock)
    y = at(system.forms, np.array(x))
    y += system.noise_var**0.5 * rng.standard_normal(y.shape)
    return np.array(x), np.where(rng.random(y.shape) < gaps, np.nan, y)


def plain_filter(y, system, reset):
    """The paper's filter on (x, vec x x'), with every product held twice."""
    eye, scale = np.eye(N), np.sqrt(np.diag(system.shock_cov))
    swap = np.eye(N * N).reshape(N, N, -1).swapaxes(0, 1).reshape(N * N, -1)
    design = np.hstack([2 * system.forms[:, N, :N], system.forms[:, :N, :N].reshape(-1, N * N)])
    mu, phi = system.drift[:, None], system.transition
    step = np.block(
        [[phi, np.zeros((N, N * N))], [np.kron(mu, phi) + np.kron(phi, mu), np.kron(phi, phi)]]
    )

    def shocks(z, cov):
        mean, second = z[:N, None], z[N:].reshape(N, N) - cov
        cross, both = (np.kron(eye, mean) + np.kron(mean, eye)) @ cov, np.eye(N * N) + swap
        corner = both @ np.kron(second, cov) @ both + both @ np.kron(cov, cov)
        return np.block([[cov, cross.T], [cross, corner]])

    start = system.initial_mean
    z = np.r_[start, (np.outer(start, start) + system.initial_cov).ravel()]
    cov, terms, means, repairs = shocks(z, system.initial_cov), [], [], 0
    for t, row in enumerate(y):
        seen, parts = np.isfinite(row), 4.0 ** np.arange(8 if reset and t == 0 else 1)
        h, noise, term = design[seen], system.noise_var[seen], 0.0
        for k, share in enumerate(parts / parts.sum()):
            if k:
                z[N:] = (np.outer(z[:N], z[:N]) + cov[:N, :N]).ravel()
                cov = shocks(z, cov[:N, :N])
            errors = (row - system.forms[:, N, N] - design @ z)[seen]
            spread = h @ cov @ h.T + np.diag(noise / share)
            term += stats.multivariate_normal.logpdf(errors, cov=spread) if seen.any() else 0
            peak, wider = (stats.norm.logpdf(0, 0, (noise / x) ** 0.5).sum() for x in (1, share))
            term, gain = term + share * peak - wider, cov @ h.T @ np.linalg.inv(spread)
            z, cov = z + gain @ errors, cov - gain @ spread @ gain.T
        terms.append(term)
        squares, units = np.outer(z[:N], z[:N]), np.outer(scale, scale)
        roots, axes = np.linalg.eigh((z[N:].reshape(N, N) - squares) / units)
        raised = np.where(abs(roots) < 0.1, (roots + 0.1) ** 2 / 0.4, np.maximum(roots, 0))
        z[N:], repairs = (
            (squares + axes * raised @ axes.T * units).ravel(),
            repairs + (roots[0] < 0),
        )
        means.append(z[:N])
        z = step @ z + np.r_[mu[:, 0], (mu @ mu.T + system.shock_cov).ravel()]
        cov = step @ cov @ step.T + shocks(z, system.shock_cov)
        if reset:
            z[N:] = (np.outer(z[:N], z[:N]) + cov[:N, :N]).ravel()
            cov = shocks(z, cov[:N, :N])
    return np.array(terms), np.array(means), repairs


@pytest.mark.parametrize("seed", range(4))
@RESET
def test_filter_equals_its_plain_twin(seed, reset):
    rng = np.random.default_rng(seed)
    system = random_system(rng)
    y = simulate(system, 40, rng)[1]
    y[7] = np.nan
    terms, means, repairs = plain_filter(y, system, reset)
    assert repairs > 5
    np.testing.assert_allclose(value(ops.quadratic_terms(y, system, 0, reset)), terms, atol=1e-8)
    np.testing.assert_allclose(ops.QuadraticFilter(y, system, 0, reset).means, means, atol=1e-8)


def linear_system(system):
    others = {name: getattr(system, name) for name in system._fields[1:]}
    return ops.state_space(
        intercept=system.forms[:, N, N], loadings=2 * system.forms[:, N, :N], **others
    )


@pytest.mark.parametrize("linear", [0, 1])
@RESET
def test_without_products_it_is_the_linear_filter(linear, reset):
    rng = np.random.default_rng(4)
    system = random_system(rng, linear, bend=0.0)
    y, plain = simulate(system, 30, rng)[1], linear_system(system)
    terms = value(ops.quadratic_terms(y, system, linear, reset))
    np.testing.assert_allclose(terms, value(ops.kalman_terms(y, plain)), atol=1e-10)
    found = ops.QuadraticFilter(y, system, linear, reset)
    for ours, theirs in zip((found.means, found.covs), ops.filter_states(y, plain), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


@RESET
def test_draws_follow_the_linear_smoother_without_products(reset):
    rng = np.random.default_rng(5)
    system = random_system(rng, bend=0.0)
    y = simulate(system, 12, rng)[1]
    found, (means, covs) = (
        ops.QuadraticFilter(y, system, 0, reset),
        ops.smooth_states(y, linear_system(system)),
    )
    draws, sd = np.array([found.draw(rng) for _ in range(1500)]), np.diagonal(covs, 0, 1, 2) ** 0.5
    assert abs((draws.mean(axis=0) - means) / sd).max() < 4 / 1500**0.5
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.1)


@pytest.mark.parametrize("linear", [0, 1])
@RESET
def test_gradient_of_the_filter(linear, reset):
    rng = np.random.default_rng(6)
    system = random_system(rng, linear)
    y = simulate(system, 15, rng)[1]
    masks = [field != 0 for field in system]

    def terms(*fields):
        masked = (field * mask for field, mask in zip(fields, masks, strict=True))
        return ops.quadratic_terms(y, QuadraticSystem(*masked), linear, reset)

    check_pullback(terms, system, rng)


def particle_filter(y, system, rng, count=40_000):
    x = rng.multivariate_normal(system.initial_mean, system.initial_cov, count)
    for row in y:
        densities = stats.norm.logpdf(row, at(system.forms, x), system.noise_var**0.5)
        weights = np.exp(np.nansum(densities, axis=1))
        x = x[rng.choice(count, count, p=weights / weights.sum())]
        yield np.log(weights.mean()), x.mean(axis=0), x.std(axis=0)
        shocks = rng.multivariate_normal(0 * system.drift, system.shock_cov, count)
        x = system.drift + x @ system.transition.T + shocks


@RESET
def test_it_tracks_a_particle_filter_where_the_linear_filter_does_not(reset):
    rng = np.random.default_rng(7)
    system = random_system(rng, bend=0.4)._replace(noise_var=np.full(4, 0.09))
    y = simulate(system, 80, rng)[1]
    terms, means, sd = map(np.array, zip(*particle_filter(y, system, rng), strict=True))
    ours, plain = value(ops.quadratic_terms(y, system, 0, reset)), linear_system(system)
    distance = np.mean(((ops.QuadraticFilter(y, system, 0, reset).means - means) / sd) ** 2) ** 0.5
    straight = np.mean(((ops.filter_states(y, plain)[0] - means) / sd) ** 2) ** 0.5
    assert distance < 0.25 < straight / 4
    assert abs(ours.sum() - terms.sum()) < 0.03 * len(y)


def test_failure_is_a_value_in_a_graph_and_an_error_outside():
    rng = np.random.default_rng(8)
    system = random_system(rng)
    y = simulate(system, 10, rng)[1]
    for bad, linear in (system._replace(noise_var=np.full(4, -9.0)), 0), (system, 1):
        assert (value(ops.quadratic_terms(y, bad, linear)) == -np.inf).all()
        with pytest.raises(bt.InputError, match="zero likelihood"):
            ops.QuadraticFilter(y, bad, linear)
    shapeless = QuadraticSystem(*(pt.tensor(shape=(None,) * field.ndim) for field in system))
    with pytest.raises(bt.InputError, match="static shape"):
        ops.quadratic_terms(y, shapeless)
