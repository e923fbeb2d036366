"""The configured grants of one cell.

P grants of one period take turns on the same subcarriers, so one that is w wide takes n = w / P of the band. In those
units short_flow.py's equations hold, with n a multiple of a step. The flow sends every packet or none.

Grants fill some slots more than others, and streams take what is left of each. If grants have the share s of the band,
a stream may be 1 / (1 - s) times as wide in one slot as on average, so its mean power stays below 1 - s of the limit.
"""

import math

from edgetwin.solver.cell.records import Link
from edgetwin.solver.cell.short_flow import rho, short_demand
from edgetwin.solver.problem import User
from edgetwin.solver.records import Records
from edgetwin.twin.jit import inner, linked


@inner
def describe_grant(link: Link, user: User, held: float) -> None:
    """Bring a described flow's range of subcarriers onto whole steps, within the schemes' range and its AP's band."""
    link.short_period, link.short_places = user.grant_period, user.grant_places
    link.short_step = step = user.grant_step / user.grant_places
    fewest, most = round(user.grant_fewest / user.grant_step), int(min(user.grant_most, held) / user.grant_step + 1e-9)
    best = max(int(link.short_useful / step), fewest)
    best += best < most and rho(link, (best + 1) * step) < rho(link, best * step)
    link.short_fewest, link.short_useful = fewest * step, max(min(best, most), 1) * step
    link.short_least_rho = rho(link, link.short_useful) if fewest <= most else math.inf


@inner
def _first_to_share(cell: Records, period: float, places: float) -> float:
    """The widest grant of a period after those that have a place to themselves; 0 if all have."""
    width, wider = math.inf, 0
    while wider <= places and width > 0:
        above, width, alike = width, 0.0, 0
        for link in cell:
            if link.short_step > 0 and link.short_period == period and width <= link.short_n < above:
                width, alike = link.short_n, 1 + alike * (link.short_n == width)
        wider += alike
    return width


@inner
def _packed_subcarriers(cell: Records) -> float:
    """What the grants need of the U slots. Each period has a strip of the band, as `frame.strip_blocks` gives it."""
    needed, done = 0.0, 0.0
    while True:
        period, places, step, total, widest = math.inf, 1.0, 1.0, 0.0, 0.0
        for link in cell:
            if link.short_step > 0 and link.short_n > 0 and done < link.short_period <= period:
                if link.short_period < period:
                    period, places, step, total, widest = (
                        link.short_period,
                        link.short_places,
                        link.short_step,
                        0.0,
                        0.0,
                    )
                total, widest = total + link.short_n, max(widest, link.short_n)
        if total == 0:
            return needed
        last, block = _first_to_share(cell, period, places), step * places
        shared = last * places + math.floor((total - last) / block + 1e-9) * block
        needed, done = needed + max(widest * places, shared), period


@linked
def leave_room(cell: Records, held: float, as_allocated: bool) -> None:
    """Lower the streams' power limits, for the narrowest grants that meet their levels or for those allocated."""
    taken = 0.0
    for link in cell:
        if link.short_step > 0 and (as_allocated or short_demand(link, 0.0, link.short_local, link.short_max_t)):
            taken += link.short_n
    for link in cell:
        link.long_max_t = link.long_peak_t * max(1 - taken / held, 1e-12)


@linked
def grant_overload(cell: Records, held: float) -> float:
    """At most 1 if the allocated grants fit in the U slots, and leave every stream the time that its power needs."""
    taken = busiest = 0.0
    for link in cell:
        taken += link.short_n
        busiest = max(busiest, link.long_t / link.long_peak_t if link.long_n > 0 else 0.0)
    return max(_packed_subcarriers(cell) / held, taken / held + busiest) * (1 - 1e-9)
