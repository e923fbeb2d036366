"""Whether streams that must all be sent fit on shared channels, and an association under which they do.

Give each stream its efficiency. The noise rises r that the cells cause one another are then linear in r, and the
network fits if r >= A r + 1 has a solution within the power limits. With u(r) for the highest power as a share of its
limit, that holds where the map r -> A r + u(r) has a spectral radius of at most 1.

The radius is a smooth cost where feasibility is a cliff. Its left eigenvector prices the noise at each AP, and those
prices choose the efficiencies and propose the moves. Any r gives a bound on it, so a verdict of "fits" is always exact.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.interference.band import (
    EMISSION,
    EXCESS,
    LOG_BAND_PRICE,
    PRICE,
    PUSH,
    RISE,
    SHARE,
    USED,
    Air,
    curves_of,
    on_curve,
    share_band,
)
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.snapshot import Floats, Ints

_PASSES, _STEPS = 12, 12
# The radius that stands for a cell whose streams do not fit at the top scheme, times its overload; and for no link.
_OVERLOADED, _UNREACHED = 1e6, 1e30
# A stream below this share of the band moves with all others like it. Of the rest, so many moves are tried in a round.
_SMALL, _TRIED = 0.02, 16


@inner
def _log_weight(air: Air, cells: Floats, push: float, k: int, m: int) -> float:
    """ln(the cost of stream k's least emission at AP m, over its size)."""
    price = push + 1e-300
    for other in range(len(air.channel)):
        price += cells[PRICE, other] * air.gain[k, other] * (other != m and air.channel[other] == air.channel[m])
    return math.log(price * air.least[k, m] * cells[RISE, m] / air.size[k, m])


@inner
def _power(air: Air, ap: Ints, cells: Floats, streams: Floats, k: int) -> float:
    """As a share of the limit, which also holds on one block."""
    return streams[EMISSION, k] * cells[RISE, ap[k]] / air.most * max(air.block[ap[k]] / streams[SHARE, k], 1.0)


@kernel
def _eigenvectors(air: Air, ap: Ints, cells: Floats, streams: Floats, heard: Floats) -> float:
    """Power iterations for the rises and the prices. Gives the bound on the radius."""
    aps, bound = len(air.channel), math.inf
    power, mapped, priced = np.zeros(aps), np.empty(aps), np.empty(aps)
    rise, price, busy = cells[RISE], cells[PRICE], np.sum(cells[USED] > 0)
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
            price[m] = (price[m] + (priced[m] / weighted + 0.02 / busy / rise[m]) * (cells[USED, m] > 0)) / 2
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
                share_band(air, order[first[m] : first[m + 1]], weights, cells, streams, m)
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
    per_nat, _, excess = on_curve(air.curves[m], log_price - weight)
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
        noise, uses = aps["noise_j_per_mbit"], aps["subcarriers"] * aps["uses_per_subcarrier"]
        air = Air(
            1 / (loss * (noise * uses)),
            bits * loss * (noise / aps["fading_order"] * rules["gap"] / rules["data_share"]),
            bits / (uses * rules["data_share"]),
            rules["block_subcarriers"] / aps["subcarriers"],
            np.ascontiguousarray(channel),
            curves_of(problem),
            1e6 * rules["max_j_per_slot"] * rules["uplink_share"] * rules["efficiency"] * (1 - 1e-7),
        )
        # Before any prices are known, the noise is taken to cost the same everywhere.
        cells, streams = np.ones((4, len(aps))), np.zeros((4, len(users)))
        cells[PRICE] = air.gain.any(axis=0)
        return cls(air, users, association[users], cells, streams, np.zeros(1, np.int64))

    def among(self, aps: Ints, channel: Ints) -> "Balance":
        """Afresh with only these APs, each stream at the one where it needs least power."""
        gain, least, size, block, _, curves, most = self.air
        air = Air(gain.take(aps, 1), least.take(aps, 1), size.take(aps, 1), block[aps], channel, curves[aps], most)
        cells, streams = np.ones((4, len(aps))), np.zeros_like(self.streams)
        return Balance(air, self.users, air.least.argmin(axis=1), cells, streams, np.zeros(1, np.int64))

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
