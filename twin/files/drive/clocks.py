"""Clocks and dates in a known form, as seconds from an arbitrary start. Each raises ValueError for any other text."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from edgetwin.twin.snapshot import Floats

DAY_S = 86_400
_CLOCK = r"(\d{1,2})[:.-]([0-5]\d)(?:[:.-]((?:[0-5]\d|60)(?:[.,:]\d+)?))?\s*([ap]m)?(?:\s*(?:z|utc|gmt))?"
DATED = re.compile(rf"(\d{{1,4}}([./-])\d{{1,2}}\2\d{{1,4}})(?:[\s_t,]+{_CLOCK})?", re.IGNORECASE)
UNDATED = re.compile(rf"(?=.*[:.].*[:.]|.*:){_CLOCK}", re.IGNORECASE)
STOPWATCH = re.compile(r"(\d+):([0-5]\d(?:[.,]\d+)?)")


def _parts(pattern: re.Pattern[str], text: str) -> tuple[str, ...]:
    if not (found := pattern.fullmatch(text)):
        raise ValueError(f"{text[:60]!r} is not a time like the others. Give its form with --time-format")
    return found.groups()


def _clock_s(hours: str | None, minutes: str | None, seconds: str | None, half: str | None = None) -> float:
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    return 3600 * hour + 60 * int(minutes or 0) + float(re.sub("[,:]", ".", seconds or "0"))


def undated_s(texts: Sequence[str]) -> Floats:
    # Each time belongs to the day that puts it nearest to the one before, so that a log may pass midnight.
    return np.unwrap([_clock_s(*_parts(UNDATED, text)) for text in texts], period=DAY_S)


def since_first_s(moments: list[datetime]) -> Floats:
    moments = [moment if moment.tzinfo else moment.replace(tzinfo=UTC) for moment in moments]
    return np.array([(moment - moments[0]).total_seconds() for moment in moments])


def _dated_s(texts: Sequence[str], day_form: str) -> Floats:
    parts = [_parts(DATED, text) for text in texts]
    days = {day: datetime.strptime(day, day_form).toordinal() for day in {part[0] for part in parts}}
    return np.array([(days[part[0]] - days[parts[0][0]]) * DAY_S + _clock_s(*part[2:]) for part in parts])


def _moment(text: str, form: str) -> datetime:
    fraction = form.endswith("%S") and text.count(".") > form.count(".")
    return datetime.strptime(text, form + ".%f" * fraction)


def _packed_moment(text: str, form: str) -> datetime:
    """A clock with no separators is a number, and a spreadsheet drops its leading zero."""
    whole, point, fraction = text.replace(",", ".").removesuffix(".0").partition(".")
    whole = whole if "%Y" in form else whole.zfill(len(form.replace("%f", "000")))
    found = _moment(whole + point + fraction, form)
    # Where two digits make no clock, strptime tries one.
    if not whole.startswith(found.strftime(form.removesuffix("%f"))):
        raise ValueError(f"time data {text!r} does not match format {form!r}")
    return found


def formatted_s(texts: Sequence[str], form: str) -> Floats:
    """`form` is strptime's. It may leave out a fraction of a second, and the clock after a date."""
    if form.removesuffix(".%f") == "%M:%S":
        time_s = np.array([_clock_s(None, *_parts(STOPWATCH, text)) for text in texts])
        return time_s + 3600 * np.cumsum(np.diff(time_s, prepend=0) < -1800)
    if form == "%H:%M" and not any("." in text or "," in text for text in texts):
        return undated_s(texts)  # Whose hours may pass 24
    if not re.search("%[HIX]", form) and DATED.fullmatch(texts[0]):
        return _dated_s(texts, form)
    read = _packed_moment if re.fullmatch("(%[YymdHMSf])+", form) else _moment
    try:
        time_s = since_first_s([read(text, form) for text in texts])
    except re.error:
        raise ValueError(f"--time-format {form} names a field twice. Mend it") from None
    return time_s if re.search("%[dj]", form) else np.unwrap(time_s, period=DAY_S)
