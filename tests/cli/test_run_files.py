import json
import re
from pathlib import Path

import pytest

import bayestsm as bt
from bayestsm.studies.catalogue import shipped_runs
from bayestsm.studies.runs import Run, read_run

FILES = sorted(Path(__file__).parents[2].glob("models/*.toml"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
@pytest.mark.thorough
def test_its_models_accept_the_data_that_it_lists(file, data_dir, tmp_path, monkeypatch):
    monkeypatch.delenv("BAYESTSM_DATA")
    for name in shipped_runs()[file.stem].needs:
        (tmp_path / name).symlink_to(data_dir / name)
    spec = read_run(file.stem, tmp_path)
    for model in spec.models.values() if isinstance(spec, Run) else ():
        data = spec.data.on_grid()
        if isinstance(data, bt.ReturnPanel):
            data = data.head(1000) if model.separation else data.portfolio("equal")
        assert model.given(data).check(data) is None


@pytest.mark.slow
@pytest.mark.usefixtures("small_settings")
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_it_runs_with_small_settings(file, data_dir, command, tmp_path):
    spec, text = read_run(file, data_dir), file.read_text("utf-8")
    if isinstance(spec, Run) and spec.studies:
        text = re.sub(r"(?m)^first = .*", f'first = "{spec.data.dates[-2]:%Y-%m-%d}"', text)
    (short := tmp_path / file.name).write_text(text, "utf-8")
    code, out, errors = command("run", short, "--data-dir", data_dir, "--seed", 1, "--json")
    assert code == 0 and json.loads(out), errors
