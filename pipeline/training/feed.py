"""The twin's side of training: it draws each round's snapshots, and under drift first looks at the real network."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from edgetwin.model.curriculum import draw_case, draw_serving
from edgetwin.model.features import Arrays
from edgetwin.pipeline.training.job import Job
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Case, Network, Problem
from edgetwin.twin.snapshot import Snapshot
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.drift import AdaptiveTwin, after_changes, scheduled_snapshots


class Cases(NamedTuple):
    """Snapshots with their problems for the solvers, and their encodings for the learner."""

    pairs: list[Case]
    examples: Arrays

    @property
    def problems(self) -> list[Problem]:
        return [problem for _, problem in self.pairs]


class Round(NamedTuple):
    """`watched` has the monitor's figures for each epoch. `real` is None without drift, or past a recording's end."""

    training: Cases
    real: Cases | None
    retraining: bool
    watched: list[dict[str, float]]


class Feed:
    def __init__(self, job: Job, first_epoch: int) -> None:
        self._job, self._settings = job, job.settings
        self._network = Network(job.settings, job.source.aps)
        self._twin = AdaptiveTwin(job.source) if job.settings.drift.active else None
        self._real: Iterator[Snapshot] = iter(job.observed or scheduled_snapshots(job.source, job.settings.seed))
        self._last_alarm = -math.inf
        self._validation: dict[int, Cases] = {}
        # The monitor depends on nothing but the real snapshots, so replaying them restores it.
        for epoch in range(first_epoch if self._twin else 0):
            self._watch(epoch)

    def cases(self, snapshots: Iterable[Snapshot]) -> Cases:
        return self._encoded([(snapshot, self._network.problem(snapshot)) for snapshot in snapshots], 0)

    def _encoded(self, pairs: list[Case], rows: int, servings: Sequence[Serving | None] = ()) -> Cases:
        snapshots, problems = zip(*pairs, strict=True)
        return Cases(pairs, self._job.encoder.encode_all(snapshots, problems, rows, servings))

    def validation(self, epoch: int) -> Cases:
        """The same draws for every seed, from the network as it really is by then."""
        settings = self._settings
        changes = sum(change.at_epoch <= epoch for change in settings.drift.changes)
        if changes not in self._validation:
            source = after_changes(self._job.source, epoch)
            snapshots = source.snapshots(settings.train.validation_snapshots, settings.evaluate.seed, Stream.VALIDATION)
            self._validation = {changes: self.cases(snapshots)}
        return self._validation[changes]

    def _watch(self, epoch: int) -> Snapshot | None:
        if self._twin is None or (snapshot := next(self._real, None)) is None:
            return None
        if self._twin.observe(snapshot):
            self._last_alarm = epoch
        return snapshot

    def _draw_epoch(self, epoch: int) -> Iterator[Case]:
        settings, source = self._settings, self._twin.source if self._twin else self._job.source
        rng, errors = generator(settings.seed, Stream.TRAINING, epoch), self._job.stale_errors
        for _ in range(settings.train.snapshots_per_epoch):
            yield draw_case(settings, source, self._network, epoch, rng, errors.spread_db if errors else 0.0)

    def draw(self, epochs: range) -> Round:
        pairs: list[Case] = []
        real, watched = [], []
        for epoch in epochs:
            if snapshot := self._watch(epoch):
                real.append(snapshot)
            if self._twin:
                weights = self._twin.source.scenario.users.region_weights or [1.0] * len(self._job.source.aps)
                watched.append(
                    {"alarm": self._last_alarm == epoch, "twin_first_region_share": weights[0] / sum(weights)}
                )
            pairs += self._draw_epoch(epoch)
        retraining = epochs[-1] < self._last_alarm + self._settings.drift.retrain_epochs
        # The solvers run the graph network themselves, and make its examples.
        scored = self._settings.model.architecture != "graph"
        rng = generator(self._settings.seed, Stream.CONTROL, epochs.start)
        servings = [draw_serving(self._settings, problem, rng) for _, problem in pairs if scored]
        training = self._encoded(pairs, self._job.rows, servings) if scored else Cases(pairs, {})
        return Round(training, self.cases(real) if real else None, retraining, watched)
