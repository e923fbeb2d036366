"""The best answer and the best bound so far, which the searches for a level share and a caller may watch."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from edgetwin.solver.budget import Budget
from edgetwin.solver.solution import Solution, Watch
from edgetwin.twin.snapshot import Ints

# A bound this close to the answer proves it optimal.
GAP = 1e-6


def side_by_side(here: Callable[[], None], beside: Callable[[], None], its_budget: Budget) -> None:
    """Kernels let go of the interpreter, so two searches use two cores. Ctrl-C, or a failure here, stops both."""
    with ThreadPoolExecutor(1, "search") as pool:
        other = pool.submit(beside)
        try:
            here()
            other.result()
        except BaseException:
            its_budget.stop()
            raise


class Progress:
    def __init__(self, start: Solution, budget: Budget, watch: Watch | None = None) -> None:
        self.best, self.budget, self._watch = start, budget, watch
        self._lock = threading.Lock()
        self._told = 0.0
        self._become(start)

    @property
    def energy_j_per_mbit(self) -> float:
        return self.best.energy_j_per_mbit

    @property
    def bound_j_per_mbit(self) -> float:
        return self.best.lower_bound_j_per_mbit or 0.0

    @property
    def proved(self) -> bool:
        return self.bound_j_per_mbit >= self.best.energy_j_per_mbit * (1 - 2 * GAP)

    def going(self, part: Budget | None = None) -> bool:
        """Whether there is more to gain, and some of the budget or of this part of it left."""
        if self._watch and time.monotonic() > self._told + 1:
            with self._lock:
                self._become(self.best)
        return not self.proved and (part or self.budget).lasts()

    def _become(self, best: Solution) -> None:
        self.best = best
        if self._watch:
            self._told = time.monotonic()
            self._watch(best)

    def offer(self, association: Ints, energy_j_per_mbit: float) -> bool:
        with self._lock:
            _, energy, evaluations, bound, *_ = self.best
            if better := energy_j_per_mbit < energy:
                bound = bound and min(bound, energy_j_per_mbit)
                self._become(Solution(association, energy_j_per_mbit, evaluations + 1, bound))
        return better

    def rule_out(self, level: float) -> None:
        """Only for a proof that no association meets this level."""
        with self._lock:
            if level > self.bound_j_per_mbit:
                self._become(self.best._replace(lower_bound_j_per_mbit=min(level, self.energy_j_per_mbit)))
