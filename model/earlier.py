"""The graph networks of release 0.2. They read the first inputs only, which knew neither hardware nor interference."""

import numpy as np

from edgetwin.model.graph.decoding import Schedule

EARLIER_INPUTS, EARLIER_SCHEDULE = 18, Schedule(250, 250, 1.2, 0.5)


def is_earlier(weights: dict[str, np.ndarray]) -> bool:
    return bool(weights["layers.0.weight"].shape[1] == EARLIER_INPUTS)


def widened(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Stored weights, moments or examples in today's shape. What was added since is 0, so it changes no answer."""
    if array.shape == shape:
        return array
    return np.pad(array, [(0, size - had) for had, size in zip(array.shape, shape, strict=True)])
