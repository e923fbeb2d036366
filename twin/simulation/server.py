"""A processor-sharing server, packet by packet. Time is in slots, and work in slots of the whole server."""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.snapshot import Floats

# A state is a row: these fields, then a mark for each long packet, then (mark, arrival, user) for each short one.
# All packets present gain service at one rate, so each leaves when that common total, _SERVED, reaches its mark.
_NOW, _SERVED, _TRIAL, _LONGS, SHORTS, _ARRIVED, WEIGHT, FIELDS = range(8)
MOST_SHORTS = 512
# A trial plays Russian roulette each time that it has fallen so many stages, which spares the long way back to empty.
_ROULETTE_STAGES = 2


class Server(NamedTuple):
    short_per_slot: Floats  # Each URLLC flow's chance of a packet in a slot
    short_work_slots: Floats
    bursts_per_slot: Floats  # Each delay-tolerant flow's Poisson rate
    long_work_slots: Floats  # Its mean packet
    size_spread: float  # Long packets are uniform within this share of their mean
    burst_packets: int
    delay_slots: float  # A short packet that stays longer is late


@inner
def _next_trial(rng: np.random.Generator, highest: float) -> float:
    """Each (slot, flow) is a Bernoulli trial at the highest of their chances. This is the gap to the next success."""
    return 1 + math.floor(rng.standard_exponential() / -math.log1p(-highest)) if highest < 1 else 1.0


@inner
def _add_burst(rng: np.random.Generator, server: Server, state: Floats) -> None:
    flow, chosen = 0, rng.random() * server.bursts_per_slot.sum() - server.bursts_per_slot[0]
    while chosen > 0 and flow < len(server.bursts_per_slot) - 1:
        flow += 1
        chosen -= server.bursts_per_slot[flow]
    for _ in range(server.burst_packets):
        work = server.long_work_slots[flow] * (1 + server.size_spread * (2 * rng.random() - 1))
        state[FIELDS + int(state[_LONGS])] = state[_SERVED] + work
        state[_LONGS] += 1


@inner
def _least(state: Floats, start: int, count: int, stride: int) -> tuple[int, float]:
    place, mark = start, math.inf
    for i in range(start, start + count * stride, stride):
        if state[i] < mark:
            place, mark = i, state[i]
    return place, mark


@inner
def _run(
    rng: np.random.Generator, server: Server, state: Floats, level: int, step: int, with_bursts: bool, sums: Floats
) -> bool:
    """Until the level is reached, which gives True, or the busy period ends. `sums` gains what happened, by weight.

    With bursts, a level counts the long packets present, and the period ends with the last. Without, it counts the
    period's arrivals. `sums` holds each flow's late packets, the slots and the packets.
    """
    flows, ring = len(server.short_per_slot), len(state) - 3 * MOST_SHORTS
    highest, rate = 0.0, server.bursts_per_slot.sum() * with_bursts
    for chance in server.short_per_slot:
        highest = max(highest, chance)
    # Both next arrivals are drawn here and not kept in the state, or all trials from one state would share them.
    next_burst = state[_NOW] + rng.standard_exponential() / rate
    trial = state[_TRIAL] + _next_trial(rng, highest)
    first_long, long_mark = _least(state, FIELDS, int(state[_LONGS]), 1)
    roulette = state[_LONGS] - _ROULETTE_STAGES * step
    while True:
        longs, shorts = int(state[_LONGS]), int(state[SHORTS])
        if (longs if with_bursts else state[_ARRIVED]) >= level or shorts == MOST_SHORTS:
            return True
        if longs + shorts == 0 and (with_bursts or state[_ARRIVED] > 0):
            return False
        first_short, short_mark = _least(state, ring, shorts, 3)
        present, next_short = longs + shorts, math.floor(trial / flows)
        departure = state[_NOW] + (min(short_mark, long_mark) - state[_SERVED]) * present if present else math.inf
        event = min(departure, next_short, next_burst)
        state[_SERVED] += (event - state[_NOW]) / present if present else 0.0
        sums[flows] += state[WEIGHT] * (event - state[_NOW])
        state[_NOW] = event
        if event == departure and short_mark <= long_mark:
            if event - state[first_short + 1] > server.delay_slots:
                sums[int(state[first_short + 2])] += state[WEIGHT]
            for field in range(3):
                state[first_short + field] = state[ring + 3 * (shorts - 1) + field]
            state[SHORTS] -= 1
            sums[flows + 1] += state[WEIGHT]
        elif event == departure:
            state[first_long] = state[FIELDS + longs - 1]
            state[_LONGS] -= 1
            first_long, long_mark = _least(state, FIELDS, longs - 1, 1)
            if longs - 1 < roulette:
                if rng.random() < 0.5:
                    return False
                state[WEIGHT] *= 2
                roulette -= _ROULETTE_STAGES * step
        elif event == next_short:
            flow = int(trial) % flows
            if server.short_per_slot[flow] == highest or rng.random() * highest < server.short_per_slot[flow]:
                place = ring + 3 * shorts
                state[place], state[place + 1] = state[_SERVED] + server.short_work_slots[flow], event
                state[place + 2] = flow
                state[SHORTS] += 1
                state[_ARRIVED] += 1
            state[_TRIAL] = trial
            trial += _next_trial(rng, highest)
        else:
            _add_burst(rng, server, state)
            first_long, long_mark = _least(state, FIELDS, int(state[_LONGS]), 1)
            next_burst += rng.standard_exponential() / rate
            state[_TRIAL] = math.ceil(event) * flows - 1


@inner
def _copy(source: Floats, target: Floats) -> None:
    for i in range(FIELDS + int(source[_LONGS])):
        target[i] = source[i]
    for i in range(3 * int(source[SHORTS])):
        target[len(target) - 3 * MOST_SHORTS + i] = source[len(source) - 3 * MOST_SHORTS + i]


@inner
def _begin(rng: np.random.Generator, server: Server, state: Floats, with_bursts: bool) -> None:
    for field in range(FIELDS):
        state[field] = 0.0
    state[_NOW], state[_TRIAL] = -rng.random(), -1.0
    if with_bursts:
        _add_burst(rng, server, state)


@kernel
def stage(
    rng: np.random.Generator,
    server: Server,
    starts: Floats,
    reached: Floats,
    level: int,
    step: int,
    with_bursts: bool,
    sums: Floats,
) -> int:
    """Run a trial for each row of `reached`, and count those that end there. Without `starts`, each begins afresh."""
    total = 1.0 if len(starts) == 0 else 0.0
    for start in starts:
        total += start[WEIGHT]
    weight, count, parent = total / len(reached), 0, -1
    # Systematic resampling: the trials' parents lie evenly along the summed weights.
    ahead = -rng.random() * weight
    for _ in range(len(reached)):
        state = reached[count]
        if len(starts):
            while ahead <= 0 and parent < len(starts) - 1:
                parent += 1
                ahead += starts[parent, WEIGHT]
            ahead -= weight
            _copy(starts[parent], state)
        else:
            _begin(rng, server, state, with_bursts)
        state[WEIGHT] = weight
        count += _run(rng, server, state, level, step, with_bursts, sums)
    return count
