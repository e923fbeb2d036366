"""Each AP's channel, by annealing on the cost of the noise, with every emission held as it is."""

import math

import numpy as np

from edgetwin.solver.interference.state import InterferenceState, noise_cost
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.physics.interference import FREE
from edgetwin.twin.snapshot import Floats

_COOLING = 300.0


@inner
def _cost(state: InterferenceState, m: int, rise: float) -> float:
    return noise_cost(state.sites[m], rise) + state.sites[m].relay * rise


@inner
def _switch(state: InterferenceState, rises: Floats, m: int, new: int) -> float:
    """Put AP m on another channel, and give the change in cost."""
    old, own, change = state.channel[m], 1.0, 0.0
    for other in range(len(rises)):
        if other != m and state.channel[other] in (old, new):
            joined = state.channel[other] == new
            rise = max(rises[other] + (state.heard[m, other] if joined else -state.heard[m, other]), 1.0)
            change += _cost(state, other, rise) - _cost(state, other, rises[other])
            own += state.heard[other, m] * joined
            rises[other] = rise
    change += _cost(state, m, own) - _cost(state, m, rises[m])
    rises[m], state.channel[m] = own, new
    return change


@kernel
def recolour(problem: Problem, state: InterferenceState, rng: np.random.Generator, steps: int, heat: float) -> None:
    """A step gives an AP another channel, and half of the time moves its loudest new neighbour on as well.

    `heat` is the first temperature. The best channels met are kept.
    """
    aps, channels = len(state.sites), problem.rules[0].shared_channels
    rises, before, best = np.empty(aps), np.empty(aps), state.channel.copy()
    for m in range(aps):
        rises[m] = state.sites[m].rise
    total = least = 0.0
    for step in range(steps):
        m, new = int(rng.random() * aps), int(rng.random() * channels)
        old, other, loudest = state.channel[m], -1, 0.0
        if new == old or problem.aps[m].channel != FREE:
            continue
        for i in range(aps):
            before[i] = rises[i]
            clash = state.heard[m, i] / state.sites[i].tolerable + state.heard[i, m] / state.sites[m].tolerable
            if step % 2 and state.channel[i] == new and problem.aps[i].channel == FREE and clash > loudest:
                other, loudest = i, clash
        change = _switch(state, rises, m, new)
        if other >= 0:
            change += _switch(state, rises, other, (new + 1 + int(rng.random() * (channels - 1))) % channels)
        if change < heat * _COOLING ** (-step / steps) * -math.log(1 - rng.random()):
            total += change
            if total < least:
                least = total
                for i in range(aps):
                    best[i] = state.channel[i]
            continue
        state.channel[m] = old
        if other >= 0:
            state.channel[other] = new
        for i in range(aps):
            rises[i] = before[i]
    for m in range(aps):
        state.channel[m] = best[m]
