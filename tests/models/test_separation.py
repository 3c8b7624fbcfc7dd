import itertools

import numpy as np
import pytest
from findings import cautions
from scipy.signal import lfilter

import bayestsm as bt
from bayestsm.models.garch import separation
from bayestsm.models.garch.separation import separate

MIXING = np.random.default_rng(0).normal(size=(4, 4))


def amari(product):
    """0 for a scaled permutation, and at most 1."""
    p, n = np.abs(product), len(product)
    sums = sum((p.sum(axis=k) / p.max(axis=k) - 1).sum() for k in (0, 1))
    return sums / (2 * n * (n - 1))


def sources(kind, dates=20_000):
    rng = np.random.default_rng(1)
    if kind == "shapes":
        listed = rng.uniform(-1, 1, dates), rng.laplace(size=dates), rng.exponential(size=dates)
        found = np.column_stack([*listed, rng.normal(size=dates)])
    else:
        # Normal, so that only their memory tells them apart.
        noise = rng.normal(size=(4, dates))
        found = np.column_stack(
            [lfilter([1], [1, -a], e) for a, e in zip((0, 0.6, 0.8, 0.95), noise, strict=True)]
        )
    return found / found.std(axis=0)


@pytest.mark.parametrize("method", ["fastica", "fobi", "jade", "gfobi", "gjade"])
def test_each_method_recovers_the_mixing_matrix(method):
    x = sources("shapes") @ MIXING.T
    found = separate(x, method, 2)
    assert found.converged and amari(found.unmixing @ MIXING) < 0.05
    assert amari(separate(x, "pca").unmixing @ MIXING) > 0.2
    np.testing.assert_allclose(np.cov(found.unmixing @ x.T, bias=True), np.eye(4), atol=1e-9)
    mixing = np.linalg.inv(found.unmixing)
    assert (np.diff((mixing**2).sum(axis=0)) < 0).all() and (mixing.sum(axis=0) > 0).all()
    # The order and the signs do not depend on the order of the series, or on the start.
    turned = separate(x[:, ::-1], method, 2, found.unmixing[::-1, ::-1] + 0.01)
    np.testing.assert_allclose(turned.unmixing[:, ::-1] @ mixing, np.eye(4), atol=2e-3)


def test_pca_recovers_an_orthogonal_one():
    mixing = np.linalg.qr(MIXING)[0] * [4, 3, 2, 1]
    assert amari(separate(sources("shapes") @ mixing.T, "pca").unmixing @ mixing) < 0.02


def test_only_lags_separate_normal_sources():
    x = sources("memory", 100_000) @ MIXING.T
    errors = [amari(separate(x, method, 5).unmixing @ MIXING) for method in ("gfobi", "fobi")]
    assert errors[0] < 0.05 and errors[1] > 0.1


def test_fastica_ends_at_a_fixed_point_of_hyvarinens_iteration():
    x = sources("shapes", 2000) @ MIXING.T
    y = (x - x.mean(axis=0)) @ separate(x, "fastica").unmixing.T
    left, _, right = np.linalg.svd(
        np.tanh(y).T @ y / 2000 - np.diag((np.cosh(y) ** -2).mean(axis=0))
    )
    np.testing.assert_allclose(np.abs(left @ right), np.eye(4), atol=1e-3)


def test_the_few_matrices_of_gjade_have_the_criterion_of_all():
    x = sources("memory", 300)[:, :3] ** 3
    x = (x - x.mean(axis=0)) @ separate(x, "pca").unmixing.T
    every, eye = [], np.eye(3)
    for lag, j, k in itertools.product(range(3), repeat=3):
        late, early = x[lag:], x[: 300 - lag]
        cov, pair = late.T @ early / len(late), np.outer(eye[j], eye[k])
        fourth = late.T * (early[:, j] * early[:, k]) @ late / len(late)
        every.append(fourth - cov @ (pair + pair.T) @ cov.T - (j == k) * eye)
    upper = np.moveaxis(separation._gjade_matrices(x, 2), -1, 0)
    few, u = upper + np.triu(upper, 1).mT, np.linalg.qr(MIXING[:3, :3])[0]
    criteria = [(np.einsum("ia,kab,ib->ki", u, np.array(m), u) ** 2).sum() for m in (every, few)]
    assert criteria[0] == pytest.approx(criteria[1], rel=1e-8)


@pytest.mark.thorough
def test_a_separation_that_does_not_converge_is_a_warning(monkeypatch):
    dates = bt.data.regular_dates(500, "daily")
    data = bt.ReturnPanel(dates, sources("shapes", 500) @ MIXING.T, names="abcd")
    model = bt.GARCH(separation="jade")
    assert not list(model.given(data).screen({}, data))
    monkeypatch.setattr(separation, "_SWEEPS", 1)
    assert "did not converge" in cautions(model.given(data), {}, data, True)[0]
    found = bt.backtest(model, data, "qmle", first=dates[-1], workers=1, progress=False)
    assert list(found.windows["status"]) == ["doubtful"]
