"""Watch a real network through its snapshots alone, notice when it changes, and keep the twin up to date."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from edgetwin.twin.errors import InputError
from edgetwin.twin.files.links import LinkTable
from edgetwin.twin.sections import Change, Drift
from edgetwin.twin.snapshot import DELAY_TOLERANT, URLLC, Floats, Snapshot
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.source import Source
from edgetwin.twin.world.sources import Recorded

_WINDOWS = np.array([8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256])
_MIN_BEFORE = 20
_MIN_PER_AP = 20
_CALIBRATION_USERS = 4000


@dataclass(frozen=True)
class Estimate:
    """The network since its last change. A service that was never seen has no rates."""

    snapshots: int
    strongest_share: Floats
    urllc_rate_pps: tuple[float, float] | None
    delay_tolerant_rate_pps: tuple[float, float] | None


class Monitor:
    """A two-sample test of the latest snapshots against all earlier ones since the last change.

    Each snapshot gives the share of users that hear each AP best, and the mean rate and mean squared rate of each
    service. An alarm is a difference of `alarm_sigmas` standard errors in any of them, over any of several windows.
    The monitor is told nothing about the network: even its baseline is learned.
    """

    def __init__(self, aps: int, settings: Drift) -> None:
        self._aps, self._settings = aps, settings
        self._recent: deque[Floats] = deque(maxlen=int(_WINDOWS[-1]))
        self._moments = np.zeros((3, aps + 4))
        self._seen = 0

    def _summarise(self, snapshot: Snapshot) -> Floats:
        """Three rows for each statistic: whether it was observed, its value, and its square."""
        loss_db = snapshot.loss_db[snapshot.first_flow]
        best = loss_db.argmin(axis=1)[np.isfinite(loss_db).any(axis=1)]
        self._users = max(len(best), 1)
        values = np.full(self._aps + 4, np.nan)
        if len(best):
            values[: self._aps] = np.bincount(best, minlength=self._aps) / len(best)
        for column, flows in ((self._aps, snapshot.urllc), (self._aps + 2, ~snapshot.urllc)):
            if len(rates := snapshot.rate_pps[flows]):
                values[column : column + 2] = rates.mean(), (rates**2).mean()
        return np.nan_to_num(np.array([~np.isnan(values), values, values**2]))

    def observe(self, snapshot: Snapshot) -> bool:
        """Take in one snapshot; true if it reveals a change."""
        self._recent.append(summary := self._summarise(snapshot))
        self._moments += summary
        self._seen += 1
        windows = _WINDOWS[self._seen - _WINDOWS >= _MIN_BEFORE]
        if self._seen < self._settings.warmup_snapshots or not len(windows):
            return False
        latest_first = np.array(self._recent)[::-1]
        sigmas = self._sigmas(latest_first.cumsum(axis=0)[windows - 1])
        if sigmas.max() < self._settings.alarm_sigmas:
            return False
        # The window may reach back before the change, so only its later half is trusted.
        self._seen = int(windows[sigmas.max(axis=1).argmax()]) // 2
        self._recent = deque(latest_first[: self._seen][::-1], maxlen=self._recent.maxlen)
        self._moments = latest_first[: self._seen].sum(axis=0)
        return True

    def _sigmas(self, window: Floats) -> Floats:
        (n, total, squares), (n_late, total_late) = self._moments, (window[:, 0], window[:, 1])
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = total / n
            variance = np.maximum(squares / n - mean**2, (1e-6 * mean) ** 2)
            shift = total_late / n_late - (total - total_late) / (n - n_late)
            sigmas = abs(shift) / np.sqrt(variance * (1 / n_late + 1 / (n - n_late)))
        # A handful of users at a rarely heard AP is far from normal, and proves nothing.
        rarer = np.minimum(mean, 1 - mean) * n_late + abs(shift) * n_late
        sigmas[:, : self._aps][rarer[:, : self._aps] * self._users < _MIN_PER_AP] = 0
        return np.nan_to_num(sigmas, posinf=0.0)

    @property
    def estimate(self) -> Estimate:
        n, total, _ = self._moments
        mean = total / np.maximum(n, 1)

        def rates(column: int) -> tuple[float, float] | None:
            """The uniform range with the mean and variance seen."""
            spread = np.sqrt(3 * max(mean[column + 1] - mean[column] ** 2, 0.0))
            spread = min(spread, 0.99 * mean[column]) if spread > 1e-6 * mean[column] else 0.0
            return (float(mean[column] - spread), float(mean[column] + spread)) if n[column] else None

        return Estimate(self._seen, mean[: self._aps], rates(self._aps), rates(self._aps + 2))


def _scaled(source: Source, service: str, rate_pps: tuple[float, float]) -> Source:
    """The groups of a service keep their proportions, and their mean over all flows becomes that of this range."""
    scenario, counts = source.scenario, source.counts
    rates = {name: own.rate_pps for name, own in scenario.groups.items() if scenario.devices[name].service == service}
    if not (flows := sum(counts[name] for name in rates)):
        return source
    factor = sum(rate_pps) * flows / sum(counts[name] * sum(own) for name, own in rates.items())
    most = scenario.max_urllc_rate_pps if service == URLLC else np.inf
    scaled = {name: tuple(min(factor * rate, most) for rate in own) for name, own in rates.items()}
    return source.with_groups({name: {"rate_pps": own, "rate_mbps": None} for name, own in scaled.items()})


def _changed(source: Source, change: Change) -> Source:
    keys: dict[str, dict[str, Any]] = {
        "users": {"region_weights": change.region_weights},
        "urllc": {"rate_pps": change.urllc_rate_pps},
        "delay_tolerant": {"rate_pps": change.delay_tolerant_rate_pps},
    }
    keys = {section: values for section, values in keys.items() if None not in values.values()}
    for service in (URLLC, DELAY_TOLERANT) if source.scenario.devices else ():
        source = _scaled(source, service, keys[service]["rate_pps"]) if service in keys else source
    return source.under(**keys)


def after_changes(source: Source, epoch: int) -> Source:
    """The real network as the schedule has it at this epoch."""
    for change in sorted(source.scenario.drift.changes, key=lambda change: change.at_epoch):
        if change.at_epoch <= epoch:
            source = _changed(source, change)
    return source


def scheduled_snapshots(source: Source, seed: int) -> Iterator[Snapshot]:
    """The real network of a scenario, one snapshot for each epoch."""
    starts, real = {change.at_epoch for change in source.scenario.drift.changes}, source
    for epoch in count():
        if epoch in starts:
            real = after_changes(source, epoch)
        yield real.draw(generator(seed, Stream.REAL_NETWORK, epoch), Stream.REAL_NETWORK, epoch)


def read_observed(source: Source) -> list[Snapshot] | None:
    """The recorded real network, if the scenario names one."""
    scenario = source.scenario
    if scenario.drift.active and isinstance(source, Recorded):
        raise InputError("drift: a twin that replays data.links has nothing to update. Use a layout or measurements.")
    if scenario.drift.observed is None:
        return None
    table = LinkTable(scenario.drift.observed, scenario)
    if table.aps != source.aps:
        raise InputError(f"{scenario.drift.observed}: its APs should be the twin's, in order: {', '.join(source.aps)}.")
    return list(table)


class AdaptiveTwin:
    """A source of snapshots that follows the monitor's estimate.

    It adopts the estimate after the warm-up, at each alarm, and each time the evidence since then has doubled.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self._monitor = Monitor(len(source.aps), source.scenario.drift)
        self._update_at = source.scenario.drift.warmup_snapshots
        self._hears_best = np.array([self._strongest_share(region) for region in range(len(source.aps))]).T

    def _strongest_share(self, region: int) -> Floats:
        """Which APs the users of one region hear best, by simulation: shadowing makes it not always their own."""
        aps = len(self.source.aps)
        users = min(_CALIBRATION_USERS, self.source.most_users(Stream.CALIBRATION))
        one_region: dict[str, Any] = {"region_weights": tuple(np.eye(aps)[region])}
        crowd, rng = self.source.under(users=one_region), generator(0, Stream.CALIBRATION, region)
        if not crowd.scenario.devices:
            crowd = crowd.with_counts({"urllc": 0, "delay_tolerant": users, "dual": 0})
        # Groups keep their mix, since those with places of their own stay there whatever the weights.
        draws = math.ceil(users / crowd.roster.count) if crowd.scenario.devices else 1
        try:
            loss_db = np.vstack([crowd.draw(rng, Stream.CALIBRATION).loss_db for _ in range(draws)])
        except InputError:
            # No listed position lies in this region, so it gets no weight.
            return np.zeros(aps)
        return np.bincount(loss_db.argmin(axis=1), minlength=aps) / len(loss_db)

    def observe(self, snapshot: Snapshot) -> bool:
        """Take in a real snapshot; true if it raised an alarm."""
        alarm, estimate = self._monitor.observe(snapshot), self._monitor.estimate
        if alarm or estimate.snapshots >= self._update_at:
            self._update_at = 2 * estimate.snapshots
            self._adopt(estimate)
        return alarm

    def _adopt(self, estimate: Estimate) -> None:
        from scipy.optimize import nnls

        weights = nnls(self._hears_best, estimate.strongest_share)[0]
        urllc, most = estimate.urllc_rate_pps, self.source.scenario.max_urllc_rate_pps
        change = Change(
            at_epoch=0,
            region_weights=tuple(weights / weights.sum()) if weights.any() else None,
            urllc_rate_pps=urllc and (urllc[0], min(urllc[1], most)),
            delay_tolerant_rate_pps=estimate.delay_tolerant_rate_pps,
        )
        self.source = _changed(self.source, change)
