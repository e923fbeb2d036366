"""`guarded` and `hedged` from the present association: the least of (the worst user's cost + the handovers' price)."""

import math
import time
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from edgetwin.solver.association.descent import STEPS_PER_USER, Descent
from edgetwin.solver.association.exploration import Found
from edgetwin.solver.association.guarded import FEW_USERS, guarded
from edgetwin.solver.association.hedged import Search, hedged
from edgetwin.solver.association.judge import PRUNE
from edgetwin.solver.association.polish import polish
from edgetwin.solver.association.progress import Progress
from edgetwin.solver.association.relaxation import relax
from edgetwin.solver.association.search import best_of
from edgetwin.solver.association.truths import draw_truths, links_of
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.problem import Problem, strongest
from edgetwin.solver.stay import Stay
from edgetwin.twin.snapshot import NO_AP, Ints

_MOST_LISTED, _LINKS_PER_USER = 10_000, 8
# The first association is free and lasts long, so a hard network may spend this many time limits on it.
_FIRST_STEP_LIMITS = 10
# Even a free handover must gain this share of the worst energy, so that nobody moves for nothing.
_LEAST_PRICE_SHARE = 1e-5
# Where reports are wrong, one start is the plan for reports that are worse by this many standard deviations.
_MARGIN = 0.75
# It decides at every step and changes little each time, so it draws fewer truths than `hedged` does afresh.
_FEWER_DRAWS, _USER_DRAWS, _FEWEST_DRAWS = 3, 4000, 4


@lru_cache(maxsize=64)
def _shifts(users: int, aps: int, moves: int) -> Ints:
    """Every way to move so many users, as what to add to their APs."""
    rows = []
    for chosen, shifts in product(combinations(range(users), moves), product(range(1, aps), repeat=moves)):
        rows.append(np.zeros(users, np.int64))
        rows[-1][list(chosen)] = shifts
    return np.array(rows).reshape(-1, users)


class _OnReports:
    """Takes the reports as true."""

    def __init__(self, problem: Problem, stay: Stay, deadline: float, rng: np.random.Generator) -> None:
        self.problem, self.deadline = problem.with_error(0.0), deadline
        self.start = self.best = stay.kept(strongest(problem))
        self.energy = float(ap_energies(problem, self.start).max())
        self.cost = min(self.energy, problem.outage_j_per_mbit)
        self.stay = stay._replace(price_j_per_mbit=max(stay.price_j_per_mbit, _LEAST_PRICE_SHARE * self.cost))
        self.search = Search(self.problem, 1, deadline, rng, self.stay)

    def offer(self, association: Ints, energy: float) -> bool:
        cost = min(energy, self.problem.outage_j_per_mbit) + self.stay.toll_j_per_mbit(association)
        self.search.evaluations += 1
        if better := cost < self.cost:
            self.best, self.energy, self.cost = association.copy(), energy, cost
        return better

    def list_all(self) -> bool:
        """Try one handover, then two, until more cannot pay. True if that is every association which could win."""
        users, aps = self.problem.loss_db.shape
        afresh = guarded(self.problem, None, self.deadline - time.monotonic())
        self.offer(afresh.association, afresh.energy_j_per_mbit)
        fewer = self.start
        for moves in range(1, min(users, self.stay.most) + 1):
            if afresh.energy_j_per_mbit + moves * self.stay.price_j_per_mbit >= self.cost:
                break
            if math.comb(users, moves) * (aps - 1) ** moves > _MOST_LISTED or not self.search.on_time():
                return False
            # The best with fewer moves goes first, since most of the rest are then dropped unsolved.
            candidates = np.vstack([fewer, (self.start + _shifts(users, aps, moves)) % aps])
            winner, energies = best_of(self.problem, candidates, PRUNE)
            self.offer(fewer := candidates[winner], float(energies[winner]))
        return NO_AP not in self.stay.present

    def _refine(self, association: Ints, descend: bool) -> bool:
        """Take back the handovers that it does not need, and offer it."""
        in_play = links_of(self.problem, np.array([association, self.start]))
        if descend:
            in_play |= self.search.links_in_play(association)
        truths = draw_truths(self.problem, in_play, 1, self.search.rng)
        if (standing := self.search.stand(truths, association)) is None:
            return False
        if descend:
            self.search.descend(truths, standing, None)
        self.search.take_back(truths, standing)
        return self.offer(standing.association, float(standing.energies.max()))

    def by_levels(self) -> None:
        """Repair the present association to a level, which moves few users. Bisect for the level that pays best."""
        now, users = time.monotonic(), len(self.start)
        progress = Progress(Found(self.start, math.inf, 0), now + 0.7 * (self.deadline - now))
        descent = Descent(self.problem, relax(self.problem, self.energy, _LINKS_PER_USER, self.start), progress)
        low, high = descent.floor, min(self.energy, descent.ceiling)
        level, missed = math.sqrt(low * high), False
        while low * 1.02 < high and progress.going():
            energy = descent.reach(level, STEPS_PER_USER * min(users, 200), start=self.start)
            gained = energy < math.inf and self.offer(descent.association, energy)
            if (energy < math.inf and self._refine(descent.association, descend=False)) or gained:
                high = min(level, energy)
            else:
                low, missed = level, True
            # With no plan at all, one miss is reason to secure the easiest.
            level = high if missed and self.energy == math.inf else math.sqrt(low * high)
        for start in (self.best, self.start):
            self._refine(start, descend=True)

    def run(self) -> Ints:
        if len(self.start) > FEW_USERS or not self.list_all():
            self.by_levels()
        return self.best


def _afresh(problem: Problem, proposal: Ints | None, draws: int, limit_s: float, rng: np.random.Generator) -> Found:
    """Polished, since users on strong links stay longest."""
    if problem.error_db:
        return hedged(problem, proposal, draws, limit_s, rng)
    deadline, found = time.monotonic() + limit_s, guarded(problem, proposal, _FIRST_STEP_LIMITS * limit_s)
    return found._replace(association=polish(problem, found.association, found.energy_j_per_mbit, deadline))


def steady(
    problem: Problem, stay: Stay, proposal: Ints | None, draws: int, time_limit_s: float, rng: np.random.Generator
) -> Found:
    """The energy given leaves the handovers out. It hedges if the problem has an error."""
    now, draws = time.monotonic(), max(min(draws // _FEWER_DRAWS, _USER_DRAWS // len(problem.users)), _FEWEST_DRAWS)
    if (stay.present == NO_AP).all():
        return _afresh(problem, proposal, draws, time_limit_s, rng)
    if not problem.error_db:
        plain = _OnReports(problem, stay, now + time_limit_s, rng)
        if proposal is not None:
            plain.offer(proposal, float(ap_energies(problem, proposal).max()))
        return Found(plain.run(), plain.energy, plain.search.evaluations)

    pessimistic = problem._replace(loss_db=problem.loss_db + _MARGIN * problem.error_db)
    cautious = _OnReports(pessimistic, stay, now + time_limit_s / 2, rng)
    starts = [cautious.run(), cautious.start, *([] if proposal is None else [proposal])]
    search = Search(problem, draws, now + time_limit_s, rng, cautious.stay)
    truths = draw_truths(problem, search.links_in_play(None) | links_of(problem, np.array(starts)), draws, rng)
    allowed = {start.tobytes(): start for start in starts if stay.toll_j_per_mbit(start) < math.inf}
    standings = [standing for start in allowed.values() if (standing := search.stand(truths, start))]
    if not standings:
        return Found(starts[0], math.inf, search.evaluations)
    best = min(standings, key=lambda standing: standing.cost_j_per_mbit + stay.toll_j_per_mbit(standing.association))
    search.descend(truths, best, None)
    search.take_back(truths, best)
    return Found(best.association, best.cost_j_per_mbit, search.evaluations)
