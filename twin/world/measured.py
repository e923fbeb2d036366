"""Snapshots from a drive test."""

from collections.abc import Iterator

import numpy as np

from edgetwin.twin.errors import InputError
from edgetwin.twin.files.measurements import read_drive_test
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Flags, Ints, Snapshot
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.source import Source, draw_traffic, flows_of, pick_places, stretch


class Measured(Source):
    """Users stand at measured places. A place's region is its strongest AP."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._test = read_drive_test(scenario)
        self.aps = self._test.aps
        self._region = self._test.loss_db.argmin(axis=1)

    def _rows(self, stream: Stream) -> Ints:
        return np.arange(len(self._region))[stretch(len(self._region), stream, self.scenario.data.unseen_share)]

    def most_users(self, stream: Stream) -> int:
        rows = self._rows(stream)
        return len(rows) if self._test.urllc is None else int(np.bincount(self._test.urllc[rows], minlength=2).min())

    def _pick(self, rows: Ints, count: int, stream: Stream, rng: np.random.Generator) -> Ints:
        if len(rows) < count:
            raise InputError(
                f"{self.scenario.measurements.file}: its {stream.name.lower()} part has {len(rows)} rows for {count} "
                "users. Measure more, or lower the counts in [users]."
            )
        return (
            rows[pick_places(self._region[rows], count, self.scenario.users.region_weights, rng)] if count else rows[:0]
        )

    def draw(self, rng: np.random.Generator, stream: Stream, name: int = 0) -> Snapshot:
        counts, rows, measured = self.scenario.users, self._rows(stream), self._test.urllc
        users, owner, urllc = flows_of(counts)
        if measured is None:
            return self._snapshot(name, users, self._pick(rows, counts.count, stream, rng)[owner], urllc, rng)
        if counts.dual:
            raise InputError("users.dual: measured rows that name a service carry that one only. Set it to 0.")
        short = self._pick(rows[measured[rows]], counts.urllc, stream, rng)
        long = self._pick(rows[~measured[rows]], counts.delay_tolerant, stream, rng)
        return self._snapshot(name, users, np.concatenate([short, long]), urllc, rng)

    def in_order(self, seed: int) -> Iterator[Snapshot]:
        """Consecutive rows make a snapshot, whose users are named after them. The last reaches back to be full."""
        size, test = self.scenario.users.count, self._test
        _, owner, urllc = flows_of(self.scenario.users)
        for name, start in enumerate(range(0, len(test.line), size)):
            end = min(start + size, len(test.line))
            rows = np.arange(max(end - size, 0), end)
            if test.urllc is None:
                rows, services = rows[owner[owner < len(rows)]], urllc[owner < len(rows)]
            else:
                services = test.urllc[rows]
            users = tuple(f"row-{line}" for line in test.line[rows])
            yield self._snapshot(name, users, rows, services, generator(seed, Stream.SAMPLE, name))

    def _snapshot(
        self, name: int, users: tuple[str, ...], rows: Ints, urllc: Flags, rng: np.random.Generator
    ) -> Snapshot:
        traffic = draw_traffic(self.scenario, urllc, rng)
        for key in ("rate_pps", "packet_bits"):
            if (measured := getattr(self._test, key)) is not None:
                traffic[key] = measured[rows]
        loss_db, position_m = self._test.loss_db[rows], self._test.position_m
        position_m = None if position_m is None else position_m[rows]
        return Snapshot(name=name, aps=self.aps, users=users, loss_db=loss_db, position_m=position_m, **traffic)
