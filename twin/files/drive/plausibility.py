"""Warnings for readings that are possible, but probably not what they are said to be."""

import re

import numpy as np

from edgetwin.twin.errors import log
from edgetwin.twin.files.drive.advice import command
from edgetwin.twin.files.drive.columns import Columns
from edgetwin.twin.files.drive.headings import RUNS
from edgetwin.twin.files.drive.quantities import LINEAR, stated_unit
from edgetwin.twin.files.drive.survey import Readings
from edgetwin.twin.files.text import printable
from edgetwin.twin.places import Measurements
from edgetwin.twin.snapshot import Floats

# Free space loses this much in its first metre at 2.4 GHz, and hardly a cellular link survives the other.
_LOWEST_LOSS_DB, _HIGHEST_LOSS_DB = 40.0, 160.0
_MARKER_GAP_DB, _MOST_MARKERS = 20.0, 3
_CARRIER_DBM, _MACRO_CARRIER_DBM = 30.0, 37.0


def warn(settings: Measurements, message: str) -> None:
    log.warning(printable(f"{settings.source}: {message}"))


def check_headings(columns: Columns, settings: Measurements) -> None:
    """Whether the headings agree with the quantity, the transmit power and the layout."""
    table, quantity = columns.table, settings.quantity

    def saying(pattern: str) -> str:
        said = {i: f"{columns.keys[i]}_{stated_unit(table, i)}" for i in columns.readings}
        return columns.titles([i for i in said if re.search(pattern, said[i])])

    if named := saying(r"rsrq|sinr|snr|(^|_)(cqi|qual|asu)(_|$)"):
        warn(settings, f"{named} looks like a measure of quality, from which no loss follows. Choose RSRP or RSSI.")
    if quantity == "gain_db" and (named := saying("rsrp|rssi|dbm")):
        warn(settings, f"{named} looks like power, not gain. If so: {command(settings, quantity='received_power')}")
    if quantity == "received_power" and (named := saying("(^|_|path)gain(?!.*dbm)")):
        warn(settings, f"{named} looks like gain, not power. If so: {command(settings, quantity='gain_db')}")
    if quantity == "received_power" and not settings.offset_db and (named := saying("dbw")):
        warn(settings, f"{named} is in dBW and is read as dBm. Add --offset-db -30.")
    sent_dbm = (settings.tx_power_dbm or 0.0) + settings.offset_db
    if sent_dbm >= (_CARRIER_DBM if saying("rsrp") else _MACRO_CARRIER_DBM if saying("level") else np.inf):
        warn(
            settings,
            f"RSRP is the power of one resource element, but {sent_dbm:g} dBm looks like a whole carrier's. That would "
            "overstate every loss by about 30 dB. Give --tx-power-dbm the reference signal's power: the total less "
            f"10 lg(12 x resource blocks), so {sent_dbm - 10 * np.log10(1200):.1f} for 100 blocks.",
        )
    if columns.cells or len(columns.readings) == 1:
        return
    if len(settings.files) == 1 and (named := saying(r"^(beam|ssb)_?\d")):
        warn(settings, f"each of {named} is read as an AP. For an AP's best beam, give one file for each AP.")
    if len(settings.files) > 1 and len({re.sub(r"\d+", "", ap) for ap in columns.readings.values()}) > 1:
        named = columns.titles(list(columns.readings))
        warn(settings, f"each file is read as one AP, with the beams {named}. If those are APs, join the files.")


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


def check_markers(readings: Readings, matched: dict[str | float, int], settings: Measurements) -> None:
    for marker in (marker for marker, count in matched.items() if not count):
        shown = repr(marker) if isinstance(marker, str) else f"{marker:g}"
        warn(settings, f"the missing marker {shown} matches nothing. Check it; for several, repeat --missing.")
    values, counts = np.unique(readings.value, return_counts=True)
    if len(likely := _likely_markers(readings, settings)):
        warn(
            settings,
            f"far beyond all other readings, and so likely to mark a missing one: "
            f"{', '.join(f'{value:g}' for value in likely)}. To leave such a marker out: "
            f"{command(settings, missing=(*settings.markers, *likely.tolist()))}",
        )
    elif len(values) > 20 and counts.max() > 5 * np.sort(counts)[-2] and counts.max() > 0.02 * counts.sum():
        warn(
            settings,
            f"{counts.max()} readings are exactly {values[counts.argmax()]:g}. If that marks a missing reading, name "
            "it with --missing or measurements.missing.",
        )


def check_losses(readings: Readings, best_db: Floats, aps: list[str], settings: Measurements) -> None:
    """`best_db` is each place's lowest loss."""
    low = readings.loss_db < _LOWEST_LOSS_DB
    if low.mean() > 0.02 or (np.bincount(readings.ap, low) > 0.5 * np.bincount(readings.ap) + 5).any():
        named = ", ".join(aps[ap] for ap in np.unique(readings.ap[low])[:8])
        cause = "that these are powers and not amplitudes" if settings.quantity in LINEAR else "the transmit power"
        warn(
            settings,
            f"{low.sum():,} of {len(low):,} losses ({named}) are below {_LOWEST_LOSS_DB:g} dB, down to "
            f"{readings.loss_db.min():.0f} dB. That is implausible beyond a metre from the antenna. Check that the "
            f"columns are not shifted against their headings, and {cause}.",
        )
    if np.median(best_db) > _HIGHEST_LOSS_DB:
        warn(
            settings,
            f"at half of the places even the best loss is over {np.median(best_db):.0f} dB, which is implausible for a "
            "link in use. Check --quantity, the transmit power, the offsets and --missing.",
        )


def check_merged(columns: Columns, settings: Measurements) -> None:
    """For a file in which a place has several readings of one cell."""
    if devices := [column for column in columns.unread() if columns.keys[column] in RUNS]:
        named = columns.titles(devices)
        warn(settings, f"rows of one place are merged whatever their {named}. To keep them apart, use --run-column.")
    if carriers := [column for column in columns.unread() if re.search("arfcn|freq|band$", columns.keys[column])]:
        named = columns.titles(carriers)
        warn(settings, f"readings of one cell id are merged whatever their {named}. Keep the rows of one carrier.")


def check_numbered_headings(columns: Columns, readings: Readings, settings: Measurements) -> None:
    """Whole numbers at the top are taken for the ids of cells, but may be the first readings."""
    names = list(columns.readings.values())
    if not columns.cells and all(name.isdecimal() for name in names):
        lowest, highest = readings.value.min() - _MARKER_GAP_DB, readings.value.max() + _MARKER_GAP_DB
        if settings.quantity == "path_loss" and all(lowest <= int(name) <= highest for name in names):
            warn(settings, f"APs are named {', '.join(names[:8])} after the first row. If that is data, add a header.")
