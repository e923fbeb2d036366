"""Snapshots from a drive test."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from edgetwin.twin.errors import InputError, log
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Flags, Ints, Snapshot
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.roster import draw_traffic
from edgetwin.twin.world.source import Source, pick_places, stretch

if TYPE_CHECKING:
    from edgetwin.twin.files.drive.advice import Call
    from edgetwin.twin.files.drive.record import Run

_ONE_SPOT_M, _ONE_SPOT_DB = 1.0, 3.0


class Measured(Source):
    """Users stand at measured places. A place's region is its strongest AP."""

    def __init__(self, scenario: Scenario, call: "Call | None" = None) -> None:
        # Imported here, since every command loads this module and few read a drive test.
        from edgetwin.twin.files.measurements import read_drive_test

        self.scenario = scenario
        self._test = read_drive_test(scenario, call)
        self.aps = self._test.aps
        self._region = self._test.links.best_ap()

    def _rows(self, stream: Stream) -> Ints:
        return np.arange(len(self._region))[stretch(len(self._region), stream, self.scenario.data.unseen_share)]

    def most_users(self, stream: Stream) -> int:
        rows = self._rows(stream)
        return len(rows) if self._test.urllc is None else int(np.bincount(self._test.urllc[rows], minlength=2).min())

    def _pick(self, rows: Ints, count: int, stream: Stream, rng: np.random.Generator) -> Ints:
        if len(rows) < count:
            raise InputError(
                f"{self._test.source}: its {stream.name.lower()} part has {len(rows)} rows for {count} "
                "users. Measure more, or lower the counts in [users]."
            )
        return (
            rows[pick_places(self._region[rows], count, self.scenario.users.region_weights, rng)] if count else rows[:0]
        )

    def draw(self, rng: np.random.Generator, stream: Stream, name: int = 0) -> Snapshot:
        counts, rows, measured = self.scenario.users, self._rows(stream), self._test.urllc
        users, owner, urllc = self.roster.users, self.roster.owner, self.roster.urllc
        if measured is None:
            rows = self._pick(rows, counts.count, stream, rng)[owner]
        elif counts.dual:
            raise InputError("users.dual: measured rows that name a service carry that one only. Set it to 0.")
        else:
            short = self._pick(rows[measured[rows]], counts.urllc, stream, rng)
            long = self._pick(rows[~measured[rows]], counts.delay_tolerant, stream, rng)
            rows = np.concatenate([short, long])
        return self._snapshot(name, users, rows, self._traffic(rows, urllc, rng))

    def in_order(self, seed: int, shuffle: bool = False) -> Iterator[Snapshot]:
        """Consecutive rows make a snapshot, whose users are named after them. The last reaches back to be full."""
        size, test = self.scenario.users.count, self._test
        order = generator(seed, Stream.SAMPLE, len(test)).permutation(len(test)) if shuffle else np.arange(len(test))
        for name, start in enumerate(range(0, len(test), size)):
            end = min(start + size, len(test))
            rows = order[max(end - size, 0) : end]
            owner, traffic = self._deal_flows(rows, generator(seed, Stream.SAMPLE, name))
            yield self._snapshot(name, tuple(map(test.name, rows[owner])), rows[owner], traffic)

    def warn_of_one_spot(self) -> None:
        """Repeated scans put consecutive rows, and so all users of a snapshot, in one place."""
        size, test = self.scenario.users.count, self._test
        starts = np.arange(0, len(test) - size + 1, size)
        blocks = [np.arange(start, start + size) for start in starts[:: 1 + len(starts) // 100]]
        if test.position_m is not None:
            alike = [np.ptp(test.position_m[rows], axis=0).max() < _ONE_SPOT_M for rows in blocks]
        else:
            alike = [np.ptp(np.minimum(test.loss_db_at(rows), 1e3), axis=0).max() <= _ONE_SPOT_DB for rows in blocks]
        if size > 1 and sum(alike) > len(alike) / 2:
            log.warning(
                "In most snapshots all users seem to stand on one spot, as consecutive rows do in repeated scans. "
                "--shuffle mixes the rows, and --place-column makes one place of the rows that share a value."
            )

    def overlaid(self, seed: int) -> Iterator[Snapshot]:
        """Separate runs, overlaid as simultaneous users. Each keeps its traffic, and leaves when its run ends."""
        assert self._test.episodes is not None
        step_s, episodes = self._test.episodes
        name = 0
        for episode, runs in enumerate(episodes):
            for step, snapshot in enumerate(self._overlaid(runs, generator(seed, Stream.SAMPLE, episode))):
                yield replace(snapshot, name=name, episode=episode, time_s=round(step * step_s, 9))
                name += 1

    def _overlaid(self, runs: list["Run"], rng: np.random.Generator) -> Iterator[Snapshot]:
        owner, traffic = self._deal_flows(np.array([run.places[0] for run in runs]), rng)
        steps = np.array([len(runs[user].places) for user in owner])
        for step in range(steps.max()):
            present = [runs[user] for user in owner[step < steps]]
            rows = np.array([run.places[step] for run in present])
            own_traffic = {key: values[step < steps] for key, values in traffic.items()}
            yield self._snapshot(step, tuple(run.name for run in present), rows, own_traffic)

    def _deal_flows(self, rows: Ints, rng: np.random.Generator) -> tuple[Ints, dict[str, Any]]:
        """For users at these rows, each flow's user and traffic. Services follow the file, or else [users]."""
        if self._test.urllc is None:
            owner, urllc = self.roster.owner, self.roster.urllc
            owner, urllc = owner[owner < len(rows)], urllc[owner < len(rows)]
        else:
            owner, urllc = np.arange(len(rows)), self._test.urllc[rows]
        return owner, self._traffic(rows[owner], urllc, rng)

    def _traffic(self, rows: Ints, urllc: Flags, rng: np.random.Generator) -> dict[str, Any]:
        traffic = draw_traffic(self.scenario, urllc, None, rng)
        for key in ("rate_pps", "packet_bits"):
            if (measured := getattr(self._test, key)) is not None:
                traffic[key] = measured[rows]
        return traffic

    def _snapshot(self, name: int, users: tuple[str, ...], rows: Ints, traffic: dict[str, Any]) -> Snapshot:
        test = self._test
        return Snapshot(
            name=name,
            aps=self.aps,
            users=users,
            loss_db=test.loss_db_at(rows),
            position_m=None if test.position_m is None else test.position_m[rows],
            position_deg=None if test.position_deg is None else test.position_deg[rows],
            measured_at=None if test.measured_at is None else tuple(test.measured_at[row] for row in rows),
            **traffic,
        )
