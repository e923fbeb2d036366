"""A smooth distance to an outage of flows that must all be sent, which a search keeps up to date as users move.

Each cell plans for a rise r of its noise, and sends r times as loud. An outage is near where a cell hears about as much
as it planned for, or a device is near its power limit. So a channel's risk is

    the sum over its cells of (what the cell hears / r)^q + the sum over its users of (power / limit)^q,

at the rises and shares of the band that make it least. Below 1, the model has an allocation. As q grows, the risk's
q-th root tends to the spectral radius of spectral.py. But it sees every trouble spot, and a move changes few terms.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.cell.link import describe, has_short
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.interference.band import (
    EMISSION,
    EXCESS,
    LOG_BAND_PRICE,
    PRICE,
    RISE,
    SHARE,
    USED,
    Air,
    curves_of,
    on_curve,
    share_band,
)
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import inner, kernel, linked, vectorised
from edgetwin.twin.snapshot import NO_AP, Floats, Ints

# Further rows of `Risks.cells`: its noise; 1 / its rise, or 0 if it is idle; and its users' terms at a rise of 1.
HEARD, PER_RISE, POWERS = 4, 5, 6
# A URLLC packet is priced as a stream that needs this share of its least energy. That is right to about a tenth.
_AS_STREAM = 0.85
# The risk of a cell whose flows do not fit at the top scheme, before it grows with their overload.
_OVERLOADED = 100.0
# Emissions are cut off here, in multiples of the power limit, so that powers of them stay finite.
_HOPELESS = 1e4
# About how the logarithm of a flow's emission falls with that of its price.
_ELASTICITY = 0.6


@kernel
def _describe_flows(problem: Problem, choices: Ints, optional: bool) -> Floats:
    """[3, users, aps]: `Air.gain`, `least` and `size`, with emissions as shares of the user's power limit."""
    flows, links, rules = np.zeros((3, *problem.loss_db.shape)), np.empty(1, LINK), problem.rules[0]
    link, gain, least, size = links[0], flows[0], flows[1], flows[2]
    for k, user in enumerate(problem.users):
        at_limit = 0.0
        for m in choices[k]:
            if m == NO_AP:
                continue
            describe(links[0], problem, k, m)
            ap, emission = problem.aps[m], 0.0
            if link.long_cycles > 0 and link.short_clock < math.inf and (optional or link.long_least_x == 1):
                least[k, m], size[k, m] = link.long_e0 / link.long_max_t, link.long_n0 / ap.subcarriers
                emission = link.long_bits_per_slot * link.long_e0
            if has_short(link) and link.short_shared and link.short_clock < (math.inf if optional else 1e-300):
                sent = min(_AS_STREAM * link.short_noise * link.short_least_rho / link.short_max_t, _HOPELESS)
                least[k, m], size[k, m] = least[k, m] + sent, size[k, m] + link.short_b / ap.subcarriers
                # As state.py counts it: a neighbour allows for more than the mean of what comes seldom or is narrow.
                duty = user.short_per_slot**rules.duty_exponent
                if ap.peak_order:
                    width = min(link.short_useful * link.short_places / ap.subcarriers, 1.0)
                    duty = width ** (1 / ap.peak_order - 1) * rules.uplink_share
                emission += sent * 1e6 * rules.max_j_per_slot * duty
            if least[k, m] > 0 and not at_limit:
                at_limit = rules.efficiency * emission / least[k, m]
            least[k, m] = min(least[k, m], _HOPELESS)
        for m, ap in enumerate(problem.aps):
            if at_limit and problem.loss_db[k, m] < math.inf:
                noise = ap.noise_j_per_mbit * ap.subcarriers * ap.uses_per_subcarrier
                gain[k, m] = at_limit * math.exp(-math.log(10) / 10 * problem.loss_db[k, m]) / noise
    return flows


class Risks(NamedTuple):
    air: Air  # A row for each user. One that sends nothing has the size 0.
    choices: Ints  # [users, choices]: the APs that each may join; NO_AP fills the gaps
    margins: Floats  # [2, users, aps]: factors on what other cells hear of a link, and on its power
    order: int  # q: 2, 4, 8 or 16
    ap: Ints  # Each user's
    members: Ints  # [aps, 1 + users]: how many users that send an AP has, and then those
    cells: Floats  # [7, aps]
    heard: Floats  # [aps, aps]: what the row's cell adds to the column's noise, for each unit of its own rise
    log_weights: Floats  # [users, aps]: ln(the price of a link's least emission, over its size)
    risk: Floats  # Each channel's
    streams: Floats  # Scratch [5, users], whose last row holds log weights
    before: Floats  # [10, aps]: `cells`, and up to three rows of `heard`, as they were before the last move

    @classmethod
    def of(cls, problem: Problem, choices: Ints, channel: Ints, order: int, optional: bool = False) -> "Risks":
        """With `optional`, flows that may be computed on the device count as sent too. `seat` comes next."""
        (users, aps), block = problem.loss_db.shape, problem.rules["block_subcarriers"] / problem.aps["subcarriers"]
        gain, least, size = _describe_flows(problem, choices, optional)
        air = Air(gain, least, size, block, channel, curves_of(problem), 1.0)
        state = np.zeros(users, np.int64), np.zeros((aps, 1 + users), np.int64), np.zeros((7, aps))
        scratch = np.zeros(channel.max() + 1), np.zeros((5, users)), np.zeros((10, aps))
        margins, weights = np.ones((2, users, aps)), np.zeros((users, aps))
        return cls(air, choices, margins, order, *state, np.zeros((aps, aps)), weights, *scratch)


@vectorised
def _raised(value: float, order: int) -> float:
    value *= value
    value *= value if order > 2 else 1.0
    value *= value if order > 4 else 1.0
    return value * (value if order > 8 else 1.0)


@vectorised
def _power(risks: Risks, k: int, m: int, share: float, excess: float) -> float:
    """At a rise of 1, as a share of the limit, which also holds on one block."""
    return risks.margins[1, k, m] * risks.air.least[k, m] * excess * max(risks.air.block[m] / share, 1.0)


@vectorised
def _allocate(risks: Risks, m: int) -> None:
    """Share AP m's band, and tell the others what they now hear."""
    air, cells, streams, row = risks.air, risks.cells, risks.streams, risks.heard[m]
    members, noise, rise = risks.members[m, 1 : 1 + risks.members[m, 0]], cells[HEARD], cells[RISE, m]
    for other in range(len(row)):
        noise[other], row[other] = max(noise[other] - rise * row[other], 1.0), 0.0
    cells[POWERS, m] = cells[USED, m] = cells[PER_RISE, m] = 0.0
    if not len(members):
        return
    for k in members:
        streams[4, k] = risks.log_weights[k, m]
    share_band(air, members, streams[4], cells, streams, m)
    for k in members:
        gain, sent = air.gain[k], risks.margins[0, k, m] * air.least[k, m] * streams[EXCESS, k]
        cells[POWERS, m] += _raised(_power(risks, k, m, streams[SHARE, k], streams[EXCESS, k]), risks.order)
        streams[EMISSION, k] = sent
        for other in range(len(row)):
            row[other] += sent * gain[other]
    row[m], cells[PER_RISE, m], channel = 0.0, 1 / rise, air.channel
    for other in range(len(row)):
        row[other] *= channel[other] == channel[m]
        noise[other] += rise * row[other]


@vectorised
def _plan_rise(risks: Risks, m: int) -> None:
    """A Newton step towards the rise at which AP m's own term falls as fast as the others grow."""
    cells, row, order = risks.cells, risks.heard[m], risks.order
    noise, per_rise, rise = cells[HEARD], cells[PER_RISE], cells[RISE, m]
    if not risks.members[m, 0]:
        cells[RISE, m] = noise[m]
        return
    growing = cells[POWERS, m] * _raised(rise, order) + 1e-300
    slope = order * growing
    for other in range(len(row)):
        part = rise * row[other] / noise[other]
        term = _raised(noise[other] * per_rise[other], order) * part
        growing, slope = growing + term, slope + term * (1 + (order - 1) * part)
    planned = rise * (_raised(noise[m] / rise, order) / growing) ** (1 / (order + slope / growing))
    for other in range(len(row)):
        noise[other] = max(noise[other] + (planned - rise) * row[other], 1.0)
    cells[RISE, m], per_rise[m] = planned, 1 / planned


@vectorised
def cell_risk(risks: Risks, m: int) -> float:
    cells, order = risks.cells, risks.order
    risk = _raised(cells[HEARD, m] * cells[PER_RISE, m], order) + cells[POWERS, m] * _raised(cells[RISE, m], order)
    return risk + (_OVERLOADED * _raised(cells[USED, m], 16) if cells[USED, m] > 1 else 0.0)


@vectorised
def _add_up(risks: Risks) -> None:
    risks.risk[:] = 0.0
    for m, channel in enumerate(risks.air.channel):
        risks.risk[channel] += cell_risk(risks, m)


@inner
def _rescale(risks: Risks, channel: int) -> None:
    """The same step for all of a channel's rises together, which single cells would take many sweeps to make."""
    cells, order, falling, slope, growing = risks.cells, risks.order, 0.0, 0.0, 0.0
    for m, own in enumerate(risks.air.channel):
        if own == channel and risks.members[m, 0]:
            term = _raised(cells[HEARD, m] / cells[RISE, m], order) / cells[HEARD, m]
            falling, slope = falling + term, slope + term * (1 + (order - 1) / cells[HEARD, m])
            growing += cells[POWERS, m] * _raised(cells[RISE, m], order)
    factor = (falling / (growing + 1e-300)) ** (1 / (order + slope / falling)) if falling else 1.0
    for m, own in enumerate(risks.air.channel):
        if own == channel:
            cells[RISE, m], cells[PER_RISE, m] = cells[RISE, m] * factor, cells[PER_RISE, m] / factor
            cells[HEARD, m] = 1 + (cells[HEARD, m] - 1) * factor


@vectorised
def _emission_price(risks: Risks, k: int, m: int) -> float:
    """What a unit of user k's emission at AP m adds to the other cells' terms, over q."""
    price, prices, gain, channel = 0.0, risks.cells[PRICE], risks.air.gain[k], risks.air.channel
    for other in range(len(channel)):
        price += prices[other] * gain[other] * ((other != m) & (channel[other] == channel[m]))
    return price


@inner
def _reweigh(risks: Risks) -> None:
    """Weights count in units of their cell's own term, so that its band's price stays about the same."""
    air, cells, order = risks.air, risks.cells, risks.order
    for m in range(len(air.channel)):
        cells[PRICE, m] = _raised(cells[HEARD, m] * cells[PER_RISE, m], order) / cells[HEARD, m]
    for k in range(len(risks.ap)):
        for m in risks.choices[k]:
            if m != NO_AP and air.size[k, m] > 0:
                rise, old = cells[RISE, m], risks.log_weights[k, m]
                per_nat, _, excess = on_curve(air.curves[m], cells[LOG_BAND_PRICE, m] - old)
                own = _raised(rise * _power(risks, k, m, air.size[k, m] * per_nat, excess), order) / excess + 1e-300
                price = own + risks.margins[0, k, m] * air.least[k, m] * rise * _emission_price(risks, k, m)
                new = math.log(price / air.size[k, m] / _raised(cells[HEARD, m] / rise, order))
                risks.log_weights[k, m] = old + (new - old) / (1 + _ELASTICITY * order * own / price)


@linked
def relax(risks: Risks, sweeps: int) -> None:
    """Bring the prices, the shares and every rise up to date. A move adjusts only the cells that it touches."""
    cells, aps = risks.cells, len(risks.heard)
    for _ in range(sweeps):
        _reweigh(risks)
        for m in range(aps):
            _allocate(risks, m)
            _plan_rise(risks, m)
        # Updates leave rounding behind.
        cells[HEARD] = 1.0
        for m in range(aps):
            for other in range(aps):
                cells[HEARD, other] += cells[RISE, m] * risks.heard[m, other]
        for channel in range(len(risks.risk)):
            _rescale(risks, channel)
    _add_up(risks)


@kernel
def shares_of_risk(risks: Risks) -> Floats:
    """[2, users]: the part of the cells' terms that each causes, and the term of its own power."""
    relax(risks, 1)
    shares, streams = np.zeros((2, len(risks.ap))), risks.streams
    for k, m in enumerate(risks.ap):
        if risks.air.size[k, m] > 0:
            rise = risks.cells[RISE, m]
            shares[0, k] = rise * streams[EMISSION, k] * _emission_price(risks, k, m)
            shares[1, k] = _raised(rise * _power(risks, k, m, streams[SHARE, k], streams[EXCESS, k]), risks.order)
    return shares


@inner
def _join(risks: Risks, k: int, m: int) -> None:
    risks.ap[k] = m
    if risks.air.size[k, m] > 0:
        risks.members[m, 0] += 1
        risks.members[m, risks.members[m, 0]] = k


@inner
def _relocate(risks: Risks, k: int, m: int) -> None:
    members = risks.members[risks.ap[k]]
    for place in range(1, 1 + members[0]):
        if members[place] == k:
            members[place], members[0] = members[members[0]], members[0] - 1
            break
    _join(risks, k, m)


@linked
def seat(risks: Risks, association: Ints) -> None:
    risks.members[:, 0], risks.heard[:], risks.cells[:], risks.log_weights[:] = 0, 0.0, 0.0, 0.0
    risks.cells[RISE], risks.cells[HEARD] = 1.0, 1.0
    for k, m in enumerate(association):
        _join(risks, k, m)
    for m in range(len(risks.heard)):
        _allocate(risks, m)
    for _ in range(3):
        for m in range(len(risks.heard)):
            _plan_rise(risks, m)
    relax(risks, 12)


@linked
def shift(risks: Risks, k: int, target: int, other: int, third: int) -> None:
    """User k joins the target. Another user of the target, unless NO_AP, leaves for a third AP or for k's."""
    home, cells, aps = risks.ap[k], risks.cells, len(risks.heard)
    changed = home, target, NO_AP if third == home else third
    for row in range(len(cells)):
        for m in range(aps):
            risks.before[row, m] = cells[row, m]
    _relocate(risks, k, target)
    if other != NO_AP:
        _relocate(risks, other, third)
    for i, m in enumerate(changed):
        if m != NO_AP:
            for column in range(aps):
                risks.before[len(cells) + i, column] = risks.heard[m, column]
            _allocate(risks, m)
    for _ in range(2):
        for m in changed:
            if m != NO_AP:
                _plan_rise(risks, m)
    _add_up(risks)


@linked
def undo(risks: Risks, k: int, home: int, other: int, third: int) -> None:
    """The last `shift`, in which user k left `home`."""
    target, cells, aps = risks.ap[k], risks.cells, len(risks.heard)
    _relocate(risks, k, home)
    if other != NO_AP:
        _relocate(risks, other, target)
    for row in range(len(cells)):
        for m in range(aps):
            cells[row, m] = risks.before[row, m]
    for i, m in enumerate((home, target, NO_AP if third == home else third)):
        for column in range(aps if m != NO_AP else 0):
            risks.heard[m, column] = risks.before[len(cells) + i, column]
    _add_up(risks)
