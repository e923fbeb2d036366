"""A solver actor's part in a design. Snapshot number i is the same everywhere, so no answer depends on who gives it."""

from dataclasses import replace
from functools import cache, lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from edgetwin.pipeline.site.service import headrooms_db, holds, serve
from edgetwin.pipeline.site.specification import DesignSpec, with_own
from edgetwin.solver.methods import Request, plan
from edgetwin.solver.problem import Network, Problem, reachable_or_none
from edgetwin.twin.physics.server import server_loads
from edgetwin.twin.snapshot import NO_AP, Flags, Floats, Snapshot
from edgetwin.twin.streams import Stream, generator

Sites = tuple[int, ...]  # Indices of APs, rising

USAGE = ("users", "server_load", "band_share", "headroom_db", "unmeasured_share")
_PLAN_WORK_S = 0.05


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
        network = self._network(design)
        aps = network.aps.view(np.uint8).copy().view(network.aps.dtype)
        return Problem(drawn.problem.users, aps, network.rules, loss_db.take(design.aps, axis=1), network.rate_tables)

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
        failures = [[(lost, design.without(lost)) for lost in design.failures(losses)[1:]] for design in designs]
        met = [np.zeros((1 + len(own), len(indices)), bool) for own in failures]
        for column, drawn in enumerate(map(self._measured if measured_only else self._drawn, indices)):
            for design, own, rows in zip(designs, failures, met, strict=True):
                used = self._used_aps(design, drawn)
                rows[0, column] = used is not None
                for row, (lost, left) in enumerate(own, 1):
                    idle = used is not None and used.isdisjoint(lost)
                    rows[row, column] = idle or self._used_aps(left, drawn) is not None
        return met

    def __call__(self, question: tuple[Any, ...]) -> Any:
        """A pool's work: the name of a method, and its arguments."""
        return getattr(self, question[0])(*question[1:])

    def usage(self, design: Design, indices: range) -> Floats:
        """[snapshots, aps, USAGE] under the plans of `guarded`; NaN where that misses the target."""
        network, rows = self._network(design), np.full((len(indices), len(design.aps), len(USAGE)), np.nan)
        for row, index in zip(rows, indices, strict=True):
            drawn = self._drawn(index)
            loss_db, problem = drawn.snapshot.loss_db, self._problem(design, drawn, drawn.problem.loss_db)
            snapshot = replace(drawn.snapshot, aps=network.ap_names, loss_db=loss_db[:, design.aps], distance_m=None)
            start = serve(problem, self._level)
            found = plan("guarded", Request(snapshot, network.scenario, problem, proposal=start, work_s=_PLAN_WORK_S))
            if (allocation := found.allocation) is None or found.energy_j_per_mbit > self._level:
                continue
            # A user who hears no AP computes alone, and belongs to no site's figures.
            joined, served = allocation.ap[snapshot.first_flow] != NO_AP, allocation.ap != NO_AP
            association = allocation.ap[snapshot.first_flow][joined]
            problem = problem._replace(users=problem.users[joined], loss_db=problem.loss_db[joined])
            rises = 10 ** np.array([ap["noise_rise_db"] / 10 for ap in found.as_dict()["aps"]])
            row[:, 0] = np.bincount(association, minlength=len(row))
            row[:, 1] = server_loads(snapshot, allocation, network.scenario)
            row[:, 2] = np.bincount(
                allocation.ap[served], network.link.band_subcarriers(snapshot, allocation)[served], len(row)
            )
            row[:, 2] /= problem.aps["subcarriers"]
            row[:, 3] = np.where(row[:, 0], headrooms_db(problem.with_noise(rises), association, self._level), np.nan)
            if self._spec.fitted_map:
                unmeasured = self._unmeasured(drawn)[np.flatnonzero(joined), np.array(design.aps)[association]]
                row[:, 4] = np.bincount(association, unmeasured, len(row)) / np.maximum(row[:, 0], 1)
        return rows
