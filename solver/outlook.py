"""What a plan's association will cost once the APs meet the true losses."""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.association.truths import judge_under_error
from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import Ints
from edgetwin.twin.streams import Stream, generator

# Large networks get fewer draws, to keep the wait under a second.
_MOST_DRAWS, _FEWEST_DRAWS, _LINK_DRAWS = 2000, 250, 200_000


class Outlook(NamedTuple):
    """From truths that played no part in choosing the association."""

    expected_energy_j_per_mbit: float | None  # The worst user's, where there is no outage; None if there always was
    outage_probability: float  # That some AP finds no allocation
    expected_cost_j_per_mbit: float  # With outages at their cost
    cost_standard_error_j_per_mbit: float
    draws: int


def foresee(problem: Problem, association: Ints, seed: int, index: int) -> Outlook:
    draws = min(max(_LINK_DRAWS // len(association), _FEWEST_DRAWS), _MOST_DRAWS)
    judged = judge_under_error(problem, association[None], draws, generator(seed, Stream.OUTLOOK, index))
    worst = judged.worst_j_per_mbit(0)
    served, costs = worst[np.isfinite(worst)], np.minimum(worst, problem.outage_j_per_mbit)
    return Outlook(
        float(served.mean()) if len(served) else None,
        judged.outage_share(0),
        float(costs.mean()),
        float(costs.std()) / math.sqrt(len(costs)),
        len(costs),
    )
