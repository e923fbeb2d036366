"""The link table: a row per flow, a loss column per AP."""

import math
import re
import shlex
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log, quietly, suggest
from edgetwin.twin.files.demands import COLUMNS, DemandColumns, warn_of_settings
from edgetwin.twin.files.grids import DEGREES_CODE, transform
from edgetwin.twin.files.grouping import Grouping, Moment
from edgetwin.twin.files.points import find_axes, project_m
from edgetwin.twin.files.sites import Sites
from edgetwin.twin.files.storage import write_rows
from edgetwin.twin.files.tables import Row, Table
from edgetwin.twin.files.text import ap_name, key_name, printable, unguard_formula
from edgetwin.twin.files.traffic import (
    check_dual_users,
    check_traffic_units,
    read_packet_bits,
    read_rate_pps,
    read_service,
)
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Floats, Snapshot

_LOSS = re.compile(r"loss[\s_-]*\(?db\)?[\s_-]+(.+)", re.IGNORECASE)
_DISTANCE = re.compile(r"distance[\s_-]*\(?m\)?[\s_-]+(.+)", re.IGNORECASE)
_HEADINGS = {"snapshot", "user", "service", "rate_pps", "packet_bits", "ap", "x_m", "y_m", "episode", "time_s"}
_HEADINGS |= set(COLUMNS)
_LIKE_A_COLUMN = r"(^|_|path)los(s|_d)(?!_?prob)|snap|packet|^distance"
MIN_LOSS_DB, MAX_LOSS_DB = 1.0, 400.0
# A table that fits in this much memory is read once. A longer one is read twice: to check it, and to use it.
_KEPT_BYTES, _KEPT_FOR_FIT_BYTES = 40 * 10**6, 300 * 10**6


def _sites(scenario: Scenario) -> Sites | None:
    """If degrees have a place on their map. A stored policy may name a list that is no longer there, and needs none."""
    layout = scenario.layout
    with quietly():
        sites = Sites(layout.sites, layout) if layout.sites and Path(layout.sites).is_file() else None
    return sites if sites and sites.frame else None


def warn_of_no_choice(where: object, alone: int, count: int, noun: str, placed_in: object = None) -> None:
    """`alone` of `count` users or places hear just one AP. `placed_in` is their link table, if it has positions."""
    if 2 * alone > count:
        command = shlex.join(["edgetwin", "fit", str(placed_in), "--censored", "serving", "--out", "map.npz"])
        mend = f"make a map of them: {command}" if placed_in else "give edgetwin fit a link table with positions."
        log.warning(
            printable(
                f"{where}: {alone:,} of {count:,} {noun} hear only one AP, so there is nothing to choose for them. A "
                f"log of the serving cell alone gives this. Record the neighbouring cells too, or {mend}"
            )
        )


class LinkTable:
    """The snapshots of a file, streamed. Opening checks every row, so a fault comes before the first answer.

    `vet` sees each snapshot then too, and raises InputError for one that the caller cannot use. In a `timed` table
    each snapshot is a step: those of an episode come together, in rising time. A table `for_fit` is only readings,
    which must all fit in memory and keep their own metres.
    """

    def __init__(
        self, path: str | Path, scenario: Scenario, vet: Callable[[Snapshot], None] | None = None, for_fit: bool = False
    ) -> None:
        self._scenario, self._vet, self._for_fit = scenario, vet, for_fit
        self._table = table = Table(
            path, lambda text: key_name(text) in _HEADINGS or bool(_LOSS.fullmatch(text)), limits.STREAMED_FILE_BYTES
        )
        self._user, self._service, self._rate = map(table.require, ("user", "service", "rate_pps"))
        self._bits, self._ap, self._measured_at = map(table.find, ("packet_bits", "ap", "measured_at"))
        self._position = [column for column in map(table.find, ("x_m", "y_m")) if column is not None]
        self._degrees = find_axes(table, in_degrees=True)
        self._sites = _sites(scenario) if self._degrees and not for_fit else None
        self._origin = self._sites.origin(scenario.layout.centre_site) if self._sites else np.zeros(2)
        losses, distances = self._per_ap(_LOSS), self._per_ap(_DISTANCE)
        if not losses:
            raise table.missing("loss_db_<AP name>")
        self.aps = tuple(losses)
        self._losses = list(losses.values())
        self._distances = [distances[ap] for ap in self.aps] if distances.keys() >= losses.keys() else []
        check_traffic_units(table, self._rate, self._bits)
        for column in [*self._distances, *self._position] if table.units else ():
            table.refuse_unit(column, "km|cm|mm|ft|feet|deg.*", "metres")
        for column in self._losses if table.units else ():
            table.refuse_unit(column, "linear|[munpk]?w|watts?", "a loss in dB with edgetwin convert")
        self._demands = DemandColumns(table, scenario)
        self._groups = Grouping(table, self._user, self._service)
        self.timed = self._groups.timed
        self._kept: list[Snapshot] = []
        self._count = self._check()
        read = {*self._losses, *self._distances, *(at for at, key in enumerate(table.keys) if key in _HEADINGS)}
        table.warn_unread(
            read,
            _LIKE_A_COLUMN,
            "If they should count, name them snapshot, packet_bits, or loss_db_NAME and distance_m_NAME for every AP.",
        )
        if not for_fit:
            others = (at for at, key in enumerate(table.keys) if at not in read and not re.search(_LIKE_A_COLUMN, key))
            warn_of_settings(table, others, scenario)

    def _per_ap(self, pattern: re.Pattern[str]) -> dict[str, int]:
        columns: dict[str, int] = {}
        for column, heading in enumerate(self._table.headings):
            if (found := pattern.fullmatch(heading)) and columns.setdefault(ap_name(found[1]), column) != column:
                raise self._table.error("names the same AP as an earlier column. Keep one.", column=column)
        return columns

    def _check(self) -> int:
        hashes = array("q")
        self.numbered, refusal = True, None
        kept, kept_bytes, alone, users = [], 0, 0, 0
        for snapshot in self:
            kept_bytes += 2000 + 16 * snapshot.loss_db.size + 100 * len(snapshot.users)
            kept.append(snapshot)
            if kept_bytes > (_KEPT_FOR_FIT_BYTES if self._for_fit else _KEPT_BYTES) and hashes:
                kept.clear()
            hashes.append(hash(str(snapshot.name)))
            heard = np.isfinite(snapshot.loss_db[snapshot.first_flow]).sum(axis=1)
            alone, users = alone + int(np.sum(heard == 1)), users + len(heard)
            if self._for_fit:
                limits.check_fit_size(users, len(self.aps), self._table.path)
            self.numbered &= isinstance(snapshot.name, int)
            try:
                if self._vet and not refusal:
                    self._vet(snapshot)
            except InputError as error:
                # It may be only a piece of a snapshot whose rows lie apart.
                refusal = self._table.error(str(error))
        if self.timed or len(np.unique(hashes)) == len(hashes):
            if refusal:
                raise refusal
            if len(self.aps) > 1 and not self._for_fit:
                placed = bool(self._degrees) or len(self._position) == 2
                warn_of_no_choice(self._table.path, alone, users, "users", self._table.path if placed else None)
            self._kept = kept
            return len(hashes)
        self._groups.gather()
        return self._check()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Snapshot]:
        return iter(self._kept) if self._kept else self._read()

    def _read(self) -> Iterator[Snapshot]:
        for moment, group in self._groups:
            rows = list(islice(group, min(limits.FLOWS, limits.FLOW_AP_PAIRS // len(self.aps)) + 1))
            limits.check_network_size(len(rows), len(self.aps), str(self._table.path))
            yield self._snapshot(moment, rows)

    def _number_or_infinity(self, row: Row, column: int) -> float:
        text = row.cells[column]
        value = self._table.optional_number(row, column) if text and text.lower() not in ("inf", "infinity") else None
        return math.inf if value is None else value

    def _check_numbers(self, rows: list[Row], loss_db: Floats, distance_m: Floats) -> None:
        if loss_db.min() < MIN_LOSS_DB or loss_db.max() > MAX_LOSS_DB:
            for flow, ap in np.argwhere((loss_db < MIN_LOSS_DB) | ((loss_db > MAX_LOSS_DB) & np.isfinite(loss_db)))[:1]:
                cause = (
                    "It looks like received power in dBm or a gain: convert it with edgetwin convert"
                    if loss_db[flow, ap] != 0 and loss_db[flow, ap] < MIN_LOSS_DB
                    else "If it marks a missing link, leave the cell empty; otherwise check its decimal mark"
                )
                message = f"{loss_db[flow, ap]:g} is not a path loss in dB. {cause}."
                raise self._table.error(message, rows[flow], self._losses[ap])
        if distance_m.min(initial=0) < 0:
            flow, ap = np.argwhere(distance_m < 0)[0]
            raise self._table.error("a distance cannot be negative.", rows[flow], self._distances[ap])

    def _given_ap(self, row: Row, column: int) -> int:
        if not row.cells[column]:
            return NO_AP
        if (name := ap_name(self._table.name(row, column))) not in self.aps:
            raise self._table.error(f"there is no column loss_db_{name}. {suggest(name, self.aps)}", row, column)
        return self.aps.index(name)

    def _snapshot(self, moment: Moment, rows: list[Row]) -> Snapshot:
        table, scenario, when = self._table, self._scenario, self._measured_at
        urllc = [read_service(table, row, self._service) for row in rows]
        flows = list(zip(rows, urllc, strict=True))
        own = {} if self._for_fit else self._demands.read(rows, urllc)
        groups = own.get("group") or ("",) * len(rows)
        numbers = table.block(rows, self._losses + self._distances + self._position, self._number_or_infinity)
        aps, links = len(self.aps), len(self.aps) + len(self._distances)
        self._check_numbers(rows, numbers[:, :aps], numbers[:, aps:links])
        position_m, position_deg = numbers[:, links:] if len(self._position) == 2 else None, None
        if self._degrees:
            position_deg = np.array([self._degrees.read_if_possible(table, row) for row in rows])
            if self._sites and not self._distances and np.isfinite(position_deg).all(axis=1).any():
                # Users and sites are on one map only if they are projected in one way.
                grid = self._sites.grid
                position_m = (
                    transform(position_deg, DEGREES_CODE, grid) if grid else project_m(position_deg, self._origin)
                )
        snapshot = Snapshot(
            **moment._asdict(),
            aps=self.aps,
            users=tuple(table.name(row, self._user) for row in rows),
            urllc=np.array(urllc),
            rate_pps=np.array([read_rate_pps(table, row, self._rate, u, scenario) for row, u in flows]),
            packet_bits=np.array(
                [
                    read_packet_bits(table, r, self._bits, u, scenario, g)
                    for (r, u), g in zip(flows, groups, strict=True)
                ]
            ),
            loss_db=numbers[:, :aps],
            distance_m=numbers[:, aps:links] if self._distances else None,
            position_m=position_m,
            position_deg=position_deg,
            given_ap=None if self._ap is None else np.array([self._given_ap(row, self._ap) for row in rows]),
            measured_at=None if when is None else tuple(unguard_formula(row.cells[when]) for row in rows),
            **own,
        )
        if len(snapshot.first_flow) < len(rows):
            check_dual_users(table, rows, snapshot, self._user, self._losses, self._ap)
        return snapshot


def _cells(snapshot: Snapshot, own: list[str]) -> Iterator[list[Any]]:
    """`own` are the table's columns for a flow's group and demands."""
    none = np.full(len(snapshot.users), np.nan)
    demands = [none if (values := getattr(snapshot, name)) is None else values for name in own if name != "group"]
    blocks = [snapshot.rate_pps, snapshot.packet_bits, *demands, snapshot.loss_db, snapshot.distance_m]
    blocks += [snapshot.position_m, snapshot.position_deg]
    values = np.column_stack([block for block in blocks if block is not None])
    cells = np.where(np.isfinite(values), values, np.array(None)).tolist()
    step = [] if snapshot.time_s is None else [snapshot.episode, snapshot.time_s]
    for flow, (user, service) in enumerate(zip(snapshot.users, snapshot.services, strict=True)):
        when = [] if snapshot.measured_at is None else [snapshot.measured_at[flow]]
        group = [snapshot.group[flow] if snapshot.group else ""] * ("group" in own)
        yield [snapshot.name, *step, user, service, *group, *cells[flow], *when]


def write_links(path: Path, snapshots: Iterable[Snapshot]) -> int:
    """Stream snapshots of one network into a link table, at full precision, and count them."""
    remaining, count = iter(snapshots), 0
    first = next(remaining)
    # Of a stream, only the first snapshot can be asked which columns there are.
    known = snapshots if isinstance(snapshots, Sequence) else [first]
    own = [name for name in COLUMNS if any(getattr(snapshot, name) is not None for snapshot in known)]
    numbers = ["rate_pps", "packet_bits", *(name for name in own if name != "group")]
    numbers += [f"loss_db_{ap}" for ap in first.aps]
    numbers += [] if first.distance_m is None else [f"distance_m_{ap}" for ap in first.aps]
    numbers += [] if first.position_m is None else ["x_m", "y_m"]
    numbers += [] if first.position_deg is None else ["longitude", "latitude"]
    columns: dict[str, type] = {"snapshot": type(first.name)}
    columns |= {} if first.time_s is None else {"episode": type(first.episode), "time_s": float}
    columns |= {"user": str, "service": str} | ({"group": str} if "group" in own else {})
    columns |= dict.fromkeys(numbers, float)
    columns |= {} if first.measured_at is None else {"measured_at": str}

    def rows() -> Iterator[list[Any]]:
        nonlocal count
        for snapshot in chain([first], remaining):
            if (snapshot.time_s is None) != (first.time_s is None):
                raise InputError(f"{path}: only some of the snapshots have a time. Write them to separate files.")
            for name in (name for name in COLUMNS if name not in own and getattr(snapshot, name) is not None):
                raise InputError(f"{path}: a snapshot has {name}, which the first lacks. Give them all as a list.")
            count += 1
            yield from _cells(snapshot, own)

    write_rows(path, columns, rows())
    return count
