"""Where the descent starts. What is fast because it is special lives in solver/levels, and enters here."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget
from edgetwin.solver.interference.balanced import balanced_association
from edgetwin.solver.interference.fixed_point import TOLERANCE
from edgetwin.solver.interference.neighbours import channels_apart
from edgetwin.solver.levels.annealing import Annealing
from edgetwin.solver.levels.first_plan import lowest_level_plan
from edgetwin.solver.levels.level_search import LevelSearch
from edgetwin.solver.levels.progress import Progress
from edgetwin.solver.levels.relaxation import lowest_floor, relax
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.problem import strongest
from edgetwin.solver.search.descent import descend, polish
from edgetwin.solver.search.moves import NONE, choices_of
from edgetwin.solver.solution import Solution, Watch
from edgetwin.twin.snapshot import NO_AP, Ints


def fewer_handovers(objective: Objective, association: Ints, budget: Budget) -> Solution:
    """Keep only those handovers of an association that pay, and that the limit allows."""
    assert objective.serving is not None
    kept = objective.serving.kept(association)
    either = np.column_stack([kept, np.where(association == kept, NONE, association)])
    trimmed = descend(objective, objective.evaluate(association), either, budget)
    if objective.cost_j_per_mbit(trimmed) < math.inf:
        return trimmed
    return descend(objective, objective.evaluate(kept), either, budget)


def balanced(objective: Objective, budget: Budget) -> tuple[Solution, bool]:
    """Where only streams interfere: the association of least spectral radius, and whether its energy is the optimum."""
    problem, channel = objective.problem, channels_apart(objective.problem)
    association = balanced_association(problem, channel, tuning.ROOMY_RADIUS, budget)[0]
    found, floor = objective.evaluate(association, channel), lowest_floor(relax(problem, math.inf, 2, association))
    return found, found.energy_j_per_mbit <= floor * (1 + TOLERANCE)


def afresh(
    objective: Objective, proposal: Ints | None, budget: Budget, rng: np.random.Generator, watch: Watch | None
) -> Iterator[Solution]:
    """On shared channels, for exact reports: the best plan without interference, and what annealing makes of it."""
    problem, apart = objective.problem, objective.problem.with_own_bands()
    best = lowest_level_plan(apart, proposal, budget.part(tuning.APART_SHARE))
    if (floor := best.energy_j_per_mbit) == math.inf:
        return
    # Polish puts users on strong links, where they send least.
    own_bands, choices = Objective(apart, budget=budget), choices_of(apart, tuning.CHOICES, best.association)
    start = polish(own_bands, own_bands.evaluate(best.association), choices, budget.part(tuning.POLISH_SHARE))

    def annealed() -> Solution:
        return Annealing(problem, start.association, floor, budget.part(tuning.ANNEALING_SHARE), rng).run(watch)

    if len(problem.aps) > tuning.FEW_APS or len(problem.users) > tuning.FEW_USERS:
        found = annealed()
        yield found if found.fixed_points else objective.evaluate(found.association, found.channel)
        return
    yield (found := objective.evaluate(start.association))
    for excess in tuning.ANNEALING_EXCESSES:
        if found.energy_j_per_mbit > excess * floor and budget.lasts():
            yield (other := objective.evaluate(annealed().association))
            found = min(found, other, key=objective.cost_j_per_mbit)


@lru_cache(maxsize=64)
def _shifts(users: int, aps: int, moves: int) -> Ints:
    """Every way to move so many users, as what to add to their APs."""
    rows = []
    for chosen, shifts in product(combinations(range(users), moves), product(range(1, aps), repeat=moves)):
        rows.append(np.zeros(users, np.int64))
        rows[-1][list(chosen)] = shifts
    return np.array(rows).reshape(-1, users)


def _listed(objective: Objective, best: Solution, budget: Budget) -> tuple[Solution, bool]:
    """Try one handover, then two, until more cannot pay. Also whether that was all that could win."""
    assert objective.serving is not None
    serving, kept, (users, aps) = objective.serving, best.association, objective.problem.loss_db.shape
    ideal = lowest_level_plan(objective.problem, None, budget)
    for moves in range(1, min(users, serving.most) + 1):
        if ideal.energy_j_per_mbit + moves * serving.price_j_per_mbit >= objective.cost_j_per_mbit(best) * (1 - 1e-6):
            break
        if math.comb(users, moves) * (aps - 1) ** moves > tuning.MOST_LISTED or not budget.lasts():
            return min(
                best, fewer_handovers(objective, ideal.association, budget), key=objective.cost_j_per_mbit
            ), False
        found = objective.rank(np.vstack([best.association, (kept + _shifts(users, aps, moves)) % aps])).best
        gains = objective.cost_j_per_mbit(found) < objective.cost_j_per_mbit(best) * (1 - tuning.LEAST_PRICE_SHARE)
        best = found if gains else best
    return best, NO_AP not in serving.ap


def _repaired(objective: Objective, kept: Solution, best: Solution, budget: Budget) -> Solution:
    """Repair the serving association to a level, which moves few users. Bisect for the level that pays best."""
    progress, users = Progress(kept, budget), len(kept.association)
    levels = LevelSearch.near_the_best(objective.problem, progress, tuning.REPAIR_CHOICES)
    low, high = levels.floor, min(kept.energy_j_per_mbit, levels.ceiling)
    level, missed = math.sqrt(low * high), False
    while low * 1.02 < high and budget.lasts():
        energy = levels.reach(level, tuning.REPAIR_STEPS * min(users, 200), start=kept.association)
        found = fewer_handovers(objective, levels.association, budget) if energy < math.inf else best
        if objective.cost_j_per_mbit(found) < objective.cost_j_per_mbit(best):
            best, high = found, min(level, energy)
        else:
            low, missed = level, True
        # With no plan at all, one miss is reason to secure the easiest.
        level = high if missed and best.energy_j_per_mbit == math.inf else math.sqrt(low * high)
    return best


def from_serving(objective: Objective, budget: Budget) -> tuple[list[Solution], bool]:
    """For exact reports: the serving association, and the best that few handovers make of it at its present noise.

    Also whether that is surely the optimum.
    """
    assert objective.serving is not None
    problem, apart, complete = objective.problem, objective, False
    best = kept = present = objective.evaluate(objective.serving.kept(strongest(problem)))
    if objective.shared:
        state = present.fixed_points[0] if present.energy_j_per_mbit < math.inf else None
        problem = state.apart(problem) if state else problem.with_own_bands()
        apart = Objective(problem, serving=objective.serving, budget=budget)
        best = kept = apart.evaluate(present.association)
    if len(problem.users) <= tuning.FEW_USERS:
        best, complete = _listed(apart, kept, budget)
    best = best if complete else _repaired(apart, kept, best, budget.part(0.7))
    return ([present, objective.evaluate(best.association)], False) if objective.shared else ([best], complete)
