import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from twins import finite_gradient

from bayestsm.ops.autoregressive import autoregressive_terms

pytestmark = pytest.mark.thorough


def case(seed, joint, missing):
    rng = np.random.default_rng(seed)
    errors, root = rng.normal(size=(25, 3)), np.eye(3) + 0.4 * rng.normal(size=(3, 3))
    errors[rng.random(errors.shape) < missing] = np.nan
    if missing:
        errors[7:9], errors[:4, 2] = np.nan, np.nan
    cov = root @ root.T
    return errors, cov if joint else np.diag(cov).copy(), np.array(rng.uniform(-0.5, 0.95))


@pytest.mark.parametrize("missing", [0.0, 0.1])
@pytest.mark.parametrize("joint", [False, True])
def test_the_terms_are_those_of_one_normal_vector_and_have_their_gradient(joint, missing):
    for seed in range(3):
        errors, cov, memory = given = case(seed, joint, missing)
        inputs = [pt.tensor(shape=value.shape) for value in given]
        terms, weights = autoregressive_terms(*inputs), np.linspace(0.5, 2, len(errors))
        f = pytensor.function(inputs, terms, mode="FAST_COMPILE")
        lags = np.abs(np.subtract.outer(range(25), range(25)))
        whole = np.kron(memory**lags, cov if joint else np.diag(cov))
        for dates in 6, 25:
            seen = np.flatnonzero(np.isfinite(errors[:dates]))
            wanted = stats.multivariate_normal.logpdf(errors.flat[seen], cov=whole[seen][:, seen])
            assert f(*given)[:dates].sum() == pytest.approx(wanted)
        bars = pytensor.function(
            inputs, pytensor.grad(terms @ weights, inputs), mode="FAST_COMPILE"
        )
        for i, bar in enumerate(bars(*given)):

            def total(x, i=i, given=given, f=f, weights=weights):
                moved = given[i] + x.reshape(given[i].shape)
                return f(*given[:i], moved, *given[i + 1 :]) @ weights

            wanted = finite_gradient(total, np.zeros(given[i].size), 1e-6)
            np.testing.assert_allclose(bar.ravel(), wanted, rtol=1e-5, atol=1e-6)
