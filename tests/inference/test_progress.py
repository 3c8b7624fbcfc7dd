import re
import time

import pytest

from bayestsm.inference import progress


@pytest.mark.parametrize("show", [True, False])
def test_a_log_gets_lines_with_the_time_left(show, capsys, monkeypatch):
    for name in "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(progress, "_FIRST_LINE", 0.01)
    with progress.Progress(show) as bars:
        bars.task("Sampling", 6000).reach(1500)
        time.sleep(0.3)
    line = r"Sampling: 1,500 of 6,000 after 0:00:\d\d, about 0:00:\d\d left"
    assert bool(re.search(line, capsys.readouterr().err)) == show


def test_a_resumed_task_takes_its_pace_from_its_own_work():
    bars = progress.Progress(False)
    bar = bars.task("Forecasting", 1000, done=900)
    (task,) = bar.bars.tasks
    task.start_time -= 60
    assert "left" not in progress._line(task)
    bar.reach(950)
    assert progress._line(task).endswith("950 of 1,000 after 0:01:00, about 0:01:00 left")
