"""The benchmarks against plain loops, and the losses against their defining property."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayestsm as bt
from bayestsm.backtesting.benchmarks import benchmark_risks
from bayestsm.backtesting.losses import fissler_ziegel_loss, quantile_loss
from bayestsm.backtesting.result import Backtest

CASES = ("lower", 0.01), ("upper", 0.05)


def levels(seed, count=700):
    rng = np.random.default_rng(seed)
    walk = np.cumsum(rng.standard_t(5, (count, 2)) * np.linspace(1, 3, count)[:, None], axis=0)
    walk[rng.random(count) < 0.05, 1] = np.nan
    return walk


def risks(walk, horizon, origins):
    return benchmark_risks(np.diff(walk, axis=0), walk[horizon:] - walk[:-horizon], origins, CASES)


def plain_volatility(path):
    steps = np.diff(path)
    steps = steps[np.isfinite(steps)]
    if len(steps) < 10:
        return np.nan
    return np.sqrt(np.average(steps**2, weights=0.94 ** np.arange(len(steps))[::-1]))


def plain_tail(changes, tail, level):
    losses = changes[np.isfinite(changes)][-500:] * (-1 if tail == "lower" else 1)
    if len(losses) * level < 1:
        return np.nan, np.nan
    # A hundred copies put a whole number of them in the tail.
    worst = np.sort(np.repeat(losses, 100))[-round(100 * level * len(losses)) :]
    return np.quantile(losses, 1 - level, method="weibull"), worst.mean()


@pytest.mark.parametrize("horizon", [1, 4])
def test_each_benchmark_is_its_definition_on_the_past_alone(horizon):
    walk, origins = levels(horizon), [5, 60, 150, 690]
    found = risks(walk, horizon, origins)
    for (i, origin), j in ((pair, j) for pair in enumerate(origins) for j in range(2)):
        past = walk[: origin + 1, j]
        changes = past[horizon:] - past[:-horizon]
        before = np.array([plain_volatility(past[: t + 1]) for t in range(len(changes))])
        now = plain_volatility(past)
        for k, (tail, level) in enumerate(CASES):
            normal = stats.norm.isf(level)
            expected = {
                "historical": plain_tail(changes, tail, level),
                "filtered": plain_tail(now * changes / before, tail, level),
                "ewma": now * horizon**0.5 * np.r_[normal, stats.truncnorm.mean(normal, np.inf)],
            }
            for name, both in expected.items():
                pair = found[f"{name}_var"][i, j, k], found[f"{name}_es"][i, j, k]
                np.testing.assert_allclose(pair, both)
    assert all(np.isfinite(values[2:]).all() for values in found.values())


def test_a_series_that_never_moves_has_no_risk_or_no_forecast():
    found = risks(np.zeros((200, 1)), 1, [150])
    assert (found["historical_var"] == 0).all() and np.isnan(found["filtered_var"]).all()


def test_the_losses_are_least_at_the_true_var_and_es():
    loss = pd.Series(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    level, one = 0.05, pd.Series(1.0, loss.index)
    var, es = 1.6449, 2.0627
    assert quantile_loss(loss, var * one, level).mean() == pytest.approx(level * es, rel=1e-3)
    best = fissler_ziegel_loss(loss, var * one, es * one, level).mean()
    assert best == pytest.approx(np.log(es), rel=1e-3)
    for scale in 0.95, 1.05:
        assert quantile_loss(loss, scale * var * one, level).mean() > level * es
        assert fissler_ziegel_loss(loss, scale * var * one, es * one, level).mean() > best
        assert fissler_ziegel_loss(loss, var * one, scale * es * one, level).mean() > best


def forecasts(copies=1):
    """The true VaR and ES of normal changes, and a benchmark that is twice as wide."""
    change = np.random.default_rng(0).normal(size=400)
    rows = {"date": np.arange(400), "tail": "lower", "level": 0.05, "change": change}
    rows |= {"var": 1.645, "es": 2.063, "ewma_var": 3.29, "ewma_es": 4.126}
    parts = [pd.DataFrame(rows | {"series": str(k)}) for k in range(copies)]
    return pd.concat(parts, ignore_index=True)


def test_the_true_forecast_wins_and_copies_of_a_series_add_no_evidence():
    table = Backtest(forecasts()).losses()
    assert (table["statistic"] < -3).all() and (table["n"] == 400).all()
    assert table.loc[("ewma", "quantile"), "ratio"] == pytest.approx(2.063 / 3.29, abs=0.08)
    pd.testing.assert_frame_equal(Backtest(forecasts(5)).losses(), table)
    pd.testing.assert_frame_equal(Backtest(forecasts(5)).losses("series").loc["3"], table)
    with pytest.raises(bt.InputError, match="series"):
        Backtest(forecasts()).losses("maturity")


def test_both_are_scored_on_the_same_dates():
    rows = forecasts()
    rows.loc[:49, "var"] = rows.loc[50:99, "ewma_var"] = np.nan
    pd.testing.assert_frame_equal(Backtest(rows).losses(), Backtest(rows[100:]).losses())


def test_an_es_that_is_not_positive_is_not_dropped():
    rows = forecasts()
    rows.loc[7, ["var", "es"]] = -2.0, -1.0
    table = Backtest(rows).losses().loc["ewma"]
    assert table.loc["fissler_ziegel", ["model", "statistic"]].isna().all()
    assert table.loc["quantile"].notna().all()


def test_a_file_of_forecasts_has_no_benchmarks():
    rows = forecasts()[["change", "var"]]
    assert bt.read_forecasts(rows, level=0.05).losses().empty
