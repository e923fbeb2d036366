"""What exploring one snapshot in the twin yields."""

import math
from typing import NamedTuple, Self

from edgetwin.model.features import Arrays
from edgetwin.solver.association.truths import Judged


class Outcome(NamedTuple):
    proposed_j_per_mbit: float  # The network's own answer
    best_j_per_mbit: float  # The best candidate
    evaluations: int  # How many candidates there were
    proposed_infeasible_share: float  # Of the truths that it was judged on
    best_infeasible_share: float
    targets: list[Arrays]  # What to learn from it: each becomes an example in the replay memory

    @classmethod
    def on_reports(cls, proposed: float, best: float, evaluations: int, targets: list[Arrays]) -> Self:
        """From energies, which are infinite without an allocation."""
        return cls(float(proposed), float(best), evaluations, math.isinf(proposed), math.isinf(best), targets)

    @classmethod
    def on_truths(cls, judged: Judged, targets: list[Arrays]) -> Self:
        """From mean costs, with the proposal as the first candidate."""
        costs, best = judged.costs_j_per_mbit, judged.best
        return cls(costs[0], costs[best], len(costs), judged.outage_share(0), judged.outage_share(best), targets)
