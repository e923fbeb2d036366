"""Whether the users of one AP can all meet an energy level with whole subcarriers.

Each flow first gets the fewest that meet the level. A single-service user's load is convex in its subcarriers, so
handing out the rest one by one, each where it sheds most load, is optimal. A dual-service user's is not, so those
share what is left by dynamic programming.
"""

import math

import numpy as np

from edgetwin.solver.cell.dual_user import (
    EITHER,
    INFEASIBLE,
    most_offload_sending_short,
    offload_to_keep_short,
    short_cost,
    short_violation,
)
from edgetwin.solver.cell.link import demand, forced_max_load, has_short, is_dual, load, subcarriers
from edgetwin.solver.cell.long_flow import (
    computing,
    least_sending,
    long_best_energy,
    long_least_offload,
    radio_cost,
    set_long,
)
from edgetwin.solver.cell.records import Link
from edgetwin.solver.cell.roots import minimiser, root_finder
from edgetwin.solver.cell.short_flow import set_short, short_best_energy, short_demand, short_least_offload
from edgetwin.solver.records import Records
from edgetwin.twin.jit import inner, kernel, linked
from edgetwin.twin.snapshot import Floats


@inner
def single_load(link: Link, count: float) -> float:
    """Put a single-service user on `count` subcarriers. Infinite if it then misses its level."""
    if has_short(link) and link.short_local <= link.level:
        set_short(link, 0.0, 0.0, 0.0)
        return 0.0
    if link.follows_price and has_short(link):
        met = short_least_offload(link, count, link.short_local, link.short_max_t)
    elif link.follows_price:
        met = long_least_offload(link, count, link.long_least_x)
    else:
        met = (
            short_best_energy(link, count) if has_short(link) else long_best_energy(link, count, count)
        ) <= link.level
    return load(link) if met else math.inf


@inner
def _short_subcarriers(offload: float, link: Link, long_count: float, allowed: float) -> float:
    """URLLC subcarriers beyond `allowed` that a dual-service user needs beside this delay-tolerant allocation."""
    set_long(link, long_count, offload, least_sending(link, long_count, offload))
    local, spare = short_cost(link, offload), 1 - link.long_t / link.long_max_t
    energy = computing(link, offload) + radio_cost(link, long_count, link.long_t)
    violation = max(energy / link.level, 1 - spare + 1e-12)
    if violation > 1 + 1e-12:
        return INFEASIBLE * (2 + min(violation, 1e30))
    if not short_demand(link, 0.0, local, spare * link.short_max_t):
        return INFEASIBLE * (3 - 1 / short_violation(link, local, link.short_t))
    return link.short_n - allowed


_easiest_share = minimiser(_short_subcarriers)
_least_share = root_finder(_short_subcarriers)


@inner
def _record(link: Link, options: Records, loads: Floats) -> None:
    count = int(subcarriers(link))
    if count < len(loads) and load(link) < loads[count]:
        options[count], loads[count] = link, load(link)


@inner
def _dual_options(link: Link, may_offload: bool, options: Records, loads: Floats) -> None:
    """For each total of subcarriers, the allocation of a dual-service user with the least load."""
    keeping_x, may_offload = offload_to_keep_short(link), may_offload and link.level > link.short_awake
    for n in range(len(loads)):
        long_count = float(n)
        set_short(link, 0.0, 0.0, 0.0)
        if keeping_x <= 1 and long_least_offload(link, long_count, keeping_x):
            _record(link, options, loads)
        if not may_offload or not long_least_offload(link, long_count, link.long_least_x):
            continue
        least_x, most_x = link.long_x, most_offload_sending_short(link)
        if least_x > most_x:
            continue
        needed = _short_subcarriers(least_x, link, long_count, 0.0)
        easiest_x = _easiest_share(least_x, most_x, -1.0, 1e-7, (link, long_count, 0.0)) if long_count else least_x
        fewest = _short_subcarriers(easiest_x, link, long_count, 0.0)
        count = np.ceil(min(fewest, needed))
        while count < min(link.short_useful + 1, len(loads) - long_count):
            x = least_x
            if needed > count:
                x = _least_share(x, needed - count, easiest_x, fewest - count, 1e-10, (link, long_count, count - 1e-9))
            if x != link.long_x:
                set_long(link, long_count, x, least_sending(link, long_count, x))
            spare_t = link.short_max_t * (1 - link.long_t / link.long_max_t)
            if short_least_offload(link, count, short_cost(link, x), spare_t):
                _record(link, options, loads)
            count += 1


@kernel
def _fits_under(cell: Records, total: int, max_load: float) -> bool:
    counts, loads, next_loads = np.zeros(len(cell)), np.zeros(len(cell)), np.zeros(len(cell))
    duals, spare = 0, total
    for k, link in enumerate(cell):
        duals += is_dual(link)
        if not is_dual(link):
            if not demand(link, 0.0):
                return False
            counts[k] = np.ceil(subcarriers(link))
            spare -= int(counts[k])
            loads[k] = single_load(link, counts[k])
            next_loads[k] = single_load(link, counts[k] + 1) if link.follows_price else loads[k]
    if spare < 0 or loads.sum() == math.inf:
        return False

    # least[d, n]: the least load of the first d dual-service users on at most n subcarriers.
    options, taken = np.empty((duals, spare + 1), cell.dtype), np.zeros((duals, spare + 1), np.int64)
    least, option_loads = np.zeros((duals + 1, spare + 1)), np.empty(spare + 1)
    d = 0
    for link in cell:
        if is_dual(link):
            option_loads[:] = least[d + 1, :] = math.inf
            _dual_options(link, link.short_max_load >= max_load, options[d], option_loads)
            for n in range(spare + 1):
                for own in range(n + 1):
                    if least[d, n - own] + option_loads[own] < least[d + 1, n]:
                        least[d + 1, n], taken[d, n] = least[d, n - own] + option_loads[own], own
            d += 1

    while loads.sum() + least[duals, spare] > max_load:
        best = 0
        for k in range(len(cell)):
            if loads[k] - next_loads[k] > loads[best] - next_loads[best]:
                best = k
        if spare == 0 or next_loads[best] >= loads[best]:
            return False
        counts[best] += 1
        spare -= 1
        loads[best], next_loads[best] = next_loads[best], single_load(cell[best], counts[best] + 1)

    for k in range(len(cell) - 1, -1, -1):
        if is_dual(cell[k]):
            d -= 1
            cell[k] = options[d, taken[d, spare]]
            spare -= taken[d, spare]
        else:
            single_load(cell[k], counts[k])
    return True


@linked
def fits_whole(cell: Records, total: int) -> bool:
    """If true, the cell holds an allocation that meets every link's level."""
    max_load = 1.0
    for link in cell:
        link.mode = EITHER
        max_load = min(max_load, forced_max_load(link))
    # A lower limit lets more dual-service users offload their short packets.
    while max_load > 0:
        if _fits_under(cell, total, max_load):
            return True
        lower = 0.0
        for link in cell:
            if is_dual(link) and link.short_max_load < max_load:
                lower = max(lower, link.short_max_load)
        max_load = lower
    return False
