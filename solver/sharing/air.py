"""A network on shared channels at one energy level: every cell's allocation, and the noise that they cause together.

An AP's strain is its noise over its headroom, and the level is met where no strain passes 1. Searches lower a
weighted sum of costs that rise steeply up to there. Its slope in an AP's noise is that AP's price, and prices give each
user's harm.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.cell.allocator import gather
from edgetwin.solver.cell.least_power import LEAST_RISE, MOST_RISE, allocate_least_power, emission, tolerable_rise
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records, dtype_of
from edgetwin.twin.jit import inlined, inner, kernel
from edgetwin.twin.snapshot import Floats, Ints

# Prices follow the noise for so many sweeps, and then stay. Later the margin grows, so that any cycle ends.
_PRICED_SWEEPS, _EASY_SWEEPS, _MOST_SWEEPS = 4, 40, 150
_LEAST_MARGIN = 1e-5
# At its very headroom a cell has no subcarrier to spare, so even its nearest users shout, which can drive the next cell
# to its own. Searches stay clear of that avalanche by using only this share.
EASY = 0.7
# Noise has this cost, in its logarithm, even far from any headroom. Else idle cells would be flooded until they shout.
_CALM = 0.1


class Site:
    """Noises are multiples of the AP's thermal noise."""

    rise: float  # What it hears, given every allocation as it stands
    assumed: float  # What its own allocation was made for; 0 if it has none
    headroom: float  # The most at which it can meet its level, times `usable`
    usable: float  # A share of the headroom above the thermal noise: see EASY
    level: float  # In J/Mbit
    weight: float  # Of its strain in the cost
    price: float  # The cost of more noise here
    relay: float  # The part of that price which its own users pass on to other cells


SITE = dtype_of(Site)


class Air(NamedTuple):
    association: Ints  # An AP for each user
    channel: Ints  # One for each AP, counted from 0
    gain: Floats  # [users, aps]: the rise in an AP's noise for each unit of a user's emission
    heard: Floats  # [aps, aps]: the rise that the row's cell causes at the column's AP, if they share a channel
    sites: Records  # A Site for each AP
    links: Records  # Each user's link, with its allocation
    cell: Records  # Scratch: the links of the cell being solved

    @classmethod
    def silent(cls, problem: Problem, association: Ints, channel: Ints) -> "Air":
        aps, users = problem.aps, len(association)
        # Without the last warm start, an answer depends on its question alone.
        aps["log_price"] = 0.0
        noise = aps["noise_j_per_mbit"] * aps["subcarriers"] * aps["uses_per_subcarrier"]
        sites, links = np.zeros(len(aps), SITE), np.zeros(users, LINK)
        sites["rise"] = sites["headroom"] = sites["weight"] = sites["usable"] = 1.0
        gain, heard = 10 ** (-problem.loss_db / 10) / noise, np.zeros((len(aps), len(aps)))
        air = cls(association.copy(), channel.copy(), gain, heard, sites, links, np.empty(users, LINK))
        _describe(problem, air)
        return air

    def copy(self) -> "Air":
        association, channel, gain, heard, sites, links, cell = self
        return Air(association.copy(), channel.copy(), gain, heard.copy(), sites.copy(), links.copy(), cell)

    def amplified(self, factor: float) -> "Air":
        """A copy in which other cells are so much louder."""
        return self.copy()._replace(gain=factor * self.gain, heard=factor * self.heard)

    @property
    def strains(self) -> Floats:
        return self.sites["rise"] / self.sites["headroom"]


@inner
def strain_cost(site: Site, rise: float) -> float:
    """It flattens past 1, so that one hopeless cell does not make the rest count for nothing."""
    strain = rise / site.headroom
    return site.weight * (strain**4 if strain < 1 else 1 + 4 * math.log(strain)) + _CALM * math.log(rise)


@inner
def strain_for(site: Site, cost: float) -> float:
    """No higher strain costs so little."""
    return (cost / site.weight) ** 0.25 if cost < site.weight else math.exp(min((cost / site.weight - 1) / 4, 30.0))


@inner
def collect(air: Air, m: int) -> int:
    """Put AP m's links at the start of `air.cell`, and count them."""
    count = 0
    for k in range(len(air.association)):
        if air.association[k] == m:
            air.cell[count] = air.links[k]
            count += 1
    return count


@kernel
def _describe(problem: Problem, air: Air) -> None:
    for m in range(len(air.sites)):
        for link in air.cell[: gather(air.cell, problem, air.association, m)]:
            air.links[link.user] = link


@inner
def harm_of(air: Air, k: int, m: int) -> float:
    harm = 0.0
    for other in range(len(air.sites)):
        if other != m and air.channel[other] == air.channel[m]:
            harm += air.sites[other].price * air.gain[k, other]
    return harm


@inlined
def allocate_cell(problem: Problem, air: Air, cell: Records, m: int, rise: float) -> bool:
    """Where the cell has no allocation, its users are taken to be silent."""
    for link in cell:
        link.harm = harm_of(air, link.user, m)
    if allocate_least_power(cell, problem.aps[m], air.sites[m].level, rise):
        return True
    for link in cell:
        link.short_t = link.long_t = 0.0
    return False


@inner
def radiate(air: Air, cell: Records, m: int) -> None:
    """Make this AP m's allocation, and bring what the others hear up to date."""
    for link in cell:
        air.links[link.user] = link
    for other in range(len(air.sites)):
        heard = 0.0
        for link in cell:
            heard += emission(link) * air.gain[link.user, other] * (other != m)
        if air.channel[other] == air.channel[m]:
            air.sites[other].rise += heard - air.heard[m, other]
        air.heard[m, other] = heard


@inner
def _listen(air: Air) -> None:
    """Add the noise up afresh, since updates leave rounding behind."""
    for m, site in enumerate(air.sites):
        site.rise = 1.0
        for other in range(len(air.sites)):
            site.rise += air.heard[other, m] * (air.channel[other] == air.channel[m])


@inner
def _worst_strain(air: Air) -> float:
    worst = 0.0
    for site in air.sites:
        worst = max(worst, site.rise / site.headroom)
    return worst


@inner
def _reprice(air: Air) -> None:
    """A cell's emission grows about as its noise does, which passes the prices of its neighbours on to it."""
    for m, site in enumerate(air.sites):
        site.relay = 0.0
        for other in range(len(air.sites)):
            if air.channel[other] == air.channel[m] and site.rise < site.headroom:
                site.relay += air.sites[other].price * air.heard[m, other] / site.rise
        site.price = (4 * site.weight * min(site.rise / site.headroom, 1.0) ** 4 + _CALM) / site.rise + site.relay


@inlined
def measure(problem: Problem, site: Site, cell: Records, m: int, tolerance: float) -> None:
    guess = max(site.headroom, 1 + (site.headroom - 1) / site.usable)
    most = tolerable_rise(cell, problem.aps[m], site.level, guess, tolerance) if len(cell) else MOST_RISE
    site.headroom = min(most, 1 + site.usable * (most - 1))


@kernel
def find_headrooms(problem: Problem, air: Air) -> None:
    for m, site in enumerate(air.sites):
        measure(problem, site, air.cell[: collect(air, m)], m, 1e-6)


@kernel
def iterate(problem: Problem, air: Air, accuracy: float) -> float:
    """Allocate and listen in turn. Gives the logarithm of the worst strain, to about this share of it.

    At 0 or below, every allocation holds for at least the noise that it meets, so the whole is a plan. A cell past its
    headroom is allocated as if at it, which keeps the noise finite and the strain a guide.
    """
    _listen(air)
    strain = 0.0
    for sweep in range(_MOST_SWEEPS):
        margin = max(accuracy * min(abs(strain), 1.0), _LEAST_MARGIN) * 1.2 ** max(sweep - _EASY_SWEEPS, 0)
        if sweep < _PRICED_SWEEPS:
            _reprice(air)
        changed = False
        for m, site in enumerate(air.sites):
            least = min(site.rise, site.headroom)
            most = min(site.rise * (1 + 3 * margin), site.headroom) if sweep < _EASY_SWEEPS else site.headroom
            if sweep >= _PRICED_SWEEPS and (least <= site.assumed <= most or site.headroom < LEAST_RISE):
                continue
            cell, site.assumed = air.cell[: collect(air, m)], min(site.rise * (1 + margin), site.headroom)
            if len(cell) and not allocate_cell(problem, air, cell, m, site.assumed):
                # Next to the headroom, rounding may decide otherwise.
                site.headroom = site.assumed * (1 - _LEAST_MARGIN * 2.0 ** min(sweep, 16))
                site.assumed = 0.0
            radiate(air, cell, m)
            changed = True
        _listen(air)
        strain = math.log(_worst_strain(air))
        if not changed:
            return strain
    return max(strain, _LEAST_MARGIN)
