import numpy as np
import pandas as pd
import pytest

import bayestsm as bt


@pytest.mark.parametrize(
    ("last", "frequency", "end"),
    [
        ("2025-06-06", "monthly", "2025-05-30"),
        ("2025-06-02", "weekly", "2025-05-30"),
        ("2025-06-27", "monthly", None),
        ("2025-06-05", "weekly", None),
        ("2025-06-02", "daily", None),
    ],
)
def test_an_incomplete_last_period_is_noted(last, frequency, end):
    dates = pd.bdate_range("2023-01-02", last)
    walk = np.random.default_rng(0).normal(0, 0.02, (len(dates), 2)).cumsum(axis=0)
    frame = pd.DataFrame(4 + walk, dates, ["1y", "5y"])
    notes = bt.read_yields(frame, frequency=frequency).notes
    found = [note for note in notes if "incomplete" in note]
    assert len(found) == (end is not None)
    if end:
        assert end in found[0]
        mended = bt.read_yields(frame, frequency=frequency, end=end)
        assert not any("incomplete" in note for note in mended.notes)
