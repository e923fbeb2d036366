"""A user with both services on one link: one clock sets both flows' computing cost, and one limit their power.

If it computes URLLC locally, it is a delay-tolerant flow that must keep its clock low. If it offloads both, two nested
searches settle the delay-tolerant share and the split of the power. The cost is not convex in that share: past a
valley it can fall again, as the slower clock brings local URLLC near the level.
"""

import math

from edgetwin.solver.cell.long_flow import (
    demand_in_bursts,
    in_bursts,
    long_demand,
    long_subcarriers,
    offload_for,
    sending_budget,
    set_long,
)
from edgetwin.solver.cell.records import Link
from edgetwin.solver.cell.roots import minimiser
from edgetwin.solver.cell.short_flow import fading_threshold, set_on_grant, set_short, short_demand, short_on_power
from edgetwin.twin.jit import inner, linked

# A link's `mode` is a node in a binary tree of choices, where node n has the children 2n and 2n + 1. The first choice
# is what the user does with its URLLC packets. Below OFFLOADS, each halves the range of the delay-tolerant share.
EITHER, KEEPS, OFFLOADS = 1, 2, 3
# Where a range of shares is sampled for valleys. The samples beside the ends tell the slope there.
_SAMPLES = (0.0, 1e-6, 0.04, 0.2, 0.4, 0.6, 0.78, 0.9, 0.97, 1 - 1e-6, 1.0)

# Above any real cost. Multiplied by the size of a violation, it leads a search towards what is feasible.
INFEASIBLE = 1e30
_NO_GRANT = 1e200


@inner
def priced(link: Link, price: float) -> float:
    return link.short_n + link.long_n + price * (link.short_x * link.short_load + link.long_x * link.long_load)


@inner
def short_cost(link: Link, offload: float) -> float:
    """What computing a URLLC bit costs, at the clock that this delay-tolerant share leaves."""
    clock = link.short_clock + (1 - offload) * link.long_cycles
    return link.short_clock_cost * clock**2 if link.short_local < math.inf else math.inf


@inner
def offload_to_keep_short(link: Link) -> float:
    """The least delay-tolerant share that slows the clock enough for local URLLC to meet the level."""
    if link.short_local == math.inf:
        return math.inf
    spare_clock = link.short_clock * (math.sqrt(link.level / link.short_local) - 1)
    return max(link.long_least_x, 1 - spare_clock / link.long_cycles)


@inner
def most_offload_sending_short(link: Link) -> float:
    """The highest delay-tolerant share at which URLLC still needs the AP."""
    return 1.0 if link.level < link.short_local else offload_to_keep_short(link) - 1e-9


@inner
def short_violation(link: Link, local: float, sending: float) -> float:
    """Above 1 where no bandwidth decodes at this power."""
    if local <= link.level:
        return 0.0
    return link.short_least_rho * link.short_noise / (sending * fading_threshold(link, local, sending))


@inner
def _split_cost(log_sending: float, link: Link, price: float, offload: float) -> float:
    short_t, local = math.exp(log_sending), short_cost(link, offload)
    long_t = min(sending_budget(link, offload), link.long_peak_t * max(1 - short_t / link.short_max_t, 1e-12))
    long_t = max(long_t, 1e-100) if offload > 0 else 0.0
    bursts, violation = in_bursts(link) and offload > 0, offload * link.long_e0 / max(long_t, 1e-100)
    if bursts:
        violation = demand_in_bursts(link, 0.0, offload, offload, long_t)
    violation = max(short_violation(link, local, short_t), violation)
    if violation >= 1:
        return INFEASIBLE * violation
    if link.short_step == 0:
        short_on_power(link, local, short_t, 0.0)
    if not bursts:
        set_long(link, long_subcarriers(link, offload, long_t), offload, long_t)
    return priced(link, price)


_best_split = minimiser(_split_cost)


@inner
def _grant_cost(link: Link, price: float, offload: float) -> float:
    """From the narrowest grant that meets the level, for as long as a wider one frees power that saves more."""
    best, least = link.short_n, math.inf
    for steps in range(round(best / link.short_step), round(link.short_useful / link.short_step) + 1):
        set_on_grant(link, steps * link.short_step)
        cost = _split_cost(math.log(link.short_t) + 1e-12, link, price, offload)
        if cost >= least and least < INFEASIBLE:
            break
        if cost < least:
            best, least = link.short_n, cost
    set_on_grant(link, best)
    return _split_cost(math.log(link.short_t) + 1e-12, link, price, offload)


@inner
def _share_cost(offload: float, link: Link, price: float) -> float:
    met = short_demand(link, price, short_cost(link, offload), link.short_max_t)
    if link.short_step > 0:
        return _grant_cost(link, price, offload) if met else INFEASIBLE * _NO_GRANT
    # Each flow takes the power that it would take alone, unless the two together pass the limit.
    split = math.log(link.short_t)
    uncontested = link.short_max_t * (1 - sending_budget(link, offload) / link.long_max_t)
    if offload > 0 and uncontested < link.short_t:
        least = math.log(max(uncontested, 1e-9 * link.short_t))
        split = _best_split(least, split, link.split_guess, 1e-7, (link, price, offload))
        link.split_guess = split
    return _split_cost(split, link, price, offload)


_best_share = minimiser(_share_cost)


@inner
def _keep_short(link: Link, price: float) -> bool:
    set_short(link, 0.0, 0.0, 0.0)
    return link.level >= link.short_local and long_demand(link, price, offload_to_keep_short(link))


@inner
def _lowest_valley(link: Link, price: float, low: float, high: float) -> float:
    best, best_cost, span = low, math.inf, high - low
    before, here = math.inf, _share_cost(low, link, price)
    for i in range(len(_SAMPLES)):
        last = i == len(_SAMPLES) - 1
        after = math.inf if last else _share_cost(low + span * _SAMPLES[i + 1], link, price)
        if before >= here < after:
            share, cost = high if last else low, here
            if i > 0 and not last:
                left, right = low + span * _SAMPLES[i - 1], low + span * _SAMPLES[i + 1]
                start = link.share_guess if left < link.share_guess < right else low + span * _SAMPLES[i]
                share = link.share_guess = _best_share(left, right, start, 2e-8, (link, price))
                cost = _share_cost(share, link, price)
            if cost < best_cost:
                best, best_cost = share, cost
        before, here = here, after
    return best


@inner
def _offload_both(link: Link, price: float) -> bool:
    low, high = max(link.long_least_x, offload_for(link, link.level)), most_offload_sending_short(link)
    if link.short_max_load == 0 or low > high or link.level <= link.short_awake:
        return False
    if link.mode > OFFLOADS:
        pieces = 1 << int(math.log2(link.mode / OFFLOADS))
        piece, width = link.mode - OFFLOADS * pieces, (high - low) / pieces
        low, high = low + piece * width, min(low + (piece + 1) * width, high)
    return _share_cost(_lowest_valley(link, price, low, high) if low < high else low, link, price) < INFEASIBLE


@linked
def dual_demand(link: Link, price: float) -> bool:
    """Meet the level in both flows at the least n + price * load, within the link's mode."""
    if link.mode == KEEPS:
        return _keep_short(link, price)
    keeping = priced(link, price) if link.mode == EITHER and _keep_short(link, price) else math.inf
    offloading = priced(link, price) if _offload_both(link, price) else math.inf
    if keeping < math.inf and keeping <= offloading:
        return _keep_short(link, price)
    return offloading < math.inf
