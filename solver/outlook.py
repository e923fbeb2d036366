"""What a plan's association will cost once the APs meet the true losses."""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples, links_of
from edgetwin.solver.problem import Problem
from edgetwin.solver.search.search import affordable_draws
from edgetwin.twin.snapshot import Ints
from edgetwin.twin.streams import Stream, generator


class Outlook(NamedTuple):
    """What to expect of a plan, from samples of the true losses that played no part in choosing it."""

    expected_energy_j_per_mbit: float | None
    """The worst user's energy in J/Mbit, over the samples without an outage. None if all had one."""
    outage_probability: float
    """The share of the samples in which some AP finds no allocation."""
    expected_cost_j_per_mbit: float
    """The mean over all samples in J/Mbit, with outages at their cost."""
    cost_standard_error_j_per_mbit: float
    """The standard error of that mean."""
    draws: int
    """The number of samples: 250 to 2,000, or 32 to 1,000 on shared channels."""


def foresee(problem: Problem, association: Ints, channel: Ints | None, seed: int, index: int) -> Outlook:
    """On shared channels the APs keep the plan's channels, and each truth has its own interference."""
    fewest, most = tuning.OUTLOOK_DRAWS[bool(problem.shared_channels)]
    draws = int(min(max(affordable_draws(problem, tuning.OUTLOOK_S), fewest), most))
    samples = draw_samples(problem, links_of(problem, association), draws, generator(seed, Stream.OUTLOOK, index))
    objective = Objective(problem, samples)
    objective.tolerance = tuning.OUTLOOK_TOLERANCE
    judged = objective.evaluate(association, channel)
    worst = judged.worst_j_per_mbit
    assert worst is not None
    served, costs = worst[np.isfinite(worst)], np.minimum(worst, problem.outage_j_per_mbit)
    return Outlook(
        float(served.mean()) if len(served) else None,
        judged.outage_share,
        float(costs.mean()),
        float(costs.std()) / math.sqrt(len(costs)),
        len(costs),
    )
