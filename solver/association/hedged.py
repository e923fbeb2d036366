"""The association with the lowest mean cost over drawn truths: local search, started again until that stops paying."""

import math
import time
from collections.abc import Iterator

import numpy as np

from edgetwin.solver.association.changes import Standing, changes_of, first_gain, rank_draws, regrets
from edgetwin.solver.association.exploration import Found
from edgetwin.solver.association.guarded import guarded
from edgetwin.solver.association.progress import Watch
from edgetwin.solver.association.truths import Truths, draw_truths, solve_cell
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.problem import Problem, strongest
from edgetwin.solver.stay import Stay
from edgetwin.twin.snapshot import Flags, Ints

_LINKS_PER_USER = 6
# The search ends after so many starts in a row that bring nothing.
_PATIENCE = 3
# The first start's margin, in standard deviations of the error.
_FIRST_MARGIN = 0.75
# The share of the time left that finding one start may take.
_TIME_FOR_START = 0.25
# Changes tried between looks at the clock.
_STRIDE = 16
_MOST_OVER_STRONGEST = 2.0


class Search:
    """With a `stay`, a change must also pay for its handovers."""

    def __init__(
        self, problem: Problem, draws: int, deadline: float, rng: np.random.Generator, stay: Stay | None = None
    ) -> None:
        self.stay = stay
        self.problem, self.draws, self.deadline, self.rng = problem, draws, deadline, rng
        self.evaluations = 0

    def on_time(self) -> bool:
        return time.monotonic() < self.deadline

    def links_in_play(self, proposal: Ints | None) -> Flags:
        loss_db, users = self.problem.loss_db, np.arange(len(self.problem.users))
        best = loss_db.argsort(axis=1, kind="stable")[:, :_LINKS_PER_USER]
        in_play = np.zeros(loss_db.shape, bool)
        in_play[users[:, None], best] = True
        in_play &= np.isfinite(loss_db)
        in_play[users, best[:, 0] if proposal is None else proposal] = True
        in_play[users, best[:, 0]] = True
        return in_play

    def starts(self, in_play: Flags) -> Iterator[Ints]:
        """Plans for pessimistic reports: first with one margin on every link, then with a drawn margin on each."""
        problem, margin_db = self.problem, np.full(in_play.shape, _FIRST_MARGIN * self.problem.error_db)
        while True:
            for share in (1.0, 0.5, 0.0):
                pessimistic = problem._replace(loss_db=np.where(in_play, problem.loss_db + share * margin_db, np.inf))
                found = guarded(pessimistic, None, _TIME_FOR_START * (self.deadline - time.monotonic()))
                if found.energy_j_per_mbit < math.inf:
                    break
            # A user that hears no AP may have been put at any.
            yield np.where(in_play[np.arange(len(in_play)), found.association], found.association, in_play.argmax(1))
            margin_db = problem.error_db * self.rng.uniform(0, 2, in_play.shape)

    def stand(self, truths: Truths, association: Ints) -> Standing | None:
        """None if time ran out first."""
        standing = Standing.of(association, len(self.problem.aps), self.draws)
        for m, energies in enumerate(standing.energies):
            if not self.on_time():
                return None
            solve_cell(self.problem, truths, association, m, energies)
        rank_draws(self.problem, standing)
        self.evaluations += 1
        return standing

    def _make_first(self, truths: Truths, standing: Standing, changes: Ints) -> bool:
        tolls = self.stay.change_tolls(standing.association, changes) if self.stay else np.zeros(len(changes))
        changes, tolls = changes[tolls < math.inf], tolls[tolls < math.inf]
        for start in range(0, len(changes), _STRIDE):
            if not self.on_time():
                return False
            some = slice(start, start + _STRIDE)
            tried, gained = first_gain(self.problem, truths, standing, changes[some], tolls[some])
            self.evaluations += tried
            if gained:
                return True
        return False

    def _relieve(self, truths: Truths, standing: Standing, m: int, deep: bool) -> bool:
        for k in np.flatnonzero(standing.association == m).tolist():
            if not self.on_time():
                return False
            least_toll = self.stay.price_j_per_mbit if self.stay and self.stay.present[k] == m else 0.0
            if self._make_first(truths, standing, changes_of(self.problem, truths, standing, k, deep, least_toll)):
                return True
        return False

    def take_back(self, truths: Truths, standing: Standing) -> None:
        """Undo each handover that is not worth its price."""
        assert self.stay is not None
        stay = self.stay._replace(most=len(standing.association))
        for k in stay.moved(standing.association).tolist():
            undo = np.array([[k, stay.present[k], -1, -1]])
            first_gain(self.problem, truths, standing, undo, np.array([-stay.price_j_per_mbit]))

    def descend(self, truths: Truths, standing: Standing, watch: Watch | None) -> None:
        """Relieve the AP that adds most to the cost. Chains are many, so they wait until moves and swaps fail there."""
        effort = np.zeros(len(self.problem.aps), int)
        # A chain needs a third AP. Under error it is slow to judge, and seldom pays for two handovers.
        chains = len(effort) > 2 and not (self.stay and self.problem.error_db)
        while self.on_time():
            promise = regrets(self.problem, standing) * np.array([1.0, 0.25 * chains, 0.0])[effort]
            if not promise.any():
                return
            m, before = int(promise.argmax()), standing.association.copy()
            if self._relieve(truths, standing, m, deep=bool(effort[m])):
                if watch:
                    watch(Found(standing.association.copy(), standing.cost_j_per_mbit, self.evaluations))
                moved = before != standing.association
                touched = np.isin(np.arange(len(effort)), (before[moved], standing.association[moved]))
                effort[(truths.row[touched[standing.association]] >= 0).any(axis=0)] = 0
            else:
                effort[m] += 1


def _is_sound(problem: Problem, proposal: Ints) -> bool:
    """A hedge may cost a little on the reports. One that is far off is no place to spend the time limit."""
    own, plain = (ap_energies(problem, association).max() for association in (proposal, strongest(problem)))
    return bool(own < _MOST_OVER_STRONGEST * plain)


def hedged(
    problem: Problem,
    proposal: Ints | None,
    draws: int,
    time_limit_s: float,
    rng: np.random.Generator,
    watch: Watch | None = None,
) -> Found:
    """The energy given is the mean cost on its own truths, which flatters it; infinite if time was too short."""
    if not problem.error_db:
        return guarded(problem, proposal, time_limit_s, watch)
    search = Search(problem, draws, time.monotonic() + time_limit_s, rng)
    proposal = proposal if proposal is not None and _is_sound(problem, proposal) else None
    in_play = search.links_in_play(proposal)
    truths, starts = draw_truths(problem, in_play, draws, rng), search.starts(in_play)
    best = start = next(starts) if proposal is None else proposal
    least, idle, met = math.inf, 0, set()
    while True:
        idle += 1
        if watch:
            watch(Found(best, least, search.evaluations))
        if start.tobytes() not in met and (standing := search.stand(truths, start)):
            search.descend(truths, standing, watch if least == math.inf else None)
            met |= {start.tobytes(), standing.association.tobytes()}
            if standing.cost_j_per_mbit < least:
                best, least, idle = standing.association, standing.cost_j_per_mbit, 0
        if idle == _PATIENCE or not search.on_time():
            return Found(best, least, search.evaluations)
        start = next(starts)
