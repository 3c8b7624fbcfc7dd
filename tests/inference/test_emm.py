import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import eval_hermitenorm, factorial
from twins import finite_gradient

import bayestsm as bt
from bayestsm.inference.snp import GIVEN, SNP, fit_snp, in_per_cent

pytestmark = pytest.mark.thorough

MODELS = Path(__file__).parents[2] / "models"
PAPERS = SNP(4, 1, 2, 1, 6)
#: Table 2, whose ω is the constant over 1 - Σβ.
TABLE_2 = np.array([
    0.0025, 1.8607, -0.9024, 0.0843, -0.0433, -0.8319, -0.8153, 1.6288, -0.6315,
    -0.5053 * (1 - 1.6288 + 0.6315), -0.0828, 0.4366, 0.8171,
    0.0305, -0.1510, -0.0322, 0.0702, -0.0174, -0.0996,
])  # fmt: skip
TRUTH = {
    "mean": 0.06, "mean_reversion": 0.5, "volatility": 0.03, "variance_reversion": 2.0,
    "variance_volatility": 1.8,
}  # fmt: skip


@pytest.fixture(scope="module")
def data():
    return bt.make_model("sv1").simulate(TRUTH, 2500, ["3m"], frequency="weekly", seed=0).data


def plain(x, r):
    """The paper's (11), line by line."""
    phi, (zeta, alpha, beta1, beta2, constant, sign, size, level), a = (
        x[:5],
        x[5:13],
        np.r_[1, x[13:]],
    )
    errors, news, terms = [0.0], [0.0, 0.0], []
    log_h = [np.log(np.mean(np.diff(r[:27]) ** 2) / r[GIVEN - 1] ** (2 * level))] * 2
    for t in range(GIVEN, len(r)):
        errors.append(r[t] - phi[0] - phi[1:] @ r[t - 4 : t][::-1] - zeta * errors[-1])
        log_h.append(constant + beta1 * log_h[-1] + beta2 * log_h[-2] + news[-1] + alpha * news[-2])
        z = errors[-1] / (sd := r[t - 1] ** level * np.exp(log_h[-1] / 2))
        b = abs(z) if abs(z) >= np.pi / 200 else (np.pi / 2 - np.cos(100 * z)) / 100
        news.append(sign * z + size * (b - np.sqrt(2 / np.pi)))
        p = a @ (eval_hermitenorm(range(7), z) / factorial(range(7)) ** 0.5)
        terms.append(np.log((0.01 + 0.99 * p**2 / (a @ a)) * stats.norm.pdf(z) / sd))
    return np.array(terms)


def test_the_density_and_its_score_match_a_plain_twin(data):
    rates = in_per_cent(data)[:300]
    terms, score = PAPERS.run(TABLE_2, rates, 20)
    np.testing.assert_allclose(terms, plain(TABLE_2, rates)[20 - GIVEN :], atol=1e-9)
    wanted = finite_gradient(lambda x: PAPERS.run(x, rates, 20)[0].sum(), TABLE_2, 1e-8)
    np.testing.assert_allclose(score, wanted, rtol=1e-4, atol=1e-3)
    ends = rates[-1] + np.linspace(-2, 2, 2001)
    heights = [np.exp(PAPERS.run(TABLE_2, np.r_[rates, end])[0][-1]) for end in ends]
    assert np.trapezoid(heights, ends) == pytest.approx(1.0, abs=1e-6)


def test_the_score_generator_beats_the_papers_on_the_bills(bills):
    rates = in_per_cent(bills)
    assert fit_snp(PAPERS, rates).loglik >= PAPERS.run(TABLE_2, rates)[0].sum()


def test_selection_finds_no_more_than_the_data_have():
    values = {"mean": 0.05, "mean_reversion": 0.5, "volatility": 0.05}
    cir = bt.make_model("cir").simulate(values, 1000, ["3m"], frequency="weekly", seed=0).data
    table = bt.select_score(cir)
    assert table["score"].iloc[0] == "1,0,1,0,0" and table["bic"].is_monotonic_increasing
    penalties = 2 * np.log(np.log(1000 - GIVEN)) * table["n_params"]
    np.testing.assert_allclose(table["hq"], penalties - 2 * table["loglik"])


def test_a_score_from_a_short_sample_does_not_explode_on_other_data():
    model, values = bt.make_model("cir"), {"mean": 0.06, "mean_reversion": 0.3, "volatility": 0.05}
    *samples, long = (
        100 * model.simulate(values, n, "3m", frequency="weekly", seed=k).data.values[:, 0]
        for k, n in enumerate([300] * 6 + [3000])
    )
    for rates in samples:
        found = fit_snp(SNP(hermite=0), rates)
        assert found.density.run(found.estimate, long)[0].mean() > found.loglik / found.n - 3


def test_the_long_paths_are_antithetic_and_smooth_in_the_intensity():
    model = bt.ShortRate(level=0, volatility="constant", jumps=True)
    paths = model.long_paths(40_000, 1 / 52, np.random.default_rng(0))
    values = {"mean": 0.05, "mean_reversion": 1.0, "volatility": 0.005, "jump_sd": 0.004}
    rates = paths(values | {"jump_intensity": 5.0})
    np.testing.assert_allclose(rates.mean(axis=0), 0.05, atol=1e-12)
    assert 52 * np.diff(rates[0]).var() == pytest.approx(0.005**2 + 5 * 0.004**2, rel=0.08)
    slopes = [(paths(values | {"jump_intensity": 5.0 + h}) - rates) / h for h in (1e-3, 1e-5)]
    assert np.abs(slopes[0]).max() > 1e-3
    np.testing.assert_allclose(*slopes, atol=1e-4)


@pytest.fixture(scope="module")
def matched(data):
    return bt.fit("sv1", data, "emm", length=20_000, seed=0, progress=False)


def test_emm_recovers_the_parameters_and_rejects_a_wrong_model(data, matched):
    table = matched.summary().loc[list(TRUTH)]
    assert matched.converged and matched.moment_test.p_value > 0.01
    assert ((table["estimate"] - list(TRUTH.values())).abs() < 3.5 * table["sd"]).all()
    assert (table["sd"] < 0.5 * table["estimate"]).all()
    wrong = bt.fit("cir", data, "emm", length=20_000, seed=0, progress=False)
    assert wrong.moment_test.p_value < 1e-3 and "reject" in wrong.warnings[-1]
    assert wrong.moment_test.df == len(wrong.moment_test.scores) - 3


def test_an_emm_fit_is_saved_and_set_beside_a_posterior(data, tmp_path):
    emm = bt.fit("cir", data, "emm", score="1,0,1,0,4", length=5000, seed=0, progress=False)
    emm.save(tmp_path / "fit.nc")
    again, posterior = bt.load(tmp_path), bt.fit("cir", data, seed=0, progress=False)
    assert again.verdict == emm.verdict and "χ²" in emm.verdict and again.settings == emm.settings
    table = bt.compare_estimates(posterior, again)
    np.testing.assert_array_equal(table["emm_sd"], emm.summary()["sd"])
    bt.write_report(posterior, tmp_path / "report.html", beside=again)
    assert all(f"<h2>{h}" in (tmp_path / "report.html").read_text() for h in ("Moments", "Yield"))
    assert "elpd" not in bt.compare([emm, posterior]).table


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("vasicek", {}, "EMM is for the short-rate"),
        ("cir", {"score": "4,1"}, "such as"),
        ("cir", {"score": "9,0,1,0,4"}, "order ar"),
        ("sv1j-sd", {"score": "1,0,1,0,0"}, "at least 10"),
        ("cir", {"length": 10}, "length"),
        ("cir", {"method": "qmle", "length": 5000}, "only to the method emm"),
    ],
)
def test_bad_input(data, model, options, message):
    with pytest.raises(bt.InputError, match=message):
        bt.fit(model, data, **{"method": "emm"} | options, progress=False)


def test_gaps_are_refused(data):
    values = np.where(np.arange(2500)[:, None] == 7, np.nan, data.values)
    with pytest.raises(bt.InputError, match="no gaps"):
        bt.fit("cir", dataclasses.replace(data, values=values), "emm", progress=False)


def test_a_run_file_has_published_figures_for_each_model(command, data, tmp_path):
    data.to_frame().to_csv(tmp_path / "rates.csv")
    (tmp_path / "run.toml").write_text(
        'model = [{ name = "cir" }, { name = "short-vasicek" }]\n'
        '[data]\nfile = "rates.csv"\nunits = "decimal"\n'
        '[fit]\nmethod = "emm"\nscore = "1,0,1,0,2"\nlength = 2000\n'
        "[published.cir]\nmean = 0.05\nse.mean = 0.01\nchi_square = 3\n"
    )
    fits = json.loads(command("run", tmp_path / "run.toml", "--json")[1])["fits"]
    ours, figures = fits["cir"]["params"]["mean"], fits["cir"]["published"]
    assert list(figures["mean"].values()) == [ours["estimate"], ours["sd"], 0.05, 0.01]
    assert figures["chi_square"]["ours"] == fits["cir"]["moment_test"]["statistic"]
    assert not fits["short-vasicek"]["published"]


@pytest.mark.slow
@pytest.mark.parametrize(("file", "stem"), [("level", "sv1"), ("affine", "sv2")])
def test_the_papers_findings(command, data_dir, file, stem):
    line = "run", MODELS / f"short-rate-{file}.toml", "--data-dir", data_dir, "--json"
    fits = json.loads(command(*line)[1])["fits"]
    p_values = {name: fit["moment_test"]["p_value"] for name, fit in fits.items()}
    assert p_values[f"{stem}j-sd"] > 0.05
    assert file == "affine" or max(p_values["cir"], p_values["ct"]) < 0.001
    for drift in "", "-sd":
        speeds = [fits[stem + j + drift]["params"]["variance_reversion"] for j in ("j", "")]
        assert speeds[0]["estimate"] < speeds[1]["estimate"]
