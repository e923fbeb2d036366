"""The graph networks of earlier releases, which read the first inputs only and decode as they did then."""

import numpy as np

from edgetwin.model.graph.decoding import Schedule

# Those of release 0.2 knew neither hardware nor interference. Those of release 0.3 knew no NR, and no channel's risk.
EARLIER_INPUTS, CELL_INPUTS = 18, 32
SCHEDULES = {
    EARLIER_INPUTS: Schedule(250, 80_000, 250, 1.2, 0.5, 1),
    CELL_INPUTS: Schedule(400, 80_000, 100, 2.5, 0.05, 1),
}


def inputs_of(weights: dict[str, np.ndarray]) -> int:
    return int(weights["layers.0.weight"].shape[1])


def widened(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Stored weights, moments or examples in today's shape. What was added since is 0, so it changes no answer."""
    if array.shape == shape:
        return array
    return np.pad(array, [(0, size - had) for had, size in zip(array.shape, shape, strict=True)])
