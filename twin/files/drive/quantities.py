"""From what was measured to path loss, and the refusal of values that cannot be that quantity."""

import re
from itertools import chain

import numpy as np

from edgetwin.twin.files.drive import units
from edgetwin.twin.files.drive.columns import NAME_THE_COLUMNS, Columns
from edgetwin.twin.files.drive.doubts import Changes, Doubt, Report
from edgetwin.twin.files.drive.guessing import patterns
from edgetwin.twin.files.links import MAX_LOSS_DB, MIN_LOSS_DB
from edgetwin.twin.files.points import coordinate_pairs
from edgetwin.twin.files.tables import Row
from edgetwin.twin.places import SENT_POWER_NEEDED
from edgetwin.twin.snapshot import Flags, Floats, Ints

LINEAR = ("received_watts", "gain")
LOWEST_LOSS_DB = 40.0  # Free space loses this much in its first metre at 2.4 GHz
_NEAR_ZERO_DBM = -20.0
_LARGE_OFFSET_DB = 20.0
_POWER = r"rsrp|rss|rscp|power|lev|dbm|dbw|watt|_[munp]?w$"


def saying(columns: Columns, pattern: str) -> str:
    """The columns of readings whose heading or unit matches."""
    said = {i: f"{columns.keys[i]}_{columns.table.unit(i)}".strip("_") for i in columns.readings}
    return columns.titles(i for i in said if re.search(pattern, said[i]))


def check_quantity(columns: Columns, report: Report) -> None:
    """Whether the headings and the transmit power agree with the quantity."""
    settings, error = columns.settings, columns.table.error
    if settings.quantity not in SENT_POWER_NEEDED:
        if settings.tx_power_dbm is not None:
            raise error(f"{settings.quantity} takes no transmit power. Drop --tx-power-dbm, or change --quantity.")
        if named := saying(columns, r"rsrp|rssi|dbm|dbw|watts|(^|_)[mu]?w$"):
            power = {} if saying(columns, "loss|gain") else {"it is received power": {"quantity": "received_power"}}
            report(Doubt(error(f"{named} looks like power, but is read as {settings.quantity}."), power))
        return
    for word, quantity in (("loss", "path_loss"), ("gain", "gain_db")):
        if named := saying(columns, rf"(^|_|path|coupling){word}(?!.*(dbm|dbw))"):
            message = f"{named} looks like {word}, not power. --quantity says which it is."
            report(Doubt(error(message), {"": {"quantity": quantity}}))
    if settings.tx_power_dbm is None:
        message = (
            "received power needs the transmit power (--tx-power-dbm, measurements.tx_power_dbm). For RSRP that is "
            "the power of one resource element, often 15 to 18 dBm. A loss or a gain (--quantity path_loss, gain or "
            "gain_db) takes none."
        )
        raise Doubt(error(message), {"": {}})


def _level_dbm(columns: Columns, column: int, values: Floats, offset_db: Floats) -> Floats:
    """One column's received power, in the unit that it states."""
    table, unit = columns.table, units.stated_unit(columns.table, column)
    linear = unit in units.WATTS or (columns.settings.quantity in LINEAR and unit not in units.DECIBELS)
    if linear and columns.settings.quantity not in LINEAR and np.median(values) < 0:
        # Such as the AP gate_nw.
        if table.unit(column):
            table.warn(f"its values are negative, so they are read as dBm and not as {unit}.", column=column)
        return values
    if linear:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(values) + units.WATTS.get(unit, 30.0)
    step_db, foreign = units.DECIBELS.get(unit, 0.0), units.FOREIGN.fullmatch(unit)
    # An offset was once the only way to read these, and must not count twice.
    by_offset = abs(offset_db) >= _LARGE_OFFSET_DB if foreign else abs(offset_db + step_db) <= abs(step_db) / 3
    if foreign and not by_offset.all():
        raise table.error(f"its unit is {unit}. Convert it to dBm, or give that step as --offset-db.", column=column)
    if (step_db or foreign) and by_offset.any():
        table.warn(
            f"the offset of {offset_db[by_offset][0]:g} dB is taken as the step from {unit} to dBm.", None, column
        )
    return values + np.where(by_offset, 0, step_db)


def _other_quantity(columns: Columns, values: Floats) -> tuple[str, dict[str, Changes]] | None:
    """What most of the values look like instead. The headings decide between quantities that look alike."""
    # Distinct values, since most cells of a survey may hold one marker.
    values = np.unique(values[np.isfinite(values) & (values != 0)])
    typical, quantity = np.median(values) if len(values) else 0, columns.settings.quantity
    ratio = bool(saying(columns, "loss|gain"))
    power = not ratio and bool(saying(columns, _POWER))
    if 0 < typical < 1 and np.mean(values > 0) > 0.75 and quantity not in LINEAR:
        way = ("they are watts", "received_watts") if power else ("they are gains", "gain")
        cause = "The values look linear, not in dB: --quantity received_watts reads watts, and gain a ratio."
    elif typical < 0 and quantity in (*LINEAR, "path_loss"):
        power = power or (quantity == "received_watts" and not ratio)
        way = ("they are dBm", "received_power") if power else ("they are gains in dB", "gain_db")
        cause = "Negative values look like dBm (--quantity received_power), or gains in dB (gain_db)."
    elif typical > 1 and quantity != "path_loss":
        cause = "If the values are dBm without their minus sign, add it. --quantity path_loss reads losses in dB."
        return cause, {} if power else {"they are losses in dB": {"quantity": "path_loss"}}
    else:
        return None
    return cause, {way[0]: {"quantity": way[1]}}


def without_strays(columns: Columns, source: Ints, loss_db: Floats) -> dict[str, Changes]:
    """Leave out the columns in which no value is a likely loss, if others have some."""
    likely = np.bincount(source, (loss_db >= LOWEST_LOSS_DB) & (loss_db <= MAX_LOSS_DB))
    strays = [column for column in np.unique(source[loss_db != np.inf]).tolist() if not likely[column]]
    if not strays or not likely.any() or columns.cells:
        return {}
    # A longitude of -111 passes for dBm, but its latitude does not.
    pairs = [pair for pair in coordinate_pairs(columns.table, columns.readings) if set(pair) & set(strays)]
    strays = sorted({*strays, *chain(*pairs)})
    kept = [column for column in columns.readings if column not in strays]
    return {f"there are no readings in {columns.titles(strays)}": {"columns": patterns(columns, kept)}} if kept else {}


def _refusal(
    columns: Columns, values: Floats, source: Ints, loss_db: Floats, bad: Flags
) -> tuple[str, dict[str, Changes]]:
    """The likely cause of the impossible values `bad`, and its mend."""
    marker, few = values[bad][0], len(np.unique(values[bad])) <= 3
    among_readings = few and np.isin(source[bad], source[~bad]).any()
    if not among_readings and (ways := without_strays(columns, source, loss_db)):
        return "Not every column holds readings." + f" {NAME_THE_COLUMNS}" * bool(columns.table.array_columns), ways
    cause = "Check --quantity, the transmit power and the offsets. If it marks a missing reading, add --missing"
    ways = {f"{marker:.12g} is a marker": {"missing": (*columns.settings.markers, float(marker))}} if few else {}
    return _other_quantity(columns, values) or (f"{cause} {marker:.12g}.", ways)


def to_loss_db(columns: Columns, values: Floats, source: Ints, line: Ints, offset_db: Floats) -> Floats:
    """Loss = sent dBm - received dBm, or -10 lg gain, plus the offsets. It is infinite for a link out of reach.

    `source` and `line` are each reading's column and row.
    """
    settings, level_db = columns.settings, values.copy()
    if settings.quantity in SENT_POWER_NEEDED:
        order = source.argsort(kind="stable")
        for own in np.split(order, 1 + np.flatnonzero(np.diff(source[order]))) if len(order) else ():
            level_db[own] = _level_dbm(columns, source[own[0]], values[own], offset_db[own])
    elif settings.quantity == "gain":
        with np.errstate(divide="ignore", invalid="ignore"):
            level_db = 10 * np.log10(values)
    loss_db = offset_db + (values if settings.quantity == "path_loss" else (settings.tx_power_dbm or 0.0) - level_db)
    # A ray tracer may give any small number for a path that it hardly found.
    loss_db[(loss_db > MAX_LOSS_DB) & (values > 0) & (values < 1)] = np.inf
    bad = ~((loss_db >= MIN_LOSS_DB) & (loss_db <= MAX_LOSS_DB)) & (loss_db != np.inf)
    result = ""
    if settings.quantity == "received_power":
        # As dBm these give a possible loss, about the transmit power, and so would pass.
        as_dbm = np.isfinite(values) & (level_db == values)
        if len(others := values[as_dbm & (values != 0)]) and 0 < np.median(others) < 0.1:
            bad, result = as_dbm & (values > 0), "dBm is no received power"
        elif (as_dbm & (values == 0)).any() and not (others > _NEAR_ZERO_DBM).any():
            bad, result = as_dbm & (values == 0), "dBm is far above every other reading"
    if not bad.any():
        return loss_db
    first = int(bad.argmax())
    result = result or (
        "gives no path loss" if np.isnan(loss_db[first]) else f"gives a path loss of {loss_db[first]:g} dB"
    )
    cause, ways = _refusal(columns, values, source, loss_db, bad)
    place = Row(int(line[first]), []), int(source[first])
    raise Doubt(columns.table.error(f"{values[first]:g} {result}. {cause}", *place), ways)
