"""Where only streams interfere: a fixed point and an association from spectral.py, without the general iteration."""

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget
from edgetwin.solver.cell.allocator import ap_fits
from edgetwin.solver.cell.long_flow import radio_cost, set_long
from edgetwin.solver.cell.short_flow import set_on_grant
from edgetwin.solver.interference.band import EMISSION, PRICE, RISE, SHARE
from edgetwin.solver.interference.spectral import Balance
from edgetwin.solver.interference.state import InterferenceState
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records
from edgetwin.twin.jit import linked
from edgetwin.twin.snapshot import Floats, Ints

# Below this spectral radius a miss is near enough to start again, with each of so many APs idle in turn.
_NEAR_MISS, _IDLE_TRIED = 1.3, 8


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


def fits_balanced(problem: Problem, association: Ints, channel: Ints) -> bool:
    """As `balanced_state` would find."""
    return Balance.of(problem, association, channel).settle() <= 1 and bool(ap_fits(problem, association).all())


def _with_an_idle_ap(problem: Problem, stuck: Balance, start: Ints, channel: Ints, budget: Budget) -> Ints | None:
    """The search that a network with one AP fewer would make. No single move empties a cell that does harm."""
    for idle in np.argsort(-stuck.cells[PRICE] * stuck.cells[RISE], kind="stable")[:_IDLE_TRIED]:
        kept = np.delete(np.arange(len(channel)), idle)
        radius = (fewer := stuck.among(kept, channel[kept])).improve()
        budget.spend(fewer.work_us)
        if radius <= 1 and fits_balanced(
            problem, found := fewer._replace(ap=kept[fewer.ap]).association(start), channel
        ):
            return found
    return None


def balanced_association(problem: Problem, channel: Ints, roomy: bool, budget: Budget) -> tuple[Ints, bool]:
    """And whether it fits. A `roomy` search goes on to a lower radius, but finds one that fits in the same cases."""
    balance = Balance.of(problem, found := best_heard(problem), channel)
    start, fits = found, False
    for goal in (1.0, tuning.ROOMY_RADIUS):
        radius, association = balance.improve(goal), balance.association(start)
        if radius <= 1 and fits_balanced(problem, association, channel):
            found, fits = association, True
        if radius > 1 or (fits and not roomy):
            break
    budget.spend(balance.work_us)
    if 1 < radius < _NEAR_MISS and not fits and len(channel) > 1:
        rescued = _with_an_idle_ap(problem, balance, start, channel, budget)
        return (association, False) if rescued is None else (rescued, True)
    return found if fits else association, fits
