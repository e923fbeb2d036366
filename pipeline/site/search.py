"""The fewest sites that meet a target: grow until some do, shrink while any do, and confirm on fresh snapshots.

More sites are not always better, since on shared channels they hear one another. So the search starts from few.
"""

import math
from itertools import combinations

import numpy as np

from edgetwin.pipeline.results.statistics import share_interval
from edgetwin.pipeline.site.judge import Design, Sites
from edgetwin.pipeline.site.layouts import Layouts
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.specification import DesignSpec
from edgetwin.twin.snapshot import Flags

# Where a size has no more sets than this, all are judged. That is every size of up to eight candidates.
_LISTED = 70
# Otherwise so many are judged at a time, for so many rounds of exchanges.
_BATCH, _ROUNDS = 6, 4
# A design is given up once it has missed so many times as often as the target allows.
_PATIENCE = 1.5
# A close call is confirmed on up to so many blocks of snapshots.
_MOST_BLOCKS = 4
# So much of a confirmed share may rest on links that were never measured.
MOST_UNMEASURED = 0.05


def worst_share(met: Flags) -> float:
    return float(met.mean(axis=1).min())


class SiteSearch:
    """`best` is the design to give if the search ends now."""

    def __init__(self, spec: DesignSpec, layouts: Layouts) -> None:
        self._spec, self.layouts, self._target = spec, layouts, spec.target
        self.best: Design = layouts.design(spec.candidates)
        self.shares: dict[Sites, float] = {}  # On the search's snapshots, after the worst failure
        self.fresh = range(0, spec.snapshots)  # The snapshots last used
        self.confirmation: Flags | None = None  # Of `best`, on fresh snapshots
        self.passed: bool | None = None
        self.fewest_by_map: int | None = None  # Where sites were added so as not to rest on a map's guesses

    def _passes(self, share: float) -> bool:
        return share >= self._target.share - 1e-9

    def _best_of(self, rounds: Rounds, sets: list[Sites]) -> Sites:
        new, count = [sites for sites in dict.fromkeys(sets) if sites not in self.shares], self._spec.snapshots
        designs, most_misses = list(map(self.layouts.design, new)), _PATIENCE * (1 - self._target.share) * count + 1
        outcomes = rounds.outcomes(designs, self._target.spare, range(count), most_misses)
        self.shares |= zip(new, map(worst_share, outcomes), strict=True)
        return max(sets, key=self.shares.__getitem__)

    def _improved(self, rounds: Rounds, starts: list[Sites], enough: bool) -> Sites:
        """The best that is found of their size. With `enough`, any that passes will do."""
        candidates, size = self._spec.candidates, len(starts[0])

        def done(sites: Sites) -> bool:
            return self.shares[sites] == 1 or (enough and self._passes(self.shares[sites]))

        if done(best := self._best_of(rounds, starts[:1])) or done(best := self._best_of(rounds, starts)):
            return best
        if math.comb(len(candidates), size) <= _LISTED:
            return self._best_of(rounds, [best, *combinations(candidates, size)])
        for _ in range(_ROUNDS):
            untried = [sites for sites in self.layouts.swapped(best) if sites not in self.shares]
            before, best = best, self._best_of(rounds, [best, *untried[:_BATCH]])
            if done(best) or best == before:
                break
        return best

    def _first_to_pass(self, rounds: Rounds) -> Sites | None:
        for sites in self.layouts.ladder():
            if self._passes(self.shares[self._best_of(rounds, [sites])]):
                return sites
        tried = sorted(self.shares, key=self.shares.__getitem__, reverse=True)
        for start in tried if len(tried) <= 8 else tried[:3]:
            if self._passes(self.shares[sites := self._improved(rounds, [start], enough=True)]):
                return sites
        return None

    def _fewest(self, rounds: Rounds, sites: Sites) -> Sites:
        while True:
            self.best = self.layouts.design(sites)
            if len(sites) == self._target.spare + 1:
                return sites
            drops = self.layouts.smaller(sites)[:_BATCH]
            fewer = self._improved(rounds, [self.layouts.settled(drops[0]), *drops], enough=True)
            if not self._passes(self.shares[fewer]):
                return sites
            sites = fewer

    def _on_fresh(self, rounds: Rounds, design: Design) -> Flags:
        """On more of them for as long as the target lies within the interval, on whichever side."""
        self.fresh, blocks = range(self.fresh.stop, self.fresh.stop), []
        for _ in range(_MOST_BLOCKS):
            block = range(self.fresh.stop, self.fresh.stop + 2 * self._spec.snapshots)
            self.fresh = range(self.fresh.start, block.stop)
            blocks += rounds.outcomes([design], self._target.spare, block)
            _, low, high = share_interval(int((met := np.hstack(blocks)).sum(axis=1).min()), len(self.fresh))
            if not low < self._target.share < high:
                break
        return met

    def _holds_on_measured(self, rounds: Rounds, design: Design, share: float, indices: range) -> bool:
        """Whether its `share` passes, and stays about that without the links that a fitted map only guesses."""
        if not self._passes(share):
            return False
        most_misses = (1 - share + MOST_UNMEASURED) * len(indices) + 1
        (met,) = rounds.outcomes([design], self._target.spare, indices, most_misses, measured_only=True)
        return worst_share(met) >= share - MOST_UNMEASURED

    def _prefer_measured(self, rounds: Rounds) -> None:
        """A design that rests on guesses gives way to a larger that does not, found by dropping sites from all."""
        fitted, fresh, chain = self._spec.fitted_map, self.fresh, [self._spec.candidates]
        assert self.confirmation is not None

        def holds(sites: Sites) -> bool:
            share = self.shares[self._best_of(rounds, [sites])]
            return self._holds_on_measured(rounds, self.layouts.design(sites), share, range(self._spec.snapshots))

        if fitted is None or (self._target.spare and fitted.estimated.any()):
            return
        if self._holds_on_measured(rounds, self.best, worst_share(self.confirmation), fresh) or not holds(chain[0]):
            return
        unmeasured = fitted.unmeasured(fitted.grid.centres_m()[fitted.allowed]).mean(axis=0)
        for site in sorted(chain[0], key=lambda site: -unmeasured[list(self._spec.masts[site])].min()):
            if len(fewer := tuple(own for own in chain[-1] if own != site)) > self._target.spare and holds(fewer):
                chain.append(fewer)
        for design in map(self.layouts.design, reversed(chain)):
            met = self._on_fresh(rounds, design)
            if self._holds_on_measured(rounds, design, worst_share(met), self.fresh):
                self.fewest_by_map, self.best, self.confirmation = len(self.best.sites), design, met
                return
        self.fresh = fresh

    def run(self, rounds: Rounds) -> None:
        """A search fits its own snapshots. So a design that fails on fresh ones gives way to a larger, on others."""
        first, tried = self._first_to_pass(rounds), []
        starts = [self._fewest(rounds, first)] if first else []
        while starts:
            sites = self._improved(rounds, starts, enough=False)
            design = self.layouts.design(sites)
            self.best = design if self._passes(self.shares[sites]) else self.best
            met = self._on_fresh(rounds, design)
            if self._passes(worst_share(met)):
                self.best, self.confirmation, self.passed = design, met, True
                self._prefer_measured(rounds)
                return
            tried.append((worst_share(met), sites))
            starts = self.layouts.larger(sites)[:_BATCH]
        sites = max(tried)[1] if tried else max(self.shares, key=lambda own: (self.shares[own], len(own)))
        self.best = design = self.layouts.design(sites)
        self.confirmation, self.passed = self._on_fresh(rounds, design), False
