"""Compiled one-dimensional searches.

Numba cannot cache a function that takes another as an argument, so each search is made for its function.
"""

import math
from collections.abc import Callable
from typing import Any

from edgetwin.twin.jit import inner

Search = Callable[..., float]
_GOLDEN = (3 - math.sqrt(5)) / 2


def _compile_for(search: Search, function: Search) -> Search:
    # Cached kernels are linked by symbol name, so two searches must never share one.
    search.__qualname__ = f"{search.__name__}_{function.__module__}_{function.__name__}"
    return inner(search)


def root_finder(function: Search) -> Search:
    """Chandrupatla's method: inverse quadratic steps where they are safe, bisection elsewhere.

    The result is called as root(a, f(a), b, f(b), tolerance, args), where f(a) > 0 >= f(b). It returns a point within
    the tolerance of the crossing at which f <= 0. Infinite values and jumps are allowed.
    """

    def root(a: float, fa: float, b: float, fb: float, tolerance: float, args: Any) -> float:
        step = min(max(fa / (fa - fb), 0.1), 0.9) if math.isfinite(fa - fb) else 0.5
        while abs(b - a) > tolerance:
            margin = 0.49 * tolerance / abs(b - a)
            x = a + min(max(step, margin), 1 - margin) * (b - a)
            if x in (a, b):
                break
            fx = function(x, *args)
            if (fx <= 0) == (fa <= 0):
                c, fc = a, fa
            else:
                c, fc, b, fb = b, fb, a, fa
            a, fa = x, fx
            along, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
            step = 0.5
            if rise**2 < along and (1 - rise) ** 2 < 1 - along:
                step = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        return a if fa <= 0 else b

    return _compile_for(root, function)


def minimiser(function: Search) -> Search:
    """Brent's method for a function with one valley: parabolic steps where they are safe, golden sections elsewhere.

    The result is called as minimum(low, high, start, tolerance, args). Its last call of the function is at the point
    that it returns, so what the function records belongs to the answer.
    """

    def minimum(low: float, high: float, start: float, tolerance: float, args: Any) -> float:
        first, last = low, high
        x = second = third = start if low < start < high else (low + high) / 2
        fx = f_second = f_third = function(x, *args)
        step = earlier_step = 0.0
        while max(x - low, high - x) > 2 * tolerance:
            p, q = (x - second) * (fx - f_third), (x - third) * (fx - f_second)
            vertex = ((x - third) * q - (x - second) * p) / (2 * (p - q))
            wider_side = low - x if x - low > high - x else high - x
            if abs(vertex) < abs(earlier_step) / 2 and low < x + vertex < high:
                earlier_step, step = step, vertex
                if min(x + step - low, high - x - step) < 2 * tolerance:
                    step = math.copysign(tolerance, wider_side)
            else:
                earlier_step, step = wider_side, _GOLDEN * wider_side
            probe = x + math.copysign(max(abs(step), tolerance), step)
            f_probe = function(probe, *args)
            if f_probe <= fx:
                low, high = (x, high) if probe > x else (low, x)
                third, f_third, second, f_second, x, fx = second, f_second, x, fx, probe, f_probe
                continue
            low, high = (low, probe) if probe > x else (probe, high)
            if f_probe <= f_second or second == x:
                third, f_third, second, f_second = second, f_second, probe, f_probe
            elif f_probe <= f_third or third in (x, second):
                third, f_third = probe, f_probe
        for end in (first, last):
            if abs(end - x) <= 2 * tolerance and function(end, *args) <= fx:
                return end
        function(x, *args)
        return x

    return _compile_for(minimum, function)


@inner
def guarded_step(x: float, step: float, low: float, high: float, low_untried: bool, high_untried: bool) -> float:
    """Newton's step if it stays inside the bracket, else the end that it points to if untried, else the middle."""
    if low < x + step < high:
        return x + step
    if low_untried and x + step <= low:
        return low
    if high_untried and x + step >= high:
        return high
    return (low + high) / 2
