"""A solver actor's part in a design. Snapshot number i is the same everywhere, so no answer depends on who gives it."""

from dataclasses import replace
from functools import cache, lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from edgetwin.pipeline.site.service import holds, limit_on, serve
from edgetwin.pipeline.site.specification import DesignSpec, with_own
from edgetwin.pipeline.site.usage import Usage, usage_of
from edgetwin.solver.interference.balanced import best_heard
from edgetwin.solver.interference.spectral import Balance
from edgetwin.solver.problem import Network, Problem, reachable_or_none
from edgetwin.twin.snapshot import NO_AP, Flags, Floats, Snapshot
from edgetwin.twin.streams import Stream, generator

Sites = tuple[int, ...]  # Indices of APs, rising
# Below this spectral radius, a snapshot no longer tells sets of sites apart.
_ROOMY_ENOUGH = 0.7


class Design(NamedTuple):
    aps: Sites
    channels: tuple[int, ...] | None  # One for each AP; None where each has a band of its own
    masts: tuple[int, ...] | None = None  # For each AP, the first of its mast; None where each has its own

    @property
    def sites(self) -> Sites:
        """A mast is one site, and is known by its first AP."""
        return self.aps if self.masts is None else tuple(sorted(set(self.masts)))

    def failures(self, most: int) -> list[Sites]:
        """The APs of every set of up to so many sites that may be lost, beginning with none. One site always stays."""
        sites, masts = self.sites, self.masts or self.aps
        lost = (own for count in range(min(most + 1, len(sites))) for own in combinations(sites, count))
        return [tuple(ap for ap, mast in zip(self.aps, masts, strict=True) if mast in own) for own in lost]

    def without(self, lost: Sites) -> "Design":
        kept = [i for i, ap in enumerate(self.aps) if ap not in lost]
        channels, masts = (own and tuple(own[i] for i in kept) for own in (self.channels, self.masts))
        return Design(tuple(self.aps[i] for i in kept), channels, masts)

    def fixed(self, aps: tuple[str, ...]) -> dict[str, dict[str, int]]:
        """As each AP's own keys."""
        return {aps[ap]: {"channel": channel} for ap, channel in zip(self.aps, self.channels or (), strict=False)}


class _Drawn(NamedTuple):
    snapshot: Snapshot
    problem: Problem
    true_db: Floats | None  # Where reports are wrong


class Judge:
    def __init__(self, spec: DesignSpec) -> None:
        self._spec, self._level = spec, spec.target.max_energy_j_per_mbit
        self._whole = Network(spec.settings, spec.source.aps)
        self._searched, self._network = cache(self._draw), lru_cache(2048)(self._network_of)

    def __reduce__(self) -> tuple[Any, ...]:
        return Judge, (self._spec,)

    def _draw(self, index: int) -> _Drawn:
        settings, rng = self._spec.settings, generator(self._spec.settings.seed, Stream.DESIGN, index)
        problem = self._whole.problem(snapshot := self._spec.source.draw(rng, Stream.DESIGN, index))
        return _Drawn(
            snapshot, problem, settings.true_errors.draw(problem.loss_db, rng) if settings.uncertain else None
        )

    def _drawn(self, index: int) -> _Drawn:
        return self._searched(index) if index < self._spec.snapshots else self._draw(index)

    def _unmeasured(self, drawn: _Drawn) -> Flags:
        """[users, aps]"""
        fitted, snapshot = self._spec.fitted_map, drawn.snapshot
        assert fitted is not None and snapshot.position_m is not None
        return fitted.unmeasured(snapshot.position_m[snapshot.first_flow])

    def _measured(self, index: int) -> _Drawn:
        """With the links that were never measured out of reach."""
        lost_db = np.where(self._unmeasured(drawn := self._drawn(index)), np.inf, 0)
        problem = drawn.problem._replace(loss_db=drawn.problem.loss_db + lost_db)
        return _Drawn(drawn.snapshot, problem, None if drawn.true_db is None else drawn.true_db + lost_db)

    def _network_of(self, design: Design) -> Network:
        aps = self._spec.source.aps
        return Network(with_own(self._spec.settings, design.fixed(aps)), tuple(aps[ap] for ap in design.aps))

    def _problem(self, design: Design, drawn: _Drawn, loss_db: Floats) -> Problem:
        return self._network(design).problem_of(drawn.problem.users, loss_db.take(design.aps, axis=1))

    def _used_aps(self, design: Design, drawn: _Drawn) -> set[int] | None:
        """Those of a plan that is made on the reports and meets the target on the truth; None if there is none."""
        association = serve(problem := self._problem(design, drawn, drawn.problem.loss_db), self._level)
        if association is None:
            return None
        if drawn.true_db is None or holds(self._problem(design, drawn, drawn.true_db), association, self._level):
            return {design.aps[ap] for ap in reachable_or_none(problem, association).tolist() if ap != NO_AP}
        return None

    def outcomes(self, designs: list[Design], losses: int, measured_only: bool, indices: range) -> list[Flags]:
        """For each design, whether it meets the target: [its `failures(losses)`, snapshots]."""
        failures = [[design.without(lost) for lost in design.failures(losses)[1:]] for design in designs]
        met = [np.zeros((1 + len(own), len(indices)), bool) for own in failures]
        for column, drawn in enumerate(map(self._measured if measured_only else self._drawn, indices)):
            plans: list[set[tuple[int, int]]] = []
            for design, own, rows in zip(designs, failures, met, strict=True):
                # With wrong reports, a further site may tempt a plan that fails on the truth.
                plans = plans if drawn.true_db is None else []
                for row, left in enumerate((design, *own)):
                    rows[row, column] = self._serves(left, drawn, plans)
                    plans = plans[: int(rows[0, column])] if drawn.true_db is not None else plans
        return met

    def _serves(self, design: Design, drawn: _Drawn, plans: list[set[tuple[int, int]]]) -> bool:
        """`plans` holds the APs, with their channels, of those found so far. Any further site can stay idle."""
        on_air = set(zip(design.aps, design.channels or design.aps, strict=True))
        if any(map(on_air.issuperset, plans)):
            return True
        if (used := self._used_aps(design, drawn)) is not None:
            plans.append({pair for pair in on_air if pair[0] in used})
        return used is not None

    def radii(self, designs: list[Design], indices: range) -> Floats:
        """[designs, snapshots]: the spectral radius, or the hardest link over its AP's reach if that is more."""
        radii, reach_db = np.empty((len(designs), len(indices))), self._spec.reach_db
        for column, drawn in enumerate(map(self._drawn, indices)):
            whole, granted = drawn.problem, drawn.problem.users["short_bits"] > 0
            balance = Balance.of(whole, best_heard(whole), np.zeros(len(whole.aps), np.int64))
            for row, design in enumerate(designs):
                short_db = (whole.loss_db[granted] - reach_db)[:, design.aps].min(axis=1).max(initial=-np.inf)
                radius = balance.among(np.array(design.aps), np.array(design.channels)).improve(_ROOMY_ENOUGH)
                radii[row, column] = max(radius, 10 ** (min(short_db, 60) / 10))
        return radii

    def limits(self, design: Design, indices: range) -> list[str]:
        """For each snapshot that the design does not serve, what keeps it from that."""
        found = []
        for drawn in (drawn for drawn in map(self._drawn, indices) if self._used_aps(design, drawn) is None):
            obstacle, problem = (
                self._whole.obstacle(drawn.snapshot),
                self._problem(design, drawn, drawn.problem.loss_db),
            )
            found.append(obstacle.limit if obstacle else limit_on(problem, self._level))
        return found

    def __call__(self, question: tuple[Any, ...]) -> Any:
        """A pool's work: the name of a method, and its arguments."""
        return getattr(self, question[0])(*question[1:])

    def usage(self, design: Design, grouped: int, indices: range) -> list[Usage]:
        """Of the snapshots for which `guarded` finds a plan that meets the target; with groups below `grouped`."""
        found = []
        for index, drawn in zip(indices, map(self._drawn, indices), strict=True):
            network, problem = self._network(design), self._problem(design, drawn, drawn.problem.loss_db)
            loss_db = drawn.snapshot.loss_db[:, design.aps]
            snapshot = replace(drawn.snapshot, aps=network.ap_names, loss_db=loss_db, distance_m=None)
            unmeasured = self._unmeasured(drawn)[:, design.aps] if self._spec.fitted_map else None
            found.append(usage_of(network, snapshot, problem, self._level, unmeasured, index < grouped))
        return list(filter(None, found))
