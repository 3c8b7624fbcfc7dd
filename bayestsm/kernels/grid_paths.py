"""The latent paths given all the dates, from the tape of the grid filter."""

import numpy as np

from bayestsm.kernels.grid import MEAN, MEMORY, PRIOR_MEAN, PRIOR_VARIANCE, VARIANCE, combine
from bayestsm.kernels.jit import Array, kernel


@kernel
def smooth_nodes(transition: Array, predicted: Array, filtered: Array) -> Array:
    """Return the nodes' probabilities (t, g)."""
    smoothed, transposed, size = filtered.copy(), transition.T.copy(), len(transition)
    ratio = np.zeros(size)
    for t in range(len(filtered) - 2, -1, -1):
        for g in range(size):
            ratio[g], smoothed[t, g] = smoothed[t + 1, g] / max(predicted[t + 1, g], 1e-300), 0.0
        combine(smoothed[t], ratio, transposed, 0, size)
        for g in range(size):
            smoothed[t, g] *= filtered[t, g]
    return smoothed


@kernel
def draw_paths(
    transition: Array, process: Array, filtered: Array, moments: Array, uniforms: Array,
    normals: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """Draw each date's node (t,) and latent mean (t,), backwards from the last date."""
    dates, size = filtered.shape
    nodes, means, running = np.zeros(dates, np.int64), np.zeros(dates), np.zeros(size)
    for t in range(dates - 1, -1, -1):
        total, mean, variance = 0.0, moments[t, MEAN], moments[t, VARIANCE]
        for g in range(size):
            total += filtered[t, g] * (transition[g, nodes[t + 1]] if t + 1 < dates else 1.0)
            running[g] = total
        while nodes[t] < size - 1 and running[nodes[t]] <= uniforms[t] * total:
            nodes[t] += 1
        if t + 1 < dates and variance > 0:
            gain = process[MEMORY] * variance / moments[t + 1, PRIOR_VARIANCE]
            mean += gain * (means[t + 1] - moments[t + 1, PRIOR_MEAN])
            variance *= max(1.0 - gain * process[MEMORY], 0.0)
        means[t] = mean + np.sqrt(variance) * normals[t]
    return nodes, means
