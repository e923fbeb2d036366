"""The graph networks of release 0.2. They read the first inputs only, which knew neither hardware nor interference."""

import numpy as np

from edgetwin.model.graph.description import DESCRIPTION
from edgetwin.model.graph.inputs import INPUTS

EARLIER_INPUTS = 18
# The first layer, Adam's two moments of it, and the replay memory's links.
_WIDTHS = {"layers.0.weight": INPUTS, "adam.mean.2": INPUTS, "adam.square.2": INPUTS, "ring.described": DESCRIPTION}


def widened(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Weights or a checkpoint to train on from. What was added since is 0, so the network begins where it ended."""
    wide = dict(arrays)
    for name, array in arrays.items():
        for ending, width in _WIDTHS.items():
            if name.endswith(ending):
                wide[name] = np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])])
    return wide
