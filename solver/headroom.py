"""How much worse things may get before an association has an outage.

Users keep their APs and APs their channels. Subcarriers, powers and offloading are allocated anew.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgetwin.solver.budget import Budget
from edgetwin.solver.cell.allocator import ap_fits
from edgetwin.solver.interference.fixed_point import ceiling, log_noise_ratio_at
from edgetwin.solver.interference.spectral import Balance
from edgetwin.solver.interference.state import InterferenceState
from edgetwin.solver.problem import Network, Problem
from edgetwin.twin.snapshot import NO_AP, Floats, Ints

MOST_LOSS_DB, _LOSS_STEP_DB = 100.0, 0.05


class Limit(NamedTuple):
    amount: float  # The most that was seen to hold
    ap: int  # The one that gives way beyond it; NO_AP if none did


def failing_ap(problem: Problem, association: Ints, channel: Ints | None) -> int:
    """An AP that has no allocation at any energy, or NO_AP."""
    if not (fitting := ap_fits(problem, association)).all():
        return int(fitting.argmin())
    if not problem.shared_channels:
        return NO_AP
    assert channel is not None
    if problem.only_streams_interfere:
        balance = Balance.of(problem, association, channel)
        return NO_AP if balance.settle() <= 1 else balance.busiest_ap
    state = InterferenceState.silent(problem, association, channel)
    return (
        NO_AP if log_noise_ratio_at(problem, state, ceiling(state), Budget()) <= 0 else int(state.noise_ratios.argmax())
    )


def limit_of(failing_at: Callable[[float], int], most: float, step: float) -> Limit:
    """By bisection from 0, which is taken to hold."""
    if (ap := failing_at(most)) == NO_AP:
        return Limit(most, NO_AP)
    low, high = 0.0, most
    while high - low > step:
        failing = failing_at(middle := (low + high) / 2)
        low, high, ap = (middle, high, ap) if failing == NO_AP else (low, middle, failing)
    return Limit(low, ap)


def with_more_loss(problem: Problem, extra_db: float | Floats) -> Problem:
    return problem._replace(loss_db=problem.loss_db + extra_db)


def loss_headroom(problem: Problem, association: Ints, channel: Ints | None) -> Limit:
    """In dB, on every link at once."""
    return limit_of(
        lambda db: failing_ap(with_more_loss(problem, db), association, channel), MOST_LOSS_DB, _LOSS_STEP_DB
    )


def own_link_headroom(problem: Problem, association: Ints, channel: Ints | None) -> Limit:
    """In dB, on each user's link to its own AP alone. Unlike loss on every link, that does not weaken interference."""
    own = association[:, None] == np.arange(len(problem.aps))
    return limit_of(
        lambda db: failing_ap(with_more_loss(problem, db * own), association, channel), MOST_LOSS_DB, _LOSS_STEP_DB
    )


def _least_band_shares(network: Network, channel: Problem, aps: Ints, association: Ints, reserved: float) -> Floats:
    held, step = channel.aps["subcarriers"], network.link.block_subcarriers or 1
    steps = math.ceil(held.max() / step)

    def narrowed(count: int) -> Floats:
        return step * np.ceil(held / step * count / steps - 1e-9)

    def fits(count: int) -> bool:
        return failing_ap(network.with_bands(channel, aps, narrowed(count)), association, np.zeros_like(aps)) == NO_AP

    return (reserved + narrowed(bisect_left(range(steps), True, 1, key=fits))) / (reserved + held)


def least_band_shares(network: Network, problem: Problem, association: Ints, channel: Ints) -> Floats:
    """The least share of its band on which each AP still has an allocation. APs on one channel narrow together."""
    shares = np.zeros(len(problem.aps))
    groups = channel if problem.shared_channels else np.arange(len(shares))
    for group in np.unique(groups[association]):
        users = np.flatnonzero(groups[association] == group)
        aps, among_them = np.unique(association[users], return_inverse=True)
        shares[aps] = _least_band_shares(
            network, problem.part(users, aps), aps, among_them, problem.reserved_subcarriers
        )
    return shares
