"""Random numbers. Every draw derives from (seed, purpose, index), so no result depends on who draws, or when."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The values are part of what a seed means: add to them, never renumber."""

    TRAINING = 0
    VALIDATION = 1
    UNSEEN = 2
    SAMPLE = 3
    CALIBRATION = 4
    EXPLORATION = 5
    REPLAY = 6
    WEIGHTS = 7
    METHOD = 8
    REAL_NETWORK = 9
    SEARCH = 10
    TRUTH = 11
    OUTLOOK = 12
    VERIFICATION = 13
    CONTROL = 14
    DESIGN = 15


def generator(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    return np.random.default_rng((seed, int(stream), index))
