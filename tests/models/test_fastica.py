"""Our FastICA beside scikit-learn's, from the same white series and the same start."""

import numpy as np
import pytest
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from bayestsm.models.garch.fastica import fastica


def white_mixture(freedom, n):
    rng = np.random.default_rng(0)
    x = rng.standard_t(freedom, (1000, n)) @ rng.normal(size=(n, n))
    return np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0] * np.sqrt(len(x))


def test_both_find_the_same_heavy_tailed_components():
    white = white_mixture(4, 6)
    ours, converged = fastica(white, far=True)
    theirs = FastICA(whiten=False, w_init=np.eye(6), tol=1e-12).fit(white).components_
    assert converged
    np.testing.assert_allclose(np.abs(ours @ theirs.T).max(axis=1), 1, atol=1e-6)


def test_ours_finds_a_fixed_point_where_theirs_circles():
    white = white_mixture(30, 17)
    with pytest.warns(ConvergenceWarning):
        FastICA(whiten=False, w_init=np.eye(17)).fit(white)
    ours, converged = fastica(white, far=True)
    # Their own test of convergence accepts it after one step.
    assert converged and FastICA(whiten=False, w_init=ours).fit(white).n_iter_ == 1
