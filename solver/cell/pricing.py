"""Whether the users of one AP can all meet an energy level, with fractional subcarriers.

The measure is the overload: the least, over all ways to meet the level, of the larger of (subcarriers used / held) and
(load / its limit). A single-service user's frontier of (subcarriers, load) is convex, so a price on load finds it. Any
price gives a bound from below, and the allocation at that price one from above. The AP's `weight` is that price in
units of its subcarriers per load limit, and carries over from one level to the next.
"""

import math

from edgetwin.solver.cell.dual_user import EITHER, KEEPS, OFFLOADS
from edgetwin.solver.cell.link import demand, forced_max_load, is_dual, load, subcarriers
from edgetwin.solver.problem import Ap
from edgetwin.solver.records import Records
from edgetwin.twin.jit import inner

# A link marks the depths at which it was branched on in the bits of one integer.
_DEEPEST = 60
# Overloads this close are not worth another branch.
_SETTLED = 1e-8


@inner
def _shares(cell: Records, ap: Ap, max_load: float) -> tuple[float, float, float]:
    """Shares of the subcarriers and of `max_load` used at the AP's price, and the limit that really applies."""
    price = ap.weight * ap.subcarriers / max_load
    used, loaded, real_max_load = 0.0, 0.0, max_load
    for k in range(len(cell)):
        link = cell[k]
        offloaded = link.short_x > 0
        if not demand(link, price):
            return math.inf, math.inf, max_load
        used += subcarriers(link)
        loaded += load(link)
        if link.short_x > 0:
            real_max_load = min(real_max_load, link.short_max_load)
        if is_dual(link) and link.mode == EITHER and link.level >= link.short_local:
            flipped = offloaded != (link.short_x > 0)
            if flipped or ap.undecided < 0 or (link.short_x > 0 and link.short_max_load < max_load):
                ap.undecided = k
    return used / ap.subcarriers, loaded / max_load, real_max_load


@inner
def _widest_jump(cell: Records, too_cheap: bool) -> tuple[int, float]:
    """The dual-service user whose load differs most between the prices that bracket the balance, and by how much."""
    widest, jump = -1, 0.0
    for k in range(len(cell)):
        link = cell[k]
        if too_cheap:
            link.cheap_load = load(link)
        else:
            link.dear_load = load(link)
        if is_dual(link) and link.mode != KEEPS and link.cheap_load - link.dear_load > jump:
            widest, jump = k, link.cheap_load - link.dear_load
    return widest, jump


@inner
def _balance(cell: Records, ap: Ap, accuracy: float) -> tuple[float, float]:
    """Bounds on the overload, from secant steps on the logarithm of the price.

    They end on one side of 1, apart by at most `accuracy` times their distance from it, unless a dual-service user's
    choice leaves a gap. The cell holds the allocation of the upper bound whenever that is at most 1.
    """
    max_load, follows_price, has_duals = 1.0, False, False
    for link in cell:
        max_load = min(max_load, link.short_max_load if link.mode >= OFFLOADS else forced_max_load(link))
        follows_price |= link.follows_price != 0
        has_duals |= is_dual(link)
        link.cheap_load = link.dear_load = 0.0
    ap.undecided = -1
    if max_load == 0:
        return math.inf, math.inf
    if ap.weight < 1e-3:
        ap.weight = 0.0
    low, high, lower, upper, best_weight = -math.inf, math.inf, 0.0, math.inf, 0.0
    last_y, last_imbalance = math.nan, math.nan
    for attempt in range(100):
        used, loaded, real_max_load = _shares(cell, ap, max_load)
        reached, weight = max(used, loaded), ap.weight
        if reached == math.inf or not follows_price:
            return reached, reached
        lower = max(lower, (used + weight * loaded) / (1 + weight))
        if max(used, loaded * max_load / real_max_load) < upper:
            upper, best_weight = max(used, loaded * max_load / real_max_load), weight
        if reached - lower <= accuracy * max(lower - 1, 1 - reached) + 1e-13 and not lower <= 1 < reached - 1e-13:
            break
        y, imbalance = math.log(weight), math.log(loaded / used)
        low, high = (y, high) if imbalance > 0 else (low, y)
        if has_duals:
            widest, jump = _widest_jump(cell, imbalance > 0)
            # On a convex frontier the jump would have shrunk with the bracket.
            if lower <= 1 < upper and high - low < 1e-2 * jump / max_load:
                ap.undecided = widest
                break
        if high - low < (1e-8 if has_duals else 1e-12) or low > 40:
            break
        slope = (imbalance - last_imbalance) / (y - last_y)
        if slope < 0:
            ap.slope = slope
        elif math.isfinite(last_y):
            ap.slope /= 4
        last_y, last_imbalance = y, imbalance
        next_y = y + min(max(-imbalance / ap.slope, -5.0), 5.0) if weight > 0 else min(0.0, high - 5)
        if high - low < math.inf and (not low < next_y < high or (attempt > 6 and attempt % 2 == 0)):
            next_y = (low + high) / 2
        ap.weight = math.exp(next_y)
    if upper <= 1 and best_weight != ap.weight:
        ap.weight = best_weight
        _shares(cell, ap, max_load)
    return lower, upper


@inner
def overload(cell: Records, ap: Ap, accuracy: float) -> float:
    """At most 1 if every link can meet its level, in which case the cell holds an allocation that does.

    A dual-service user's frontier is not convex: at one price it may jump between keeping and offloading its short
    packets, or between two delay-tolerant shares. Where that leaves the answer open, its choices are halved and tried
    in turn, depth first.
    """
    for link in cell:
        link.mode, link.depths = EITHER, 0
    least, depth = math.inf, 0
    while True:
        lower, upper = _balance(cell, ap, accuracy)
        if upper <= 1:
            return min(lower, upper)
        if lower <= 1 and upper - lower > _SETTLED and ap.undecided >= 0 and depth < _DEEPEST:
            depth += 1
            cell[ap.undecided].mode *= 2
            cell[ap.undecided].depths |= 1 << depth
            continue
        least = min(least, lower if lower > 1 else upper)
        while depth > 0:
            k = 0
            while not cell[k].depths >> depth:
                k += 1
            if cell[k].mode % 2 == 0:
                cell[k].mode += 1
                break
            cell[k].mode //= 2
            cell[k].depths -= 1 << depth
            depth -= 1
        if depth == 0:
            return least
