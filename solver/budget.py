"""How long a search may go on: for so much counted work, or until a time on the clock.

Work is counted in the microseconds that it takes on the machine of docs/reference/performance.md.
The count is the same on every machine, however busy, and so is the plan.
"""

import copy
import math
import time

from edgetwin.solver import tuning
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import linked


@linked
def link_us(problem: Problem) -> float:
    """The work of asking one link what it demands at a level."""
    dual, whole = 0, False
    for user in problem.users:
        dual += user.short_bits > 0 and user.long_bits_per_slot > 0
    for ap in problem.aps:
        whole |= ap.whole > 0
    return tuning.LINK_US * (1 + tuning.DUAL_WORK * dual / len(problem.users)) * (tuning.WHOLE_WORK if whole else 1)


class Budget:
    def __init__(self, seconds: float = math.inf, on_clock: bool = False) -> None:
        self.size_s, self.on_clock, self._whole = seconds, on_clock, self
        self._worked_s, self._clock_ran_out = 0.0, False
        self._end_s = self.now_s() + seconds

    def now_s(self) -> float:
        return time.monotonic() if self.on_clock else self._whole._worked_s

    @property
    def left_s(self) -> float:
        return max(min(self._end_s, self._whole._end_s) - self.now_s(), 0.0)

    @property
    def cut_short(self) -> bool:
        """Whether the clock ended any part of the search, so that another run may give another answer."""
        return self._whole._clock_ran_out

    def lasts(self) -> bool:
        if self.left_s > 0:
            return True
        self._whole._clock_ran_out |= self.on_clock
        return False

    def spend(self, work_us: float) -> None:
        self._whole._worked_s += work_us / 1e6

    def part(self, share: float, most_s: float = math.inf) -> "Budget":
        """For a step that may take this share of what is left. What it spends is spent here too."""
        part = copy.copy(self)
        part.size_s = min(share * self.left_s, most_s)
        part._end_s = self.now_s() + part.size_s
        return part

    def beside(self) -> "Budget":
        """As much again for a second thread, which counts its own work."""
        return Budget(self.left_s, self.on_clock)

    def join(self, other: "Budget") -> None:
        self._whole._clock_ran_out |= other.cut_short

    def stop(self) -> None:
        self._whole._end_s = -math.inf
