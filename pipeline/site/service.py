"""Whether a network serves one snapshot at an energy level. That is far quicker to tell than its best plan."""

import math

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.headroom import MOST_LOSS_DB, with_more_loss
from edgetwin.solver.interference.fixed_point import ceiling, log_noise_ratio_at
from edgetwin.solver.interference.state import InterferenceState
from edgetwin.solver.levels.annealing import Annealing
from edgetwin.solver.levels.level_search import LevelSearch
from edgetwin.solver.levels.progress import Progress
from edgetwin.solver.levels.relaxation import relax
from edgetwin.solver.problem import Problem, strongest
from edgetwin.solver.solution import Solution
from edgetwin.twin.snapshot import Floats, Ints

# Where reports are wrong, an association is chosen for losses that are worse by the first of these many deviations
# that leaves one.
MARGINS = 2.0, 1.0
# The work that annealing gets for each user, in seconds.
_ANNEALING_S = 1e-3


def _within(energy_j_per_mbit: float, level: float) -> bool:
    return energy_j_per_mbit <= level and energy_j_per_mbit < math.inf


def _fits_apart(problem: Problem, association: Ints, level: float) -> bool:
    return _within(ap_energies(problem, association).max(), level)


def _bears_interference(problem: Problem, association: Ints, level: float) -> bool:
    if not problem.shared_channels:
        return True
    state = InterferenceState.silent(problem, association, np.ascontiguousarray(problem.aps["channel"]))
    return (
        log_noise_ratio_at(problem, state, min(level, ceiling(state)), Budget(), tolerance=tuning.SAMPLED_TOLERANCE)
        <= 0
    )


def holds(problem: Problem, association: Ints, level: float) -> bool:
    """An infinite level asks for any allocation. Every AP's channel must be fixed."""
    return _fits_apart(problem, association, level) and _bears_interference(problem, association, level)


def _apart(problem: Problem, level: float) -> Ints | None:
    """An association that meets the level without interference."""
    if _fits_apart(problem, start := strongest(problem), level):
        return start
    relaxation = relax(problem, level, tuning.REPAIR_CHOICES, start)
    levels = LevelSearch(problem, relaxation, Progress(Solution(start, math.inf), Budget()))
    if not _within(levels.floor, level):
        return None
    energy = levels.reach(min(level, levels.ceiling), tuning.REPAIR_STEPS * len(start))
    return levels.association if _within(energy, level) else None


def _annealed(problem: Problem, start: Ints, level: float) -> Ints | None:
    budget, floor = Budget(_ANNEALING_S * len(start)), float(ap_energies(problem, start).max())

    def stop_when_met(best: Solution) -> None:
        if _within(best.energy_j_per_mbit, level):
            budget.stop()

    found = Annealing(problem, start, floor, budget, np.random.default_rng(0)).run(stop_when_met)
    return found.association if _within(found.energy_j_per_mbit, level) else None


def serve(problem: Problem, level: float) -> Ints | None:
    """An association that meets the level on the reports, if a short search finds one."""
    for deviations in (*(MARGINS if problem.error_db else ()), 0.0):
        worse = with_more_loss(problem, deviations * problem.error_db)
        association = _apart(worse, level)
        if association is not None and _bears_interference(worse, association, level):
            return association
    return None if association is None else _annealed(problem, association, level)


def headrooms_db(problem: Problem, association: Ints, level: float) -> Floats:
    """For each AP on a band of its own: the most loss that all of its links may gain before it misses the level."""
    low, step = np.zeros(len(problem.aps)), MOST_LOSS_DB
    while (step := step / 2) > 0.05:
        energies = ap_energies(problem._replace(loss_db=problem.loss_db + low + step), association)
        low += step * ((energies <= level) & np.isfinite(energies))
    return low
