"""Whether a network serves one snapshot at an energy level. That is far quicker to tell than its best plan."""

import math

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget
from edgetwin.solver.cell.allocator import ap_energies, ap_fits
from edgetwin.solver.headroom import MOST_LOSS_DB, with_more_loss
from edgetwin.solver.interference.balanced import balanced_association, fits_balanced
from edgetwin.solver.interference.fixed_point import ceiling, log_noise_ratio_at
from edgetwin.solver.interference.state import InterferenceState
from edgetwin.solver.levels.annealing import Annealing
from edgetwin.solver.levels.level_search import LevelSearch
from edgetwin.solver.levels.progress import Progress
from edgetwin.solver.levels.relaxation import lowest_floor, relax
from edgetwin.solver.problem import Problem, strongest
from edgetwin.solver.solution import Solution
from edgetwin.twin.devices import MOST_CORES
from edgetwin.twin.snapshot import Floats, Ints

# Where reports are wrong, an association is chosen for losses that are worse by the first of these many deviations
# that leaves one.
MARGINS = 2.0, 1.0
# The work that annealing gets for each user, in seconds.
_ANNEALING_S = 1e-3
_IDLE_TRIED = 4


def is_quick(problem: Problem, level: float) -> bool:
    """Whether a spectral radius tells if it fits."""
    return level == math.inf and problem.only_streams_interfere


def _within(energy_j_per_mbit: float, level: float) -> bool:
    return energy_j_per_mbit <= level and energy_j_per_mbit < math.inf


def _fits_apart(problem: Problem, association: Ints, level: float) -> bool:
    if level == math.inf:
        return bool(ap_fits(problem, association).all())
    return _within(ap_energies(problem, association).max(), level)


def _bears_interference(problem: Problem, association: Ints, level: float) -> bool:
    if not problem.shared_channels:
        return True
    if is_quick(problem, level):
        return fits_balanced(problem, association, problem.aps["channel"])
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


def _with_an_idle_ap(problem: Problem, crowded: Ints, level: float) -> Ints | None:
    """A cell of few users may cause more interference than it is worth."""
    users = np.bincount(crowded, minlength=len(problem.aps))
    for idle in np.flatnonzero(users)[users[users > 0].argsort(kind="stable")][:_IDLE_TRIED]:
        association = _apart(with_more_loss(problem, np.where(np.arange(len(users)) == idle, np.inf, 0)), level)
        if association is not None and holds(problem, association, level):
            return association
    return None


def serve(problem: Problem, level: float) -> Ints | None:
    """An association that meets the level on the reports, if a short search finds one."""
    if problem.blocked:
        return None
    if is_quick(problem, level):
        found, fits = balanced_association(problem, problem.aps["channel"], bool(problem.error_db), Budget())
        # The radius knows nothing of the APs' own servers, which the search below does.
        if fits or ap_fits(problem, found).all() or (problem.aps["cores"] == MOST_CORES).all():
            return found if fits else None
    for deviations in (*(MARGINS if problem.error_db else ()), 0.0):
        worse = with_more_loss(problem, deviations * problem.error_db)
        association = _apart(worse, level)
        if association is not None and _bears_interference(worse, association, level):
            return association
    if association is None or is_quick(problem, level):
        return None
    idle = None if problem.error_db else _with_an_idle_ap(problem, association, level)
    return _annealed(problem, association, level) if idle is None else idle


def limit_on(problem: Problem, level: float) -> str:
    """What keeps a snapshot that is not blocked from being served: reach, server, band or interference."""
    aps = problem.aps.copy()
    aps["cycles_per_slot"] *= 1e6
    roomy = problem._replace(aps=aps)
    if not _within(lowest_floor(relax(roomy, level, len(aps), strongest(problem))), level):
        return "reach"
    if _apart(problem, level) is None:
        return "band" if _apart(roomy, level) is None else "server"
    return "interference" if problem.shared_channels else "reach"


def headrooms_db(problem: Problem, association: Ints, level: float) -> Floats:
    """For each AP on a band of its own: the most loss that all of its links may gain before it misses the level."""
    low, step = np.zeros(len(problem.aps)), MOST_LOSS_DB
    while (step := step / 2) > 0.05:
        energies = ap_energies(problem._replace(loss_db=problem.loss_db + low + step), association)
        low += step * ((energies <= level) & np.isfinite(energies))
    return low
