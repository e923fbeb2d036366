"""A delay-tolerant flow on one link. Energies are in J/Mbit of the whole flow.

Offloading the share x leaves k (1 - x) (C + (1 - x) w)^2 to spend on computing, where w is the offered cycles per slot
and C the clock that the user's URLLC flow needs, if it has one. Spending t on sending needs x n0 / F(ln(t / (x e0)))
subcarriers, where F is the spectral efficiency and e0 the least that a bit can cost.
"""

import math

from edgetwin.solver.cell.ergodic import MAX_LOG_EXCESS, efficiency
from edgetwin.solver.cell.records import Link
from edgetwin.solver.cell.roots import guarded_step, root_finder
from edgetwin.twin.jit import inner


@inner
def set_long(link: Link, subcarriers: float, offload: float, sending: float) -> None:
    link.long_n, link.long_x, link.long_t = subcarriers, offload, sending


@inner
def bit_cost(link: Link, offload: float) -> float:
    """What computing a bit costs this user, in either service, at the clock that this much offloading leaves."""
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
    return offload * link.long_n0 / efficiency(math.log(excess))[0] if excess > 1 else math.inf


@inner
def sending_budget(link: Link, offload: float) -> float:
    return min(link.level - computing(link, offload), link.long_max_t)


@inner
def long_demand(link: Link, price: float, least_offload: float) -> bool:
    """Meet the level at the least n + price * load, if it can be met. The objective is convex in x."""
    level = link.level
    if least_offload == 0 and computing(link, 0.0) <= level:
        set_long(link, 0.0, 0.0, 0.0)
        return True
    low, high = least_offload, 1.0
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
            f, f1, f2 = efficiency(log_excess)
            n, priced, drift = x * link.long_n0 / f, f * (1 + weight * f), lead / (budget * x)
            bend = link.clock_cost * link.long_cycles * (4 * link.short_clock + 6 * (1 - x) * link.long_cycles)
            # The objective's derivative, scaled to be free of poles.
            residual = budget * priced - f1 * lead
            slope = saved * priced + drift * (budget * (1 + 2 * weight * f) * f1 - f2 * lead) + f1 * bend * x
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
def _past_best(log_excess: float, link: Link, subcarriers: float) -> float:
    """Rises with the power, and crosses zero where energy is least or a bound on x or on power is met."""
    f, f1, _ = efficiency(log_excess)
    x = subcarriers * f / link.long_n0
    per_bit = link.long_e0 * math.exp(log_excess)
    # The user's own clock at which one more offloaded bit saves what it costs to send.
    marginal = per_bit * (1 + f / f1)
    clock = (math.sqrt(link.short_clock**2 + 3 * marginal / link.clock_cost) - 2 * link.short_clock) / 3
    best_x = min(max(1 - clock / link.long_cycles, link.long_least_x), 1.0)
    return x - min(best_x, link.long_max_t / per_bit)


_best_power = root_finder(_past_best)


@inner
def long_best_energy(link: Link, subcarriers: float) -> float:
    """Spend least on these subcarriers. Infinite if they cannot carry what the device cannot compute."""
    if link.long_least_x == 0 and (subcarriers == 0 or link.long_e0 >= saving(link, 0.0)):
        set_long(link, 0.0, 0.0, 0.0)
        return computing(link, 0.0)
    if subcarriers == 0 or long_subcarriers(link, link.long_least_x, link.long_max_t) > subcarriers:
        return math.inf
    # F(v) >= v, so x is past 1 here.
    high = min(link.long_n0 / subcarriers, MAX_LOG_EXCESS)
    v = _best_power(high, _past_best(high, link, subcarriers), 0.0, -1.0, 1e-12 * high, (link, subcarriers))
    x = min(max(subcarriers * efficiency(v)[0] / link.long_n0, link.long_least_x), 1.0)
    set_long(link, subcarriers, x, x * link.long_e0 * math.exp(v))
    return computing(link, x) + link.long_t


@inner
def least_sending(link: Link, subcarriers: float, offload: float) -> float:
    """The least t that carries this share on these subcarriers."""
    if offload == 0:
        return 0.0
    nats = offload * link.long_n0 / subcarriers
    if not nats < MAX_LOG_EXCESS:
        return math.inf
    v = 0.0
    for _ in range(60):
        f, f1, _ = efficiency(v)
        step = (nats - f) / f1
        v += step
        if abs(step) <= 1e-13 * v:
            break
    return offload * link.long_e0 * math.exp(v)


@inner
def _shortfall(offload: float, link: Link, subcarriers: float) -> float:
    return 1 - subcarriers / long_subcarriers(link, offload, sending_budget(link, offload)) if offload > 0 else 1.0


_least_offload = root_finder(_shortfall)


@inner
def long_least_offload(link: Link, subcarriers: float, least_offload: float) -> bool:
    """Meet the level on these subcarriers with the least x, if it can be met."""
    if not long_demand(link, 0.0, least_offload) or link.long_n > subcarriers:
        return False
    x = least_offload
    shortfall = _shortfall(x, link, subcarriers)
    if link.long_x > x and shortfall > 0:
        x = _least_offload(x, shortfall, link.long_x, link.long_n / subcarriers - 1, 1e-13, (link, subcarriers))
    set_long(link, subcarriers, x, least_sending(link, subcarriers, x))
    return True
