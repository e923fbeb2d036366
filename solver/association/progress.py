"""The best answer and the best bound so far, which searches share and a caller may watch."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from edgetwin.solver.association.exploration import Found
from edgetwin.twin.snapshot import Ints

# Called with the best so far: at the start, after every gain and about once a second, from one thread at a time.
Watch = Callable[[Found], None]

# A bound this close to the answer proves it optimal.
GAP = 1e-6


class Progress:
    def __init__(self, start: Found, deadline: float, watch: Watch | None = None) -> None:
        self.best, self.deadline, self._watch = start, deadline, watch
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

    def going(self, deadline: float = math.inf) -> bool:
        """Whether there is more to gain, and time before both deadlines."""
        now = time.monotonic()
        if self._watch and now > self._told + 1:
            with self._lock:
                self._become(self.best)
        return not self.proved and now < min(deadline, self.deadline)

    def share_of_time(self, share: float) -> float:
        """The deadline for a part that may take this share of what is left."""
        now = time.monotonic()
        return now + share * (self.deadline - now)

    def side_by_side(self, here: Callable[[], None], beside: Callable[[], None]) -> None:
        """Kernels let go of the interpreter, so two searches use two cores. Ctrl-C, or a failure here, stops both."""
        with ThreadPoolExecutor(1, "search") as pool:
            other = pool.submit(beside)
            try:
                here()
                other.result()
            except BaseException:
                self.deadline = -math.inf
                raise

    def _become(self, best: Found) -> None:
        self.best = best
        if self._watch:
            self._told = time.monotonic()
            self._watch(best)

    def offer(self, association: Ints, energy_j_per_mbit: float) -> bool:
        with self._lock:
            _, energy, evaluations, bound, _ = self.best
            if better := energy_j_per_mbit < energy:
                self._become(
                    Found(association, energy_j_per_mbit, evaluations + 1, bound and min(bound, energy_j_per_mbit))
                )
        return better

    def rule_out(self, level: float) -> None:
        """Only for a proof that no association meets this level."""
        with self._lock:
            if level > self.bound_j_per_mbit:
                self._become(self.best._replace(lower_bound_j_per_mbit=min(level, self.energy_j_per_mbit)))
