"""What a method finds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgetwin.solver.interference.state import InterferenceState
from edgetwin.twin.snapshot import Floats, Ints


class Solution(NamedTuple):
    association: Ints  # An AP for each user
    energy_j_per_mbit: float  # The worst user's, infinite with no allocation; or the mean cost over several samples
    evaluations: int = 1  # Associations judged on the way
    lower_bound_j_per_mbit: float | None = None  # Proved, where the method gives one
    worst_j_per_mbit: Floats | None = None  # The worst user's energy under each sample
    channel: Ints | None = None  # On shared channels: each AP's, counted from 0
    fixed_points: tuple[InterferenceState | None, ...] = ()  # On shared channels: the allocations under each sample
    cut_short: bool = False  # By the clock; or, for the game, by its limit on work

    @property
    def outage_share(self) -> float:
        """Of the samples."""
        worst = self.worst_j_per_mbit
        return float(self.energy_j_per_mbit == math.inf if worst is None or len(worst) == 1 else np.isinf(worst).mean())

    @classmethod
    def of(cls, state: InterferenceState) -> "Solution":
        level = state.level_j_per_mbit
        return cls(state.association, level, 1, None, np.array([level]), state.channel, (state,))


# Called with the best so far: at the start, after every gain and about once a second, from one thread at a time.
Watch = Callable[[Solution], None]
