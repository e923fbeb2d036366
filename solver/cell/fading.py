"""Fades of order M, where the gain is Gamma(M, 1). Order 1 has closed forms, which short_flow.py uses."""

import math

from edgetwin.solver.cell.records import Link
from edgetwin.twin.jit import inner, linked


@inner
def above(link: Link, gain: float) -> float:
    """h: the chance of a higher gain, over the density at this one. It is 1 at order 1."""
    ratio, inverse = 1.0, 1 / gain
    for k in range(1, link.fading_order):
        ratio = 1 + ratio * (k * inverse)
    return ratio


@inner
def below(link: Link, gain: float) -> float:
    """The chance of a lower gain, likewise."""
    ratio, term, k = 0.0, gain / link.fading_order, link.fading_order
    while term > 1e-13 * ratio:
        k += 1
        ratio, term = ratio + term, term * (gain / k)
    return ratio


@linked
def gain_at_odds(link: Link, odds: float) -> float:
    """The gain with these odds of a lower one, by Halley's method on both logarithms from the last answer."""
    if not odds > 0:
        return 0.0
    order = link.fading_order
    gain = link.short_guess_g if link.short_guess_g > 0 else order * min(odds, 1.0) ** (1 / order) / 2
    for _ in range(100):
        lower, higher = gain / below(link, gain), gain / above(link, gain)
        step = math.log(odds * lower / higher) / (lower + higher)
        step /= max(1 + step * (order - gain + higher - lower) / 2, 0.5)
        gain *= math.exp(min(step, 0.5)) if abs(step) > 1e-3 else 1 + step * (1 + step * (1 / 2 + step / 6))
        if abs(step) < 1e-3:
            break
    link.short_guess_g = gain
    return gain


@linked
def own_depth(link: Link, chance: float, order: int) -> float:
    """The gain below which a fade of this order falls with this chance; 1 for a flow that waits fades out."""
    usual, link.fading_order, link.short_guess_g = link.fading_order, order, 0.0
    depth = gain_at_odds(link, chance / (1 - chance)) if chance > 0 else 1.0
    link.fading_order = usual
    return depth


@linked
def best_gain(link: Link, ratio: float, start: float) -> float:
    """The root of g^2 = ratio (g + h), at which waiting for a better fade stops paying. `start` lies below it."""
    gain = max(start, link.fading_order / 100)
    for _ in range(100):
        h = above(link, gain)
        step = math.log(ratio * (gain + h) / gain**2) / (2 - h * (gain - link.fading_order + 1) / (gain + h))
        gain *= math.exp(step)
        if abs(step) < 1e-7:
            break
    return gain
