"""A URLLC flow on one link. Energies are in J/Mbit.

The flow spends L on a bit that it computes and t on one that it sends, so offloading with probability x costs
(1 - x) L + x t. It sends when the fading gain exceeds g = -ln x, and on n subcarriers decodes if t g >= noise * rho(n),
with rho(n) = n (exp(A / sqrt(n) + B / n) - 1): equations (24) and (25) of the paper.

A radio that draws c while it sends takes c from both L and the level. Past fading order 1, g comes from fading.py.
A flow that must offload has x = 1 and an infinite L, and its noise holds the margin for fades, so that g = 1. So has
one with a configured grant while it sends: see grant.py.
"""

import math

from edgetwin.solver.cell.fading import above, below, best_gain, gain_at_odds
from edgetwin.solver.cell.records import Link
from edgetwin.solver.cell.roots import guarded_step
from edgetwin.twin.jit import inner


@inner
def rho(link: Link, subcarriers: float) -> float:
    return subcarriers * math.expm1(link.short_a / math.sqrt(subcarriers) + link.short_b / subcarriers)


@inner
def rho_slopes(link: Link, subcarriers: float, rho_there: float) -> tuple[float, float]:
    """Its first two derivatives."""
    u, w, grown = link.short_a / math.sqrt(subcarriers), link.short_b / subcarriers, 1 + rho_there / subcarriers
    return grown * (1 - u / 2 - w) - 1, grown * ((u / 2 + w) ** 2 - u / 4) / subcarriers


@inner
def useful_subcarriers(link: Link) -> float:
    """Where rho is least. More bandwidth than this needs more power."""
    a, b = link.short_a, link.short_b
    # In v = 1 / sqrt(n) the condition is convex, and this start lies above its root.
    v = min(1 / math.sqrt(b), 2 / a)
    for _ in range(60):
        kept = math.exp(-(a + b * v) * v)
        step = ((a / 2 + b * v) * v + kept - 1) / (a / 2 + 2 * b * v - (a + 2 * b * v) * kept)
        v -= step
        if abs(step) < 1e-7 * v:
            break
    return 1 / (v * v)


@inner
def _inverse_rho(link: Link, target: float) -> float:
    """The fewest subcarriers n with rho(n) <= target, by Newton's method in 1 / sqrt(n) from the last answer."""
    a, b, least = link.short_a, link.short_b, 1 / math.sqrt(link.short_useful)
    v = 1 / math.sqrt(link.short_guess_n) if link.short_guess_n > 0 else max(math.sqrt(math.log1p(target) / b), least)
    for _ in range(100):
        gain = 1 + target * v * v
        slope = a + 2 * b * v - 2 * target * v / gain
        step = ((a + b * v) * v - math.log(gain)) / slope if slope > 0 else -v
        v = min(max(v - step, least), 2 * v)
        # Newton's error is the square of its step, over the distance to the double root at the useful bandwidth.
        if step * step <= 1e-13 * v * (v - least) + 1e-24:
            break
    link.short_guess_n = 1 / (v * v)
    return link.short_guess_n


@inner
def _fewest_steps(link: Link, target: float) -> float:
    """The same for a grant, by bisection."""
    low, high = round(link.short_fewest / link.short_step), round(link.short_useful / link.short_step)
    middle = low
    while low < high:
        low, high = (low, middle) if rho(link, middle * link.short_step) <= target else (middle + 1, high)
        middle = (low + high) // 2
    return high * link.short_step


@inner
def set_on_grant(link: Link, subcarriers: float) -> None:
    link.short_n, link.short_x, link.short_t = subcarriers, 1.0, link.short_noise * rho(link, subcarriers)


@inner
def set_short(link: Link, subcarriers: float, offload: float, sending: float) -> None:
    link.short_n, link.short_x, link.short_t = subcarriers, offload, sending


@inner
def fading_threshold(link: Link, local: float, sending: float) -> float:
    """The g at which the flow spends exactly the link's level."""
    if local == math.inf or link.short_step > 0:
        return 1.0
    odds = (link.level - link.short_awake - sending) / (local - link.level)
    return math.log1p(odds) if link.fading_order == 1 else gain_at_odds(link, odds)


@inner
def _offload_at(link: Link, local: float, sending: float) -> float:
    return (local - link.level) / (local - link.short_awake - sending) if local < math.inf else 1.0


@inner
def short_on_power(link: Link, local: float, sending: float, threshold: float) -> bool:
    """Meet the level at this t on the fewest subcarriers, if it can be met. `threshold` is its g, or 0 if unknown."""
    link.short_t = sending
    target = sending * (threshold or fading_threshold(link, local, sending)) / link.short_noise
    if not target >= link.short_least_rho:
        return False
    set_short(link, max(_inverse_rho(link, target), link.short_fewest), _offload_at(link, local, sending), sending)
    return True


@inner
def _on_best_power(link: Link, price: float, local: float, max_sending: float) -> bool:
    """With the energy at the level, t decides everything.

    Safeguarded Newton steps solve (L - t) g - t h + price load x noise rho'(n) = 0. The left side falls with t.
    """
    level, saved = link.level - link.short_awake, local - link.short_awake
    weight = price * link.short_load * link.short_noise
    low, high, high_untried = 0.0, min(level, max_sending), max_sending < level
    t = min(level * (link.short_guess_t if link.short_guess_t > 0 else 0.5), high)
    for _ in range(200):
        g = fading_threshold(link, local, t)
        h = above(link, g)
        residual, slope = (saved - t) * g - t * h, -g - 2 * h
        if link.fading_order > 1:
            slope += t * h * (h - 1 - h * (link.fading_order - 1) / g) / (saved - t)
        target = t * g / link.short_noise
        if weight > 0 and target >= link.short_least_rho:
            first, second = rho_slopes(link, _inverse_rho(link, target), target)
            x = _offload_at(link, local, t)
            slope += min(weight * x * (first + second / first * residual / link.short_noise) / (saved - t), 0.0)
            residual += weight * x * first
        if residual > 0:
            low = t
        else:
            high, high_untried = t, False
        step = -residual / slope
        if weight == 0 and abs(step) <= 1e-6 * t and t + step <= high:
            t, g = t + step, 0.0
            break
        if abs(step) <= 1e-10 * t or high - low <= 1e-13 * t:
            break
        t, g = guarded_step(t, step, low, high, False, high_untried), 0.0
    link.short_guess_t = t / level
    # At a high price the search ends on the edge of what decodes, perhaps just outside it.
    return short_on_power(link, local, t, g) or (high - t <= 1e-9 * t and short_on_power(link, local, high, 0.0))


@inner
def short_demand(link: Link, price: float, local: float, max_sending: float) -> bool:
    """Meet the level at the least n + price * load, if it can be met."""
    if local <= link.level:
        set_short(link, 0.0, 0.0, 0.0)
        return True
    if link.level <= link.short_awake:
        return False
    if link.short_step > 0:
        link.short_t = min(link.level - link.short_awake, max_sending)
        target = link.short_t / link.short_noise
        if target >= link.short_least_rho:
            set_on_grant(link, _fewest_steps(link, target))
        return target >= link.short_least_rho
    if local == math.inf:
        met = short_on_power(link, local, min(link.level - link.short_awake, max_sending), 1.0)
    else:
        met = _on_best_power(link, price, local, max_sending)
    if met and link.short_n == link.short_fewest:
        # At the top modulation more power saves no subcarrier.
        short_least_offload(link, link.short_n, local, max_sending)
    return met


@inner
def short_best_energy(link: Link, subcarriers: float) -> float:
    """Spend least on these subcarriers: the closed form of equations (28) and (29)."""
    needed = link.short_noise * rho(link, subcarriers)
    set_short(link, 0.0, 0.0, 0.0)
    if subcarriers < link.short_fewest or link.short_local <= link.short_awake:
        return link.short_local
    if link.short_local == math.inf or link.short_step > 0:
        set_short(link, subcarriers, 1.0, needed)
        return needed + link.short_awake if needed <= link.short_max_t else math.inf
    ratio = needed / (link.short_local - link.short_awake)
    g = (ratio + math.sqrt(ratio * (ratio + 4))) / 2
    g = max(best_gain(link, ratio, g) if link.fading_order > 1 and g < 700 else g, needed / link.short_max_t)
    if not g < 700:
        return link.short_local
    kept, x = -math.expm1(-g), math.exp(-g)
    if link.fading_order > 1:
        odds = below(link, g) / above(link, g)
        kept, x = odds / (1 + odds), 1 / (1 + odds)
    set_short(link, subcarriers, x, needed / g)
    return kept * link.short_local + x * (link.short_t + link.short_awake)


@inner
def short_least_offload(link: Link, subcarriers: float, local: float, max_sending: float) -> bool:
    """Meet the level on these subcarriers with the least x, if it can be met. t g is concave, so Newton climbs."""
    needed = link.short_noise * rho(link, subcarriers)
    t = 0.0
    if subcarriers < link.short_fewest:
        return False
    for _ in range(100):
        g = fading_threshold(link, local, t)
        slope = g - t * above(link, g) / (local - link.short_awake - t)
        step = (needed - t * g) / slope
        t += step
        if not (slope > 0 and t < link.level - link.short_awake and t <= max_sending):
            return False
        if step <= 1e-12 * t:
            break
    set_short(link, subcarriers, _offload_at(link, local, t), t)
    return True
