"""Problem P2: the lowest energy level that all users of one AP can meet. A cell is an array of their links."""

import math

import numpy as np

from edgetwin.solver.cell.grant import grant_overload, leave_room
from edgetwin.solver.cell.link import describe, forget, is_dual
from edgetwin.solver.cell.pricing import overload
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.cell.roots import root_finder
from edgetwin.solver.cell.whole import fits_whole
from edgetwin.solver.problem import Ap, Problem
from edgetwin.solver.records import Records, copy_record
from edgetwin.twin.jit import inlined, inner, kernel, linked
from edgetwin.twin.snapshot import Flags, Floats, Ints

_TOLERANCE = 1e-9
_USUAL_SPAN = 0.8
# What the worst user, and any other, may give up so that the rest need not send at full power.
_WORST_GIVES, _OTHERS_GIVE = 5e-6, 0.01


@inner
def open_cell(cell: Records, ap: Ap) -> None:
    ap.weight, ap.slope = 0.0, -0.2
    for link in cell:
        forget(link)


@linked
def excess(level: float, cell: Records, ap: Ap, accuracy: float) -> float:
    """At most 0 where the level can be met."""
    for link in cell:
        link.level = max(level, link.held)
    # A dual-service user may widen its grant to free power, which leaves the streams less. Then they try again.
    for attempt in range(4):
        if ap.peak_order:
            leave_room(cell, ap.subcarriers, attempt > 0)
        ratio = overload(cell, ap, accuracy)
        crowded = grant_overload(cell, ap.subcarriers) if ap.peak_order and ratio <= 1 else 0.0
        if crowded <= 1:
            break
        ratio = crowded
    if ap.whole and ratio <= 1 and not fits_whole(cell, int(ap.subcarriers)):
        return math.inf
    return 1 - 1 / max(ratio, 1e-3) if ratio < math.inf else math.inf


@inner
def _excess_above(root_log_ratio: float, low: float, cell: Records, ap: Ap) -> float:
    """Just above a floor, demand falls as the square root of the rise in level, so the search runs on that root."""
    return excess(low * math.exp(root_log_ratio**2), cell, ap, 0.3)


_lowest_above = root_finder(_excess_above)


@inlined
def _lowest_between(low: float, low_excess: float, high: float, cell: Records, ap: Ap, tolerance: float) -> float:
    """The lowest level above `low` that can be met, if `high` can. It is usually near `low`, so that is tried first."""
    near, near_excess, span = 0.0, low_excess, math.sqrt(math.log(high / low))
    for far in (min(_USUAL_SPAN, span), span):
        ap.weight = 0.0
        far_excess = _excess_above(far, low, cell, ap) if far > near else near_excess
        if far_excess <= 0:
            root = _lowest_above(near, near_excess, far, far_excess, tolerance / 2, (low, cell, ap))
            return low * math.exp(root**2)
        near, near_excess = far, far_excess
    return math.inf


@linked
def fits(cell: Records, ap: Ap, level: float) -> bool:
    """Whether the level can be met. If so, the cell holds an allocation that meets it."""
    open_cell(cell, ap)
    return excess(level, cell, ap, 1e300) <= 0


@linked
def lowest_level(cell: Records, ap: Ap) -> float:
    """The optimum in J/Mbit: 0 for no users, infinite if there is no allocation.

    The overload falls with the level, and jumps where a URLLC user can stop offloading. Those cliffs and the highest
    floor are tried as they are, so optima that tie there tie exactly.
    """
    open_cell(cell, ap)
    low, top, tolerance = 0.0, 0.0, _TOLERANCE
    for link in cell:
        if link.held == 0:
            low, top = max(low, link.floor), max(top, link.ceiling)
        tolerance = 100 * _TOLERANCE if is_dual(link) else tolerance
    while 0 < low < math.inf:
        low_excess = excess(low, cell, ap, 0.3)
        if low_excess <= 0:
            break
        cliff = math.inf
        for link in cell:
            if link.short_local > low and link.held == 0:
                cliff = min(cliff, link.short_local)
        high = min(cliff * (1 - _TOLERANCE), top)
        level = _lowest_between(low, low_excess, high, cell, ap, tolerance) if high > low else math.inf
        if level < math.inf:
            return level
        low = cliff
    return low


@inner
def gather(cell: Records, problem: Problem, association: Ints, m: int) -> int:
    """Put the links of AP m's users at the start of `cell`, and count them."""
    count = 0
    for k in range(len(association)):
        if association[k] == m:
            describe(cell[count], problem, k, m)
            count += 1
    return count


@kernel
def ap_energies(problem: Problem, association: Ints) -> Floats:
    """Each AP's optimum in J/Mbit."""
    links, energies = np.empty(len(association), LINK), np.empty(len(problem.aps))
    for m in range(len(problem.aps)):
        energies[m] = lowest_level(links[: gather(links, problem, association, m)], problem.aps[m])
    return energies


@kernel
def ap_fits(problem: Problem, association: Ints) -> Flags:
    """Whether each AP has an allocation at any energy, which is far quicker to tell than its optimum."""
    links, fitting = np.empty(len(association), LINK), np.empty(len(problem.aps), np.bool_)
    for m in range(len(problem.aps)):
        cell, top = links[: gather(links, problem, association, m)], 0.0
        for link in cell:
            top = max(top, link.floor, link.ceiling)
        fitting[m] = top == 0 or (top < math.inf and fits(cell, problem.aps[m], top))
    return fitting


@inlined
def _allocate(cell: Records, ap: Ap) -> float:
    """Solve a cell and leave its allocation in it.

    A user at its floor or its cliff sets the optimum by itself. It is held there while the rest are solved again, so
    that they use what the AP has to spare rather than all spend as much as it does. The radio's own power can
    make the level nearly flat. Users far below it would then send at full power to gain nothing, so it is held too.
    """
    optimum = level = lowest_level(cell, ap)
    while 0 < level < math.inf:
        pinned = driven = False
        for link in cell:
            if link.held == 0 and level in (link.floor, link.short_local):
                link.held, pinned = level, True
            driven |= link.held == 0 and link.long_awake_t > 0 and link.long_least_x > 0 and link.ceiling < level
        for link in cell if driven and not pinned else cell[:0]:
            if link.held == 0 and link.ceiling >= level:
                link.held, pinned = min(level * (1 + _OTHERS_GIVE), optimum * (1 + _WORST_GIVES)), True
        lower = lowest_level(cell, ap) if pinned else math.inf
        if lower > level:
            break
        level = lower
    # The search ends on the very edge of what fits, and a fresh start may round to the other side.
    margin = 0.0
    while level < math.inf and not fits(cell, ap, level * (1 + margin)):
        if margin > 1e-2:
            raise ArithmeticError("the allocator lost a level that it had met")
        margin = max(10 * margin, _TOLERANCE)
    return optimum


@kernel
def allocate(problem: Problem, association: Ints) -> tuple[Records, Floats]:
    """Each user's link with its allocation, and each AP's optimum in J/Mbit."""
    links, cells = np.empty(len(association), LINK), np.empty(len(association), LINK)
    energies = np.empty(len(problem.aps))
    for m in range(len(problem.aps)):
        cell = cells[: gather(cells, problem, association, m)]
        energies[m] = _allocate(cell, problem.aps[m])
        for link in cell:
            copy_record(links[link.user], link)
    return links, energies
