"""A drive test: a row per place, a column of received power or path loss per AP."""

import math
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log, suggest
from edgetwin.twin.files.links import MAX_LOSS_DB, MIN_LOSS_DB
from edgetwin.twin.files.numerals import parse_number
from edgetwin.twin.files.tables import Row, Table
from edgetwin.twin.files.text import ap_name, key_name
from edgetwin.twin.files.traffic import read_packet_bits, read_rate_pps, read_service
from edgetwin.twin.places import Measurements
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Flags, Floats, Ints

_NEAR_ZERO_DBM = -20.0


@dataclass(frozen=True, eq=False)
class DriveTest:
    """Rows in file order. The traffic and position arrays are None where the file has no such column."""

    aps: tuple[str, ...]
    line: Ints
    loss_db: Floats
    urllc: Flags | None
    rate_pps: Floats | None
    packet_bits: Floats | None
    position_m: Floats | None
    source: str
    measured_at: list[str] | None
    time_unit: str
    run: list[str] | None

    def __len__(self) -> int:
        return len(self.line)

    def name(self, place: int) -> str:
        return f"row-{self.line[place]}"


def _matches(heading: str, pattern: str) -> bool:
    if not heading:
        return False
    return (key_name(heading) == key_name(pattern) and "*" not in pattern) or fnmatchcase(
        *map(_loose, (heading, pattern))
    )


def _loose(text: str) -> str:
    return ap_name(text).replace("-", "_")


def _ap_columns(table: Table, settings: Measurements) -> dict[str, int]:
    columns: dict[str, int] = {}
    for pattern in settings.columns:
        found = [i for i, heading in enumerate(table.headings) if _matches(heading, pattern)]
        if not found:
            raise table.missing(f"matches {pattern!r}")
        for column in found:
            name = table.headings[column] if set(pattern) & set("*?[") else pattern
            if column not in columns.values() and columns.setdefault(ap_name(name), column) != column:
                raise table.error("names the same AP as an earlier column. Keep one.", column=column)
    for name in settings.own_offset_db.keys() - columns.keys():
        raise table.error(f"{name} has an offset of its own but is not a chosen column. {suggest(name, columns)}")
    return columns


def _reading(table: Table, row: Row, column: int, marker: str | float | None) -> float:
    if isinstance(marker, str) and row.cells[column].casefold() == marker.casefold():
        return math.nan
    value = table.optional_number(row, column)
    return math.nan if value is None or value == marker else value


def _marker(missing: str | float | None) -> str | float | None:
    try:
        return parse_number(missing, ".") if isinstance(missing, str) else missing
    except ValueError:
        return missing


def _warn_of_unnamed_marker(table: Table, readings: Floats) -> None:
    values, counts = np.unique(readings[~np.isnan(readings)], return_counts=True)
    if len(values) > 20 and counts.max() > 5 * np.sort(counts)[-2] and counts.max() > 0.02 * counts.sum():
        log.warning(
            f"{table.path}: {counts.max()} readings are exactly {values[counts.argmax()]:g}. If that marks a missing "
            "reading, name it with --missing or measurements.missing."
        )


def read_drive_test(scenario: Scenario) -> DriveTest:
    """Loss is transmit power minus received power, or the path loss as it stands, plus the offsets."""
    settings = scenario.measurements
    assert settings.file is not None
    if not settings.columns:
        raise InputError(f"{settings.file}: name the APs' columns with --columns or measurements.columns.")
    if (settings.quantity == "received_power") != (settings.tx_power_dbm is not None):
        raise InputError(
            f"{settings.file}: received power needs the transmit power (--tx-power-dbm, measurements.tx_power_dbm); "
            "path loss (--quantity path_loss, measurements.quantity) takes none."
        )
    wanted = (*settings.columns, "service", "rate_pps", "packet_bits", "x_m", "y_m")
    table = Table(settings.file, lambda text: any(_matches(text, p) for p in wanted), limits.LOADED_FILE_BYTES)
    columns = _ap_columns(table, settings)
    service, rate, bits = map(table.find, ("service", "rate_pps", "packet_bits"))
    if service is None and (rate is not None or bits is not None):
        raise table.missing("service, which its traffic columns need")

    marker = _marker(settings.missing)
    place = [column for column in map(table.find, ("x_m", "y_m")) if column is not None]
    clock = [table.require(key_name(name)) for name in settings.time_column]
    if not clock and (found := table.find("time_s", "timestamp", "time")) is not None:
        clock = [found]
    device = [table.require(key_name(name)) for name in settings.run_column]
    times, runs = [], []
    lines, values, traffic, places = [], [], [], []
    for row in table:
        lines.append(row.line)
        times.append(" ".join(row.cells[column] for column in clock))
        runs.append("-".join(table.name(row, column) for column in device))
        places.append([table.optional_number(row, column) for column in place])
        values.append([_reading(table, row, column, marker) for column in columns.values()])
        if service is not None:
            urllc = read_service(table, row, service)
            rate_pps = math.nan if rate is None else read_rate_pps(table, row, rate, urllc, scenario)
            traffic.append((urllc, rate_pps, read_packet_bits(table, row, bits, urllc, scenario)))
    readings = np.array(values)
    _warn_of_unnamed_marker(table, readings)
    if settings.tx_power_dbm is not None and not (readings[readings != 0] > _NEAR_ZERO_DBM).any():
        for i, m in np.argwhere(readings == 0):
            message = "0 dBm is far above every other reading. If it marks a missing one, say so with --missing 0."
            raise table.error(message, Row(lines[i], []), list(columns.values())[m])
    offset_db = settings.offset_db + np.array([settings.own_offset_db.get(ap, 0.0) for ap in columns])
    loss_db = offset_db + (readings if settings.tx_power_dbm is None else settings.tx_power_dbm - readings)
    for i, m in np.argwhere((loss_db < MIN_LOSS_DB) | (loss_db > MAX_LOSS_DB)):
        raise table.error(
            f"{readings[i, m]:g} gives a path loss of {loss_db[i, m]:g} dB. Check --quantity (negative values look "
            "like dBm), the transmit power and the offsets, or name this value with --missing.",
            Row(lines[i], []),
            list(columns.values())[m],
        )

    heard = ~np.isnan(loss_db).all(axis=1)
    if not heard.any():
        raise table.error("no row has a reading in the chosen columns. Choose others.")
    if not heard.all():
        log.warning(f"{table.path}: {np.sum(~heard)} of {len(heard)} rows have no reading and are left out.")
    flows = np.array(traffic)[heard] if traffic else None
    return DriveTest(
        aps=tuple(columns),
        line=np.array(lines)[heard],
        loss_db=np.nan_to_num(loss_db[heard], nan=np.inf),
        urllc=None if flows is None else flows[:, 0] > 0,
        rate_pps=None if flows is None or rate is None else flows[:, 1],
        packet_bits=None if flows is None else flows[:, 2],
        position_m=np.array(places, float)[heard] if len(place) == 2 else None,
        source=settings.file,
        measured_at=[times[i] for i in np.flatnonzero(heard)] if clock else None,
        time_unit=table.headings[clock[0]] if clock else "",
        run=[runs[i] for i in np.flatnonzero(heard)] if device else None,
    )
