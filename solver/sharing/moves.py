"""Changes of association on shared channels. Each is judged by its own cells' strains and by what all others hear."""

import math

import numpy as np

from edgetwin.solver.cell.least_power import emission, excess_at
from edgetwin.solver.cell.link import describe
from edgetwin.solver.problem import Problem
from edgetwin.solver.sharing.air import Air, allocate_cell, collect, harm_of, measure, radiate, strain_cost, strain_for
from edgetwin.twin.jit import inlined, inner, kernel
from edgetwin.twin.snapshot import Floats, Ints

_NONE = -1
_STEPS_BETWEEN_BLAMES = 20


@inner
def _total_cost(air: Air) -> float:
    """That of the strains, and what the noise will add once the cells answer it."""
    cost = 0.0
    for site in air.sites:
        cost += strain_cost(site, site.rise) + site.relay * site.rise
    return cost


@inner
def _share_blame(air: Air, blame: Floats) -> None:
    """Added up over the users: each one's part of its AP's strain, and its harm. Roots widen the choice."""
    total = 0.0
    for k, m in enumerate(air.association):
        site = air.sites[m]
        total += math.sqrt(strain_cost(site, site.rise) / 2 + harm_of(air, k, m) * emission(air.links[k]))
        blame[k] = total


@inner
def _other_ap(choices: Ints, k: int, rng: np.random.Generator) -> int:
    """One of user k's strongest, the stronger ones more often."""
    return choices[k, int(min(rng.random(), rng.random() * 1.5) * choices.shape[1])]


@inner
def _stake(air: Air, m: int) -> float:
    """About the most that a change of AP m's users could gain."""
    stake = strain_cost(air.sites[m], air.sites[m].rise)
    for other, site in enumerate(air.sites):
        stake += site.price * air.heard[m, other] * (air.channel[other] == air.channel[m])
    return stake


@inlined
def _solve(problem: Problem, air: Air, m: int) -> None:
    site, cell = air.sites[m], air.cell[: collect(air, m)]
    measure(problem, site, cell, m, 0.01)
    if len(cell):
        allocate_cell(problem, air, cell, m, min(site.rise, site.headroom))
    radiate(air, cell, m)


@inlined
def _promising(problem: Problem, air: Air, aps: Ints, stake: float) -> bool:
    """No cell may come under a strain that costs more than all there is to gain. One fit tells that."""
    for m in aps:
        if m != _NONE:
            cell, needed = air.cell[: collect(air, m)], air.sites[m].rise / strain_for(air.sites[m], stake)
            if len(cell) and excess_at(math.log(needed), cell, problem.aps[m], air.sites[m].level) > 0:
                return False
    return True


@kernel
def move_users(problem: Problem, air: Air, choices: Ints, rng: np.random.Generator, steps: int, heat: float) -> int:
    """Try moves, swaps and chains of two users, drawn by blame. Returns how many were made.

    `choices` has each user's strongest APs, or _NONE. `heat` is the temperature.
    """
    association, blame, made = air.association, np.empty(len(choices)), 0
    aps: Ints = np.empty(3, np.int64)
    links, sites, heard = air.links.copy(), air.sites.copy(), np.empty((3, len(air.sites)))
    for step in range(steps):
        if step % _STEPS_BETWEEN_BLAMES == 0:
            _share_blame(air, blame)
        k = min(np.searchsorted(blame, rng.random() * blame[-1]), len(blame) - 1)
        home, target = association[k], _other_ap(choices, k, rng)
        if target in (home, _NONE):
            continue
        count, other, third = collect(air, target), _NONE, home
        if count and rng.random() < 0.6:
            other = air.cell[int(rng.random() * count)].user
            third = _other_ap(choices, other, rng)
            if third in (target, _NONE):
                other, third = _NONE, home
        aps[0], aps[1], aps[2] = target, _NONE if third == home else third, home
        before = _total_cost(air)
        allowed = stake = heat * -math.log(1 - rng.random())
        for m in aps:
            stake += _stake(air, m) if m != _NONE else 0.0

        association[k] = target
        describe(air.links[k], problem, k, target)
        if other != _NONE:
            association[other] = third
            describe(air.links[other], problem, other, third)
        tried = _promising(problem, air, aps, stake)
        for i, m in enumerate(aps):
            if tried and m != _NONE:
                for j in range(len(sites)):
                    heard[i, j] = air.heard[m, j]
                _solve(problem, air, m)
        kept = tried and _total_cost(air) < before + allowed
        made += kept
        # `links` and `sites` hold the last state that was kept.
        for user, m in enumerate(association):
            if m in (target, third, home):
                if kept:
                    links[user] = air.links[user]
                else:
                    air.links[user] = links[user]
                    association[user] = links[user].ap
        for j in range(len(sites) if tried else 0):
            if kept:
                sites[j] = air.sites[j]
                continue
            air.sites[j] = sites[j]
            for i, m in enumerate(aps):
                if m != _NONE:
                    air.heard[m, j] = heard[i, j]
    return made
