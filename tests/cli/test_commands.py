import json
import os
import signal
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import bayestsm as bt

ROOT = Path(__file__).parents[2]
WINDOW = ["--start", "1970", "--maturities", "3m,1y,3y,5y,10y", "--seed", "1"]


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"], ["models"], ["describe"]])
def test_light_commands_do_not_import_pymc(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bayestsm", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.stdout and "typer" in imported and not imported & {"pymc", "pytensor", "numba"}


def test_models_lists_and_describes(command):
    assert {"afns0", "dns"} <= set(json.loads(command("models", "--json")[1]))
    assert "LogNormal" in command("models", "afns0")[1]


def test_fit_writes_a_folder_and_does_not_replace_it_unasked(command, tmp_path):
    arguments = ["fit", "afns0", *WINDOW, "--method", "qmle", "--out", tmp_path / "a" / "b"]
    code, out, _ = command(*arguments, "--json")
    record, saved = json.loads(out), tmp_path / "a" / "b" / "fit.nc"
    assert code == 0 and record["converged"] and record["n_obs"] == 254
    assert record["params"]["decay"]["estimate"] == bt.load(saved).estimate["decay"]
    assert record["rmse_bp"] == pytest.approx(list(1e4 * bt.load(saved).errors()["rmse"]))
    before = saved.read_bytes()
    code, out, errors = command(*arguments)
    assert (code, out) == (2, "") and "--overwrite" in errors and saved.read_bytes() == before
    assert command("report", saved)[0] == 2
    assert command("report", saved, "--out", tmp_path / "r.html")[0] == 0
    assert (tmp_path / "r.html").read_bytes() == saved.with_name("report.html").read_bytes()


def test_nuts_prints_its_diagnostics_and_the_comparison(command):
    arguments = ["fit", "afns0", *WINDOW, "--draws", "50", "--tune", "100"]
    record = json.loads(command(*arguments, "--json")[1])
    assert record["max_rhat"] > 1 and record["min_ess_bulk"] < 400 and record["divergences"] >= 0
    assert not record["converged"] and record["warnings"]
    _, out, errors = command(*arguments)
    assert out.startswith("NOT converged") and "beside QMLE" in out and "Warning: " in errors


def test_fixed_values_and_priors_from_the_command_line(command):
    _, out, _ = command(
        "fit", "afns0", *WINDOW, "--method", "map", "--json", "--fix", "measurement_sd[12m]=0",
        "--prior", "mean=Normal(mu=[0.02, 0, 0], sigma=1e-5)",
    )  # fmt: skip
    params = json.loads(out)["params"]
    assert params["measurement_sd[1y]"]["estimate"] == 0
    assert params["measurement_sd[1y]"]["status"] == "fixed"
    assert params["mean[level]"]["estimate"] == pytest.approx(0.02, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "vasicec"], "Did you mean vasicek?"),
        (["fit", "afns0", "absent.csv"], "absent.csv"),
        (["fit", "afns0", "--method", "mle"], "nuts, map, qmle"),
        (["fit", "afns0", "--set", "factors"], "NAME=VALUE"),
        (["fit", "afns0", "--set", "colour=red"], "dynamics"),
        (["fit", "afns0", "--prior", "decay=3"], "Write a prior like"),
        (["fit", "afns0", "--seed", "-1"], "seed"),
        (["fit", "afns0", "--start", "2020"], "1991-02-28"),
        (["fit", "afns0", "--maturities", "4y"], "no yield at 4y"),
        (["fit", "afns0", "--dt", "0"], "dt"),
        (["fit", "afns0", "--out", ROOT / "README.md" / "x"], "not a folder"),
        (["report", ROOT / "README.md"], "not a saved fit"),
        (["run", ROOT / "Makefile"], "not valid TOML"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, arguments, message):
    code, out, errors = command(*arguments)
    (error,) = [line for line in errors.splitlines() if not line.startswith("Note: ")]
    assert (code, out) == (2, "") and error.startswith("Error: ") and message in error


def test_a_run_file_sets_our_figures_beside_the_published(command, data_dir):
    file = ROOT / "models" / "afns0-treasury.toml"
    published = json.loads(command("run", file, "--data-dir", data_dir, "--json")[1])["published"]
    assert published["loglik"]["published"] == 305_776.3 and published["loglik"]["ours"] > 306_583
    assert published["rmse_bp[3m]"]["ours"] == pytest.approx(21.42, abs=0.6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[data]\nstart = 1970", r"[model]"),
        ('[model]\nname = "dns"\n[data]\nbegin = 1970', "begin"),
        ('[model]\nname = "dns"\n[data]\nfile = "absent.csv"', "--data-dir"),
        ('[model]\nname = "dns"\n[published]\nmean = [1, 2]', "does not match"),
    ],
)
def test_bad_run_files(command, tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    code, _, errors = command("run", tmp_path / "run.toml")
    assert code == 2 and message in errors


@pytest.mark.thorough
def test_ctrl_c_during_sampling_writes_nothing(tmp_path):
    (tmp_path / "fit.nc").write_text("earlier")
    arguments = ["fit", "afns0", "--draws", "200000", "--out", str(tmp_path), "--overwrite"]
    process = subprocess.Popen(
        [sys.executable, "-m", "bayestsm", *arguments], stderr=subprocess.PIPE, text=True,
        env=os.environ | {"TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1", "TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )  # fmt: skip
    next(line for line in process.stderr if "Sampling" in line)
    process.send_signal(signal.SIGINT)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "Traceback" not in errors
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_reader_that_leaves_early_loses_no_file(command, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w", buffering=1) as pipe, redirect_stdout(pipe):
        code = command("fit", "afns0", "--start", 1985, "--method", "qmle", "--out", tmp_path)[0]
    assert code == 0 and bt.load(tmp_path / "fit.nc").method == "qmle"
