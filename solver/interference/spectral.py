"""Whether streams that must all be sent fit on shared channels, and an association under which they do.

Give each stream its efficiency. The noise rises r that the cells cause one another are then linear in r, and the
network fits if r >= A r + 1 has a solution within the power limits. With u(r) for the highest power as a share of its
limit, that holds where the map r -> A r + u(r) has a spectral radius of at most 1.

The radius is a smooth cost where feasibility is a cliff. Its left eigenvector prices the noise at each AP, and those
prices choose the efficiencies and propose the moves. Any r gives a bound on it, so a verdict of "fits" is always exact.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from edgetwin.solver.cell.ergodic import log_excess_at, rate_table
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.snapshot import Floats, Ints

# The rows of `Balance.cells`, and of `Balance.streams`.
RISE, PRICE, LOG_BAND_PRICE, USED = range(4)
SHARE, EXCESS, PUSH, EMISSION = range(4)
_NODES, _PASSES, _STEPS = 256, 12, 12
# The radius that stands for a cell whose streams do not fit at the top scheme, times its overload; and for no link.
_OVERLOADED, _UNREACHED = 1e6, 1e30
# A stream below this share of the band moves with all others like it. Of the rest, so many moves are tried in a round.
_SMALL, _TRIED = 0.02, 16


class Air(NamedTuple):
    """The streams' links. Emissions are in microjoules a slot, and sizes are shares of an AP's band."""

    gain: Floats  # [streams, aps]: the rise in an AP's noise for each unit of emission
    least: Floats  # [streams, aps]: the emission that carries it on unlimited band, at thermal noise
    size: Floats  # [streams, aps]: its size at one nat an element
    block: Floats  # The size of a block, at each AP
    channel: Ints
    curves: Floats  # [aps, nodes, 3]: ln(the band's price over emission's), 1 / nats, and emission over the least
    most: float  # The emission at the power limit


@cache
def _curve(order: int, max_bits_per_hz: float, lowest_v: float) -> Floats:
    """At even steps of the price. Between its nodes a straight line costs more emission than the truth."""
    table = rate_table(order, max_bits_per_hz)
    v = np.geomspace(lowest_v, log_excess_at(order, max_bits_per_hz, 0.9995 * max_bits_per_hz), 16 * _NODES)
    start, value, slope, square, cube = table[table[:, 0].searchsorted(v, "right") - 1].T
    d = v - start
    nats, rising = value + d * (slope + d * (square + d * cube)), slope + d * (2 * square + 3 * d * cube)
    log_price = v + np.log(nats**2 / rising)
    even = np.linspace(log_price[0], log_price[-1], _NODES)
    return np.column_stack([even, np.interp(even, log_price, 1 / nats), np.interp(even, log_price, np.exp(v))])


@inner
def _on_curve(curve: Floats, log_price: float) -> tuple[float, float, float]:
    """1 / nats, its slope, and the emission over the least."""
    step = curve[1, 0] - curve[0, 0]
    place = min(max((log_price - curve[0, 0]) / step, 0.0), len(curve) - 1.0)
    i = min(int(place), len(curve) - 2)
    change, part = curve[i + 1, 1] - curve[i, 1], place - i
    slope = change / step if 0 < place < len(curve) - 1 else 0.0
    return curve[i, 1] + part * change, slope, curve[i, 2] + part * (curve[i + 1, 2] - curve[i, 2])


@inner
def _log_weight(air: Air, cells: Floats, push: float, k: int, m: int) -> float:
    """ln(the cost of stream k's least emission at AP m, over its size)."""
    price = push + 1e-300
    for other in range(len(air.channel)):
        price += cells[PRICE, other] * air.gain[k, other] * (other != m and air.channel[other] == air.channel[m])
    return math.log(price * air.least[k, m] * cells[RISE, m] / air.size[k, m])


@inner
def _share_band(air: Air, members: Ints, weights: Floats, cells: Floats, streams: Floats, m: int) -> None:
    """Find the price at which AP m's streams just fill its band, by safeguarded Newton steps."""
    curve, low, high = air.curves[m], math.inf, -math.inf
    for k in members:
        low, high = min(low, weights[k] + curve[0, 0]), max(high, weights[k] + curve[-1, 0])
    log_price, lowest, highest = min(max(cells[LOG_BAND_PRICE, m], low), high), low, high
    for attempt in range(60):
        used = slope = 0.0
        for k in members:
            per_nat, change, streams[EXCESS, k] = _on_curve(curve, log_price - weights[k])
            streams[SHARE, k] = air.size[k, m] * per_nat
            used, slope = used + streams[SHARE, k], slope + air.size[k, m] * change
        if (used <= 1 and (used > 0.999 or log_price == lowest)) or (used > 1 and log_price == highest):
            break
        low, high = (log_price, high) if used > 1 else (low, log_price)
        log_price += (0.9995 - used) / min(slope, -1e-9)
        if not low < log_price < high or attempt > 8:
            at_end = (log_price >= high == highest) or (log_price <= low == lowest)
            log_price = min(max(log_price, low), high) if at_end and attempt < 8 else (low + high) / 2
    cells[LOG_BAND_PRICE, m], cells[USED, m] = log_price, used


@inner
def _power(air: Air, ap: Ints, cells: Floats, streams: Floats, k: int) -> float:
    """As a share of the limit, which also holds on one block."""
    return streams[EMISSION, k] * cells[RISE, ap[k]] / air.most * max(air.block[ap[k]] / streams[SHARE, k], 1.0)


@kernel
def _eigenvectors(air: Air, ap: Ints, cells: Floats, streams: Floats, heard: Floats) -> float:
    """Power iterations for the rises and the prices. Gives the bound on the radius."""
    aps, bound = len(air.channel), math.inf
    power, mapped, priced = np.zeros(aps), np.empty(aps), np.empty(aps)
    rise, price = cells[RISE], cells[PRICE]
    for k, m in enumerate(ap):
        power[m] = max(power[m], _power(air, ap, cells, streams, k) / rise[m])
    for _ in range(_STEPS):
        highest = total = weighted = bound = 0.0
        for m in range(aps):
            highest, total = max(highest, power[m] * rise[m]), total + price[m]
        for m in range(aps):
            mapped[m], priced[m] = highest, 0.0
        for m in range(aps):
            for other in range(aps):
                mapped[other] += heard[m, other] * rise[m]
                priced[m] += heard[m, other] * price[other]
        for k, m in enumerate(ap):
            priced[m] += total * streams[PUSH, k] * streams[EMISSION, k]
        for m in range(aps):
            bound = max(bound, mapped[m] / rise[m] * (cells[USED, m] > 0))
            weighted += priced[m] * rise[m]
        for m in range(aps):
            rise[m] = math.sqrt(rise[m] * mapped[m] / bound) / highest
            # Far from the worst place prices would vanish, and leave those cells to chance.
            price[m] = (price[m] + (priced[m] / weighted + 0.02 / aps / rise[m]) * (cells[USED, m] > 0)) / 2
    return bound


@kernel
def _settle(air: Air, ap: Ints, cells: Floats, streams: Floats, goal: float, rival: float) -> tuple[float, int]:
    """The least bound found, with the allocation that has it; and the passes. It gives up far above a rival's."""
    aps, best, passes = len(air.channel), math.inf, 0
    order, weights, heard = np.argsort(ap), np.empty(len(ap)), np.empty((aps, aps))
    first, kept_cells, kept_streams = np.searchsorted(ap[order], np.arange(aps + 1)), cells.copy(), streams.copy()
    for k, m in enumerate(ap):
        if air.least[k, m] == math.inf:
            return _UNREACHED, 0
    while passes < _PASSES:
        passes, total, overload = passes + 1, cells[PRICE].sum(), 0.0
        for k, m in enumerate(ap):
            weights[k] = _log_weight(air, cells, total * streams[PUSH, k], k, m)
        for m in range(aps):
            cells[USED, m] = 0.0
            if first[m] < first[m + 1]:
                _share_band(air, order[first[m] : first[m + 1]], weights, cells, streams, m)
            overload += max(cells[USED, m] - 1, 0.0)
        heard[:] = 0.0
        for k, m in enumerate(ap):
            streams[EMISSION, k] = air.least[k, m] * streams[EXCESS, k]
            for other in range(aps):
                heard[m, other] += streams[EMISSION, k] * air.gain[k, other] * (air.channel[other] == air.channel[m])
            heard[m, m] = 0.0
        bound = _eigenvectors(air, ap, cells, streams, heard)
        # The streams nearest to their power limits gain a price on their own emission.
        highest = pushed = 0.0
        for k in range(len(ap)):
            highest = max(highest, _power(air, ap, cells, streams, k))
        for k, m in enumerate(ap):
            limit = _power(air, ap, cells, streams, k) / highest
            streams[PUSH, k] = (streams[PUSH, k] * streams[EMISSION, k] * cells[RISE, m] + 0.01) * limit**4
            pushed += streams[PUSH, k]
        for k, m in enumerate(ap):
            streams[PUSH, k] *= highest / pushed / (streams[EMISSION, k] * cells[RISE, m])
        bound = _OVERLOADED * (1 + overload) if overload > 0 else min(bound, _OVERLOADED)
        gain = best / bound
        if bound < best:
            best = bound
            kept_cells[:], kept_streams[:] = cells, streams
        if best <= goal or overload > 0 or (passes > 2 and (1 <= gain < 1.002 or best > rival * (1 + 0.5 / passes**2))):
            break
    cells[:], streams[:] = kept_cells, kept_streams
    return best, passes


@inner
def _priced_cost(air: Air, cells: Floats, push: float, k: int, m: int) -> float:
    """What stream k adds to the radius at AP m, to first order."""
    if air.least[k, m] == math.inf:
        return math.inf
    weight = _log_weight(air, cells, push, k, m)
    log_price = cells[LOG_BAND_PRICE, m] if cells[USED, m] > 0.99 else weight + air.curves[m, 0, 0]
    per_nat, _, excess = _on_curve(air.curves[m], log_price - weight)
    return air.size[k, m] * (math.exp(weight) * excess + math.exp(log_price) * per_nat * (cells[USED, m] > 0.99))


@kernel
def _improve(air: Air, ap: Ints, cells: Floats, streams: Floats, goal: float) -> tuple[float, int]:
    """Move streams while the radius falls and is above the goal. Gives it, and the passes that this took."""
    (radius, passes), aps = _settle(air, ap, cells, streams, goal, math.inf), len(air.channel)
    ratios, moved = np.empty((len(ap), aps)), True
    while radius > goal and moved:
        together, moved, total = ap.copy(), False, cells[PRICE].sum()
        for k, home in enumerate(ap):
            small = streams[SHARE, k] < _SMALL
            for m in range(aps):
                ratios[k, m] = _priced_cost(air, cells, total * streams[PUSH, k], k, m)
            together[k], now = ratios[k].argmin() if small else home, ratios[k, home]
            # The gain of a move, and so the order of trying, is its saving less a part of what it would cost there.
            for m in range(aps):
                ratios[k, m] = math.inf if small or m == home else math.log(ratios[k, m]) - 1.5 * math.log(now)
        for attempt in range(_TRIED + 1):
            trial = together
            if attempt:
                k, m = divmod(int(ratios.argmin()), aps)
                if ratios[k, m] == math.inf:
                    break
                trial, ratios[k, m] = ap.copy(), math.inf
                trial[k] = m
            elif (together == ap).all():
                continue
            its_cells, its_streams = cells.copy(), streams.copy()
            found, more = _settle(air, trial, its_cells, its_streams, goal, radius)
            passes += more
            if found < radius * 0.998:
                radius, moved, ap[:], cells[:], streams[:] = found, True, trial, its_cells, its_streams
                break
    return radius, passes


class Balance(NamedTuple):
    """An association of a problem in which `only_streams_interfere`, with its streams' allocation and its prices."""

    air: Air
    users: Ints  # Those that have a stream
    ap: Ints  # The AP of each
    cells: Floats
    streams: Floats
    passes: Ints  # One number: over the streams, so far

    @classmethod
    def of(cls, problem: Problem, association: Ints, channel: Ints) -> "Balance":
        aps, rules, users = problem.aps, problem.rules[0], np.flatnonzero(problem.users["long_bits_per_slot"])
        bits, loss = problem.users["long_bits_per_slot"][users, None] * math.log(2), 10 ** (problem.loss_db[users] / 10)
        noise, uses, cap = (
            aps["noise_j_per_mbit"],
            aps["subcarriers"] * aps["uses_per_subcarrier"],
            rules["max_bits_per_hz"],
        )
        kinds = zip(aps["fading_order"].tolist(), aps["lowest_v"].tolist(), strict=True)
        air = Air(
            1 / (loss * (noise * uses)),
            bits * loss * (noise / aps["fading_order"] * rules["gap"] / rules["data_share"]),
            bits / (uses * rules["data_share"]),
            rules["block_subcarriers"] / aps["subcarriers"],
            np.ascontiguousarray(channel),
            np.array([_curve(order, float(cap), lowest_v) for order, lowest_v in kinds]),
            1e6 * rules["max_j_per_slot"] * rules["uplink_share"] * rules["efficiency"] * (1 - 1e-7),
        )
        # Before any prices are known, the noise is taken to cost the same everywhere.
        cells, streams = np.ones((4, len(aps))), np.zeros((4, len(users)))
        return cls(air, users, association[users], cells, streams, np.zeros(1, np.int64))

    def _run(self, found: tuple[float, int]) -> float:
        self.passes[0] += found[1]
        return found[0]

    def settle(self, goal: float = 1.0) -> float:
        """A bound on the radius, which is only worked on until it reaches the goal."""
        return self._run(_settle(self.air, self.ap, self.cells, self.streams, goal, math.inf)) if len(self.ap) else 0.0

    def improve(self, goal: float = 1.0) -> float:
        """The same, with streams moved to other APs."""
        return self._run(_improve(self.air, self.ap, self.cells, self.streams, goal)) if len(self.ap) else 0.0

    def association(self, others: Ints) -> Ints:
        """With the users that have no stream where they are in `others`."""
        (association := others.copy())[self.users] = self.ap
        return association

    @property
    def busiest_ap(self) -> int:
        return int(np.argmax(np.where(self.cells[USED] > 1, np.inf, self.cells[PRICE] * self.cells[RISE])))

    @property
    def work_us(self) -> float:
        (streams, aps), passes = self.air.gain.shape, self.passes[0]
        return 100 + passes * (2 + 0.004 * streams * aps + 0.1 * streams + 0.02 * aps**2)

    def heard(self) -> Floats:
        """[aps, aps]: what the row's cell adds to the column's noise, for each unit of its own rise."""
        np.add.at(
            heard := np.zeros((len(self.air.channel),) * 2), self.ap, self.streams[EMISSION, :, None] * self.air.gain
        )
        return heard * (1 - np.eye(len(heard)))
