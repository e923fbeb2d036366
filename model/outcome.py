"""What exploring one snapshot in the twin yields."""

from typing import NamedTuple, Self

from edgetwin.model.features import Arrays
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.solution import Solution


class Outcome(NamedTuple):
    proposed_j_per_mbit: float  # The network's own answer
    best_j_per_mbit: float  # The best candidate
    evaluations: int  # How many candidates there were
    proposed_infeasible_share: float  # Of the truths that it was judged on
    best_infeasible_share: float
    targets: list[Arrays]  # What to learn from it: each becomes an example in the replay memory

    @classmethod
    def of(
        cls, objective: Objective, proposed: Solution, best: Solution, evaluations: int, targets: list[Arrays]
    ) -> Self:
        """On exact reports and without handovers a cost is an energy, and infinite without an allocation."""
        costs = objective.cost_j_per_mbit(proposed), objective.cost_j_per_mbit(best)
        return cls(*costs, evaluations, proposed.outage_share, best.outage_share, targets)
