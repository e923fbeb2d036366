"""A delay-tolerant flow on one link. Energies are in J/Mbit of the whole flow.

Offloading the share x leaves k (1 - x) (C + (1 - x) w)^2 to spend on computing, where w is the offered cycles per slot
and C the clock that the user's URLLC flow needs, if it has one. Spending t on sending needs x n0 / F(ln(t / (x e0)))
subcarriers, where F is the spectral efficiency and e0 the least that a bit can cost.

A radio that draws power of its own sends in bursts, and adds the larger of `long_awake_n` n and `long_awake_t` t. Its
cost for each offloaded bit then depends on v = ln(t / (x e0)) alone, and first falls with v and then rises.
Where a link has whole blocks and a lowest scheme, v also has limits, and the same search serves.
"""

import math

from edgetwin.solver.cell.ergodic import MAX_LOG_EXCESS, efficiency
from edgetwin.solver.cell.records import Link
from edgetwin.solver.cell.roots import guarded_step, root_finder
from edgetwin.twin.jit import inner, linked

# Above any ratio of energy to level, for a flow that no bandwidth carries.
_HOPELESS = 1e12


@inner
def set_long(link: Link, subcarriers: float, offload: float, sending: float) -> None:
    link.long_n, link.long_x, link.long_t = subcarriers, offload, sending


@inner
def bit_cost(link: Link, offload: float) -> float:
    """What computing a delay-tolerant bit costs this user, at the clock that this much offloading leaves."""
    return link.clock_cost * (link.short_clock + (1 - offload) * link.long_cycles) ** 2


@inner
def computing(link: Link, offload: float) -> float:
    return (1 - offload) * bit_cost(link, offload)


@inner
def saving(link: Link, offload: float) -> float:
    """Minus the derivative of `computing`."""
    own = (1 - offload) * link.long_cycles
    return link.clock_cost * (link.short_clock + own) * (link.short_clock + 3 * own)


@inner
def bend(link: Link, offload: float) -> float:
    """The second derivative of `computing`."""
    return link.clock_cost * link.long_cycles * (4 * link.short_clock + 6 * (1 - offload) * link.long_cycles)


@inner
def offload_saving(link: Link, marginal: float) -> float:
    """The x at which one more offloaded bit saves this much."""
    clock = (math.sqrt(link.short_clock**2 + 3 * marginal / link.clock_cost) - 2 * link.short_clock) / 3
    return 1 - clock / link.long_cycles


@inner
def radio_cost(link: Link, subcarriers: float, sending: float) -> float:
    """What the whole radio spends."""
    awake = link.long_awake_t > 0 and sending > 0
    return sending + max(link.long_awake_n * subcarriers, link.long_awake_t * sending) if awake else sending


@inner
def offload_for(link: Link, energy: float) -> float:
    """The x at which computing costs `energy`; negative if it never costs as much."""
    x = 1 - (energy / (link.clock_cost * link.long_cycles**2)) ** (1 / 3)
    if link.short_clock > 0:
        for _ in range(100):
            step = (computing(link, x) - energy) / saving(link, x)
            x += step
            if step < 1e-15:
                break
    return x


@inner
def long_subcarriers(link: Link, offload: float, sending: float) -> float:
    if offload == 0:
        return 0.0
    excess = sending / (offload * link.long_e0)
    return offload * link.long_n0 / efficiency(link, math.log(excess))[0] if excess > 1 else math.inf


@inner
def sending_budget(link: Link, offload: float) -> float:
    """The highest t. On many subcarriers the radio's own power may leave less."""
    return min((link.level - computing(link, offload)) * link.long_amplified, link.long_max_t)


@inner
def in_bursts(link: Link) -> bool:
    return link.long_awake_t > 0 or link.long_densest > 0


@inner
def _within_one_block(link: Link, high: float) -> float:
    """The highest v up to `high` at which one block stays within the power limit. Negative if there is none."""
    if link.long_densest == 0:
        return high
    allowed, v = math.log(link.long_densest * link.long_n0 / link.long_e0), high
    for _ in range(60):
        f, f1, _ = efficiency(link, v)
        over = v + math.log(f) - allowed
        if abs(over) < 1e-12 or (over < 0 and v == high):
            break
        if over > 0 and v == link.long_lowest_v:
            return -1.0
        v = max(v - over / (1 + f1 / f), link.long_lowest_v)
    return v


@linked
def demand_in_bursts(link: Link, price: float, least: float, most: float, max_sending: float) -> float:
    """`long_demand` for a radio that draws power of its own, with x between these. Below 1 if the level is met.

    Each v has one x that is stationary. Past the cheapest v the energy rises along that path, so safeguarded Newton
    steps find where it meets the level. Where it never does, they end at the least energy over the level.
    """
    budget, low = min(sending_budget(link, most), max_sending), link.long_lowest_v
    needed = least * link.long_e0 * (math.exp(low) if low else 1.0)
    if not budget > needed:
        return _HOPELESS * max(needed, 1e-100) / max(budget, 1e-100)
    high = _within_one_block(link, min(math.log(budget / (least * link.long_e0)), MAX_LOG_EXCESS))
    if high < 0:
        return _HOPELESS
    weight, low_untried, high_untried = price * link.long_load / link.long_n0, low > 0, True
    v = max(min(link.long_guess_v or (high if least == most else 3.0), high), low)
    for attempt in range(200):
        (f, f1, f2), sent = efficiency(link, v), link.long_e0 * math.exp(v)
        band, top = link.long_awake_n * link.long_n0 / f, sent * link.long_awake_t
        cost, rising = sent + max(band, top), sent - band * f1 / f if band > top else sent + top
        x, drift = least, 0.0
        if least < most and rising > 0:
            scale, priced = sent if band > top else cost, f * (1 + weight * f) / f1
            free = offload_saving(link, cost + rising * priced)
            x = max(min(free, most, max_sending / sent), least)
            if x == free:
                drift = -scale * (2 + 2 * weight * f + priced * (1 - f2 / f1)) / bend(link, x)
            elif least < x < most:
                drift = -x
        energy = computing(link, x) + x * cost
        step = math.log(link.level / energy) * energy / (x * rising + (cost - saving(link, x)) * drift)
        if rising > 0 and energy > link.level:
            high, high_untried = v, False
        else:
            low, low_untried, step = v, False, step if rising > 0 else math.inf
        # At the power limit the energy can be so steep in v that a tiny step still decides whether the level is met.
        just_over = 5e-10 < energy / link.level - 1 < 1e-3
        if min(abs(step), high - low) < (1e-15 * v if just_over else 1e-10):
            break
        # The path jumps where the band and the power limit a burst alike, so a step stops just past there.
        to_jump = 2 * (band - top) / ((band + top) * (1 + f1 / f))
        if least < most and step * to_jump >= to_jump**2:
            step = to_jump + math.copysign(4e-11, step)
        v = guarded_step(v, step if attempt < 12 or attempt % 2 else math.nan, low, high, low_untried, high_untried)
    # At that jump the level picks x.
    for _ in range(50 if least < most else 0):
        gain = saving(link, x) - cost
        if abs(energy - link.level) < 1e-12 * energy or gain <= 0:
            break
        before, x = x, max(min(x + (energy - link.level) / gain, most, max_sending / sent), least)
        energy = computing(link, x) + x * cost
        if x == before:
            break
    link.long_guess_v = v
    set_long(link, x * link.long_n0 / f, x, x * sent)
    return min(energy / link.level - 1e-9, _HOPELESS)


@inner
def long_demand(link: Link, price: float, least_offload: float) -> bool:
    """Meet the level at the least n + price * load, if it can be met. The objective is convex in x."""
    level = link.level
    if least_offload == 0 and computing(link, 0.0) <= level:
        set_long(link, 0.0, 0.0, 0.0)
        return True
    low, high = least_offload, 1.0
    if in_bursts(link):
        return demand_in_bursts(link, price, low, high, link.long_max_t) < 1
    if level > link.long_max_t:
        # Once the power limit binds, offloading more frees energy that cannot be spent.
        high = max(low, offload_for(link, level - link.long_max_t))
    x = link.long_guess_x
    if not 0.1 * level < computing(link, x) < 0.98 * level:
        x = offload_for(link, 0.6 * level)
    x = min(max(x, low), high) if max(x, low) > 0 else high / 2
    weight, low_untried, high_untried = price * link.long_load / link.long_n0, low > 0, True
    n = math.inf
    for _ in range(200):
        budget, saved = sending_budget(link, x), saving(link, x)
        lead = saved * x - budget
        if budget > x * link.long_e0:
            log_excess = math.log(budget / (x * link.long_e0))
            f, f1, f2 = efficiency(link, log_excess)
            n, priced, drift = x * link.long_n0 / f, f * (1 + weight * f), lead / (budget * x)
            # The objective's derivative, scaled to be free of poles.
            residual = budget * priced - f1 * lead
            slope = saved * priced + drift * (budget * (1 + 2 * weight * f) * f1 - f2 * lead) + f1 * bend(link, x) * x
            step = -residual / slope if slope > 0 else -math.copysign(1.0, residual)
            if abs(step) * (saved / budget + 1 / x) < 1e-6 * min(log_excess, 1.0) and low <= x + step <= high:
                n *= 1 + step * (1 / x - f1 / f * drift)
                x += step
                break
        else:
            n, residual, step = math.inf, -lead, math.copysign(1.0, lead)
            low_untried &= x > low
        if residual < 0:
            low, low_untried = x, False
        else:
            high, high_untried = x, False
        if high - low <= 1e-14:
            break
        x = guarded_step(x, step, low, high, low_untried, high_untried and n < math.inf)
    link.long_guess_x = x
    set_long(link, n, x, sending_budget(link, x))
    return n < math.inf


@inner
def _past_best(log_excess: float, link: Link, subcarriers: float, fewest: float) -> float:
    """Rises with the power, and crosses zero where energy is least or a bound on x or on power is met."""
    f, f1, _ = efficiency(link, log_excess)
    x = subcarriers * f / link.long_n0
    per_bit = link.long_e0 * math.exp(log_excess)
    marginal, band = per_bit * (1 + f / f1), link.long_awake_n * link.long_n0 / f
    if link.long_awake_t * per_bit > band:
        marginal *= 1 + link.long_awake_t
    best_x = min(max(offload_saving(link, marginal), link.long_least_x), 1.0)
    past = x - min(best_x, link.long_max_t / per_bit)
    if band > 0 and fewest < subcarriers:
        # While a bit's cost still falls with the power, shorter bursts on fewer subcarriers are better.
        return min(past, math.log(per_bit * max(f / f1, link.long_awake_t) / band))
    return past


_best_power = root_finder(_past_best)


@inner
def _best_at(link: Link, v: float, subcarriers: float) -> float:
    """Spend least at this v, which is one of its limits, on at most these subcarriers."""
    x = cost = 0.0
    if v >= 0:
        per_share, sent = link.long_n0 / efficiency(link, v)[0], link.long_e0 * math.exp(v)
        cost = radio_cost(link, per_share, sent)
        most = min(subcarriers / per_share, link.long_max_t / sent, 1.0)
        x = min(max(offload_saving(link, cost), link.long_least_x), most)
    return computing(link, x) + x * cost if x >= link.long_least_x else math.inf


@inner
def long_best_energy(link: Link, subcarriers: float, fewest: float) -> float:
    """Spend least on these subcarriers, or on fewer if `fewest` is 0. Infinite if they cannot carry what they must."""
    if link.long_least_x == 0 and (subcarriers == 0 or link.long_e0 >= saving(link, 0.0)):
        set_long(link, 0.0, 0.0, 0.0)
        return computing(link, 0.0)
    if subcarriers == 0 or long_subcarriers(link, link.long_least_x, link.long_max_t) > subcarriers:
        return math.inf
    # For the paper's radio F(v) >= v, so x is past 1 here.
    high = MAX_LOG_EXCESS if link.rate_table or link.long_awake_t else min(link.long_n0 / subcarriers, MAX_LOG_EXCESS)
    past = _past_best(high, link, subcarriers, fewest)
    v = _best_power(high, past, 0.0, -1.0, 1e-12 * min(high, link.long_n0 / subcarriers), (link, subcarriers, fewest))
    allowed = _within_one_block(link, max(v, link.long_lowest_v))
    if allowed != v:
        return _best_at(link, allowed, subcarriers)
    f = efficiency(link, v)[0]
    x = min(max(subcarriers * f / link.long_n0, link.long_least_x), 1.0)
    if link.long_awake_t > 0 and fewest < subcarriers:
        cost = radio_cost(link, link.long_n0 / f, link.long_e0 * math.exp(v))
        x = max(min(x, offload_saving(link, cost)), link.long_least_x)
        subcarriers = x * link.long_n0 / f
    set_long(link, subcarriers, x, x * link.long_e0 * math.exp(v))
    return computing(link, x) + radio_cost(link, subcarriers, link.long_t)


@inner
def least_sending(link: Link, subcarriers: float, offload: float) -> float:
    """The least t that carries this share on these subcarriers."""
    if offload == 0:
        return 0.0
    nats = offload * link.long_n0 / subcarriers
    if not nats < min(MAX_LOG_EXCESS, efficiency(link, MAX_LOG_EXCESS)[0]):
        return math.inf
    v = 0.0
    for _ in range(60):
        f, f1, _ = efficiency(link, v)
        step = (nats - f) / f1
        v = max(v + step, 0.0)
        if abs(step) <= 1e-13 * v:
            break
    return offload * link.long_e0 * math.exp(v)


@inner
def _shortfall(offload: float, link: Link, subcarriers: float) -> float:
    budget = min(sending_budget(link, offload), link.level - computing(link, offload) - link.long_awake_n * subcarriers)
    return 1 - subcarriers / long_subcarriers(link, offload, budget) if offload > 0 else 1.0


_least_offload = root_finder(_shortfall)


@inner
def long_least_offload(link: Link, subcarriers: float, least_offload: float) -> bool:
    """Meet the level on these subcarriers with the least x, if it can be met."""
    if not long_demand(link, 0.0, least_offload) or link.long_n > subcarriers:
        return False
    x, enough, spare = least_offload, link.long_x, link.long_n / subcarriers - 1
    shortfall = _shortfall(x, link, subcarriers)
    if link.long_awake_t > 0 and enough > 0 and shortfall > 0:
        # Spare subcarriers keep the radio awake, so the share that met the level on fewer may miss it on these.
        if long_best_energy(link, subcarriers, subcarriers) > link.level or link.long_x < x:
            return False
        enough, spare = link.long_x, min(_shortfall(link.long_x, link, subcarriers), 0.0)
    if enough > x and shortfall > 0:
        x = _least_offload(x, shortfall, enough, spare, 1e-13, (link, subcarriers))
    set_long(link, subcarriers, x, least_sending(link, subcarriers, x))
    return True
