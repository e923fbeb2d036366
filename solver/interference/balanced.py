"""Where only streams interfere: a fixed point and an association from spectral.py, without the general iteration."""

import math

import numpy as np

from edgetwin.solver.budget import Budget
from edgetwin.solver.cell.allocator import ap_fits
from edgetwin.solver.cell.long_flow import radio_cost, set_long
from edgetwin.solver.cell.short_flow import set_on_grant
from edgetwin.solver.interference.spectral import EMISSION, PRICE, SHARE, Balance
from edgetwin.solver.interference.state import InterferenceState
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records
from edgetwin.twin.jit import linked
from edgetwin.twin.snapshot import Floats, Ints


@linked
def _allocate(links: Records, subcarriers: Floats, emission: Floats) -> float:
    """Streams take these values in turn, and grants have their one width. Gives the highest energy."""
    level, stream = 0.0, 0
    for link in links:
        if link.long_cycles > 0:
            set_long(link, subcarriers[stream], 1.0, emission[stream] / (link.efficiency * link.long_bits_per_slot))
            level, stream = max(level, radio_cost(link, link.long_n, link.long_t)), stream + 1
        else:
            set_on_grant(link, link.short_useful)
            level = max(level, link.short_t + link.short_awake)
    for link in links:
        link.level = level
    return level * (1 + 1e-9)


def balanced_state(problem: Problem, association: Ints, channel: Ints, budget: Budget) -> InterferenceState:
    """One that holds, if any is found. Each cell must be known to fit on a band of its own."""
    state, balance = InterferenceState.silent(problem, association, channel), Balance.of(problem, association, channel)
    radius = balance.settle()
    budget.spend(2 * balance.work_us)
    if radius > 1:
        return state
    heard, sites = balance.heard(), state.sites
    coupling = heard * (channel[:, None] == channel)
    rise = np.linalg.solve(np.eye(len(heard)) - coupling.T, np.ones(len(heard))) * (1 + 1e-9)
    subcarriers = balance.streams[SHARE] * problem.aps["subcarriers"][balance.ap]
    sites["level"] = sites["met"] = _allocate(state.links, subcarriers, balance.streams[EMISSION] * rise[balance.ap])
    sites["rise"] = sites["assumed"] = rise
    sites["tolerable"], sites["price"] = rise / max(radius, 1e-9), balance.cells[PRICE] + 1e-12
    state.heard[:] = heard * rise[:, None]
    return state


def best_heard(problem: Problem) -> Ints:
    """Each user's AP at which it needs least power."""
    aps = problem.aps
    return (problem.loss_db + 10 * np.log10(aps["noise_j_per_mbit"] / aps["fading_order"])).argmin(axis=1)


def balanced_association(problem: Problem, channel: Ints, goal: float, budget: Budget) -> tuple[Ints, float]:
    """And its radius, which is infinite unless every cell also fits on a band of its own.

    The search is the same whatever the goal, so one that goes further passes every association of one that stops.
    """
    balance = Balance.of(problem, start := best_heard(problem), channel)
    radius, association = balance.improve(goal), balance.association(start)
    budget.spend(balance.work_us)
    return association, radius if radius > 1 or ap_fits(problem, association).all() else math.inf
