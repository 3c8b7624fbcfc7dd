"""The quasi-differenced filter with states that the series do not show, and further rows."""

import numpy as np
import pytest
from scipy import linalg, stats
from twins import check_pullback, random_cov, random_process, random_system

from bayestsm import InputError, ops
from bayestsm.ops.differenced import DifferencedKalman, Filtered, Origin

pytestmark = pytest.mark.thorough

#: The factors that the series show, all the states, the series and the rows. The states are as many
#: as the survey models' tests have, so that one compilation serves both.
SHOWN, STATES, SERIES, ROWS = 3, 4, 5, 3


def larger_process(rng, garch=False, tails=False, persistence=0.7):
    whole = random_system(rng, STATES, ROWS)
    return random_process(rng, SHOWN, SERIES, garch, tails, persistence)._replace(
        drift=whole.drift,
        transition=whole.transition,
        initial_mean=whole.initial_mean,
        initial_cov=whole.initial_cov,
        other_cov=random_cov(rng, STATES, 0.3),
        row_intercept=whole.intercept,
        row_loadings=whole.loadings,
        row_var=whole.noise_var * [1, 1, 0],
    )


def observations(rng, process, dates):
    """Series with every kind of gap, and rows on the first date, in gaps and in runs."""
    y = Origin.before_any_data(process).advance(1, dates, rng)[0]
    y[9, 0] = y[14:16] = y[20, 2:] = y[-1, 0] = np.nan
    rows = rng.normal(size=(dates, ROWS))
    absent = rng.random(rows.shape) < 0.7
    absent[[0, 9, 14, -1], :2] = False
    return y, np.where(absent, np.nan, rows)


def terms(y, rows, process):
    return DifferencedKalman().run(y.T, rows.T, *process)[0]


def joint_normal(process, dates):
    """The mean and covariance of each date's states, series and rows, one date after another."""
    (rho,), size = process.persistence, STATES + SERIES
    moves = linalg.block_diag(process.transition, rho * np.eye(SERIES))
    spread = np.linalg.inv(np.eye(dates * size) - np.kron(np.eye(dates, k=-1), moves))
    pushes = np.tile(np.r_[process.drift, np.zeros(SERIES)], (dates, 1))
    pushes[0, :STATES] = process.initial_mean
    shock_cov = process.other_cov + np.pad(process.shock_cov, (0, STATES - SHOWN))
    later = linalg.block_diag(shock_cov, (1 - rho**2) * process.error_cov)
    shocks = [linalg.block_diag(process.initial_cov, process.error_cov), *[later] * (dates - 1)]
    design = np.block(
        [
            [np.eye(STATES, size)],
            [process.loadings, np.zeros((SERIES, STATES - SHOWN)), np.eye(SERIES)],
            [process.row_loadings, np.zeros((ROWS, SERIES))],
        ]
    )
    reach = np.kron(np.eye(dates), design) @ spread
    intercept = np.tile(np.r_[np.zeros(STATES), process.intercept, process.row_intercept], dates)
    noise = np.tile(np.r_[np.zeros(size), process.row_var], dates)
    cov = reach @ linalg.block_diag(*shocks) @ reach.T + np.diag(noise)
    return intercept + reach @ pushes.ravel(), cov


def conditioned(y, rows, process):
    """The log-likelihood, and the moments of everything given what was seen."""
    mean, cov = joint_normal(process, len(y))
    values = np.c_[np.full((len(y), STATES), np.nan), y, rows].ravel()
    seen = np.isfinite(values)
    total = cov[np.ix_(seen, seen)]
    gain = np.linalg.solve(total, cov[seen]).T
    loglik = stats.multivariate_normal(mean[seen], total).logpdf(values[seen])
    return loglik, mean + gain @ (values - mean)[seen], cov - gain @ cov[seen]


@pytest.mark.parametrize("persistence", [0.0, 0.9])
def test_every_term_is_that_of_a_dense_normal(persistence):
    rng = np.random.default_rng(1)
    process = larger_process(rng, persistence=persistence)
    y, rows = observations(rng, process, 32)
    found = terms(y, rows, process).cumsum()
    for end in 1, 6, 10, 15, 27, 32:
        assert found[end - 1] == pytest.approx(conditioned(y[:end], rows[:end], process)[0])


def test_drawn_states_have_the_dense_normals_moments():
    rng = np.random.default_rng(2)
    process = larger_process(rng)
    y, rows = observations(rng, process, 30)
    _, mean, cov = conditioned(y, rows, process)
    states = np.arange(len(mean)) % (STATES + SERIES + ROWS) < STATES
    mean, cov = mean[states], cov[np.ix_(states, states)]
    filtered = Filtered(y, process, rows)
    draws = np.array([filtered.draw_factors(rng).ravel() for _ in range(4000)])
    sd = np.sqrt(np.abs(np.diag(cov)) + 1e-10)
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 4.5 / 4000**0.5
    assert np.abs((np.cov(draws.T) - cov) / np.outer(sd, sd)).max() < 0.1


@pytest.mark.parametrize("row", [9, 27])
def test_forecasts_have_the_dense_normals_moments(row):
    rng = np.random.default_rng(3)
    process = larger_process(rng)
    y, rows = observations(rng, process, 32)
    paths = Filtered(y, process, rows).origin(row).advance(20_000, 3, rng)[:, -1]
    y[row + 1 :] = rows[row + 1 :] = np.nan
    _, mean, cov = conditioned(y[: row + 4], rows[: row + 4], process)
    last = slice(-SERIES - ROWS, -ROWS)
    sd = np.sqrt(np.diag(cov[last, last]))
    assert np.abs((paths.mean(axis=0) - mean[last]) / sd).max() < 4.5 / 20_000**0.5
    assert np.abs((np.cov(paths.T) - cov[last, last]) / np.outer(sd, sd)).max() < 0.05


@pytest.mark.parametrize("garch", [False, True])
def test_each_entry_of_the_gradient(garch):
    rng = np.random.default_rng(4)
    process = larger_process(rng, garch, garch, 0.5)._replace(row_var=np.full(ROWS, 0.2))
    y, rows = observations(rng, process, 60)
    idle = {"trend"} if garch else {"trend", "garch", "freedom"}
    names = [name for name in process._fields if name not in idle]

    def build(*tensors):
        varied = process._replace(**dict(zip(names, tensors, strict=True)))
        return ops.process_terms(y, varied, rows)

    check_pullback(build, [getattr(process, name) for name in names], rng, rtol=3e-6)


def test_an_idle_state_and_empty_rows_leave_a_garch_likelihood_as_it_is():
    rng = np.random.default_rng(5)
    plain, larger = random_process(rng, SHOWN, SERIES), larger_process(rng)
    y = Origin.before_any_data(plain).advance(1, 80, rng)[0]
    y[9, 0] = y[30] = np.nan
    padded = plain._replace(
        drift=np.r_[plain.drift, 0.1],
        transition=linalg.block_diag(plain.transition, 0.5),
        initial_mean=np.r_[plain.initial_mean, 0.0],
        initial_cov=linalg.block_diag(plain.initial_cov, 1.0),
        other_cov=np.diag([0.0, 0.0, 0.0, 1.0]),
        **{name: getattr(larger, name) for name in plain._fields[-3:]},
    )
    found = terms(y, np.full((80, ROWS), np.nan), padded)
    np.testing.assert_allclose(found, terms(y, np.zeros((80, 0)), plain), atol=1e-10)


def test_loadings_on_more_states_than_there_are_are_refused():
    process = larger_process(rng := np.random.default_rng(6))
    wide = process._replace(
        loadings=np.ones((SERIES, 5)), shock_cov=np.eye(5), short_end=np.ones(5)
    )
    with pytest.raises(InputError, match="on 5 states, but there are 4"):
        Filtered(rng.normal(size=(9, SERIES)), wide, np.zeros((9, ROWS)))
