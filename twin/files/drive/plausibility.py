"""Warnings for readings that are possible, but probably not what they are said to be."""

import re
from collections import Counter

import numpy as np

from edgetwin.twin.errors import log
from edgetwin.twin.files.drive.columns import Columns
from edgetwin.twin.files.drive.doubts import Doubt, Report
from edgetwin.twin.files.drive.quantities import LINEAR, LOWEST_LOSS_DB, saying, without_strays
from edgetwin.twin.files.drive.survey import Readings
from edgetwin.twin.files.text import printable
from edgetwin.twin.places import Measurements
from edgetwin.twin.snapshot import Floats

_HIGHEST_LOSS_DB = 160.0  # Hardly a cellular link survives more
_MARKER_GAP_DB, _MOST_MARKERS = 20.0, 3
_CARRIER_DBM = {"rsrp": 30.0, "level": 37.0}
_WIDEBAND = re.compile(
    r"(?i)(network_type_)?([23](\.\d+)?g|gsm|gprs|edge|umts|w?cdma|td.?scdma|evdo|(dc.?)?hs[du]?pa).{0,6}"
)
_TECHNOLOGY = re.compile(rf"{_WIDEBAND.pattern}|(network_type_)?([45]g|lte|nr(?![a-z])|e.?utran?).{{0,9}}")


def warn(settings: Measurements, message: str) -> None:
    log.warning(printable(f"{settings.source}: {message}"))


def check_headings(columns: Columns, report: Report) -> None:
    """Whether the headings agree with the transmit power and the layout."""
    settings = columns.settings
    if named := saying(columns, r"rsrq|sinr|snr|(^|_)(cqi|qual|asu)(_|$)"):
        message = f"{named} looks like a measure of quality, from which no loss follows. Choose RSRP or RSSI."
        report(Doubt(f"{settings.source}: {message}"))
    sent_dbm = (settings.tx_power_dbm or 0.0) + settings.offset_db
    if any(sent_dbm >= dbm and saying(columns, word) for word, dbm in _CARRIER_DBM.items()):
        warn(
            settings,
            f"RSRP is the power of one resource element, but {sent_dbm:g} dBm looks like a whole carrier's. That would "
            "overstate every loss by about 30 dB. Give --tx-power-dbm the reference signal's power: the total less "
            f"10 lg(12 x resource blocks), so {sent_dbm - 10 * np.log10(1200):.1f} for 100 blocks.",
        )
    if columns.cells or len(columns.readings) == 1:
        return
    if len(settings.files) == 1 and (named := saying(columns, r"^(beam|ssb)_?\d")):
        warn(settings, f"each of {named} is read as an AP. For an AP's best beam, give one file for each AP.")
    if len(settings.files) > 1 and len({re.sub(r"\d+", "", ap) for ap in columns.readings.values()}) > 1:
        named = columns.titles(columns.readings)
        warn(settings, f"each file is read as one AP, with the beams {named}. If those are APs, join the files.")


def check_technology(columns: Columns) -> None:
    """Loggers put the level of whatever serves the phone under one heading."""
    named = [i for i in columns.unread() if any(_TECHNOLOGY.fullmatch(cells[i]) for cells in columns.sample)]
    for column in named:
        rows = Counter(row.cells[column] for row in columns.table if any(row.cells[i] for i in columns.readings))
        older = {name: count for name, count in rows.items() if _WIDEBAND.fullmatch(name)}
        if older and (saying(columns, "rsrp") or any(map(_TECHNOLOGY.fullmatch, rows.keys() - older))):
            message = f"{sum(older.values()):,} rows are of {', '.join(older)}, whose level is that of a whole channel"
            mend = "Their losses are wrong with the power of RSRP. Remove them"
            columns.table.warn(f"{message} and not per subcarrier. {mend}.", column=column)
            return


def _likely_markers(readings: Readings, settings: Measurements) -> Floats:
    """The few weakest values, if a wide gap parts them from all the others."""
    values, first = np.unique(readings.value, return_index=True)
    if settings.quantity == "path_loss":
        values, first = values[::-1], first[::-1]
    loss_db = readings.loss_db[first[: _MOST_MARKERS + 1]]
    for count in range(len(loss_db) - 1, 0, -1):
        lone_and_round = count == 1 and len(values) > 6 and values[0].is_integer()
        apart = loss_db[count - 1] - loss_db[count] >= _MARKER_GAP_DB
        if apart and (loss_db[count - 1] > _HIGHEST_LOSS_DB or lone_and_round):
            return values[:count]
    return values[:0]


def check_markers(readings: Readings, matched: dict[str | float, int], settings: Measurements, report: Report) -> None:
    for marker in (marker for marker, count in matched.items() if not count):
        shown = repr(marker) if isinstance(marker, str) else f"{marker:g}"
        warn(settings, f"the missing marker {shown} matches nothing. Check it; for several, repeat --missing.")
    values, counts = np.unique(readings.value, return_counts=True)
    if len(likely := _likely_markers(readings, settings)):
        named = ", ".join(f"{value:g}" for value in likely)
        message = f"far beyond all other readings, and so likely to mark a missing one: {named}. See --missing."
        ways = {f"{named} marks a missing reading": {"missing": (*settings.markers, *likely.tolist())}}
        report(Doubt(f"{settings.source}: {message}", ways))
    elif len(values) > 20 and counts.max() > 5 * np.sort(counts)[-2] and counts.max() > 0.02 * counts.sum():
        common = float(values[counts.argmax()])
        message = (
            f"{settings.source}: {counts.max()} readings are exactly {common:g}. If that marks a missing reading, name "
            "it with --missing or measurements.missing."
        )
        ways = {f"{common:g} marks a missing reading": {"missing": (*settings.markers, common)}}
        report(Doubt(message, ways | {f"{common:g} is a reading": {}}))


def check_losses(columns: Columns, readings: Readings, best_db: Floats, aps: list[str], report: Report) -> None:
    """`best_db` is each place's lowest loss."""
    settings, low = columns.settings, readings.loss_db < LOWEST_LOSS_DB
    if low.mean() > 0.02 or (np.bincount(readings.ap, low) > 0.5 * np.bincount(readings.ap) + 5).any():
        named = ", ".join(aps[ap] for ap in np.unique(readings.ap[low])[:8])
        cause = "that these are powers and not amplitudes" if settings.quantity in LINEAR else "the transmit power"
        message = (
            f"{settings.source}: {low.sum():,} of {len(low):,} losses ({named}) are below {LOWEST_LOSS_DB:g} dB, "
            f"down to {readings.loss_db.min():.0f} dB. That is implausible beyond a metre from the antenna. Check that "
            f"the columns are not shifted against their headings, and {cause}."
        )
        one_file = len(settings.files) == 1
        report(Doubt(message, without_strays(columns, readings.column, readings.loss_db) if one_file else None))
    if np.median(best_db) > _HIGHEST_LOSS_DB:
        warn(
            settings,
            f"at half of the places even the best loss is over {np.median(best_db):.0f} dB, which is implausible for a "
            "link in use. Check --quantity, the transmit power, the offsets and --missing.",
        )


def check_numbered_headings(columns: Columns, readings: Readings) -> None:
    """Whole numbers at the top are taken for the ids of cells, but may be the first readings."""
    settings, names = columns.settings, list(columns.readings.values())
    if not columns.cells and all(name.isdecimal() for name in names):
        lowest, highest = readings.value.min() - _MARKER_GAP_DB, readings.value.max() + _MARKER_GAP_DB
        if settings.quantity == "path_loss" and all(lowest <= int(name) <= highest for name in names):
            named = ", ".join(names[:8])
            warn(settings, f"APs are named {named} after the first row. If that is data, add a header or --header.")
