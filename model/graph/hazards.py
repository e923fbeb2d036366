"""What the graph network expects an association to cost, kept up to date as users move.

At each of a ladder of energy levels the network gives every link a use of a few learned resources. Their sums at an AP
give its hazard H: the AP meets that level with the chance exp(-H). Errors on different links are independent, so
hazards add over the APs, and the expected energy of the worst user is

    sum over the levels of (the level's width) (1 - exp(-sum of H)).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edgetwin.model.graph.description import Singles
from edgetwin.model.graph.inputs import LOAD, RESERVE
from edgetwin.twin.jit import inner, kernel, vectorised
from edgetwin.twin.snapshot import Floats, Ints

# Constants rather than settings: loops of known length compile to straight vector code.
LEVELS, RESOURCES = 32, 8
# After a link's resources come its own hazard, and the share of the server that it keeps idle.
CHANNELS = RESOURCES + 2
_OWN, _RESERVE = RESOURCES * LEVELS, (RESOURCES + 1) * LEVELS
NONE = -1
_ZERO, _ONE = np.float32(0), np.float32(1)


class Predictions(NamedTuple):
    first: Ints  # User k's links are rows first[k] to first[k + 1]
    ap: Ints  # Each link's AP
    uses: Singles  # [links + 1, CHANNELS * LEVELS]. The last row is 0, and stands for no link.
    offset: Singles  # Each resource's sum at an AP without users
    per_reserve: Singles  # How much of each resource an idle server takes
    width: Floats  # Each level's, in J/Mbit
    handover_cost: Floats  # [links + 1]: the price of a handover, in J/Mbit, on each link that would be one
    monotone: bool  # An AP's hazard is kept from rising with the level, as the true one never does


class Seating(NamedTuple):
    link: Ints  # Each user's
    after: Ints  # The next user on the same AP, or NONE
    head: Ints  # Each AP's first user, or NONE
    size: Ints  # How many users each AP has
    sums: Singles  # [aps, CHANNELS * LEVELS]
    hazard: Singles  # [aps, LEVELS]
    total: Floats  # The hazards added over the APs
    trial: Floats  # Scratch: `total` after a change
    reserve: Singles  # Scratch: the largest reserve among one AP's users
    blame: Floats  # Each AP's part in the cost, added up over the APs so far
    changed: Singles  # Scratch: one AP's hazard after a change
    moved: Ints  # How many moves were made since `keep_links`, and then their users, as far as there is room


@vectorised
def hazard_of(logit: Any) -> Any:
    """Close to exp below 0 and quadratic above, so that an overloaded AP still tells which way is better."""
    below, above = _ONE / (_ONE - min(logit, _ZERO) * np.float32(1 / 16)), max(logit, _ZERO)
    below *= below
    below *= below
    below *= below
    return below * below + above + above * above * np.float32(0.5)


@kernel
def finish_uses(outputs: Singles, inputs: Singles, bias: Singles, per_load: Singles, uses: Singles) -> None:
    """Fill `uses` [links, CHANNELS, LEVELS] from the last layer's products."""
    for i in range(len(outputs)):
        for j in range(RESOURCES):
            for level in range(LEVELS):
                uses[i, j, level] = outputs[i, j, level] + bias[j] + per_load[j] * inputs[i, LOAD, level]
        # A higher level is never harder to meet.
        logit = np.float32(np.inf)
        for level in range(LEVELS):
            logit = min(logit, outputs[i, RESOURCES, level] + bias[RESOURCES])
            uses[i, RESOURCES, level], uses[i, RESOURCES + 1, level] = hazard_of(logit), inputs[i, RESERVE, level]


@vectorised
def _predict(predicted: Predictions, seating: Seating, m: int, leaving: int, joining: int) -> None:
    """Put in `changed` AP m's hazard if one link left it and another joined; either may be NONE."""
    sums, less, more = seating.sums[m], predicted.uses[leaving], predicted.uses[joining]
    reserve, changed, per_reserve = seating.reserve, seating.changed, predicted.per_reserve
    if seating.size[m] + (joining != NONE) - (leaving != NONE) == 0:
        changed[:] = 0
        return
    # Reserves are largest at the lowest level. Only when a user with one leaves must the others be asked again.
    recounting = less[_RESERVE] > 0
    for level in range(LEVELS):
        reserve[level] = max(more[_RESERVE + level], _ZERO if recounting else sums[_RESERVE + level])
    k = seating.head[m] if recounting else NONE
    while k != NONE:
        if seating.link[k] != leaving:
            uses = predicted.uses[seating.link[k]]
            for level in range(LEVELS):
                reserve[level] = max(reserve[level], uses[_RESERVE + level])
        k = seating.after[k]
    for level in range(LEVELS):
        hazard = max(sums[_OWN + level] - less[_OWN + level], _ZERO) + more[_OWN + level]
        for j in range(RESOURCES):
            at = j * LEVELS + level
            hazard += hazard_of(sums[at] + more[at] - less[at] + per_reserve[j] * reserve[level])
        changed[level] = hazard
    if predicted.monotone:
        for level in range(1, LEVELS):
            changed[level] = min(changed[level], changed[level - 1])


@vectorised
def add_changed(predicted: Predictions, seating: Seating, m: int, leaving: int, joining: int) -> None:
    _predict(predicted, seating, m, leaving, joining)
    trial, changed = seating.trial, seating.changed
    for level in range(LEVELS):
        trial[level] += changed[level]


@vectorised
def _met(hazard: float) -> float:
    """Close to exp(-hazard), which does not vectorise."""
    return 1 / (1 + hazard * (1 + hazard * (1 / 2 + hazard * (1 / 6 + hazard / 24))))


@vectorised
def expected_cost(width: Floats, total: Floats, outage: float, pressure: float) -> float:
    """In J/Mbit above the lowest level, with the hazard of an `outage` at every level.

    `pressure` adds the fourth root of hazards that are too high to show in it.
    """
    cost = 0.0
    for level in range(LEVELS):
        hazard = max(total[level], 0.0) + outage
        missed = 1 - _met(hazard)
        cost += width[level] * (missed + pressure * (math.sqrt(math.sqrt(1 + hazard * missed)) - 1))
    return cost


@vectorised
def share_blame(width: Floats, seating: Seating, outage: float, pressure: float) -> None:
    """Each AP's hazards, weighted by about the slope of `expected_cost`. `blame` begins as its part of `outage`."""
    slope, blamed = seating.trial, 0.0
    for level in range(LEVELS):
        total = max(seating.total[level], 0.0) + outage
        slope[level] = width[level] * (_met(total) + pressure / 4 * math.sqrt(math.sqrt(1 + total)) / (1 + total))
    for m, hazard in enumerate(seating.hazard):
        own = np.float32(seating.blame[m])
        for level in range(LEVELS):
            blamed += slope[level] * (hazard[level] + own)
        seating.blame[m] = blamed


@vectorised
def recount(predicted: Predictions, seating: Seating, m: int) -> None:
    sums, hazard = seating.sums[m], seating.hazard[m]
    for j in range(CHANNELS):
        for level in range(LEVELS):
            sums[j * LEVELS + level] = predicted.offset[j] if j < RESOURCES else _ZERO
    k = seating.head[m]
    while k != NONE:
        uses = predicted.uses[seating.link[k]]
        for at in range(_RESERVE):
            sums[at] += uses[at]
        for at in range(_RESERVE, CHANNELS * LEVELS):
            sums[at] = max(sums[at], uses[at])
        k = seating.after[k]
    _predict(predicted, seating, m, NONE, NONE)
    for level in range(LEVELS):
        seating.total[level] += np.float64(seating.changed[level]) - hazard[level]
        hazard[level] = seating.changed[level]


@inner
def _join(predicted: Predictions, seating: Seating, k: int, link: int) -> None:
    m = predicted.ap[link]
    seating.link[k], seating.after[k], seating.head[m] = link, seating.head[m], k
    seating.size[m] += 1


@inner
def move(predicted: Predictions, seating: Seating, k: int, link: int) -> None:
    m = predicted.ap[seating.link[k]]
    before = seating.head[m]
    if before == k:
        seating.head[m] = seating.after[k]
    else:
        while seating.after[before] != k:
            before = seating.after[before]
        seating.after[before] = seating.after[k]
    seating.size[m] -= 1
    _join(predicted, seating, k, link)
    seating.moved[0] += 1
    seating.moved[min(seating.moved[0], len(seating.link))] = k


@inner
def keep_links(seating: Seating, kept: Ints) -> None:
    """Bring `kept` up to date. Copying every user's at each gain would take time with the square of the users."""
    for i in range(min(seating.moved[0], len(kept))):
        k = seating.moved[1 + i] if seating.moved[0] <= len(kept) else i
        kept[k] = seating.link[k]
    seating.moved[0] = 0


@kernel
def seat_on_first(predicted: Predictions, aps: int) -> Seating:
    users = len(predicted.first) - 1
    seating = Seating(
        np.empty(users, np.int64),
        np.empty(users, np.int64),
        np.full(aps, NONE),
        np.zeros(aps, np.int64),
        np.empty((aps, CHANNELS * LEVELS), np.float32),
        np.zeros((aps, LEVELS), np.float32),
        np.zeros(LEVELS),
        np.empty(LEVELS),
        np.empty(LEVELS, np.float32),
        np.empty(aps),
        np.empty(LEVELS, np.float32),
        np.zeros(users + 1, np.int64),
    )
    for k in range(users):
        _join(predicted, seating, k, predicted.first[k])
    for m in range(aps):
        recount(predicted, seating, m)
    return seating
