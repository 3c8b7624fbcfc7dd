import numpy as np
import pytest
from scipy import linalg, stats
from twins import check_pullback, garch_filter, random_process

from bayestsm import InputError, ops
from bayestsm.kernels.process import STEADY
from bayestsm.ops.differenced import DifferencedKalman, Filtered, Origin, orthogonal_cov

N = 3


def terms(y, process):
    return DifferencedKalman().run(y.T, y.T[:0], *process)[0]


def gappy(rng, process, dates):
    """Runs of complete dates, single gaps, empty dates, too few series, and a late start."""
    y = Origin.before_any_data(process).advance(1, dates, rng)[0]
    y[:6, 1] = y[9, 0] = y[14:16] = y[20, 2:] = y[25:28, -1] = y[-1, 0] = np.nan
    return y


def dense(y, process, shocks):
    """The joint normal of all factors and errors, from their shocks' covariances, given y."""
    (m, n), dates, (rho,) = process.loadings.shape, len(y), process.persistence
    moves = linalg.block_diag(process.transition, rho * np.eye(m))
    spread = np.linalg.inv(np.eye(dates * (n + m)) - np.kron(np.eye(dates, k=-1), moves))
    pushes = np.tile(np.r_[process.drift, np.zeros(m)], (dates, 1))
    pushes[0, :n] = process.initial_mean
    mean, cov = spread @ pushes.ravel(), spread @ linalg.block_diag(*shocks) @ spread.T
    seen = np.isfinite(y).ravel()
    design = np.kron(np.eye(dates), np.c_[process.loadings, np.eye(m)])[seen]
    error, total = (y - process.intercept).ravel()[seen] - design @ mean, design @ cov @ design.T
    gain, factors = np.linalg.solve(total, design @ cov).T, np.arange(len(mean)) % (n + m) < n
    given = (mean + gain @ error)[factors], (cov - gain @ design @ cov)[np.ix_(factors, factors)]
    return stats.multivariate_normal(cov=total).logpdf(error), *given


@pytest.mark.parametrize("garch", [False, True])
@pytest.mark.parametrize("tails", [False, True])
@pytest.mark.parametrize(("m", "persistence"), [(3, 0.9), (5, 0.0), (6, -0.5), (7, 0.98)])
def test_it_is_the_filter_of_the_larger_state(garch, tails, m, persistence):
    rng = np.random.default_rng(m)
    process = random_process(rng, N, m, garch, tails, persistence)
    y = gappy(rng, process, 300)
    expected, means, covs, _ = garch_filter(np.r_[y, np.full((1, m), np.nan)], process)
    np.testing.assert_allclose(terms(y, process), expected[:-1], atol=1e-8)
    found = Filtered(y, process)
    ahead = process.drift + found.means @ process.transition.T
    np.testing.assert_allclose(ahead, means[1:, :N], atol=1e-8)
    spread = process.transition @ found.covs @ process.transition.T + found.shock_covs
    np.testing.assert_allclose(spread, covs[1:, :N, :N], atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_with_constant_variances_and_gaps_it_is_a_dense_normal(seed):
    rng = np.random.default_rng(seed)
    process = random_process(rng, N, 5, False, False, rng.uniform(-1, 1))
    if seed == 2:
        # These series cannot tell two factors apart, so no date can be collapsed.
        process = process._replace(loadings=process.loadings[:, [0, 1, 1]])
    y = rng.normal(size=(40, 5))
    y[1:][rng.random((39, 5)) < 0.08] = y[10:13] = np.nan
    later = (1 - process.persistence**2) * process.error_cov
    shocks = [linalg.block_diag(process.shock_cov, later)] * 39
    first = linalg.block_diag(process.initial_cov, process.error_cov)
    assert terms(y, process).sum() == pytest.approx(dense(y, process, [first, *shocks])[0])


@pytest.mark.parametrize("kind", ["orthogonal", "exact"])
def test_singular_errors_are_no_special_case(kind):
    rng = np.random.default_rng(1)
    process = random_process(rng, N, 6)
    y, cov = gappy(rng, process, 60), np.diag([0.0, 0.1, 0.0, 0.2, 0.3, 0.0])
    if kind == "orthogonal":
        cov = orthogonal_cov(process.loadings, process.error_cov).eval(mode="FAST_COMPILE")
        np.testing.assert_allclose(cov @ process.loadings, 0, atol=1e-12)
    process = process._replace(error_cov=cov)
    np.testing.assert_allclose(terms(y, process), garch_filter(y, process)[0], atol=1e-7)


@pytest.mark.parametrize(("garch", "tails"), [(True, True), (True, False), (False, True)])
@pytest.mark.parametrize("m", [3, 5])
def test_each_entry_of_the_gradient(garch, tails, m):
    rng = np.random.default_rng(m)
    process = random_process(rng, N, m, garch, tails, 0.5)
    y = gappy(rng, process, 300)
    names = [n for n in process._fields[:12] if np.isfinite(getattr(process, n)).all()]
    if not garch:
        names.remove("garch")
        assert (DifferencedKalman().run(y.T, y.T[:0], *process)[1] == STEADY).mean() > 0.5

    def build(*tensors):
        return ops.process_terms(y, process._replace(**dict(zip(names, tensors, strict=True))))

    check_pullback(build, [getattr(process, name) for name in names], rng, rtol=3e-6)


def test_the_gradient_of_orthogonal_errors():
    rng = np.random.default_rng(0)
    check_pullback(orthogonal_cov, [rng.normal(size=(6, N)), rng.normal(size=(6, 4))], rng)


def test_an_invalid_process_has_zero_likelihood():
    process = random_process(rng := np.random.default_rng(0), N, 5)
    y = rng.normal(size=(20, 5))
    for change in {"shock_cov": -process.shock_cov}, {"drift": np.full(N, np.nan)}:
        assert (terms(y, process._replace(**change)) == -np.inf).all()
        with pytest.raises(InputError, match="zero likelihood"):
            Filtered(y, process._replace(**change))
    with pytest.raises(InputError, match="five entries"):
        ops.process_terms(y, process._replace(garch=np.ones(3)))


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.thorough
def test_the_one_step_density_integrates_to_one(gap):
    rng = np.random.default_rng(2)
    process = random_process(rng, N, 5)
    y = Origin.before_any_data(process).advance(1, 5, rng)[0]
    y[3, 0] = np.nan if gap else y[3, 0]
    _, means, covs, _ = garch_filter(y, process)
    design = np.c_[process.loadings, np.eye(5)]
    wide = stats.multivariate_t(
        process.intercept + design @ means[-1], 0.6 * design @ covs[-1] @ design.T, df=3
    )
    draws = wide.rvs(20_000, rng)
    logs = [terms(np.r_[y[:-1], [draw]], process)[-1] for draw in draws]
    weights = np.exp(logs - wide.logpdf(draws))
    error = weights.std() / len(weights) ** 0.5
    assert error < 0.01 and abs(weights.mean() - 1) < 4 * error


@pytest.mark.parametrize("row", [None, 29, 30])
@pytest.mark.thorough
def test_simulated_paths_have_the_likelihoods_density(row):
    """Under the density that drew them, likelihood ratios to any other average one."""
    rng = np.random.default_rng(3)
    process = random_process(rng, N, 5)
    past = gappy(rng, process, 31)[: 0 if row is None else row + 1]
    origin = Origin.before_any_data(process) if row is None else Filtered(past, process).origin(row)
    panels = [np.r_[past, path] for path in origin.advance(3000, 4, rng)]
    ours = np.array([terms(y, process)[-4:] for y in panels])
    for name in process._fields[2:13]:
        other = process._replace(**{name: 0.95 * getattr(process, name) + (name == "short_end")})
        ratios = np.exp(np.array([terms(y, other)[-4:] for y in panels]) - ours)
        errors = ratios.std(axis=0) / len(ratios) ** 0.5
        assert (np.abs(ratios.mean(axis=0) - 1) <= 4 * errors + 1e-9).all(), name


@pytest.mark.parametrize("orthogonal", [False, True])
def test_drawn_factors_have_the_dense_normals_moments(orthogonal):
    rng = np.random.default_rng(4)
    process = random_process(rng, N, 5)
    if orthogonal:
        cov = orthogonal_cov(process.loadings, process.error_cov).eval(mode="FAST_COMPILE")
        process = process._replace(error_cov=cov)
    y = gappy(rng, process, 32)
    y[0, 1] = 0.0
    _, mean, cov = dense(y, process, garch_filter(y, process)[3])
    filtered = Filtered(y, process)
    draws = np.array([filtered.draw_factors(rng).ravel() for _ in range(4000)])
    sd = np.sqrt(np.abs(np.diag(cov)) + 1e-10)
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 4.5 / 4000**0.5
    assert np.abs((np.cov(draws.T) - cov) / np.outer(sd, sd)).max() < 0.1
