"""NUTS chains through nutpie, each from a start of its own."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa
import xarray as xr

from bayestsm.errors import FitError
from bayestsm.inference.coordinates import Coordinates
from bayestsm.inference.optimise import Function
from bayestsm.inference.progress import Task
from bayestsm.inference.threads import cores
from bayestsm.inference.whitening import whitened_model
from bayestsm.models.core.draws import SAMPLE

#: nutpie's name -> ArviZ's
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}

_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Stage:
    """Iterations of each chain in one set of coordinates: ``tune`` dropped, then ``draws`` kept."""

    tune: int
    draws: int
    target_accept: float
    max_depth: int = 10


def _at_once(chains: int) -> int:
    """Return how many chains to run at a time.

    All, if every core is ours: the system then shares the cores out, and none idles while the
    slowest chain ends.
    """
    return chains if cores() == os.cpu_count() else cores()


def _finish(sampler: Any, stop: threading.Event) -> list[pa.RecordBatch]:
    """Return the tables of a chain's draws and statistics, or none if told to stop."""
    while not stop.is_set():
        try:
            trace = sampler.wait(timeout=_POLL_SECONDS)
        except TimeoutError:
            continue
        except RuntimeError as error:
            raise FitError(f"The sampler stopped: {error}") from error
        return [pa.record_batch(of_chains[0]) for of_chains in trace.get_arrow_trace()]
    sampler.cancel()
    return []


def run_chains(
    f: Function,
    coordinates: Coordinates,
    starts: np.ndarray,
    stage: Stage,
    rng: np.random.Generator,
    task: Task,
) -> tuple[np.ndarray, xr.Dataset]:
    """Return draws (chain, draw, size) of the density exp(f), and the sampler's statistics.

    ``starts`` (chain, size) and the draws are in f's argument. ``task`` counts the iterations.
    """
    count, size = starts.shape
    seeds, finished = [int(rng.integers(2**63)) for _ in starts], [0] * count
    before, stop = task.done, threading.Event()

    def run(chain: int) -> list[pa.RecordBatch]:
        def report(progress: Any) -> None:
            finished[chain] = progress[0].finished_draws
            task.reach(before + sum(finished))

        # One sampler for each chain, as nutpie cannot be told which chain starts where.
        sampler = nutpie.sample(
            whitened_model(f, coordinates, coordinates.locate(starts[chain])),
            draws=stage.draws,
            tune=stage.tune,
            chains=1,
            cores=1,
            seed=seeds[chain],
            target_accept=stage.target_accept,
            maxdepth=stage.max_depth,
            progress_bar=False,
            progress_callback=report,
            progress_rate=250,
            return_raw_trace=True,
            blocking=False,
        )
        return _finish(sampler, stop)

    pool = ThreadPoolExecutor(_at_once(count))
    try:
        traces = list(pool.map(run, range(count)))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
    task.reach(before + count * (stage.tune + stage.draws))
    z = np.array([draws["z"].flatten().to_numpy() for draws, _ in traces])
    x, slope, _ = coordinates.place(z.reshape(count, -1, size)[:, stage.tune :])
    statistics = xr.Dataset(coords={"chain": range(count), "draw": range(stage.draws)})
    for theirs, name in _STATISTICS.items():
        columns = [table[theirs].to_numpy(zero_copy_only=False) for _, table in traces]
        statistics[name] = SAMPLE, np.array(columns)[:, stage.tune :]
    # nutpie has the density of z.
    statistics["lp"] -= np.log(slope).sum(axis=-1)
    return x, statistics
