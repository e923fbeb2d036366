"""Reports that are some steps old, and how far the true losses have moved from them."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from edgetwin.twin.snapshot import Floats, Snapshot
from edgetwin.twin.world.reports import shuffled_slices

# Only a user's strongest links are ever joined, so only their errors count.
_LINKS_PER_USER = 6
_BINS, _QUANTILES, _MOST_LINKS = 8, 1024, 200_000


def _in_play(reported_db: Floats, true_db: Floats) -> tuple[Floats, Floats]:
    """Reported losses and their errors. An error is infinite where the link has since been lost."""
    strongest = reported_db.argsort(axis=1, kind="stable")[:, :_LINKS_PER_USER]
    reported_db, true_db = (np.take_along_axis(loss_db, strongest, axis=1) for loss_db in (reported_db, true_db))
    heard = np.isfinite(reported_db)
    return reported_db[heard], true_db[heard] - reported_db[heard]


class Reporter:
    """What a controller gets to know of one episode. A user that joined since has the report of its first step."""

    def __init__(self, delay_steps: int) -> None:
        self._delay = delay_steps
        self._past: dict[str, deque[Floats]] = {}
        self._squares, self._links = 0.0, 0

    def report(self, truth: Snapshot) -> Snapshot:
        if not self._delay:
            return truth
        past, reported, older = {}, [], []
        for flow in truth.first_flow.tolist():
            # A row holds the loss and the distance to each AP, and the position.
            row = np.concatenate(
                [part[flow] for part in (truth.loss_db, truth.distance_m, truth.position_m) if part is not None]
            )
            rows = past[truth.users[flow]] = self._past.get(truth.users[flow]) or deque(maxlen=2 * self._delay + 1)
            rows.append(row)
            reported.append(rows[max(len(rows) - 1 - self._delay, 0)])
            older.append(rows[0] if len(rows) == rows.maxlen else np.full(len(row), np.inf))
        self._past, aps, known = past, len(truth.aps), np.array(reported)
        errors_db = _in_play(np.array(older)[:, :aps], known[:, :aps])[1]
        errors_db = errors_db[np.isfinite(errors_db)]
        self._squares, self._links = self._squares + float(errors_db @ errors_db), self._links + len(errors_db)
        known = known[truth.owner]
        return replace(
            truth,
            loss_db=known[:, :aps],
            distance_m=None if truth.distance_m is None else known[:, aps : 2 * aps],
            position_m=None if truth.position_m is None else known[:, -2:],
            position_deg=None,
        )

    @property
    def too_early(self) -> bool:
        """Reports are old, and there are too few yet to tell how wrong that makes them."""
        return bool(self._delay) and not self._links

    @property
    def error_db(self) -> float:
        """The root mean square of how reports have differed from those one delay before. It uses no truth."""
        return math.sqrt(self._squares / self._links) if self._links else 0.0


class StaleErrors(NamedTuple):
    """The errors that old reports really had, by how high the reported loss was."""

    edges_db: Floats  # Between the bins of reported loss
    quantiles_db: Floats  # [bins, quantiles]
    spread_db: float  # The root mean square of the finite ones

    @classmethod
    def of(cls, episodes: Iterable[Iterable[Snapshot]], delay_steps: int) -> "StaleErrors | None":
        """None where reports are never wrong."""
        pairs, links = [], 0
        for episode in episodes:
            reporter = Reporter(delay_steps)
            reports = ((reporter.report(truth), truth) for truth in episode)
            for report, truth in islice(reports, delay_steps, None):
                pairs.append(_in_play(report.loss_db[truth.first_flow], truth.loss_db[truth.first_flow]))
                if (links := links + len(pairs[-1][0])) > _MOST_LINKS:
                    break
            if links > _MOST_LINKS:
                break
        if links < _BINS:
            return None
        reported_db, errors_db = np.concatenate(pairs, axis=1)
        if not (finite_db := errors_db[np.isfinite(errors_db)]).any():
            return None
        bins = np.array_split(reported_db.argsort(kind="stable"), _BINS)
        shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        quantiles_db = np.array([np.sort(errors_db[rows])[(shares * len(rows)).astype(int)] for rows in bins])
        return cls(reported_db[[rows[0] for rows in bins[1:]]], quantiles_db, math.sqrt(np.mean(finite_db**2)))

    def draw(self, rng: np.random.Generator, reported_db: Floats, draws: int, spread_db: float) -> Floats:
        """Errors [links, draws] as a Latin hypercube, scaled to this spread."""
        slices = shuffled_slices(rng, len(reported_db), draws)
        quantile = ((slices + rng.random(slices.shape)) / draws * _QUANTILES).astype(int)
        return (
            spread_db / self.spread_db * self.quantiles_db[self.edges_db.searchsorted(reported_db)[:, None], quantile]
        )
