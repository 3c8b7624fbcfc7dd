"""The reader beside pandas.read_csv."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow

import bayestsm as bt
from benchmarks.timing import best_time


def reading():
    """A clean file of 100 maturities, and the same with semicolons, decimal commas and gaps."""
    # pandas parses a large file on every core whatever OMP_NUM_THREADS says; Arrow would obey it.
    pyarrow.set_cpu_count(os.cpu_count())
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        clean, messy = Path(folder) / "clean.csv", Path(folder) / "messy.csv"
        for rows in 4_000, 16_000, 64_000:
            values = (5 + rng.normal(0, 0.3, (rows, 100))).round(4)
            dates = pd.bdate_range("1900-01-01", periods=rows, name="date")
            frame = pd.DataFrame(values, dates, [f"{3 * k}m" for k in range(1, 101)])
            frame.to_csv(clean)
            frame.mask(rng.random(frame.shape) < 0.05).to_csv(
                messy, sep=";", decimal=",", na_rep="ND", date_format="%d.%m.%Y"
            )
            theirs = best_time(lambda: pd.read_csv(clean))
            ours = [best_time(lambda path=path: bt.read_yields(path)) for path in (clean, messy)]
            print(
                f"{rows:,} rows: pandas {theirs:.3f} s; ours {ours[0]:.3f} s, "
                f"{ours[0] / theirs:.1f}x; messy {ours[1]:.3f} s, {ours[1] / theirs:.1f}x"
            )
