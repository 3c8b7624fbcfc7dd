"""The warning that a model moves yields far more than the data have moved."""

import dataclasses

import numpy as np
import pytest
from findings import cautions

import bayestsm as bt

MATURITIES = [0.25, 1, 2, 5, 7, 10]


def excess(texts):
    return [text for text in texts if "times the data's" in text]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("missing", [0.0, 0.3])
def test_only_a_volatility_far_above_the_true_one_is_named(truth, seed, missing):
    model = bt.make_model("afns0")
    data = model.simulate(truth, 200, MATURITIES, seed=seed).data
    gaps = np.random.default_rng(seed).random(data.values.shape) < missing
    data = dataclasses.replace(data, values=np.where(gaps, np.nan, data.values))
    for scale, count in (1, 0), (2, 0), (5, 1):
        values = truth | {"volatility": scale * truth["volatility"]}
        assert len(excess(cautions(model, values, data, sampled=True))) == count


def test_a_volatility_that_is_fitted_to_the_bend_of_the_curve_is_named(data_dir):
    data = bt.read_yields(
        data_dir / "gsw-parameters.csv",
        maturities=[0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 30],
        weekday="fri",
        start="2006-01-06",
        end="2010-06-30",
    )
    fit = bt.fit("afns0", data, "qmle", seed=0, progress=False)
    spread = bt.forecast(fit, plug_in=True).paths[:, 0, 0].std()
    assert spread > 5 * np.diff(data.values[:, 0]).std()
    assert "the 3m yield" in excess(fit.warnings)[0]
    held = bt.make_model("afns0", fixed={"volatility[slope]": 0.012})
    assert not excess(bt.fit(held, data, "qmle", seed=0, progress=False).warnings)
