"""One cell among neighbours: the noise that it can bear at an energy level, and how it meets that most quietly.

A cell on its own band meets a level in any way that fits. Here it also uses all of its subcarriers and offloads no more
than it must, so that its users send as little as they can, weighted by the price of their interference.
"""

import math

from edgetwin.solver.cell.allocator import excess, open_cell
from edgetwin.solver.cell.dual_user import KEEPS
from edgetwin.solver.cell.ergodic import efficiency
from edgetwin.solver.cell.grant import grant_overload
from edgetwin.solver.cell.link import demand, is_dual, load, subcarriers
from edgetwin.solver.cell.long_flow import computing, demand_in_bursts, in_bursts, offload_for, saving, set_long
from edgetwin.solver.cell.records import Link
from edgetwin.solver.cell.roots import minimiser, root_finder
from edgetwin.solver.cell.short_flow import rho, rho_slopes, set_on_grant
from edgetwin.solver.cell.whole import single_load
from edgetwin.solver.problem import Ap
from edgetwin.solver.records import Records
from edgetwin.twin.jit import inner, linked

# Noise is counted in multiples of the thermal. Less than 1 is never real, but tells how far a cell is from its level.
LEAST_RISE, MOST_RISE = 1e-3, 1e9
_LOWEST, _HIGHEST = math.log(LEAST_RISE), math.log(MOST_RISE)
# No user counts for less than this share of its cell's highest price, or its power would be left to chance.
_LEAST_PRICE = 1e-5
_PRICE_TOLERANCE, _MOST_LOG_PRICE = 1e-7, 60.0


@inner
def set_rise(cell: Records, rise: float) -> None:
    for link in cell:
        link.short_noise *= rise / link.rise if link.short_shared else 1.0
        link.long_e0 *= rise / link.rise
        link.rise = rise
        # The floor was that of the thermal noise. It only saves time, so none will do.
        link.floor = 0.0 if link.short_clock < math.inf else math.inf


@inner
def emission(link: Link) -> float:
    """What the user radiates on average, in microjoules a slot, with URLLC's duty as its neighbours must count it."""
    short = link.short_shared * link.short_bits_per_slot * link.short_x * link.short_t
    if link.duty_exponent < 1 and short > 0:
        short *= (link.short_per_slot * link.short_x) ** (link.duty_exponent - 1)
    return link.efficiency * (short + link.long_bits_per_slot * link.long_t)


@linked
def excess_at(log_rise: float, cell: Records, ap: Ap, level: float) -> float:
    """At most 0 where the level can be met, in which case the cell holds an allocation that meets it."""
    set_rise(cell, math.exp(log_rise))
    open_cell(cell, ap)
    return excess(level, cell, ap, 0.1)


_highest_rise = root_finder(excess_at)


@linked
def tolerable_rise(cell: Records, ap: Ap, level: float, guess: float, tolerance: float) -> float:
    """The highest noise at which the cell meets the level. Below LEAST_RISE, it falls with the server's overload."""
    near, stride = min(max(math.log(guess), _LOWEST), _HIGHEST), 0.2
    near_excess = excess_at(near, cell, ap, level)
    while True:
        if near == _HIGHEST and near_excess <= 0:
            return MOST_RISE
        if near == _LOWEST and near_excess > 0:
            return LEAST_RISE * (1 - min(near_excess, 0.9)) ** 4
        far = max(near - stride, _LOWEST) if near_excess > 0 else min(near + stride, _HIGHEST)
        far_excess = excess_at(far, cell, ap, level)
        if near_excess > 0 >= far_excess:
            near, near_excess, far, far_excess = far, far_excess, near, near_excess
        if far_excess > 0 >= near_excess:
            return math.exp(_highest_rise(far, far_excess, near, near_excess, tolerance, (cell, ap, level)))
        near, near_excess, stride = far, far_excess, 3 * stride


@inner
def _spread(link: Link, price: float) -> None:
    """At its offloading share, send the long flow on the subcarriers that give the least n + price * emission."""
    x = link.long_x
    wanted = math.log(link.long_n0 / (price * link.long_bits_per_slot * link.long_e0))
    most = math.log(link.long_t / (x * link.long_e0))
    # Newton's method on v + ln(F^2 / F') = wanted, in ln v.
    v, low, high = most, 0.0, most
    for _ in range(40):
        f, f1, f2 = efficiency(link, v)
        step = (v + math.log(f * f / f1) - wanted) / (v * (1 + 2 * f1 / f - f2 / f1))
        if v == most and step <= 0:
            return
        low, high = (low, v) if step > 0 else (v, high)
        v = min(v * math.exp(-step), most)
        if abs(step) < 1e-7:
            break
        if link.rate_table and not low < v < high:
            v = (low + high) / 2
    v = max(v, min(max(link.long_least_v, link.long_lowest_v), most))
    # More subcarriers keep the radio awake for longer, which the level must pay for. Multiplied by F, that condition
    # has no pole at v = 0, from where Newton's method would crawl.
    awake, allowed = link.long_awake_n * x * link.long_n0, link.level - computing(link, x)
    for attempt in range(60 if awake > 0 else 0):
        (f, f1, _), sent = efficiency(link, v), x * link.long_e0 * math.exp(v)
        over = awake - f * (allowed - sent)
        if over <= 1e-9 * link.level * f or v == most:
            break
        v = min(v + abs(over / (f1 * (allowed - sent) - f * sent)), most) if attempt < 58 else most
    link.long_n, link.long_t = x * link.long_n0 / efficiency(link, v)[0], x * link.long_e0 * math.exp(v)


@inner
def _spread_cost(offload: float, link: Link, emission_price: float, load_price: float) -> float:
    if demand_in_bursts(link, 0.0, offload, offload, link.long_max_t) >= 1:
        return 1e30 * offload
    _spread(link, emission_price)
    return link.long_n + emission_price * link.long_bits_per_slot * link.long_t + load_price * load(link)


_quietest_share = minimiser(_spread_cost)


@linked
def _spread_in_bursts(link: Link, emission_price: float, load_price: float) -> None:
    """A radio that draws power of its own can only afford to send more quietly if it also computes less."""
    n, x, t = link.long_n, link.long_x, link.long_t
    cost = n + emission_price * link.long_bits_per_slot * t + load_price * load(link)
    share = _quietest_share(x, 1.0, -1.0, 1e-4 * (1 - x) + 1e-12, (link, emission_price, load_price))
    if not _spread_cost(share, link, emission_price, load_price) < cost:
        set_long(link, n, x, t)


@linked
def _spread_short(link: Link, price: float) -> None:
    """The same for URLLC that sends every packet. rho is convex, so Newton climbs from the fewest subcarriers."""
    weight = price * link.short_bits_per_slot * link.short_per_slot ** (link.duty_exponent - 1) * link.short_noise
    if link.short_step > 0:
        n, step = link.short_n, link.short_step
        while n + step / 2 < link.short_useful and weight * (rho(link, n) - rho(link, n + step)) > step:
            n = round(n / step + 1) * step
        set_on_grant(link, n)
        return
    for _ in range(100):
        first, second = rho_slopes(link, link.short_n, rho(link, link.short_n))
        step = -(first + 1 / weight) / second
        if not step > 1e-9 * link.short_n:
            break
        link.short_n += step
    link.short_t = link.short_noise * rho(link, link.short_n)


@inner
def _crowding(log_price: float, cell: Records, ap: Ap, load_share: float) -> float:
    """ln(subcarriers used / held) when emission and load together have this price, in subcarriers."""
    used, price = 0.0, math.exp(log_price)
    for link in cell:
        emission_price = price * (1 - load_share) * link.emission_price
        # At a fixed level, what is not spent on computing is radiated. So a price on emission is one on load.
        if not demand(link, emission_price * link.emission_per_load + price * load_share):
            return math.inf
        if link.long_x > 0 and emission_price > 0 and (link.long_x <= link.long_least_x or is_dual(link)):
            _spread(link, emission_price)
        elif link.long_x > 0 and emission_price > 0 and in_bursts(link):
            _spread_in_bursts(link, emission_price, price * load_share)
        if link.short_x > 0 and (link.short_local == math.inf or link.short_step > 0) and emission_price > 0:
            _spread_short(link, emission_price)
        used += subcarriers(link)
    crowded = grant_overload(cell, ap.subcarriers) if ap.peak_order else 0.0
    used = max(used, crowded * ap.subcarriers) if crowded > 1 else used
    return math.log(max(used / ap.subcarriers, 1e-9))


_highest_price = root_finder(_crowding)


@inner
def _load_beyond_limit(cell: Records) -> float:
    loaded, limit = 0.0, 1.0
    for link in cell:
        loaded += load(link)
        limit = min(limit, link.short_max_load if link.short_x > 0 else 1.0)
    return loaded - limit


@inner
def _overload(load_share: float, cell: Records, ap: Ap) -> float:
    """Hand out every subcarrier. Gives the load beyond its limit, or infinity if the subcarriers do not suffice."""
    # A price from far out, where a jump once led, would be no start.
    near, stride = ap.log_price if abs(ap.log_price) < _MOST_LOG_PRICE / 2 else 0.0, 0.3
    near_crowding = _crowding(near, cell, ap, load_share)
    while abs(near) < _MOST_LOG_PRICE:
        far = near - stride if near_crowding > 0 else near + stride
        far_crowding = _crowding(far, cell, ap, load_share)
        if near_crowding > 0 >= far_crowding:
            near, near_crowding, far, far_crowding = far, far_crowding, near, near_crowding
        if far_crowding > 0 >= near_crowding:
            near = _highest_price(far, far_crowding, near, near_crowding, _PRICE_TOLERANCE, (cell, ap, load_share))
            near_crowding = _crowding(near, cell, ap, load_share)
            ap.log_price = near
            break
        # URLLC alone has no use for more than its best bandwidth.
        sated = far_crowding <= 0 and abs(far_crowding - near_crowding) < 1e-9 and far > 20
        near, near_crowding, stride = far, far_crowding, 3 * stride
        if sated:
            break
    return _load_beyond_limit(cell) if near_crowding <= 0 else math.inf


_least_load_share = root_finder(_overload)


@inner
def _weigh(cell: Records) -> None:
    """Scale the prices so that the emission that comes with a unit of load costs about 1."""
    most = scale = 0.0
    for link in cell:
        most = max(most, link.emission_price)
    for link in cell:
        link.emission_price = link.emission_price / most + _LEAST_PRICE if most > 0 else 1.0
        if link.long_cycles > 0:
            # The slope of the energy of computing, a little past where that alone would take up the level.
            x = min(max(offload_for(link, 0.8 * link.level), link.long_least_x), 0.999)
            link.emission_per_load = link.long_bits_per_slot * saving(link, x) / link.long_load
        else:
            spent = link.short_local if link.short_local < math.inf else link.level
            link.emission_per_load = link.short_bits_per_slot * spent / max(link.short_load, 1e-300)
        scale = max(scale, link.emission_price * link.emission_per_load)
    for link in cell:
        link.emission_price /= scale


@inner
def _hand_out_whole(cell: Records, ap: Ap) -> None:
    """Give each spare subcarrier to the single-service user whose priced emission it lowers most.

    A wider band keeps a radio awake for longer, which its user pays for by offloading more, if the server has room.
    """
    spare = ap.subcarriers
    for link in cell:
        spare -= subcarriers(link)
    for _ in range(round(spare)):
        best, best_gain, room = -1, 0.0, max(-_load_beyond_limit(cell), 0.0)
        for k, link in enumerate(cell):
            count = subcarriers(link)
            if count > 0 and not is_dual(link):
                loaded = load(link) * (1 + 1e-9) + room if link.long_awake_n > 0 else 1e300
                wider = emission(link) if single_load(link, count + 1) <= loaded else math.inf
                single_load(link, count)
                gain = link.emission_price * (emission(link) - wider)
                if gain > best_gain:
                    best, best_gain = k, gain
        if best < 0:
            return
        single_load(cell[best], subcarriers(cell[best]) + 1)


@inner
def _priced_emission(cell: Records, ap: Ap, overload: float) -> float:
    """Price the load until `overload` is gone. Gives the sum of price times emission, or infinity if it stays."""
    if overload > 0:
        least = _overload(1.0, cell, ap)
        if least <= 0:
            overload = _overload(_least_load_share(0.0, overload, 1.0, least, 1e-7, (cell, ap)), cell, ap)
    total = 0.0
    for link in cell:
        total += link.emission_price * emission(link)
    return total if overload <= 1e-9 else math.inf


@linked
def allocate_least_power(cell: Records, ap: Ap, level: float, rise: float) -> bool:
    """Meet the level at the least sum of `emission_price` times emission, if it can be met at this noise."""
    if not excess_at(math.log(rise), cell, ap, level) <= 0:
        return False
    _weigh(cell)
    if ap.whole:
        _hand_out_whole(cell, ap)
        return True
    overload, duals = _overload(0.0, cell, ap), 0
    free = _priced_emission(cell, ap, overload)
    for link in cell:
        duals += is_dual(link)
    if overload > 0 and duals:
        # The prices may send a dual-service user's URLLC to the server, whose limit then falls, and only a loud
        # allocation undoes that. So those who can keep it are held to that, if it is quieter.
        excess_at(math.log(rise), cell, ap, level)
        for link in cell:
            link.mode = KEEPS if is_dual(link) and link.short_x == 0 else link.mode
        if _priced_emission(cell, ap, _overload(0.0, cell, ap)) < free:
            return True
        excess_at(math.log(rise), cell, ap, level)
        free = _priced_emission(cell, ap, _overload(0.0, cell, ap))
    # Rounding at the very limit, or a dual-service user's jump, can defeat the prices.
    return free < math.inf or excess_at(math.log(rise), cell, ap, level) <= 0
