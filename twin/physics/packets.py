"""Packet-level simulations of the two queues, against which the twin's delay laws can be held. Time is in slots."""

import heapq
import math

import numpy as np

from edgetwin.twin.jit import kernel


@kernel
def _bernoulli_gap(rng: np.random.Generator, log_idle: float) -> float:
    """Slots to the next success, where a slot stays idle with probability exp(log_idle)."""
    return 1 + math.floor(rng.standard_exponential() / -log_idle)


@kernel
def local_late_share(
    rng: np.random.Generator, packets: int, arrivals_per_slot: float, service_slots: int, deadline_slots: int
) -> float:
    """The share of packets that miss the deadline in a Geo/D/1 queue served in order, by Lindley's recursion."""
    late, wait, log_idle = 0, 0.0, math.log1p(-arrivals_per_slot)
    for _ in range(packets):
        wait = max(0.0, wait + service_slots - _bernoulli_gap(rng, log_idle))
        late += wait + service_slots > deadline_slots
    return late / packets


@kernel
def server_late_share(
    rng: np.random.Generator,
    packets: int,
    short_users: int,
    short_per_slot: float,
    short_work_slots: float,
    long_load: float,
    long_work_slots: float,
    burst: int,
    delay_slots: float,
) -> float:
    """The share of short packets that stay longer than `delay_slots` in a processor-sharing server.

    Each short user sends in a slot with probability `short_per_slot`. Long packets come in Poisson bursts of `burst`,
    with work uniform from 2/3 to 4/3 of the mean, as the paper's [50, 100]. Work is in slots of the whole server.
    """
    # All packets present gain service at one rate, so each leaves when that common total reaches its own mark.
    # Short packets are alike and leave in order, from a ring; long ones wait in a heap.
    ring = 1 << 16
    marks, arrived = np.empty(ring), np.empty(ring)
    long_marks = [math.inf]
    now = served = 0.0
    entered = left = late = 0
    # One Bernoulli trial for each (slot, user), in that order.
    log_idle = math.log1p(-short_per_slot)
    trial = _bernoulli_gap(rng, log_idle)
    burst_gap = burst * long_work_slots / long_load
    next_burst = burst_gap * rng.standard_exponential()
    while left < packets:
        present = entered - left + len(long_marks) - 1
        short_mark = marks[left % ring] if entered > left else math.inf
        mark, next_short = min(short_mark, long_marks[0]), math.floor(trial / short_users)
        departure = now + (mark - served) * present if present else math.inf
        event = min(departure, next_short, next_burst)
        served += (event - now) / present if present else 0.0
        now = event
        if event == departure and mark == short_mark:
            late += now - arrived[left % ring] > delay_slots
            left += 1
        elif event == departure:
            heapq.heappop(long_marks)
        elif event == next_short:
            if entered - left == ring:
                raise OverflowError("the simulated server is unstable")
            marks[entered % ring], arrived[entered % ring] = served + short_work_slots, now
            entered += 1
            trial += _bernoulli_gap(rng, log_idle)
        else:
            for _ in range(burst):
                heapq.heappush(long_marks, served + long_work_slots * (2 + 2 * rng.random()) / 3)
            next_burst += burst_gap * rng.standard_exponential()
    return late / packets
