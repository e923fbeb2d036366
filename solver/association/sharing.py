"""Association and channels together, where APs share channels. It starts from the best plan without interference."""

import math
import time

import numpy as np

from edgetwin.solver.association.exploration import Found, best_shared, one_step
from edgetwin.solver.association.polish import polish
from edgetwin.solver.association.progress import Watch
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.problem import Problem, strongest
from edgetwin.solver.sharing.air import EASY, Air
from edgetwin.solver.sharing.colouring import first_channels
from edgetwin.solver.sharing.moves import move_users
from edgetwin.solver.sharing.settling import (
    FAINTEST,
    FEW_APS,
    TOLERANCE,
    Settled,
    ceiling,
    choose_channels,
    lowest_level,
    settle,
    sharpened,
    strain_at,
)
from edgetwin.twin.snapshot import Ints

_LINKS_PER_USER = 6
_STEPS_PER_USER, _MOST_STEPS, _HEAT_TIMES_USERS = 8, 1500, 1.0
# A cell that stays past its headroom weighs more and more, which keeps the search from giving it up.
_HEAVIER, _LIGHTER = 1.4, 0.95
# Rounds at one level before it is raised, and by how much while there is no plan.
_ROUNDS_PER_LEVEL, _RAISE = 3, 1.2
_LONG_STRIDE, _SHORT_STRIDE = 0.06, 0.004
# The shares of the time left for polishing the start, and for sharpening the answer.
_POLISH_SHARE, _SHARPEN_SHARE = 0.08, 0.05
_FEW_USERS = 24


class _Search:
    def __init__(self, problem: Problem, start: Ints, floor: float, rng: np.random.Generator) -> None:
        self.problem, self.floor, self.rng = problem, floor, rng
        choices = problem.loss_db.argsort(axis=1, kind="stable")[:, :_LINKS_PER_USER]
        self.choices = np.where(np.isfinite(np.take_along_axis(problem.loss_db, choices, axis=1)), choices, -1)
        self.volume = FAINTEST if len(problem.aps) > FEW_APS else 1.0  # The share of the interference that is on
        self.air = Air.silent(problem, start, first_channels(problem)).amplified(self.volume)
        self.air.sites["usable"] = EASY
        self.best = Settled(math.inf, self.air)
        self.level, self.stride = 1.05 * floor, _LONG_STRIDE
        self.rounds_at_level = self.idle_rounds = self.rounds = 0
        strain_at(problem, self.air, self.level)

    def _round(self) -> int:
        """Channels, then users. Gives the number of cells that are still past their headrooms."""
        problem, air, users = self.problem, self.air, len(self.choices)
        choose_channels(problem, air, self.level, self.rng)
        steps = min(_STEPS_PER_USER * users, _MOST_STEPS)
        move_users(problem, air, self.choices, self.rng, steps, _HEAT_TIMES_USERS / users)
        met = strain_at(problem, air, self.level) <= 0
        over, weight = air.strains > 1, air.sites["weight"]
        air.sites["weight"] = np.where(over, _HEAVIER * weight, np.maximum(_LIGHTER * weight, 1))
        return 0 if met else max(int(over.sum()), 1)

    def _set_level(self, level: float) -> None:
        self.level, self.rounds_at_level = max(min(level, ceiling(self.air)), self.floor * (1 + TOLERANCE)), 0
        strain_at(self.problem, self.air, self.level)

    def _keep(self, met: Settled) -> None:
        floor = float(ap_energies(self.problem, met.air.association).max())
        met = lowest_level(self.problem, met, floor, 0.97 * met.energy_j_per_mbit, self.stride / 4)
        if met.energy_j_per_mbit < self.best.energy_j_per_mbit * (1 - _SHORT_STRIDE / 4):
            self.idle_rounds = 0
        self.best = min(met, self.best, key=lambda settled: settled.energy_j_per_mbit)
        self._set_level(self.best.energy_j_per_mbit * (1 - self.stride))

    def step(self) -> None:
        over = self._round()
        self.rounds += 1
        self.rounds_at_level += 1
        self.idle_rounds += self.best.energy_j_per_mbit < math.inf or self.level >= ceiling(self.air)
        if self.volume < 1 and over <= 2:
            self.volume, self.air = 2 * self.volume, self.air.amplified(2)
            self._set_level(self.level)
        elif not over:
            self._keep(Settled(self.level, self.air.copy()))
        elif self.rounds_at_level >= _ROUNDS_PER_LEVEL and self.best.energy_j_per_mbit == math.inf:
            self._set_level(self.level * _RAISE)
        elif self.rounds_at_level >= _ROUNDS_PER_LEVEL * (1 if self.stride > _SHORT_STRIDE else 4):
            # Once the shortest stride has failed too, go back to the best plan and take a long one again.
            if self.stride == _SHORT_STRIDE:
                self.air, self.stride = self.best.air.copy(), _LONG_STRIDE
                self.air.sites["weight"] = 1.0
            self.stride = max(self.stride / 2, _SHORT_STRIDE)
            self._set_level(self.best.energy_j_per_mbit * (1 - self.stride))

    def answer(self, deadline: float) -> Settled:
        if self.best.energy_j_per_mbit == math.inf:
            return settle(self.problem, self.air.association)
        floor = float(ap_energies(self.problem, self.best.air.association).max())
        return sharpened(self.problem, self.best, floor, deadline)


def share_channels(
    problem: Problem,
    apart: Found,
    proposal: Ints | None,
    deadline: float,
    patience: int,
    rng: np.random.Generator,
    watch: Watch | None = None,
) -> Found:
    """`apart` is the answer without interference, whose bound still holds. It ends after `patience` idle rounds."""
    floor, bound = apart.energy_j_per_mbit, apart.lower_bound_j_per_mbit
    if floor == math.inf:
        return apart

    def found(settled: Settled, rounds: int) -> Found:
        energy, air = settled
        return Found(air.association, energy, apart.evaluations + rounds, bound, air if energy < math.inf else None)

    left_s = deadline - time.monotonic()
    start = polish(problem, apart.association, floor, time.monotonic() + _POLISH_SHARE * left_s)
    search = _Search(problem, start, floor, rng)
    while (
        search.idle_rounds < patience
        and search.best.energy_j_per_mbit > floor * (1 + 3 * TOLERANCE)
        and time.monotonic() < deadline - _SHARPEN_SHARE * left_s
    ):
        search.step()
        if watch:
            watch(found(search.best, search.rounds))
    best = search.answer(deadline)
    others = np.array([strongest(problem), *([] if proposal is None else [proposal]), start])
    best = best_shared(problem, others[: None if len(start) <= _FEW_USERS else -1], best)
    while len(start) <= _FEW_USERS and time.monotonic() < deadline:
        neighbours = one_step(problem, best.air.association, problem.loss_db.size, rng)
        if (better := best_shared(problem, neighbours, best)) is best:
            break
        best = better
    return found(best, search.rounds)
