"""Each AP's channel, by annealing on the strains with every emission held as it is."""

import math

import numpy as np

from edgetwin.solver.problem import Problem
from edgetwin.solver.sharing.air import Air, strain_cost
from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.physics.interference import FREE
from edgetwin.twin.snapshot import Floats, Ints

_COOLING = 300.0


def first_channels(problem: Problem) -> Ints:
    """Dealt in turn, to those that are not fixed."""
    fixed = problem.aps["channel"]
    return np.where(fixed == FREE, np.arange(len(fixed)) % problem.shared_channels, fixed)


@inner
def _cost(air: Air, m: int, rise: float) -> float:
    return strain_cost(air.sites[m], rise) + air.sites[m].relay * rise


@inner
def _switch(air: Air, rises: Floats, m: int, new: int) -> float:
    """Put AP m on another channel, and give the change in cost."""
    old, own, change = air.channel[m], 1.0, 0.0
    for other in range(len(rises)):
        if other != m and air.channel[other] in (old, new):
            joined = air.channel[other] == new
            rise = max(rises[other] + (air.heard[m, other] if joined else -air.heard[m, other]), 1.0)
            change += _cost(air, other, rise) - _cost(air, other, rises[other])
            own += air.heard[other, m] * joined
            rises[other] = rise
    change += _cost(air, m, own) - _cost(air, m, rises[m])
    rises[m], air.channel[m] = own, new
    return change


@kernel
def recolour(problem: Problem, air: Air, rng: np.random.Generator, steps: int, heat: float) -> None:
    """A step gives an AP another channel, and half of the time moves its loudest new neighbour on as well.

    `heat` is the first temperature. The best channels met are kept.
    """
    aps, channels = len(air.sites), problem.rules[0].shared_channels
    rises, before, best = np.empty(aps), np.empty(aps), air.channel.copy()
    for m in range(aps):
        rises[m] = air.sites[m].rise
    total = least = 0.0
    for step in range(steps):
        m, new = int(rng.random() * aps), int(rng.random() * channels)
        old, other, loudest = air.channel[m], -1, 0.0
        if new == old or problem.aps[m].channel != FREE:
            continue
        for i in range(aps):
            before[i] = rises[i]
            clash = air.heard[m, i] / air.sites[i].headroom + air.heard[i, m] / air.sites[m].headroom
            if step % 2 and air.channel[i] == new and problem.aps[i].channel == FREE and clash > loudest:
                other, loudest = i, clash
        change = _switch(air, rises, m, new)
        if other >= 0:
            change += _switch(air, rises, other, (new + 1 + int(rng.random() * (channels - 1))) % channels)
        if change < heat * _COOLING ** (-step / steps) * -math.log(1 - rng.random()):
            total += change
            if total < least:
                least = total
                for i in range(aps):
                    best[i] = air.channel[i]
            continue
        air.channel[m] = old
        if other >= 0:
            air.channel[other] = new
        for i in range(aps):
            rises[i] = before[i]
    for m in range(aps):
        air.channel[m] = best[m]
