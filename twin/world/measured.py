"""Snapshots from a drive test."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress, cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.points import Points, has_position
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.sections import Users
from edgetwin.twin.snapshot import URLLC, Flags, Ints, Snapshot
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.area import corners_m, inside
from edgetwin.twin.world.floor import fixed_places_m, listed_places
from edgetwin.twin.world.roster import draw_traffic
from edgetwin.twin.world.source import Source, pick_places, some_of, stretch
from edgetwin.twin.world.topology import nearest

if TYPE_CHECKING:
    from edgetwin.twin.files.drive.advice import Call
    from edgetwin.twin.files.drive.record import Run

_ONE_SPOT_M, _ONE_SPOT_DB = 1.0, 3.0
_NEAR_M = 10.0


class Measured(Source):
    """Users stand at measured places. A place's region is its strongest AP."""

    def __init__(self, scenario: Scenario, call: "Call | None" = None) -> None:
        # Imported here, since every command loads this module and few read a drive test.
        from edgetwin.twin.files.measurements import read_drive_test

        self.scenario, listed = scenario, listed_places(scenario)
        # Their number is needed to read the test, and the test to put them in its metres.
        self.fixed_m = {name: points.values for name, points in listed.items()}
        users = Users(urllc=0, delay_tolerant=sum(self.counts.values())) if scenario.devices else scenario.users
        self._test = read_drive_test(scenario.model_copy(update={"users": users}), call)
        self.aps = self._test.aps
        self._region = self._test.links.best_ap()
        self._own_rows: dict[str, Ints] = {}  # Where each group with positions or an area may stand
        if own := [name for name in self.roster.by_places if name]:
            if call:
                log.warning(f"Each row is a user here, so the positions or area of devices.{own[0]} do nothing.")
            else:
                self._place_groups(own, listed)

    def _place_groups(self, names: list[str], listed: dict[str, Points]) -> None:
        """A fixed device has the losses of the nearest measured place."""
        from edgetwin.twin.maps.frames import Frame, in_frame

        test, frame = self._test, None
        if test.position_m is None:
            raise InputError(f"{test.source} has no positions, so devices.{names[0]} cannot have places of its own.")
        position_m, placed = test.position_m, np.flatnonzero(has_position(test.position_m))
        if test.position_deg is not None and len(both := placed[has_position(test.position_deg[placed])]):
            frame = Frame.between(test.position_deg[both], position_m[both])
        self.fixed_m = fixed_places_m(listed, self.scenario, partial(in_frame, frame, test.source), position_m[placed])
        for name in names:
            rows = self._of_service(placed, self.scenario.devices[name].service == URLLC)
            if name not in listed:
                rows = rows[inside(position_m[rows], corners_m(self.scenario.area_of(name)))]
            if not len(rows):
                raise InputError(
                    f"{test.source} has no measured place that suits the area or service of devices.{name}."
                )
            if name in listed:
                closest, away_m = nearest(self.fixed_m[name], position_m[rows])
                rows = rows[closest]
                if away_m.max() > _NEAR_M:
                    log.warning(
                        f"devices.{name}: each takes the nearest place of {test.source}, which is up to "
                        f"{away_m.max():,.0f} m away. For losses between measured places, use edgetwin fit."
                    )
            self._own_rows[name] = rows

    def _of_service(self, rows: Ints, urllc: bool) -> Ints:
        return rows if self._test.urllc is None else rows[self._test.urllc[rows] == urllc]

    def _rows(self, stream: Stream) -> Ints:
        return np.arange(len(self._region))[stretch(len(self._region), stream, self.scenario.data.unseen_share)]

    def most_users(self, stream: Stream) -> int:
        rows = self._rows(stream)
        return len(rows) if self._test.urllc is None else int(np.bincount(self._test.urllc[rows], minlength=2).min())

    def _pick(self, rows: Ints, count: int, stream: Stream, rng: np.random.Generator, group: str = "") -> Ints:
        if len(rows) < count:
            users = f"users in devices.{group}.area_m" if group else "users"
            counts = "the groups' counts" if self.scenario.devices else "the counts in [users]"
            raise InputError(
                f"{self._test.source}: its {stream.name.lower()} part has {len(rows)} rows for {count} {users}. "
                f"Measure more, or lower {counts}."
            )
        weights = None if group else self.scenario.users.region_weights
        return rows[pick_places(self._region[rows], count, weights, rng)] if count else rows[:0]

    def draw(self, rng: np.random.Generator, stream: Stream, name: int = 0) -> Snapshot:
        roster, part = self.roster, self._rows(stream)
        if self._test.urllc is not None and len(roster.users) > roster.count:
            raise InputError("users.dual: measured rows that name a service carry that one only. Set it to 0.")
        rows = np.empty(roster.count, np.int64)
        for group, users in roster.by_places.items():
            if group in self.fixed_m:
                rows[users] = some_of(self._own_rows[group], len(users), rng)
            elif group:
                rows[users] = self._pick(np.intersect1d(self._own_rows[group], part), len(users), stream, rng, group)
            elif self._test.urllc is None:
                rows[users] = self._pick(part, len(users), stream, rng)
            else:
                for urllc in (True, False):
                    alike = users[roster.urllc[users] == urllc]
                    rows[alike] = self._pick(self._of_service(part, urllc), len(alike), stream, rng)
        rows = rows[roster.owner]
        return self._snapshot(name, roster.users, rows, self._traffic(rows, roster.urllc, roster.group, rng))

    def in_order(self, seed: int, shuffle: bool = False) -> Iterator[Snapshot]:
        """Consecutive rows make a snapshot, whose users are named after them. The last reaches back to be full."""
        size, test = self.roster.count, self._test
        order = generator(seed, Stream.SAMPLE, len(test)).permutation(len(test)) if shuffle else np.arange(len(test))
        for name, start in enumerate(range(0, len(test), size)):
            end = min(start + size, len(test))
            rows = order[max(end - size, 0) : end]
            owner, traffic = self._deal_flows(rows, generator(seed, Stream.SAMPLE, name))
            yield self._snapshot(name, tuple(map(test.name, rows[owner])), rows[owner], traffic)

    def warn_of_one_spot(self) -> None:
        """Repeated scans put consecutive rows, and so all users of a snapshot, in one place."""
        size, test = self.roster.count, self._test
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
            own_traffic = {key: values[step < steps] for key, values in traffic.items() if key != "group"}
            own_traffic["group"] = traffic["group"] and tuple(compress(traffic["group"], step < steps))
            yield self._snapshot(step, tuple(run.name for run in present), rows, own_traffic)

    def _deal_flows(self, rows: Ints, rng: np.random.Generator) -> tuple[Ints, dict[str, Any]]:
        """For users at these rows, each flow's user and traffic. Services follow the file, or else the roster."""
        roster = self.roster
        if self._test.urllc is None:
            owner, urllc = roster.owner[roster.owner < len(rows)], roster.urllc[roster.owner < len(rows)]
            group = roster.group and roster.group[: len(owner)]
        else:
            owner, urllc, group = np.arange(len(rows)), self._test.urllc[rows], None
            if roster.group:
                turns = [cycle(list(compress(roster.group, roster.urllc == own)) or [""]) for own in (False, True)]
                group = tuple(next(turns[own]) for own in urllc.tolist())
        return owner, self._traffic(rows[owner], urllc, group, rng)

    def _traffic(
        self, rows: Ints, urllc: Flags, group: tuple[str, ...] | None, rng: np.random.Generator
    ) -> dict[str, Any]:
        traffic = draw_traffic(self.scenario, urllc, group, rng)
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
