"""A network on shared channels at one energy level: every cell's allocation, and the noise that they cause together.

Each AP allocates for the interference that it expects. The resulting powers give new interference, and the two steps
repeat until no AP receives more than it expected.

An AP's noise ratio is its noise over the most that it tolerates, and the level is met where none passes 1. A cost that
rises steeply up to there gives each AP an interference price: the slope of that cost in its noise.

Narrow grants must allow for more than the mean interference. An AP plans them for its noise times a crest, which
follows what it hears. Its noise then counts as the mean, or the grants' over the crest if that is more.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.cell.least_power import LEAST_RISE, MOST_RISE, allocate_least_power, emission, tolerable_rise
from edgetwin.solver.cell.link import describe
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records, copied, copy_record, dtype_of
from edgetwin.twin.jit import inner, linked, linked_inner
from edgetwin.twin.snapshot import Flags, Floats, Ints

_MOST_FURTHER_SWEEPS = 110
# A crest follows what its AP hears for so many sweeps, where it is off by this factor.
_CREST_SWEEPS, _CREST_STEP = 12, 1.05


class Margins(NamedTuple):
    """What a cell allows for beyond the noise that it hears, so that the sweeps end."""

    share: float  # Of its distance from the limit
    easy_sweeps: int  # After so many it allows for more and more, which ends any cycle


USUAL_MARGINS, FINE_MARGINS = Margins(0.02, 40), Margins(0.0005, 300)


class Site:
    """Noises are multiples of the AP's thermal noise."""

    rise: float  # What it hears, given every allocation as it stands
    crest: float  # The factor on that for which its grants are planned
    assumed: float  # What its own allocation was made for; 0 if it has none
    tolerable: float  # The most at which it can meet its level, times `usable`
    usable: float  # A share of the tolerable noise above the thermal: see tuning.USABLE_NOISE
    level: float  # The J/Mbit that it is asked to meet
    met: float  # The level at which its whole channel holds as allocated; else infinite
    weight: float  # Of its noise ratio in the cost
    price: float  # The cost of more noise here
    relay: float  # The part of that price which its own users pass on to other cells
    awake: int  # 0 while its channel is left as it is
    loudest: float  # Scratch: the highest density among its flows, at another AP
    moment: float  # Scratch: the sum of their densities to a power, weighted by their shares of the band


SITE = dtype_of(Site)


class InterferenceState(NamedTuple):
    association: Ints  # An AP for each user
    channel: Ints  # One for each AP, counted from 0
    gain: Floats  # [users, aps]: the rise in an AP's noise for each unit of a user's emission
    heard: Floats  # [aps, aps]: the rise that the row's cell causes at the column's AP, if they share a channel
    sites: Records  # A Site for each AP
    links: Records  # Each user's link, with its allocation
    cell: Records  # Scratch: the links of the cell being solved
    demands: Ints  # One number: about how often a link was asked since the work was last collected

    @classmethod
    def silent(cls, problem: Problem, association: Ints, channel: Ints) -> "InterferenceState":
        aps, users = problem.aps, len(association)
        # Without the last warm start, an answer depends on its question alone.
        aps["log_price"] = 0.0
        noise = aps["noise_j_per_mbit"] * aps["subcarriers"] * aps["uses_per_subcarrier"]
        sites, links = np.zeros(len(aps), SITE), np.zeros(users, LINK)
        sites["rise"] = sites["tolerable"] = sites["weight"] = sites["usable"] = sites["crest"] = 1.0
        sites["met"], links["ap"] = math.inf, -1
        gain, heard = np.exp(-math.log(10) / 10 * problem.loss_db) / noise, np.zeros((len(aps), len(aps)))
        state = cls(association.copy(), channel.copy(), gain, heard, sites, links, copied(links), np.zeros(1, np.int64))
        _describe_moved(problem, state)
        return state

    def copy(self) -> "InterferenceState":
        association, channel, gain, heard, sites, links, *scratch = self
        return InterferenceState(
            association.copy(), channel.copy(), gain, heard.copy(), copied(sites), copied(links), *scratch
        )

    def moved(self, problem: Problem, association: Ints) -> "InterferenceState":
        """A start for another association. Only the channels that a user left or joined must be solved again."""
        if self.level_j_per_mbit == math.inf:
            return self.silent(problem, association, self.channel)
        state, moved = self.copy()._replace(association=association.copy()), association != self.association
        state.sites["met"][state.channels_of(np.r_[association[moved], self.association[moved]])] = math.inf
        state.sites["weight"] = 1.0
        _describe_moved(problem, state)
        return state

    def amplified(self, factor: float) -> "InterferenceState":
        """A copy in which other cells are so much louder."""
        return self.copy()._replace(gain=factor * self.gain, heard=factor * self.heard)

    def adopt(self, other: "InterferenceState", aps: Flags) -> None:
        """Take over the allocations of these APs, which must be whole channels."""
        users = aps[self.association]
        self.sites[aps], self.heard[aps], self.links[users] = other.sites[aps], other.heard[aps], other.links[users]

    def channels_of(self, aps: Ints | Flags) -> Flags:
        """Every AP that shares a channel with one of these."""
        return np.bincount(self.channel[aps], minlength=self.channel.max() + 1)[self.channel] > 0

    @property
    def level_j_per_mbit(self) -> float:
        """What the allocations meet together; infinite if they do not hold."""
        return float(self.sites["met"].max())

    def apart(self, problem: Problem) -> Problem:
        """Separate cells, each at the noise that it hears now."""
        return problem.with_noise(self.sites["rise"], self.sites["crest"])

    @property
    def mean_rises(self) -> Floats:
        return 1 + np.sum(self.heard * (self.channel[:, None] == self.channel), axis=0)

    @property
    def noise_ratios(self) -> Floats:
        return self.sites["rise"] / self.sites["tolerable"]

    @property
    def emissions(self) -> Floats:
        links = self.links
        short = links["short_shared"] * links["short_bits_per_slot"] * links["short_x"] * links["short_t"]
        short *= np.where(short > 0, links["short_per_slot"] * links["short_x"], 1) ** (links["duty_exponent"] - 1)
        return links["efficiency"] * (short + links["long_bits_per_slot"] * links["long_t"])


@inner
def noise_cost(site: Site, rise: float) -> float:
    """It flattens past 1, so that one hopeless cell does not make the rest count for nothing."""
    ratio = rise / site.tolerable
    return site.weight * (ratio**4 if ratio < 1 else 1 + 4 * math.log(ratio)) + tuning.CALM * math.log(rise)


@inner
def collect(state: InterferenceState, m: int) -> int:
    """Put AP m's links at the start of `state.cell`, and count them."""
    count = 0
    for k in range(len(state.association)):
        if state.association[k] == m:
            link = state.cell[count]
            copy_record(link, state.links[k])
            link.short_noise *= state.sites[m].crest / link.crest
            link.crest = state.sites[m].crest
            count += 1
    return count


@linked
def _describe_moved(problem: Problem, state: InterferenceState) -> None:
    for k in range(len(state.association)):
        if state.links[k].ap != state.association[k]:
            describe(state.links[k], problem, k, state.association[k])


@inner
def emission_price_of(state: InterferenceState, k: int, m: int) -> float:
    """What a unit of user k's emission costs the cells on AP m's channel."""
    price = 0.0
    for other in range(len(state.sites)):
        if other != m and state.channel[other] == state.channel[m]:
            price += state.sites[other].price * state.gain[k, other]
    return price


@linked_inner
def reallocate(problem: Problem, state: InterferenceState, m: int, rise: float) -> bool:
    """Allocate for this noise, and bring what the others hear up to date. With no allocation, the users are silent."""
    cell = state.cell[: collect(state, m)]
    state.demands[0] += tuning.DEMANDS_PER_QUIET_ALLOCATION * len(cell) + len(state.sites) // 8
    for link in cell:
        link.emission_price = emission_price_of(state, link.user, m)
    allocated = len(cell) == 0 or allocate_least_power(cell, problem.aps[m], state.sites[m].level, rise)
    for link in cell:
        if not allocated:
            link.short_t = link.long_t = 0.0
        copy_record(state.links[link.user], link)
    for other in range(len(state.sites)):
        heard = 0.0
        for link in cell:
            heard += emission(link) * state.gain[link.user, other] * (other != m)
        if state.channel[other] == state.channel[m]:
            state.sites[other].rise += heard - state.heard[m, other]
        state.heard[m, other] = heard
    return allocated


@linked_inner
def find_tolerable(problem: Problem, state: InterferenceState, m: int, tolerance: float) -> None:
    site, cell = state.sites[m], state.cell[: collect(state, m)]
    state.demands[0] += tuning.DEMANDS_PER_SOLVE * len(cell)
    guess = max(site.tolerable, 1 + (site.tolerable - 1) / site.usable)
    most = tolerable_rise(cell, problem.aps[m], site.level, guess, tolerance) if len(cell) else MOST_RISE
    site.tolerable = min(most, 1 + site.usable * (most - 1))


@linked_inner
def _grants_rise(problem: Problem, state: InterferenceState, m: int) -> float:
    """The noise that AP m's grants must allow for, as `interference.urllc_noise_rises` gives it; 0 if it has none."""
    ap, rules, granting = problem.aps[m], problem.rules[0], False
    for site in state.sites:
        site.loudest = site.moment = 0.0
    for k, link in enumerate(state.links):
        site = state.sites[state.association[k]]
        if state.association[k] == m:
            granting |= link.short_step > 0 and (site.level < link.short_local or link.long_cycles > 0)
        elif state.channel[state.association[k]] == state.channel[m]:
            # What each of its flows radiates while it sends, in microjoules for the uplink's time in a slot.
            short = link.short_t / link.short_max_t * 1e6 * rules.max_j_per_slot * rules.uplink_share
            flows = (link.short_n * link.short_places, short), (link.long_n, link.long_bits_per_slot * link.long_t)
            for subcarriers, sent in flows:
                if subcarriers > 0 and sent > 0:
                    share = min(subcarriers / ap.subcarriers, 1.0)
                    density = link.efficiency * sent * state.gain[k, m] / share
                    site.loudest, site.moment = max(site.loudest, density), site.moment + share * density**ap.peak_order
    rise = 1.0
    for site in state.sites:
        rise += min(site.loudest, site.moment ** (1 / ap.peak_order))
    state.demands[0] += len(state.links) // 8
    return rise if granting else 0.0


@inner
def _listen(problem: Problem, state: InterferenceState, tolerance: float) -> float:
    """Add the noise up afresh, since updates leave rounding behind. Gives the logarithm of the worst noise ratio.

    With a tolerance, crests are brought up to date too.
    """
    worst = 0.0
    for m, site in enumerate(state.sites):
        if site.awake:
            site.rise = 1.0
            for other in range(len(state.sites)):
                site.rise += state.heard[other, m] * (state.channel[other] == state.channel[m])
            crest = _grants_rise(problem, state, m) / site.rise if problem.aps[m].peak_order else 0.0
            if crest > 0:
                if tolerance > 0 and not 1 / _CREST_STEP < crest / site.crest < _CREST_STEP:
                    site.crest, site.assumed = crest, 0.0
                    find_tolerable(problem, state, m, tolerance)
                site.rise *= max(crest / site.crest, 1.0)
            worst = max(worst, site.rise / site.tolerable)
    return math.log(worst)


@inner
def _reprice(state: InterferenceState, m: int) -> None:
    """A cell's emission grows about as its noise does, which passes the prices of its neighbours on to it."""
    site = state.sites[m]
    site.relay = 0.0
    for other in range(len(state.sites)):
        if state.channel[other] == state.channel[m] and site.rise < site.tolerable:
            site.relay += state.sites[other].price * state.heard[m, other] / site.rise
    site.price = (4 * site.weight * min(site.rise / site.tolerable, 1.0) ** 4 + tuning.CALM) / site.rise + site.relay


@linked
def iterate(
    problem: Problem, state: InterferenceState, least_margin: float, margins: Margins, priced_sweeps: int
) -> float:
    """Allocate and listen in turn, on the channels that are awake. Gives the logarithm of their worst noise ratio.

    Prices follow the noise for `priced_sweeps`. After those, only a cell whose noise has moved is solved again. A cell
    that hears more than it tolerates is allocated as if at its limit, which keeps the noise finite.
    """
    for m, site in enumerate(state.sites):
        if site.awake:
            find_tolerable(problem, state, m, least_margin / 10)
    _listen(problem, state, 0.0)
    log_ratio, changed, easy_sweeps = 0.0, True, margins.easy_sweeps
    for sweep in range(easy_sweeps + _MOST_FURTHER_SWEEPS):
        margin = max(margins.share * min(abs(log_ratio), 1.0), least_margin) * 1.2 ** max(sweep - easy_sweeps, 0)
        for m, site in enumerate(state.sites):
            if site.awake and sweep < priced_sweeps:
                _reprice(state, m)
        changed = False
        for m, site in enumerate(state.sites):
            least = min(site.rise, site.tolerable)
            most = min(site.rise * (1 + 3 * margin), site.tolerable) if sweep < easy_sweeps else site.tolerable
            steady = sweep >= priced_sweeps and (least <= site.assumed <= most or site.tolerable < LEAST_RISE)
            if site.awake and not steady:
                site.assumed, changed = min(site.rise * (1 + margin), site.tolerable), True
                if not reallocate(problem, state, m, site.assumed):
                    # Next to the limit, rounding may decide otherwise.
                    site.tolerable, site.assumed = site.assumed * (1 - 1e-5 * 2.0 ** min(sweep, 16)), 0.0
        log_ratio = _listen(problem, state, least_margin / 10 if changed and sweep < _CREST_SWEEPS else 0.0)
        if not changed:
            break
    for m, site in enumerate(state.sites):
        site.met = site.level if site.awake else site.met
        for other in range(len(state.sites) if site.awake else 0):
            if state.channel[other] == state.channel[m] and state.sites[other].rise > state.sites[other].assumed:
                site.met = math.inf
    return max(log_ratio, least_margin) if changed else log_ratio
