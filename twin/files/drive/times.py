"""Times as loggers and spreadsheets write them, in seconds."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime

import numpy as np

from edgetwin.twin.files.numerals import parse_number
from edgetwin.twin.files.text import key_name
from edgetwin.twin.snapshot import Floats

_DAY_S = 86_400
_CLOCK = r"(\d{1,2})[:.-](\d\d)(?:[:.-](\d\d(?:[.,:]\d+)?))?\s*([ap]m)?(?:\s*(?:z|utc|gmt))?"
_DATED = re.compile(rf"(\d{{1,4}})([./-])(\d{{1,2}})\2(\d{{1,4}})(?:[\s_t,]+{_CLOCK})?", re.IGNORECASE)
_UNDATED = re.compile(rf"(?=.*[:.].*[:.]|.*:){_CLOCK}", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"(\d\d?)[ ./-]+({'|'.join(_MONTHS)})[a-z]*[ ./-]+(\d{{4}})", re.IGNORECASE)
_UNITS_S = {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600}


def _clock_s(hours: str | None, minutes: str | None, seconds: str | None, half: str | None) -> float:
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    return 3600 * hour + 60 * int(minutes or 0) + float(re.sub("[,:]", ".", seconds or "0"))


def _are_serial_days(values: Floats) -> bool:
    """Excel counts days from 1900, and MATLAB from the year 0. As seconds, these would be under 1 ms apart."""
    spacings = np.diff(np.unique(values))
    recent = 30_000 < np.median(values) < 80_000 or 720_000 < np.median(values) < 770_000
    return bool(recent and len(spacings) and np.median(spacings) < 9e-4)


def _month_in_digits(text: str) -> str:
    """6 May 2031 and 06-May-2031 become 2031-05-06."""
    found = _NAMED_MONTH.match(text)
    if not found:
        return text
    return f"{found[3]}-{_MONTHS.index(found[2].lower()) + 1:02}-{int(found[1]):02}{text[found.end() :]}"


def _counted_s(values: Floats, unit: str) -> Floats:
    """Where the heading gives no unit, a count since 1970 shows its own by its size."""
    if stated := [_UNITS_S[word] for word in key_name(unit).split("_") if word in _UNITS_S]:
        return (values - values.min()) * stated[-1]
    if _are_serial_days(values):
        return ((values - values.min()) * _DAY_S).round(2)
    digits = np.log10(max(np.median(values), 1))
    return (values - values.min()) / 1000 ** np.clip((digits - 8) // 3, 0, 3)


def _undated_s(texts: Sequence[str]) -> Floats:
    clock_s = np.array([_clock_s(*_parts(_UNDATED, text)) for text in texts])
    # Each time belongs to the day that puts it nearest to the one before, so that a log may pass midnight.
    return np.unwrap(clock_s, period=_DAY_S)


def _parts(pattern: re.Pattern[str], text: str) -> tuple[str, ...]:
    if not (found := pattern.fullmatch(text)):
        raise ValueError(f"{text[:40]!r} is not a time like the others. Write seconds, or 2031-01-31 09:00:00")
    return found.groups()


def _day_numbers(days: set[tuple[str, ...]], order: tuple[int, int, int]) -> dict[tuple[str, ...], int] | None:
    try:
        return {day: date(*(int(day[part]) for part in order)).toordinal() for day in days}
    except ValueError:
        return None


def _dated_s(texts: Sequence[str]) -> Floats:
    parts = [_parts(_DATED, text) for text in texts]
    days = {part[:4] for part in parts}
    year_first, day_first, month_first = (0, 2, 3), (3, 2, 0), (3, 0, 2)
    first, separator, *_ = parts[0]
    orders = [year_first] if len(first) == 4 else [day_first] if separator == "." else [day_first, month_first]
    readings = [numbers for order in orders if (numbers := _day_numbers(days, order))]
    if not readings or (len(readings) > 1 and len(days) > 1):
        raise ValueError(f"{texts[0]!r} does not show which is the day and which the month. Write 2031-01-31")
    start = min(readings[0].values())
    return np.array([(readings[0][part[:4]] - start) * _DAY_S + _clock_s(*part[4:]) for part in parts])


def _iso_s(texts: Sequence[str]) -> Floats:
    moments = [datetime.fromisoformat(text) for text in texts]
    moments = [moment if moment.tzinfo else moment.replace(tzinfo=UTC) for moment in moments]
    return np.array([(moment - moments[0]).total_seconds() for moment in moments])


def _number(text: str) -> float:
    try:
        return parse_number(text, "," if "," in text else ".")
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a time. Write seconds, or 2031-01-31 09:00:00") from None


def seconds(texts: Sequence[str], unit: str = "") -> Floats:
    """Seconds from an arbitrary start. `unit` is the heading of a column of numbers, such as time_ms.

    All texts have one form. Raises ValueError with the mend.
    """
    texts = [_month_in_digits(text) for text in texts]
    if re.match(r"\d{4}-\d\d-\d\d|\d{8}T", texts[0]):
        try:
            return _iso_s(texts)
        except ValueError:
            return _dated_s(texts)
    if _UNDATED.fullmatch(texts[0]):
        return _undated_s(texts)
    if _DATED.fullmatch(texts[0]):
        return _dated_s(texts)
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d", texts[0]):
        return _iso_s([f"{text[:8]}T{text[8:]}" for text in texts])
    return _counted_s(np.array([_number(text) for text in texts]), unit)
