"""Models of a user's own, composed from parts."""

import dataclasses
import json
import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from findings import objection
from scipy import stats

import bayestsm as bt
from bayestsm.models import parts, registry
from bayestsm.models.core.problems import Estimate, Severity
from bayestsm.models.likelihoods.chen_scott import ChenScott
from bayestsm.models.nelson_siegel.loadings import FACTORS
from bayestsm.models.parts import BASIS_POINTS, POSITIVE, REAL, Parameter, log_normal

SERIES = "3m,1y,2y,5y,10y,series inflation"
TRUTH = {
    "decay": np.array(0.55),
    "mean_reversion": np.array([0.15, 0.4, 1.0, 0.8]),
    "mean": np.array([0.06, -0.02, -0.005, 0.02]),
    "volatility": np.array([0.006, 0.011, 0.025, 0.01]),
    "measurement_sd": np.array([10, 6, 4, 5, 8]) * 1e-4,
    "level_share": np.array(0.3),
    "inflation_sd": np.array(0.002),
}


class Inflation(parts.Block):
    """It loads on the level, and on a fourth factor that no yield shows."""

    series = ("inflation",)

    def parameters(self):
        share = bt.Prior("Normal", mu=0.0, sigma=1.0)
        return (
            Parameter("level_share", None, REAL, BASIS_POINTS, "Loading on the level", share),
            Parameter("inflation_sd", None, POSITIVE, BASIS_POINTS, "Noise", log_normal(0.003, 1)),
        )

    def rows(self, p, inputs):
        loadings = np.eye(4)[3] + p["level_share"] * np.eye(4)[0]
        return parts.Rows(0.001, loadings, p["inflation_sd"] ** 2)

    def problems(self, estimate):
        if estimate.values["level_share"] > 0:
            yield parts.Problem("spanned", "Inflation is partly spanned.", "Say so.")


@dataclass(frozen=True, kw_only=True)
class Macro(parts.ComposedModel):
    """Three factors and inflation."""

    persistent: bool = False

    name = "macro"

    def compose(self):
        dynamics = parts.Gaussian((*FACTORS, parts.Factor("inflation", mean=0.02)))
        errors = parts.PersistentErrors() if self.persistent else parts.IndependentErrors()
        pricing = parts.NelsonSiegel(dynamics, arbitrage_free=False)
        return parts.Parts(dynamics, pricing, errors, blocks=[Inflation()])


@pytest.fixture(autouse=True)
def forget_models():
    known = dict(registry.MODELS)
    yield
    registry.MODELS.clear()
    registry.MODELS.update(known)


def joint_density(data, persistence):
    """The log density of all values at once, from their covariance in closed form."""
    x = TRUTH["decay"] * data.curve.maturities
    slope = (1 - np.exp(-x)) / x
    loadings = np.c_[np.ones(5), slope, slope - np.exp(-x), np.zeros(5)]
    loadings = np.vstack([loadings, [TRUTH["level_share"], 0, 0, 1]])
    mean = loadings @ TRUTH["mean"] + np.r_[np.zeros(5), 0.001]
    steps = np.arange(len(data.dates))
    lags = np.abs(steps[:, None] - steps)
    cov = np.kron(
        persistence**lags, np.diag(np.r_[TRUTH["measurement_sd"], TRUTH["inflation_sd"]] ** 2)
    )
    for speed, sd, column in zip(
        TRUTH["mean_reversion"], TRUTH["volatility"], loadings.T, strict=True
    ):
        path = sd**2 / (2 * speed) * np.exp(-speed * lags * data.dt)
        cov += np.kron(path, np.outer(column, column))
    errors = (data.values - mean).ravel()
    seen = np.isfinite(errors)
    return stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(errors[seen])


@pytest.mark.parametrize("persistence", [0.0, 0.6])
@pytest.mark.thorough
def test_a_block_and_a_fourth_factor_give_the_joint_normal_density(persistence):
    model = Macro(persistent=bool(persistence))
    values = TRUTH | ({"error_persistence": np.array(persistence)} if persistence else {})
    data = model.simulate(values, 24, SERIES, seed=0).data
    gaps = np.array(data.values)
    gaps[np.arange(24) % 3 > 0, -1] = np.nan
    data = dataclasses.replace(data, values=gaps)
    assert model.terms_at(values, data).sum() == pytest.approx(joint_density(data, persistence))


@pytest.mark.thorough
def test_a_registered_model_converges_saves_loads_forecasts_and_reports(tmp_path):
    data = Macro().simulate(TRUTH, 360, SERIES, seed=0).data
    fit = bt.fit(Macro(), data, seed=0, progress=False)
    assert fit.converged and "Inflation is partly spanned. Say so." in fit.warnings
    summary = fit.summary()
    for name in "decay", "level_share", "inflation_sd":
        assert abs(summary.loc[name, "estimate"] - TRUTH[name]) < 3.5 * summary.loc[name, "sd"]

    fit.save(file := tmp_path / "macro.nc")
    with pytest.raises(bt.InputError, match="register_model"):
        bt.load(file)
    bt.register_model(Macro)
    loaded = bt.load(file)
    assert loaded.model == Macro() and loaded.data.labels == data.labels
    pd.testing.assert_frame_equal(loaded.summary(), summary)

    paths = bt.forecast(loaded, 1, paths=4000).paths[:, 0]
    assert paths.shape[1] == 6 and 0.002 < paths[:, -1].std() < 0.006
    held = bt.forecast(loaded, 2, paths=50, scenario={"series inflation": [0.09]})
    np.testing.assert_allclose(held.paths[:, 0, -1], 0.09, atol=1e-6)
    assert np.isfinite(loaded.term_premia().premium.mean).all(axis=None)
    bt.write_report(loaded, tmp_path / "macro.html")
    assert "level_share" in (tmp_path / "macro.html").read_text("utf-8")


def test_a_blocks_series_is_read_from_a_file(tmp_path):
    data = Macro().simulate(TRUTH, 30, SERIES, seed=0).data
    table = 100 * data.to_frame().rename(columns={"series inflation": "CPI"})
    table.to_csv(tmp_path / "macro.csv")
    columns = "3m=3m,1y=1y,2y=2y,5y=5y,10y=10y,CPI=series inflation"
    read = bt.read_multicurve(tmp_path / "macro.csv", columns=columns, quote="zero")
    assert read.labels == data.labels
    np.testing.assert_allclose(read.values, data.values)


def test_data_and_blocks_must_match():
    data = Macro().simulate(TRUTH, 30, SERIES, seed=0).data
    with pytest.raises(bt.InputError, match="needs zero yields and then series inflation"):
        bt.fit(Macro(), data.curve, "map")
    for name in "afns0", "afns-multicurve", "qtsm", "acm-multicurve":
        with pytest.raises(bt.InputError):
            bt.fit(name, data, "map")


def test_a_problem_is_a_record():
    data = Macro().simulate(TRUTH, 30, SERIES, seed=0).data
    found = {p.code: p for p in Macro().problems(Estimate(TRUTH | {"decay": np.array(9.0)}, data))}
    assert found["decay-out-of-range"].remedy.startswith("Hold the decay with --fix")
    assert found["spanned"].severity is Severity.WARNING


GAUSSIAN = parts.Gaussian(FACTORS)
UNHASHABLE = parts.Gaussian(list(FACTORS))


class Clashing(Inflation):
    def parameters(self):
        return (dataclasses.replace(super().parameters()[0], name="decay"),)


class WithOption(parts.NelsonSiegel):
    def __init__(self, dynamics, shift):
        super().__init__(dynamics)
        self.shift = shift


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": parts.Gaussian(FACTORS, True)}, "the model's own dynamics"),
        ({"dynamics": UNHASHABLE, "pricing": parts.NelsonSiegel(UNHASHABLE)}, "immutable"),
        ({"pricing": WithOption(GAUSSIAN, 0.01)}, "with shift as a field"),
        ({"likelihood": ChenScott}, "needs InversionErrors"),
        ({"blocks": [Clashing()]}, "declare decay differently"),
    ],
)
def test_parts_that_do_not_go_together_are_refused(changes, message):
    class Odd(Macro):
        def compose(self):
            return parts.Parts(GAUSSIAN, parts.NelsonSiegel(GAUSSIAN))._replace(**changes)

    with pytest.raises(bt.InputError, match=message):
        Odd()


def with_block(block):
    class Own(Macro):
        def compose(self):
            return super().compose()._replace(blocks=[block()])

    return Own()


def test_a_blocks_rows_may_be_lists_but_must_have_their_shapes():
    class Listed(Inflation):
        def rows(self, p, inputs):
            return parts.Rows([0.001], [[p["level_share"], 0, 0, 1]], [p["inflation_sd"] ** 2])

    class Narrow(Inflation):
        def rows(self, p, inputs):
            return super().rows(p, inputs)._replace(loadings=np.ones((1, 1)))

    class Greedy(Inflation):
        def inputs(self, columns):
            return {"maturities": np.ones(5)}

    data = Macro().simulate(TRUTH, 24, SERIES, seed=0).data
    assert with_block(Listed).terms_at(TRUTH, data).sum() == pytest.approx(joint_density(data, 0))
    for block, message in (Narrow, "1 × 4 loadings"), (Greedy, "an input called maturities"):
        with pytest.raises(bt.InputError, match=message):
            with_block(block).terms_at(TRUTH, data)


def test_a_part_can_call_a_mode_degenerate():
    class Picky(Inflation):
        def screen(self, values, curve):
            yield parts.Problem("picky", "it is odd", severity=Severity.DEGENERATE)

    data = Macro().simulate(TRUTH, 24, SERIES, seed=0).data
    assert objection(with_block(Picky), TRUTH, data) == "it is odd"


def test_a_tuple_survives_the_saved_description():
    @bt.register_model
    @dataclass(frozen=True, kw_only=True)
    class Tuned(Macro):
        sizes: tuple = (1, 2)
        name = "tuned"

    assert registry.from_spec(json.loads(json.dumps(registry.to_spec(Tuned())))) == Tuned()
    assert registry.MODELS["tuned"].summary == "A model of your own"


def test_a_subclass_that_would_load_as_its_parent_is_named(qmle, tmp_path):
    class Renamed(bt.AFNS):
        pass

    with pytest.warns(bt.FitWarning, match="will load as a fit of AFNS"):
        dataclasses.replace(qmle, model=Renamed()).save(tmp_path / "fit.nc")
    bt.register_model(Macro)
    with pytest.raises(bt.InputError, match="macro is the name of Macro"):
        bt.register_model(type(with_block(Inflation)))


def test_a_method_that_would_be_ignored_is_refused():
    class Shifted(bt.DNS):
        def pricing(self, p, maturities):
            raise AssertionError

    with pytest.raises(bt.InputError, match="never calls"):
        Shifted()


def test_only_a_model_with_a_name_of_its_own_is_registered():
    for given, message in (bt.DNS, "built-in"), (Macro(), "takes the class"):
        with pytest.raises(bt.InputError, match=message):
            bt.register_model(given)


def test_the_command_finds_an_entry_point(tmp_path):
    (tmp_path / "mine.py").write_text(
        'from bayestsm import DNS\nclass Mine(DNS):\n    "My own."\n    name = "mine"\n'
    )
    (installed := tmp_path / "mine-1.0.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text("[bayestsm.models]\nmine = mine:Mine\nno = no:No\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    call = [sys.executable, "-m", "bayestsm", "models"]
    listed = subprocess.run(call, env=environment, capture_output=True, text=True, check=True)
    assert "My own." in listed.stdout and "no:No was left out" in listed.stderr
