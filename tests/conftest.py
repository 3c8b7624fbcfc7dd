import functools
import os
from pathlib import Path

import numpy as np
import pytest

import bayestsm as bt

#: The tests that need no compiled kernel, by the start of their path.
FAST = (
    "data/",
    "backtesting/test_battery.py",
    "backtesting/test_benchmarks.py",
    "inference/test_optimise.py",
    "inference/test_progress.py",
    "inference/test_threads.py",
    "report/test_rendering.py",
    "test_structure.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        longer = item.get_closest_marker("slow") or item.get_closest_marker("thorough")
        path = item.path.relative_to(Path(__file__).parent).as_posix()
        if path.startswith(FAST) and not longer:
            item.add_marker(pytest.mark.fast)
    # The longest file starts first, so that no worker waits for it at the end.
    items.sort(key=lambda item: item.path.name != "test_manual.py")


@pytest.fixture(autouse=True)
def fast_tests_compile_nothing(request, monkeypatch):
    if request.node.get_closest_marker("fast"):
        monkeypatch.setattr(
            "numba.core.dispatcher.Dispatcher.compile",
            lambda *_: pytest.fail("A fast test needs a compiled kernel."),
        )


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("BAYESTSM_DATA")
    if not folder:
        pytest.skip("BAYESTSM_DATA does not name a folder with the publishers' files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def treasury(data_dir):
    """The daily sample of Christensen, Lopez and Rudebusch."""
    return bt.read_yields(data_dir / "gsw-parameters.csv", start="1985-01-02", end="2010-03-01")


@pytest.fixture(scope="session")
def truth():
    return {
        "decay": np.array(0.55),
        "mean_reversion": np.array([0.15, 0.4, 1.0]),
        "mean": np.array([0.06, -0.02, -0.005]),
        "volatility": np.array([0.006, 0.011, 0.025]),
        "measurement_sd": np.array([10, 6, 4, 4, 5, 8]) * 1e-4,
    }


@pytest.fixture(scope="session")
def simulation(truth):
    return bt.AFNS().simulate(truth, 360, ["3m", "1y", "2y", "5y", "7y", "10y"], seed=0)


@pytest.fixture(scope="session")
def posterior(simulation):
    return bt.fit(bt.AFNS(), simulation.data, seed=0, progress=False)


@pytest.fixture(scope="session")
def qmle(simulation):
    return bt.fit(bt.AFNS(), simulation.data, "qmle", seed=0, progress=False)


@pytest.fixture
def command(capsys):
    """Run the command in this process, and return its exit code, output and errors."""
    from bayestsm.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code or 0, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def swaps(data_dir):
    """Weekly zero yields from LIBOR and swap rates, 2006 to 2011."""
    from bayestsm.studies.runs import read_run

    return read_run(Path(__file__).parents[1] / "models" / "vasicek-swaps.toml", data_dir).data


@pytest.fixture(scope="session")
def bills(data_dir):
    """The weekly three-month bill rate of Andersen, Benzoni and Lund."""
    span = {"start": "1954-01-06", "end": "2000-06-28"}
    return bt.read_yields(data_dir / "DTB3.csv", weekday="wed", quote="discount-365", **span)


@pytest.fixture
def small_settings(monkeypatch):
    """Shorten every chain, simulation and study, and keep the work in this process."""
    from bayestsm.inference import emm, executors, nuts, refit
    from bayestsm.studies import calibration, monte_carlo

    short = [nuts.Settings(draws=50, tune=50, chains=2)]
    monkeypatch.setattr(nuts, "schedule", lambda **_: short)
    monkeypatch.setattr(refit, "_SCHEDULE", short)
    monkeypatch.setattr(executors, "cores", lambda: 1)
    matching = emm.Settings
    monkeypatch.setattr(emm, "Settings", lambda **given: matching(**given | {"length": 3000}))

    def few(whole):
        return functools.wraps(whole)(
            lambda *given, **named: whole(*given, **named | {"datasets": 2})
        )

    monkeypatch.setattr(calibration, "calibrate", few(calibration.calibrate))
    monkeypatch.setattr(monte_carlo, "monte_carlo", few(monte_carlo.monte_carlo))


@pytest.fixture(scope="session")
def macro_data():
    from truths import MACRO_CURVE, MACRO_SERIES, macro_truth

    return bt.AFNS().simulate(macro_truth(), 300, MACRO_CURVE, seed=0, macro=MACRO_SERIES).data


@pytest.fixture(scope="session")
def macro_posterior(macro_data):
    return bt.fit("afns0", macro_data, seed=0, progress=False)


@pytest.fixture(scope="session")
def macro_mode(macro_data):
    return bt.fit("afns0", macro_data, "map", seed=0, progress=False)
