"""A snapshot as the graph network reads it: the twin's constants for each user alone on each of its strongest APs."""

import math

import numpy as np
from numpy.typing import NDArray

from edgetwin.solver.cell.link import describe_at
from edgetwin.solver.cell.records import LINK, Link
from edgetwin.solver.interference.neighbours import channels_apart
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Ap, Problem, Rules
from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.snapshot import NO_AP, Floats, Ints

Singles = NDArray[np.float32]

# Energies are natural logarithms of J/Mbit, and bandwidths of shares of the AP's subcarriers.
(
    FLOOR,  # What it spends with the AP to itself, above BASE
    CEILING,  # Above this level it demands no less; likewise
    HAS_SHORT,  # 1 with a URLLC flow
    SHORT_LOCAL,  # Computing that flow on the device
    SHORT_NEEDED,  # Sending it at its best bandwidth, with no fading
    SHORT_MOST,  # Sending it at the power limit
    SHORT_SIZE,  # The bandwidth of its packet at one nat a channel use
    SHORT_USEFUL,  # Its best bandwidth
    SHORT_LOAD,  # Its share of the server
    SHORT_RESERVE,  # The share of the server that its deadline keeps idle
    HAS_LONG,  # 1 with a delay-tolerant flow
    LONG_LOCAL,  # Computing all of that flow on the device
    LONG_NEEDED,  # Sending it on unlimited bandwidth
    LONG_MOST,  # Sending it at the power limit
    LONG_SIZE,  # Its bandwidth at one nat a channel use
    LONG_LOAD,  # Its share of the server
    LONG_LEAST,  # The share that it must offload
    # The rest are no logarithms. All are 0 for the paper's devices on bands of their own.
    BASE,  # J/Mbit that some user of the snapshot spends whatever the plan
    SHORT_AWAKE,  # J/Mbit of the radio's own power while it sends a packet
    SHORT_REQUIRED,  # 1 if URLLC must offload
    LONG_AWAKE,  # J/Mbit of the radio's own power on the whole band
    LONG_AWAKE_PER_SENT,  # The same for each J/Mbit of sending, where the power limit sets its bursts
    DIVERSITY,  # The fading order, less 1
    USES_PER_NAT,  # At the top modulation
    SUBCARRIER,  # One's share of the band, where a flow takes whole ones
    SHARED,  # 1 on shared channels
    LEAK,  # How loud the other APs on its channel hear it, over how loud its own does
    NOISE_CAUSED,  # That, times about the share of its own AP's noise that it must match
    NOISE_HEARD,  # The sum of what would reach its AP if every user joined its strongest
    CELL,  # In an example of several cells, which of them it is in
    GRANTED,  # 1 if its URLLC flow has a configured grant
    RESERVED,  # 1 if that is on blocks which are set aside
    BLOCK,  # One's share of the band, where a stream sends whole ones
    AT_RISK,  # 1 if it counts in its channel's risk: see channels.py
    NOISE_RISK,  # In an example, the part of that risk which its interference causes
    POWER_RISK,  # Likewise, the term of its own power
) = range(DESCRIPTION := 36)

# Energies closer to the base than this share of it are not told apart.
_RESOLUTION = 1e-4
_DB = math.log(10) / 10


@inner
def _log(value: float) -> float:
    return math.log(min(max(value, 1e-12), 1e12))


def above_base(energies_j_per_mbit: Floats, base_j_per_mbit: float) -> Singles:
    """On the scale of FLOOR."""
    least = max(_RESOLUTION * base_j_per_mbit, 1e-12)
    return np.log((energies_j_per_mbit - base_j_per_mbit).clip(least, 1e12), dtype=np.float32)


@inner
def _write(row: Singles, link: Link, ap: Ap, rules: Rules, base: float) -> None:
    least, subcarriers = _RESOLUTION * base, ap.subcarriers
    row[FLOOR], row[CEILING] = _log(max(link.floor - base, least)), _log(max(link.ceiling - base, least))
    row[BASE] = base
    row[DIVERSITY], row[SUBCARRIER] = ap.fading_order - 1, ap.whole / subcarriers
    row[USES_PER_NAT], row[BLOCK] = 1 / (rules.max_bits_per_hz * math.log(2)), rules.block_subcarriers / subcarriers
    if link.short_bits_per_slot > 0 and link.short_clock < math.inf:
        row[HAS_SHORT], row[SHORT_LOCAL], row[SHORT_MOST] = 1.0, _log(link.short_local), _log(link.short_max_t)
        row[SHORT_NEEDED] = _log(link.short_noise * link.short_least_rho)
        row[SHORT_SIZE], row[SHORT_USEFUL] = _log(link.short_b / subcarriers), _log(link.short_useful / subcarriers)
        row[SHORT_LOAD], row[SHORT_RESERVE] = link.short_load, 1 - link.short_max_load
        row[SHORT_AWAKE], row[SHORT_REQUIRED] = link.short_awake, link.short_clock == 0
        row[GRANTED], row[RESERVED] = link.short_step > 0, 1 - link.short_shared
    if link.long_cycles > 0 and link.short_clock < math.inf:
        row[HAS_LONG], row[LONG_LOCAL] = 1.0, _log(link.clock_cost * link.long_cycles**2)
        row[LONG_NEEDED], row[LONG_MOST] = _log(link.long_e0), _log(link.long_max_t)
        row[LONG_SIZE] = _log(link.long_n0 / subcarriers)
        row[LONG_LOAD], row[LONG_LEAST] = link.long_load, link.long_least_x
        row[LONG_AWAKE], row[LONG_AWAKE_PER_SENT] = link.long_awake_n * subcarriers, link.long_awake_t


@inner
def _base(problem: Problem) -> float:
    """A URLLC user either wakes its radio or computes. Today's radios spend far more on that than on all the rest."""
    rules, base = problem.rules[0], 0.0
    for user in problem.users:
        if user.short_bits > 0:
            local = user.short_clock_cost * user.short_clock**2 if user.short_clock else math.inf
            base = max(base, min(1e6 * rules.awake_j_per_slot * (user.grant_airtime or 1.0) / user.short_bits, local))
    return float(np.float32(base))


@kernel
def _strongest(loss_db: Floats, serving: Ints, slots: int) -> Ints:
    """A user that hears nothing keeps its first slot, and computes alone there."""
    ap = np.full((len(loss_db), slots), NO_AP)
    for k in range(len(ap)):
        first = int(serving[k] != NO_AP)
        ap[k, 0], filled = serving[k], first
        for m, loss in enumerate(loss_db[k]):
            if loss == math.inf or m == serving[k]:
                continue
            slot = filled
            while slot > first and loss < loss_db[k, ap[k, slot - 1]]:
                if slot < slots:
                    ap[k, slot] = ap[k, slot - 1]
                slot -= 1
            if slot < slots:
                ap[k, slot], filled = m, min(filled + 1, slots)
        ap[k, 0] = max(ap[k, 0], 0)
    return ap


@kernel
def _describe(problem: Problem, ap: Ints) -> Singles:
    # A record does not keep its array alive, so the array itself is used throughout.
    described, links, base = np.zeros((*ap.shape, DESCRIPTION), np.float32), np.empty(1, LINK), _base(problem)
    for k in range(len(ap)):
        for slot, m in enumerate(ap[k]):
            if m != NO_AP:
                describe_at(links[0], problem, k, m, problem.loss_db[k, m])
                _write(described[k, slot], links[0], problem.aps[m], problem.rules[0], base)
    return described


@inner
def _loudness(row: Singles, short_duty: float, ap: Ap) -> float:
    """About the density at which its own AP must hear it, as a mean over the band and in multiples of the noise."""
    short = row[HAS_SHORT] * math.exp(row[SHORT_SIZE]) * short_duty * ap.short_margin
    return short + row[HAS_LONG] * math.exp(row[LONG_SIZE]) / ap.fading_order


@kernel
def _add_interference(problem: Problem, ap: Ints, channel: Ints, described: Singles) -> None:
    """Messages from each user to every AP that hears it, and from each AP back to its links."""
    aps, exponent = problem.aps, problem.rules[0].duty_exponent
    heard, gain, on_channel = np.zeros(len(aps)), np.empty(len(aps)), np.empty(channel.max() + 1)
    for k, user in enumerate(problem.users):
        on_channel[:] = 0.0
        best, duty = 0, user.short_per_slot**exponent
        for m, site in enumerate(aps):
            noise = site.noise_j_per_mbit * site.subcarriers * site.uses_per_subcarrier
            gain[m] = math.exp(-_DB * problem.loss_db[k, m]) / noise if problem.loss_db[k, m] < math.inf else 0.0
            on_channel[channel[m]] += gain[m]
        for slot, m in enumerate(ap[k]):
            if m != NO_AP and gain[m] > 0:
                row = described[k, slot]
                best = slot if gain[m] > gain[ap[k, best]] else best
                row[LEAK] = min(max(on_channel[channel[m]] / gain[m] - 1, 0.0), 1e6)
                row[NOISE_CAUSED] = row[LEAK] * _loudness(row, duty, aps[m])
        home = ap[k, best]
        if gain[home] > 0:
            sent = _loudness(described[k, best], duty, aps[home]) / gain[home]
            for m in range(len(aps)):
                heard[m] += sent * gain[m] * (m != home and channel[m] == channel[home])
    for k in range(len(ap)):
        for slot, m in enumerate(ap[k]):
            if m != NO_AP:
                described[k, slot, SHARED], described[k, slot, NOISE_HEARD] = 1.0, heard[m]


def strongest_links(
    problem: Problem, slots: int, serving: Serving | None = None, channel: Ints | None = None
) -> tuple[Singles, Ints]:
    """Descriptions [users, slots, DESCRIPTION] and APs [users, slots], strongest first. AP -1 is an empty slot.

    A user's present AP goes first, however weak it is, since staying is always a choice.
    """
    present = np.ascontiguousarray(serving.ap, np.int64) if serving else np.full(len(problem.users), NO_AP)
    ap = _strongest(problem.loss_db, present, min(slots, len(problem.aps)))
    described = _describe(problem, ap)
    if problem.shared_channels:
        _add_interference(problem, ap, channels_apart(problem) if channel is None else channel, described)
    return described, ap


def handover_costs(ap: Ints, serving: Serving | None) -> Floats:
    """[users, slots]: what a handover costs, in J/Mbit, in each slot that would be one."""
    if serving is None:
        return np.zeros(ap.shape)
    return np.where(serving.away(ap.T).T, float(serving.price_j_per_mbit), 0.0)
