"""A URLLC flow on one link. Energies are in J/Mbit.

The flow spends L on a bit that it computes and t on one that it sends, so offloading with probability x costs
(1 - x) L + x t. It sends when the fading gain exceeds g = -ln x, and on n subcarriers decodes if t g >= noise * rho(n),
with rho(n) = n (exp(A / sqrt(n) + B / n) - 1): equations (24) and (25) of the paper.
"""

import math

from edgetwin.solver.cell.records import Link
from edgetwin.solver.cell.roots import guarded_step
from edgetwin.twin.jit import inner


@inner
def rho(link: Link, subcarriers: float) -> float:
    return subcarriers * math.expm1(link.short_a / math.sqrt(subcarriers) + link.short_b / subcarriers)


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
def set_short(link: Link, subcarriers: float, offload: float, sending: float) -> None:
    link.short_n, link.short_x, link.short_t = subcarriers, offload, sending


@inner
def fading_threshold(link: Link, local: float, sending: float) -> float:
    """The g at which the flow spends exactly the link's level."""
    return math.log1p((link.level - sending) / (local - link.level))


@inner
def short_on_power(link: Link, local: float, sending: float) -> bool:
    """Meet the level at this t on the fewest subcarriers, if it can be met."""
    link.short_t = sending
    target = sending * fading_threshold(link, local, sending) / link.short_noise
    if not target >= link.short_least_rho:
        return False
    set_short(link, _inverse_rho(link, target), (local - link.level) / (local - sending), sending)
    return True


@inner
def short_demand(link: Link, price: float, local: float, max_sending: float) -> bool:
    """Meet the level at the least n + price * load, if it can be met.

    With the energy at the level, t decides everything. Safeguarded Newton steps solve
    (L - t) g - t + price * load * x * noise * rho'(n) = 0, whose left side falls with t.
    """
    level = link.level
    if local <= level:
        set_short(link, 0.0, 0.0, 0.0)
        return True
    weight = price * link.short_load * link.short_noise
    low, high, high_untried = 0.0, min(level, max_sending), max_sending < level
    t = min(level * (link.short_guess_t if link.short_guess_t > 0 else 0.5), high)
    for _ in range(200):
        g = fading_threshold(link, local, t)
        residual, slope = (local - t) * g - t, -g - 2
        target = t * g / link.short_noise
        if weight > 0 and target >= link.short_least_rho:
            n = _inverse_rho(link, target)
            u, w, grown = link.short_a / math.sqrt(n), link.short_b / n, 1 + target / n
            first = grown * (1 - u / 2 - w) - 1
            second = grown * ((u / 2 + w) ** 2 - u / 4) / n
            x = (local - level) / (local - t)
            slope += min(weight * x * (first + second / first * residual / link.short_noise) / (local - t), 0.0)
            residual += weight * x * first
        if residual > 0:
            low = t
        else:
            high, high_untried = t, False
        step = -residual / slope
        if weight == 0 and abs(step) <= 1e-6 * t and t + step <= high:
            t += step
            break
        if abs(step) <= 1e-10 * t or high - low <= 1e-13 * t:
            break
        t = guarded_step(t, step, low, high, False, high_untried)
    link.short_guess_t = t / level
    # At a high price the search ends on the edge of what decodes, perhaps just outside it.
    return short_on_power(link, local, t) or (high - t <= 1e-9 * t and short_on_power(link, local, high))


@inner
def short_best_energy(link: Link, subcarriers: float) -> float:
    """Spend least on these subcarriers: the closed form of equations (28) and (29)."""
    needed = link.short_noise * rho(link, subcarriers)
    ratio = needed / link.short_local
    g = max((ratio + math.sqrt(ratio * (ratio + 4))) / 2, needed / link.short_max_t)
    if not g < 700:
        set_short(link, 0.0, 0.0, 0.0)
        return link.short_local
    set_short(link, subcarriers, math.exp(-g), needed / g)
    return -math.expm1(-g) * link.short_local + link.short_x * link.short_t


@inner
def short_least_offload(link: Link, subcarriers: float, local: float, max_sending: float) -> bool:
    """Meet the level on these subcarriers with the least x, if it can be met. t g is concave, so Newton climbs."""
    needed = link.short_noise * rho(link, subcarriers)
    t = 0.0
    for _ in range(100):
        g = fading_threshold(link, local, t)
        slope = g - t / (local - t)
        step = (needed - t * g) / slope
        t += step
        if not (slope > 0 and t < link.level and t <= max_sending):
            return False
        if step <= 1e-12 * t:
            break
    set_short(link, subcarriers, (local - link.level) / (local - t), t)
    return True
