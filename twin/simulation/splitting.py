"""A server's late share at probabilities far below what plain sampling sees.

A busy period is run in stages, each of which ends at a rarer level. Every stage starts its trials from the states in
which the last one reached that level, and carries on their weight: multilevel splitting with fixed effort.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgetwin.twin.simulation.server import FIELDS, MOST_SHORTS, SHORTS, WEIGHT, Server, stage
from edgetwin.twin.snapshot import Floats

# The stages end once all that could still come is this share of the late packets found, or of those of interest.
_NEGLIGIBLE = 0.01
_MOST_TRIALS = 20_000

# Whether there is time for another stage.
Going = Callable[[], bool]


class Tally(NamedTuple):
    """Means over one busy period."""

    late: Floats  # Packets of each URLLC flow
    slots: float  # Its length
    packets: float  # Short ones
    unexplored: float  # Short packets beyond the last stage, of which nothing is known


def _busy_period(
    rng: np.random.Generator, server: Server, trials: int, with_bursts: bool, of_interest: float, going: Going
) -> Tally | None:
    flows, burst = len(server.short_per_slot), server.burst_packets
    short_load = float(server.short_per_slot @ server.short_work_slots)
    # The steps are such that about half of a stage's trials reach its level.
    if with_bursts:
        long_load = burst * float(server.bursts_per_slot @ server.long_work_slots) / (1 - short_load)
        longest_step = math.ceil(burst * min(0.5 / -math.log(long_load), 100))
    else:
        longest_step = math.ceil(0.5 * short_load / (short_load - 1 - math.log(short_load)))
    sums, starts = np.zeros(flows + 2), np.empty((0, 0))
    level = burst if with_bursts else 1
    while going():
        step = longest_step if with_bursts else min(longest_step, level)
        level += step
        weight = starts[:, WEIGHT].sum() if len(starts) else 1.0
        # A stage that no trial gets through is run again with more, which errs towards lateness.
        for effort in (trials, 8 * trials, max(_MOST_TRIALS, 8 * trials)):
            reached = np.empty((effort, FIELDS + with_bursts * (level + burst) + 3 * MOST_SHORTS))
            count = stage(rng, server, starts, reached, level, step, with_bursts, gained := np.zeros(flows + 2))
            if count:
                break
        starts, sums = reached[:count], sums + gained
        if with_bursts:
            # Work that is present takes this long to clear, while more comes.
            clearing_slots = (level + burst) * server.long_work_slots.max() / (1 - short_load) / (1 - long_load)
            to_come = clearing_slots * server.short_per_slot.sum()
        else:
            to_come = level + 4 * longest_step
        # Where no trial got through, three might have.
        unexplored = to_come * (starts[:, WEIGHT].sum() if count else 3 * weight / effort)
        enough = _NEGLIGIBLE * max(sums[:flows].sum(), of_interest * sums[flows + 1])
        if unexplored < enough or not count or starts[:, SHORTS].max() == MOST_SHORTS:
            return Tally(sums[:flows], sums[flows], sums[flows + 1], unexplored)
    return None


def _late_bound_without_long(server: Server) -> float:
    """Chernoff's bound, which settles a server that its short packets could hardly keep busy for a whole deadline.

    A packet that comes a slots into a busy period is late only if a + D slots bring more work than they clear.
    """
    chance, work = server.short_per_slot, server.short_work_slots
    tilt = np.geomspace(1e-3, 50, 60) / work.max()
    rate = tilt - np.log1p(chance * np.expm1(tilt[:, None] * work)).sum(axis=1)
    tilt, rate = tilt[rate > 0], rate[rate > 0]
    log_bounds = tilt * work.max() - rate * server.delay_slots - np.log(-np.expm1(-rate))
    return math.exp(log_bounds.min(initial=0.0))


def late_shares(
    rng: np.random.Generator, server: Server, trials: int, of_interest: float, going: Going = lambda: True
) -> tuple[Floats, float] | None:
    """One estimate of each URLLC flow's late share, and the share of all packets that it says nothing of.

    Shares below `of_interest` are not resolved. The server's load must be below 1. None if it was told to stop.
    """
    late, unexplored, arrivals = np.zeros(len(server.short_per_slot)), 0.0, server.short_per_slot.sum()
    without_long = 1.0
    if rate := server.bursts_per_slot.sum():
        if (period := _busy_period(rng, server, trials, True, of_interest, going)) is None:
            return None
        periods_per_slot = 1 / (1 / rate + period.slots)
        late += periods_per_slot * period.late / server.short_per_slot
        unexplored += periods_per_slot * period.unexplored / arrivals
        without_long = periods_per_slot / rate
    if (bound := _late_bound_without_long(server)) < _NEGLIGIBLE * of_interest:
        unexplored += bound
    else:
        if (period := _busy_period(rng, server, trials, False, of_interest, going)) is None:
            return None
        late += without_long * period.late / period.packets * arrivals / server.short_per_slot
        unexplored += without_long * period.unexplored / period.packets
    return late, unexplored
