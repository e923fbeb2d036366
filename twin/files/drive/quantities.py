"""From what was measured to path loss, and the refusal of values that cannot be that quantity."""

import re
from collections.abc import Callable

import numpy as np

from edgetwin.twin.errors import InputError
from edgetwin.twin.files.drive.advice import command
from edgetwin.twin.files.links import MAX_LOSS_DB, MIN_LOSS_DB
from edgetwin.twin.files.tables import Table
from edgetwin.twin.files.text import key_name
from edgetwin.twin.places import SENT_POWER_NEEDED, Measurements
from edgetwin.twin.snapshot import Floats

LINEAR = ("received_watts", "gain")
_NEAR_ZERO_DBM = -20.0
_WATTS = {"mw": 1e-3, "uw": 1e-6, "\u03bcw": 1e-6, "nw": 1e-9, "pw": 1e-12}


def check_sent_power(settings: Measurements) -> None:
    where = settings.files[0]
    if settings.quantity in SENT_POWER_NEEDED and settings.tx_power_dbm is None:
        raise InputError(
            f"{where}: received power needs the transmit power (--tx-power-dbm, measurements.tx_power_dbm). For RSRP "
            "that is the power of one resource element, often 15 to 18 dBm. A loss or a gain (--quantity path_loss, "
            "gain or gain_db) takes none."
        )
    if settings.quantity not in SENT_POWER_NEEDED and settings.tx_power_dbm is not None:
        raise InputError(
            f"{where}: {settings.quantity} takes no transmit power. Drop --tx-power-dbm, or change --quantity."
        )


def stated_unit(table: Table, column: int) -> str:
    """Also from a heading such as power_mw."""
    ending = re.search(r"_(dbm|dbw|[munp]w)$", key_name(table.headings[column]))
    return table.unit(column) or (ending[1] if ending else "")


def unit_scale(table: Table, column: int, settings: Measurements) -> float:
    return _WATTS.get(stated_unit(table, column), 1.0) if settings.quantity == "received_watts" else 1.0


def _uncorrected_loss_db(values: Floats, settings: Measurements) -> Floats:
    if settings.quantity == "path_loss":
        return values
    with np.errstate(divide="ignore", invalid="ignore"):
        level_db = 10 * np.log10(values) if settings.quantity in LINEAR else values
    if settings.quantity == "received_watts":
        level_db = level_db + 30
    return (settings.tx_power_dbm or 0.0) - level_db


def _other_quantity(values: Floats, settings: Measurements) -> str | None:
    """What most of the values look like instead, with the command that reads them so."""
    # Distinct values, since most cells of a survey may hold one marker.
    values = np.unique(values[np.isfinite(values) & (values != 0)])
    if not len(values):
        return None
    typical, quantity = np.median(values), settings.quantity
    if 0 < typical < 1 and np.mean(values > 0) > 0.75 and quantity not in LINEAR:
        mend = command(settings, quantity="gain")
        return f"The values look linear, not in dB. For watts use --quantity received_watts; for gains run: {mend}"
    if typical < 0 and quantity in (*LINEAR, "path_loss"):
        mend = command(settings, quantity="received_power")
        return f"Negative values look like dBm. For gains in dB use --quantity gain_db; for dBm run: {mend}"
    if typical > 1 and quantity != "path_loss":
        mend = command(settings, quantity="path_loss")
        return f"If the values are dBm without their minus sign, add it. If they are losses in dB, run: {mend}"
    return None


def _refuse_values_near_zero(values: Floats, settings: Measurements, error: Callable[[str, int], InputError]) -> None:
    """As dBm they give a possible loss, about the transmit power, and so would pass."""
    others = values[np.isfinite(values) & (values != 0)]
    if len(others) and 0 < np.median(others) < 0.1 and (cause := _other_quantity(values, settings)):
        first = int(np.argmax(values > 0))
        raise error(f"{values[first]:g} dBm is no received power. {cause}", first)
    if (values == 0).any() and not (others > _NEAR_ZERO_DBM).any():
        message = "0 dBm is far above every other reading. If it marks a missing one, say so with --missing 0."
        raise error(message, int(np.argmax(values == 0)))


def to_loss_db(
    values: Floats, offset_db: Floats, settings: Measurements, error: Callable[[str, int], InputError]
) -> Floats:
    """Loss = sent dBm - received dBm, or -10 lg gain, plus the offsets. It is infinite for a link out of reach.

    `error` places a message at a reading.
    """
    loss_db = offset_db + _uncorrected_loss_db(values, settings)
    if settings.quantity in LINEAR:
        # A ray tracer may give any small number for a path that it hardly found.
        loss_db[loss_db > MAX_LOSS_DB] = np.inf
    if settings.quantity == "received_power":
        _refuse_values_near_zero(values, settings, error)
    possible = (loss_db >= MIN_LOSS_DB) & ((loss_db <= MAX_LOSS_DB) | np.isinf(loss_db))
    if not possible.all():
        first = int(possible.argmin())
        result = "no path loss" if np.isnan(loss_db[first]) else f"a path loss of {loss_db[first]:g} dB"
        cause = _other_quantity(values, settings) or (
            "Check --quantity, the transmit power and the offsets. If it marks a missing reading, add "
            f"--missing {values[first]:.12g}."
        )
        raise error(f"{values[first]:g} gives {result}. {cause}", first)
    return loss_db
