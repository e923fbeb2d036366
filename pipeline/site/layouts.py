"""Guesses that need no solver: which sets of sites are worth judging, and which channels suit them."""

from collections.abc import Iterator

import numpy as np

from edgetwin.pipeline.site.judge import Design, Sites
from edgetwin.pipeline.site.specification import DesignSpec, Places
from edgetwin.twin.physics.interference import FREE, Channels
from edgetwin.twin.snapshot import Floats, Ints

# A link's hardness rises from 0 to 1 about the AP's reach, by a factor of e in so many dB.
_SOFTNESS_DB = 3.0
_MOST_PAIRS = 300_000
_COLOURINGS = 20


class Layouts:
    """A set of sites costs the mean hardness of each place's best link, plus that of a further link for each spare."""

    def __init__(self, spec: DesignSpec, places: Places) -> None:
        self._spec, self._candidates, self._links = spec, spec.candidates, spec.target.spare + 1
        self._loss_db = loss_db = places.loss_db[places.covered][: _MOST_PAIRS // len(spec.reach_db)]
        # Where every link is easy, the hardest places should still count most.
        best_db = loss_db.min(axis=1)
        hardest_db = best_db.max(initial=0, where=np.isfinite(best_db)) + 10 * _SOFTNESS_DB
        self._hardness = 1 / (1 + np.exp((np.minimum(spec.reach_db, hardest_db) - loss_db) / _SOFTNESS_DB))
        for site, aps in spec.masts.items():
            self._hardness[:, site] = self._hardness[:, aps].min(axis=1)
        self._channels = Channels.of(spec.settings, spec.source.aps) if spec.settings.may_share_channels else None

    def _best_links(self, sites: Sites, count: int) -> tuple[Floats, Ints]:
        """The hardness of each place's best few and their index in `sites`, both [places, count] and rising."""
        hardness = np.hstack([self._hardness[:, sites], np.ones((len(self._hardness), count))])
        order = hardness.argsort(axis=1, kind="stable")[:, :count]
        return np.take_along_axis(hardness, order, axis=1), order

    def _grown(self, sites: Sites) -> list[tuple[float, Sites]]:
        best = self._best_links(sites, self._links)[0]
        costs = best.sum() - np.maximum(best[:, -1:] - self._hardness, 0).sum(axis=0)
        return sorted((costs[new], tuple(sorted((*sites, new)))) for new in self._candidates if new not in sites)

    def larger(self, sites: Sites) -> list[Sites]:
        """With one site more, the most promising first."""
        return [grown for _, grown in self._grown(sites)]

    def smaller(self, sites: Sites) -> list[Sites]:
        best, which = self._best_links(sites, self._links + 1)
        missed = np.bincount(which[:, :-1].ravel(), (best[:, -1:] - best[:, :-1]).ravel(), len(sites))[: len(sites)]
        return [sites[:i] + sites[i + 1 :] for i in missed.argsort(kind="stable")]

    def _swaps(self, sites: Sites, leaving: int) -> list[tuple[float, Sites]]:
        return sorted(
            {
                grown: (cost, grown) for rest in self.smaller(sites)[:leaving] for cost, grown in self._grown(rest)
            }.values()
        )

    def swapped(self, sites: Sites) -> list[Sites]:
        """With one site exchanged."""
        return [other for _, other in self._swaps(sites, len(sites)) if other != sites]

    def settled(self, sites: Sites) -> Sites:
        """After every exchange that lowers the cost."""
        met = set()
        while sites not in met:
            met.add(sites)
            sites = self._swaps(sites, 12)[0][1]
        return sites

    def ladder(self) -> Iterator[Sites]:
        """Sets that are worth judging, from the smallest up to all candidates."""
        chain, step = [self._candidates], 0
        while len(chain[0]) > self._links:
            chain.insert(0, self.smaller(chain[0])[0])
        while step < len(chain) - 1:
            yield self.settled(chain[step])
            step += 1 + len(chain[step]) // 8
        yield self._candidates

    def _coupling(self, sites: Sites) -> Floats:
        """How loud two cells are to each other, if users send just enough for their strongest site."""
        loss_db = self._loss_db[:, sites]
        loss_db = loss_db[np.isfinite(loss_db).any(axis=1)]
        coupling = np.zeros((len(sites), len(sites)))
        np.add.at(coupling, loss_db.argmin(axis=1), 10 ** ((loss_db.min(axis=1, keepdims=True) - loss_db) / 10))
        # Even cells that seem deaf to each other get different channels while there are any.
        return (coupling + coupling.T + 1e-3) * (1 - np.eye(len(sites)))

    def design(self, sites: Sites) -> Design:
        """With the channels that couple least: from a few starts, each AP in turn takes its quietest."""
        mast_of = {ap: site for site in sites for ap in self._spec.masts[site]}
        masts = tuple(map(mast_of.__getitem__, aps := self._spec.aps_of(sites)))
        if self._channels is None:
            return Design(aps, None, masts)
        numbers, fixed = self._channels.numbers, self._channels.fixed[list(aps)]
        if len(numbers) == 1:
            return Design(aps, (numbers[0],) * len(aps), masts)
        coupling, rng, found = self._coupling(aps), np.random.default_rng(0), []
        for _ in range(_COLOURINGS):
            channel, before = np.where(fixed == FREE, len(numbers), fixed - numbers.start), fixed[:0]
            while not np.array_equal(channel, before):
                before = channel.copy()
                for ap in rng.permutation(np.flatnonzero(fixed == FREE)):
                    heard = np.bincount(channel, coupling[ap], len(numbers) + 1)
                    heard[-1] = np.inf
                    channel[ap] = heard.argmin() if heard.min() < heard[channel[ap]] else channel[ap]
            found.append(
                (float(coupling[channel[:, None] == channel].sum()), tuple((channel + numbers.start).tolist()))
            )
        return Design(aps, min(found)[1], masts)
