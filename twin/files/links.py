"""The link table: a row per flow, a loss column per AP."""

import math
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, suggest
from edgetwin.twin.files.storage import write_rows
from edgetwin.twin.files.tables import Row, Table
from edgetwin.twin.files.text import ap_name, key_name
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Floats, Snapshot

_LOSS = re.compile(r"loss[\s_-]*\(?db\)?[\s_-]+(.+)", re.IGNORECASE)
_DISTANCE = re.compile(r"distance[\s_-]*\(?m\)?[\s_-]+(.+)", re.IGNORECASE)
_HEADINGS = {"snapshot", "user", "service", "rate_pps", "packet_bits", "ap", "x_m", "y_m"}
_IS_URLLC = {"urllc": True, "delay_tolerant": False, "delaytolerant": False}
MIN_LOSS_DB, MAX_LOSS_DB = 1.0, 400.0
# A table that fits in this much memory is read once. A longer one is read twice: to check it, and to use it.
_KEPT_BYTES = 40 * 10**6


@lru_cache(maxsize=1)
def _whole_or_text(text: str) -> int | str:
    return int(text) if re.fullmatch(r"0|-?[1-9]\d{0,17}", text) else text


def read_service(table: Table, row: Row, column: int) -> bool:
    """Whether the row's flow is URLLC."""
    text = row.cells[column]
    if (urllc := _IS_URLLC.get(text)) is None and (urllc := _IS_URLLC.get(key_name(text))) is None:
        raise table.error(f"{text!r} is not a service. Write urllc or delay_tolerant.", row, column)
    return urllc


def read_rate_pps(table: Table, row: Row, column: int, urllc: bool, scenario: Scenario) -> float:
    rate_pps = table.number(row, column)
    if not 1e-9 <= rate_pps <= 1e9:
        raise table.error(f"{rate_pps:g} is not a packet rate. Give one above 0, or remove the flow.", row, column)
    if urllc and rate_pps > scenario.max_urllc_rate_pps:
        limit = f"{scenario.max_urllc_rate_pps:g} packets/s"
        raise table.error(f"{rate_pps:g} is more than one URLLC packet per slot ({limit}). Is it bit/s?", row, column)
    return rate_pps


def read_packet_bits(table: Table, row: Row, column: int | None, urllc: bool, scenario: Scenario) -> float:
    bits = table.optional_number(row, column, whole=True)
    if bits is None:
        return (scenario.urllc if urllc else scenario.delay_tolerant).packet_bits
    if not 1 <= bits <= 1e12:
        raise table.error(f"{bits:g} is not a packet size. Give 1 bit or more, or leave it empty.", row, column)
    return bits


class LinkTable:
    """The snapshots of a file, streamed. Opening checks every row, so a fault comes before the first answer.

    `vet` sees each snapshot then too, and raises InputError for one that the caller cannot use.
    """

    def __init__(self, path: str | Path, scenario: Scenario, vet: Callable[[Snapshot], None] | None = None) -> None:
        self._scenario, self._vet = scenario, vet
        self._table = table = Table(
            path, lambda text: key_name(text) in _HEADINGS or bool(_LOSS.fullmatch(text)), limits.STREAMED_FILE_BYTES
        )
        self._user, self._service, self._rate = map(table.require, ("user", "service", "rate_pps"))
        self._name, self._bits, self._ap = map(table.find, ("snapshot", "packet_bits", "ap"))
        self._position = [column for column in map(table.find, ("x_m", "y_m")) if column is not None]
        losses, distances = self._per_ap(_LOSS), self._per_ap(_DISTANCE)
        if not losses:
            raise table.missing("loss_db_<AP name>")
        self.aps = tuple(losses)
        self._losses = list(losses.values())
        self._distances = [distances[ap] for ap in self.aps] if distances.keys() >= losses.keys() else []
        self._sorted_rows: list[Row] | None = None
        self._kept: list[Snapshot] = []
        self._count = self._check()
        table.warn_unread(
            [self._name, self._bits, *self._losses, *self._distances],
            r"(^|_|path)los(s|_d)|snap|packet|^distance",
            "If they should count, name them snapshot, packet_bits, or loss_db_NAME and distance_m_NAME for every AP.",
        )

    def _per_ap(self, pattern: re.Pattern[str]) -> dict[str, int]:
        columns: dict[str, int] = {}
        for column, heading in enumerate(self._table.headings):
            if (found := pattern.fullmatch(heading)) and columns.setdefault(ap_name(found[1]), column) != column:
                raise self._table.error("names the same AP as an earlier column. Keep one.", column=column)
        return columns

    def _check(self) -> int:
        hashes = array("q")
        self.numbered, refusal = True, None
        kept, kept_bytes = [], 0
        for snapshot in self:
            kept_bytes += 2000 + 16 * snapshot.loss_db.size + 100 * len(snapshot.users)
            kept.append(snapshot)
            if kept_bytes > _KEPT_BYTES and hashes:
                kept.clear()
            hashes.append(hash(str(snapshot.name)))
            self.numbered &= isinstance(snapshot.name, int)
            try:
                if self._vet and not refusal:
                    self._vet(snapshot)
            except InputError as error:
                # It may be only a piece of a snapshot whose rows lie apart.
                refusal = self._table.error(str(error))
        if len(np.unique(hashes)) == len(hashes):
            if refusal:
                raise refusal
            self._kept = kept
            return len(hashes)
        rows: dict[int | str, list[Row]] = {}
        for count, row in enumerate(self._table):
            if count >= limits.UNSORTED_ROWS:
                raise self._table.error(f"over {count:,} rows, and a snapshot's rows are apart. Sort by snapshot.")
            rows.setdefault(self._snapshot_name(row), []).append(row)
        self._sorted_rows = list(chain.from_iterable(rows.values()))
        return self._check()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Snapshot]:
        return iter(self._kept) if self._kept else self._read()

    def _read(self) -> Iterator[Snapshot]:
        for name, group in groupby(self._sorted_rows or self._table, self._snapshot_name):
            rows = list(islice(group, min(limits.FLOWS, limits.FLOW_AP_PAIRS // len(self.aps)) + 1))
            limits.check_network_size(len(rows), len(self.aps), str(self._table.path))
            yield self._snapshot(name, rows)

    def _snapshot_name(self, row: Row) -> int | str:
        if self._name is None:
            return 0
        return _whole_or_text(self._table.name(row, self._name))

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

    def _snapshot(self, name: int | str, rows: list[Row]) -> Snapshot:
        table, scenario = self._table, self._scenario
        urllc = [read_service(table, row, self._service) for row in rows]
        flows = list(zip(rows, urllc, strict=True))
        numbers = table.block(rows, self._losses + self._distances + self._position, self._number_or_infinity)
        aps, links = len(self.aps), len(self.aps) + len(self._distances)
        self._check_numbers(rows, numbers[:, :aps], numbers[:, aps:links])
        snapshot = Snapshot(
            name=name,
            aps=self.aps,
            users=tuple(table.name(row, self._user) for row in rows),
            urllc=np.array(urllc),
            rate_pps=np.array([read_rate_pps(table, row, self._rate, u, scenario) for row, u in flows]),
            packet_bits=np.array([read_packet_bits(table, row, self._bits, u, scenario) for row, u in flows]),
            loss_db=numbers[:, :aps],
            distance_m=numbers[:, aps:links] if self._distances else None,
            position_m=numbers[:, links:] if len(self._position) == 2 else None,
            given_ap=None if self._ap is None else np.array([self._given_ap(row, self._ap) for row in rows]),
        )
        if len(snapshot.first_flow) < len(rows):
            self._check_dual_users(snapshot, rows)
        return snapshot

    def _check_dual_users(self, snapshot: Snapshot, rows: list[Row]) -> None:
        seen: dict[tuple[str, bool], Row] = {}
        for flow, (row, user) in enumerate(zip(rows, snapshot.users, strict=True)):
            if (earlier := seen.setdefault((user, bool(snapshot.urllc[flow])), row)) is not row:
                raise self._table.error(
                    f"{user!r} already has this service in row {earlier.line}. Remove the repeated flow, or tell "
                    "the two apart in the user or snapshot column.",
                    row,
                    self._user,
                )
            first = snapshot.first_flow[snapshot.owner[flow]]
            columns: list[int | None] = [
                self._losses[ap] for ap in np.flatnonzero(snapshot.loss_db[flow] != snapshot.loss_db[first])
            ]
            if snapshot.given_ap is not None and snapshot.given_ap[flow] != snapshot.given_ap[first]:
                columns.append(self._ap)
            if columns:
                message = f"differs from row {rows[first].line}, but both services of {user!r} share one link."
                raise self._table.error(f"{message} Make them equal, or rename one user.", row, columns[0])


def write_links(path: Path, snapshots: Iterable[Snapshot]) -> int:
    """Stream snapshots of one network into a link table, at full precision, and count them."""
    remaining, count = iter(snapshots), 0
    first = next(remaining)
    numbers = [f"loss_db_{ap}" for ap in first.aps]
    numbers += [] if first.distance_m is None else [f"distance_m_{ap}" for ap in first.aps]
    numbers += [] if first.position_m is None else ["x_m", "y_m"]
    columns = {"snapshot": type(first.name), "user": str, "service": str, "rate_pps": float, "packet_bits": float}

    def rows() -> Iterator[list[Any]]:
        nonlocal count
        for s in chain([first], remaining):
            count += 1
            blocks = [s.rate_pps, s.packet_bits, s.loss_db, s.distance_m, s.position_m]
            values = np.column_stack([block for block in blocks if block is not None])
            for user, service, row in zip(s.users, s.services, values, strict=True):
                yield [s.name, user, service, *(v if math.isfinite(v) else None for v in row.tolist())]

    write_rows(path, columns | dict.fromkeys(numbers, float), rows())
    return count
