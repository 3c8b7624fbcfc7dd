"""How everything here is timed."""

import time
from collections.abc import Callable


def best_time(function: Callable[[], object], budget: float = 3.0) -> float:
    """Return the seconds that a call takes: the least of the batch means within the budget."""
    function()
    start = time.perf_counter()
    function()
    batch = max(1, int(0.05 / (time.perf_counter() - start)))
    means, deadline = [], time.perf_counter() + budget
    while len(means) < 3 or time.perf_counter() < deadline:
        start = time.perf_counter()
        for _ in range(batch):
            function()
        means.append((time.perf_counter() - start) / batch)
    return min(means)
