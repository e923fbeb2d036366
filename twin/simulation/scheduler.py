"""All cells of an NR network, slot by slot. Grants keep their blocks, and streams share out the rest.

Each slot, a cell lays its transmissions side by side from a random block on, so they hop, and meet whatever its
neighbours send there. Time is in slots, and powers are multiples of the thermal noise on the same blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.physics.frame import SLOT_SYMBOLS
from edgetwin.twin.snapshot import Floats, Ints

# The columns of `Traffic.totals`. Block-symbols are counted as sent, and again weighted by the power on them.
DELIVERED_BITS, BLOCK_SYMBOLS, POWERED_SYMBOLS, PACKETS, DELAYS, LONGEST_DELAY = range(TOTALS := 6)
# The columns of a transmission.
_FLOW, _START, _WIDTH, _POWER, _FADE, _COPY = range(_SENT := 6)
_CODE_BLOCK_BITS = 8448
# A stream skips a slot in which the lowest scheme would get through less often than this.
_HOPELESS = 0.1
# A burst is spread over so many slots at least. In one slot, a deep fade would set the cost of all its bits.
_SPREAD = 4


class Uplink(NamedTuple):
    """Flows are sorted by AP."""

    reserved: bool  # Grants have blocks of their own, beside `blocks`, and meet nothing there
    symbols: Ints  # The uplink symbols in each slot of the pattern
    feedback_slots: int  # Until the bits of a lost block can be sent again
    block_bits: Floats  # [symbols, schemes, blocks]: transport block sizes, filled in for the symbols that occur
    curves: Floats  # [widths, schemes, 2]: those of block_errors.py, for 1, 2, 4 and 8 blocks
    blocks: Ints  # Each AP's
    order: Floats  # Its fading order
    first: Ints  # AP m's flows are first[m] to first[m + 1]
    ap: Ints  # Each flow's
    heard: Floats  # [flows, aps]: its mean at the plan's power density; 0 on other channels
    period: Ints  # Of its grant; 0 for a stream
    offsets: Ints  # [flows, repetitions]
    width: Floats  # Its grant's blocks; for a stream, the blocks at which that density reaches the power limit
    planned_bits: Floats  # What a stream's plan puts on one block in a full slot
    busy: Floats  # The share of its grants that carry a packet
    packet_bits: Floats  # A stream's packets are all alike, and evenly spaced
    interval: Floats
    phase: Floats


class Traffic(NamedTuple):
    """What carries over from one run to the next, and what a run measured."""

    unsent_bits: Floats
    returning_bits: Floats  # [feedback_slots, flows]: those of lost blocks
    arrived: Floats  # Packets so far
    delivered_bits: Floats  # Likewise
    noise: Floats  # A running mean of the noise that each stream met, from which its width is chosen
    totals: Floats  # [flows, TOTALS]
    met: Floats  # [flows, grants, repetitions]: the mean interference on each copy of each grant


@inner
def _adapt(uplink: Uplink, snr: float, symbols: int, blocks: int) -> tuple[float, float]:
    """The bits and the chance of success of the scheme that is expected to carry most."""
    full_blocks = blocks * symbols // SLOT_SYMBOLS
    curves, snr_db = uplink.curves[(full_blocks >= 2) + (full_blocks >= 4) + (full_blocks >= 8)], 10 * math.log10(snr)
    best_bits, best_chance = uplink.block_bits[symbols, 0, blocks], 0.0
    for scheme in range(len(curves) - 1, -1, -1):
        bits, z = uplink.block_bits[symbols, scheme, blocks], (snr_db - curves[scheme, 0]) / curves[scheme, 1]
        if 0 < bits < best_bits * best_chance:
            break
        chance = (0.5 * math.erfc(-z / math.sqrt(2))) ** math.ceil(bits / _CODE_BLOCK_BITS) if z > -4 else 0.0
        if bits * chance > best_bits * best_chance:
            best_bits, best_chance = bits, chance
    return best_bits, best_chance


@inner
def _add(sent: Floats, row: int, flow: int, start: float, width: float, power: float, fade: float, copy: int) -> None:
    sent[row, _FLOW], sent[row, _START], sent[row, _WIDTH] = flow, start, width
    sent[row, _POWER], sent[row, _FADE], sent[row, _COPY] = power, fade, copy


@inner
def _schedule(
    rng: np.random.Generator,
    uplink: Uplink,
    traffic: Traffic,
    m: int,
    slot: int,
    sent: Floats,
    count: int,
    urgency: Floats,
) -> int:
    """Add AP m's transmissions to the `count` in `sent`. The stream with the longest way to go is first."""
    symbols, held = uplink.symbols[slot % len(uplink.symbols)], uplink.blocks[m]
    hop, taken = int(rng.random() * held), 0
    for flow in range(uplink.first[m], uplink.first[m + 1]):
        urgency[flow] = traffic.unsent_bits[flow] / min(uplink.width[flow], held)
        for copy in range(uplink.offsets.shape[1] if uplink.period[flow] and not uplink.reserved else 0):
            if (slot - uplink.offsets[flow, copy]) % uplink.period[flow] == 0:
                _add(sent, count, flow, hop + taken, uplink.width[flow], rng.random() < uplink.busy[flow], 0.0, copy)
                count, taken = count + 1, taken + int(uplink.width[flow])
    while taken < held:
        flow, highest = -1, 0.0
        for other in range(uplink.first[m], uplink.first[m + 1]):
            if urgency[other] > highest:
                flow, highest = other, urgency[other]
        if flow < 0:
            break
        # At the power limit a stream alternates between the two nearest widths, each at full power.
        limit, fade, urgency[flow] = uplink.width[flow], rng.standard_gamma(uplink.order[m]), 0.0
        most = max(int(min(limit, held) + rng.random()), 1)
        spread = max(traffic.unsent_bits[flow], uplink.packet_bits[flow]) / (_SPREAD * uplink.planned_bits[flow])
        power, most = limit / most if limit < held else 1.0, min(most, held - taken, math.ceil(spread))
        bits, chance = _adapt(uplink, power * fade * uplink.heard[flow, m] / traffic.noise[flow], symbols, most)
        if chance > _HOPELESS:
            width = min(math.ceil(most * traffic.unsent_bits[flow] / bits), most)
            _add(sent, count, flow, hop + taken, width, power, fade, 0)
            count, taken = count + 1, taken + width
    return count


@inner
def _interference(rng: np.random.Generator, uplink: Uplink, sent: Floats, row: int, faded: bool) -> float:
    """The mean over one transmission's blocks."""
    m, total = uplink.ap[int(sent[row, _FLOW])], 0.0
    held, width = uplink.blocks[m], sent[row, _WIDTH]
    for other in sent:
        flow = int(other[_FLOW])
        if uplink.ap[flow] != m and uplink.heard[flow, m] > 0:
            ahead = (other[_START] * held // uplink.blocks[uplink.ap[flow]] - sent[row, _START]) % held
            theirs = min(other[_WIDTH], held)
            overlap = max(min(width - ahead, theirs), 0) + max(min(ahead + theirs - held, width), 0)
            if overlap > 0:
                heard = other[_POWER] * uplink.heard[flow, m] * other[_WIDTH] / theirs * overlap / width
                total += heard * rng.standard_exponential() if faded else heard
    return total


@inner
def _receive(rng: np.random.Generator, uplink: Uplink, traffic: Traffic, slot: int, sent: Floats, noise: float) -> None:
    """One block of a stream. Padding is not counted as sent."""
    flow, symbols = int(sent[_FLOW]), uplink.symbols[slot % len(uplink.symbols)]
    snr, totals = sent[_POWER] * sent[_FADE] * uplink.heard[flow, uplink.ap[flow]] / noise, traffic.totals[flow]
    traffic.noise[flow] *= (noise / traffic.noise[flow]) ** 0.05
    room, chance = _adapt(uplink, snr, symbols, int(sent[_WIDTH]))
    if room == 0:
        return
    bits = min(room, traffic.unsent_bits[flow])
    traffic.unsent_bits[flow] -= bits
    totals[BLOCK_SYMBOLS] += sent[_WIDTH] * symbols * bits / room
    totals[POWERED_SYMBOLS] += sent[_POWER] * sent[_WIDTH] * symbols * bits / room
    if rng.random() >= chance:
        traffic.returning_bits[slot % uplink.feedback_slots, flow] = bits
        return
    before = int(traffic.delivered_bits[flow] / uplink.packet_bits[flow] + 1e-6)
    traffic.delivered_bits[flow] += bits
    totals[DELIVERED_BITS] += bits
    for packet in range(before, int(traffic.delivered_bits[flow] / uplink.packet_bits[flow] + 1e-6)):
        delay = slot + 1 - uplink.phase[flow] - packet * uplink.interval[flow]
        totals[PACKETS], totals[DELAYS] = totals[PACKETS] + 1, totals[DELAYS] + delay
        totals[LONGEST_DELAY] = max(totals[LONGEST_DELAY], delay)


@kernel
def run_slots(rng: np.random.Generator, uplink: Uplink, traffic: Traffic, start: int, slots: int) -> None:
    sent, urgency = np.empty((len(uplink.ap), _SENT)), np.empty(len(uplink.ap))
    for slot in range(start, start + slots):
        returning = traffic.returning_bits[slot % uplink.feedback_slots]
        for flow in range(len(uplink.ap)):
            if uplink.period[flow] == 0:
                due = math.floor((slot - uplink.phase[flow]) / uplink.interval[flow]) + 1
                traffic.unsent_bits[flow] += (due - traffic.arrived[flow]) * uplink.packet_bits[flow] + returning[flow]
                traffic.arrived[flow], returning[flow] = due, 0.0
        count = 0
        for m in range(len(uplink.blocks) if uplink.symbols[slot % len(uplink.symbols)] else 0):
            count = _schedule(rng, uplink, traffic, m, slot, sent, count, urgency)
        for row in range(count):
            flow, copy = int(sent[row, _FLOW]), int(sent[row, _COPY])
            period = uplink.period[flow]
            heard = _interference(rng, uplink, sent[:count], row, period == 0)
            if period:
                traffic.met[flow, (slot - uplink.offsets[flow, copy]) // period % (slots // period), copy] = heard
            else:
                _receive(rng, uplink, traffic, slot, sent[row], 1 + heard)
