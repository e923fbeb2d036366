"""Which sets of sites are worth judging where interference sets the limit: those with the least spectral radius."""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from edgetwin.pipeline.site.judge import Sites
from edgetwin.pipeline.site.layouts import Layouts
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.specification import DesignSpec, Places

# All sets are weighed on the first few snapshots, and the best of those on more.
_RACE = (400, range(6)), (12, range(48))
# A set whose cost is above this misses far too many snapshots to be worth a judgement.
_HOPEFUL = 1.1


class RadiusLayouts(Layouts):
    """A set costs a mean of its radii that leans to the highest, after the worst failure that the target allows for."""

    def __init__(self, spec: DesignSpec, places: Places, rounds: Rounds) -> None:
        super().__init__(spec, places)
        self._rounds, self._design = rounds, cache(self.design)
        self._costs: dict[range, dict[Sites, float]] = {indices: {} for _, indices in _RACE}

    def _weigh(self, sets: list[Sites], indices: range) -> None:
        costs, spare = self._costs[indices], self._spec.target.spare
        # The first round of a race leaves failures out, since they would take most of the time.
        losses, new = spare * (indices != _RACE[0][1]), [sites for sites in sets if sites not in costs]
        cases = [[design.without(lost) for lost in design.failures(losses)] for design in map(self._design, new)]
        if cases:
            radii = self._rounds.radii([case for own in cases for case in own], indices)
            # Far above 1, only the order matters.
            cost = np.mean(np.minimum(radii, 2 + np.log(radii) / 4) ** 6, axis=1) ** (1 / 6)
            costs |= zip(new, np.maximum.reduceat(cost, np.cumsum([0, *map(len, cases)])[:-1]).tolist(), strict=True)

    def _ranked(self, sets: Iterable[Sites]) -> list[Sites]:
        ranked = list(dict.fromkeys(sets))
        for count, indices in _RACE:
            self._weigh(ranked[:count], indices)
            ranked[:count] = sorted(ranked[:count], key=self._costs[indices].__getitem__)
        return ranked

    def _cost(self, sites: Sites) -> float:
        self._weigh([sites], indices := _RACE[-1][1])
        return self._costs[indices][sites]

    def larger(self, sites: Sites) -> list[Sites]:
        return self._ranked(super().larger(sites))

    def smaller(self, sites: Sites) -> list[Sites]:
        return self._ranked(super().smaller(sites))

    def swapped(self, sites: Sites) -> list[Sites]:
        rests, others = Layouts.smaller(self, sites), [site for site in self._candidates if site not in sites]
        return self._ranked(tuple(sorted((*rest, new))) for new in others for rest in rests)

    def settled(self, sites: Sites) -> Sites:
        while (others := self.swapped(sites)) and self._cost(others[0]) < 0.995 * self._cost(sites):
            sites = others[0]
        return sites

    def ladder(self) -> Iterator[Sites]:
        sites: Sites = self._ranked((site,) for site in self._candidates)[0]
        while sites != self._candidates:
            if len(sites) >= self._links and self._cost(sites) < _HOPEFUL:
                yield (sites := self.settled(sites))
            sites = self.larger(sites)[0]
        yield sites
