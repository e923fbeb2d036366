"""Times as loggers and spreadsheets write them, in seconds. Where they can be read in two ways, both are given."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import NamedTuple

import numpy as np

from edgetwin.twin.files.numerals import parse_number
from edgetwin.twin.snapshot import Floats

_DAY_S = 86_400
_UNIT_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": _DAY_S}
_SPELLINGS = {
    "ns": "nsec nanos nanosecond",
    "us": "usec micros microsecond",
    "ms": "msec millis millisec millisecond",
    "s": "sec second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
}
UNITS = {word + s: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split()) for s in ("s", "")}
_NO_TIME = re.compile(r"(tick|frame|subframe|slot|sample|symbol|cycle|week|tti|sfn)s?")
_NO_UNIT = re.compile(r"|.*(utc|gmt|local|gps|unix|epoch|iso|text|string).*")
_CLOCK = r"(\d{1,2})[:.-](\d\d)(?:[:.-](\d\d(?:[.,:]\d+)?))?\s*([ap]m)?(?:\s*(?:z|utc|gmt))?"
_DATED = re.compile(rf"(\d{{1,4}}([./-])\d{{1,2}}\2\d{{1,4}})(?:[\s_t,]+{_CLOCK})?", re.IGNORECASE)
_UNDATED = re.compile(rf"(?=.*[:.].*[:.]|.*:){_CLOCK}", re.IGNORECASE)
_STOPWATCH = re.compile(r"(\d+):([0-5]\d(?:[.,]\d+)?)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"(\d\d?)[ ./-]+({'|'.join(_MONTHS)})[a-z]*[ ./-]+(\d{{4}})", re.IGNORECASE)
# Clocks without separators, by their digits before any decimal mark. A spreadsheet drops a leading zero.
_PACKED = {
    4: ["%H%M"],
    **{digits: ["%H%M%S"] for digits in (5, 6)},
    **{digits: ["%H%M%S%f"] for digits in (8, 9)},
    12: ["%Y%m%d%H%M", "%y%m%d%H%M%S"],
    14: ["%Y%m%d%H%M%S"],
    **{digits: ["%Y%m%d%H%M%S%f"] for digits in (15, 16, 17, 20)},
}
_USUAL_SPACING_S = (0.05, 100.0)


class Reading(NamedTuple):
    """Seconds from an arbitrary start, and the key of [measurements] that asks for them."""

    time_s: Floats
    key: str
    value: str

    @property
    def spacings_s(self) -> Floats:
        return np.diff(np.unique(self.time_s))


def _clock_s(hours: str | None, minutes: str | None, seconds: str | None, half: str | None = None) -> float:
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    return 3600 * hour + 60 * int(minutes or 0) + float(re.sub("[,:]", ".", seconds or "0"))


def _parts(pattern: re.Pattern[str], text: str) -> tuple[str, ...]:
    if not (found := pattern.fullmatch(text)):
        raise ValueError(f"{text[:60]!r} is not a time like the others. Give its form with --time-format")
    return found.groups()


def _month_in_digits(text: str) -> str:
    """6 May 2031 and 06-May-2031 become 2031-05-06."""
    found = _NAMED_MONTH.match(text)
    if not found:
        return text
    return f"{found[3]}-{_MONTHS.index(found[2].lower()) + 1:02}-{int(found[1]):02}{text[found.end() :]}"


def _since_first(moments: list[datetime]) -> Floats:
    moments = [moment if moment.tzinfo else moment.replace(tzinfo=UTC) for moment in moments]
    return np.array([(moment - moments[0]).total_seconds() for moment in moments])


def _dated_s(texts: Sequence[str], day_format: str) -> Floats:
    parts = [_parts(_DATED, text) for text in texts]
    days = {
        day: datetime.strptime(day, day_format).toordinal() - date(2000, 1, 1).toordinal()
        for day in {p[0] for p in parts}
    }
    return np.array([days[part[0]] * _DAY_S + _clock_s(*part[2:]) for part in parts])


def _formatted_s(texts: Sequence[str], form: str) -> Floats:
    """`form` is strptime's. It may leave out a fraction of a second, and the clock after a date."""
    if form.removesuffix(".%f") == "%M:%S":
        time_s = np.array([_clock_s(None, *_parts(_STOPWATCH, text)) for text in texts])
        return time_s + 3600 * np.cumsum(np.diff(time_s, prepend=0) < -1800)
    if not re.search("%[HIX]", form) and _DATED.fullmatch(texts[0]):
        return _dated_s(texts, form)
    packed = bool(re.fullmatch("(%[YymdHMSf])+", form))
    width = len(datetime(2000, 1, 1).strftime(form.replace("%f", "000")))

    def moment(text: str) -> datetime:
        text, own = text.replace(",", ".") if packed else text, form
        if form.endswith("%S") and text.count(".") > form.count("."):
            own += ".%f"
        elif packed:
            text = text.removesuffix(".0")
        if packed:
            # strptime takes one digit where two give no clock, and so would read 100075 as 10:00:07 and a 5.
            whole = text.partition(".")[0]
            text = text if "%Y" in form else "0" * (width - len(whole)) + text
            found, digits = datetime.strptime(text, own), form.removesuffix("%f")
            if not text.startswith(found.strftime(digits)):
                raise ValueError(f"time data {text!r} does not match format {form!r}")
            return found
        return datetime.strptime(text, own)

    time_s = _since_first([moment(text) for text in texts])
    # Each time belongs to the day that puts it nearest to the one before, so that a log may pass midnight.
    return time_s if re.search("%[dj]", form) else np.unwrap(time_s, period=_DAY_S)


def _possible(texts: Sequence[str], forms: list[str], read: Callable[[Sequence[str], str], Floats]) -> list[Reading]:
    readings = []
    for form in forms:
        with suppress(ValueError):
            readings.append(Reading(read(texts, form), "time_format", form))
    return readings


def _number(text: str) -> float:
    try:
        return parse_number(text, "," if "," in text else ".")
    except ValueError:
        raise ValueError(f"{text[:60]!r} is not a time. Give its form with --time-format") from None


def _counted(texts: Sequence[str], unit: str) -> Reading:
    values = np.array([_number(text) for text in texts])
    time_s = (values - values.min()) * _UNIT_S[unit]
    # A fraction of a minute or more is written with too few digits to give whole seconds back.
    digits = max(len(re.sub(r"^[^.,]*[.,]?|[eE].*", "", text)) for text in texts)
    return Reading(time_s.round(2) if _UNIT_S[unit] > 1 and digits else time_s, "time_unit", unit)


def _unstated_numbers(texts: Sequence[str]) -> list[Reading]:
    """A count since 1970 or a spreadsheet's day shows its unit by its size. Any other is taken for seconds."""
    size, spacings = np.median([_number(text) for text in texts[:1000]]), _counted(texts, "s").spacings_s
    spacing = np.median(spacings) if len(spacings) else 1.0
    thousands = int(np.clip((np.log10(max(size, 1)) - 8) // 3, 0, 3))
    serial_day = (30_000 < size < 80_000 or 720_000 < size < 770_000) and spacing < 9e-4
    unit = "d" if serial_day else ("s", "ms", "us", "ns")[thousands]
    counts, epoch = [_counted(texts, unit)], 9e8 < size * _UNIT_S[unit] < 4e9
    if not (serial_day or epoch or _USUAL_SPACING_S[0] <= spacing * _UNIT_S[unit] < _USUAL_SPACING_S[1]):
        likely = min(_UNIT_S, key=lambda other: abs(np.log(spacing * _UNIT_S[other])))
        counts += [_counted(texts, likely)]
    digits = max(len(re.split("[.,]", text)[0]) for text in texts)
    padded = digits > 4 or (len(spacings) > 3 and not any(len(text) != 4 for text in texts))
    clocks = _possible(texts, _PACKED.get(digits, []) if padded and not serial_day else [], _formatted_s)
    if clocks and digits >= 14:
        return clocks

    def uneven(reading: Reading) -> int:
        return (
            int(np.sum(abs(np.log(reading.spacings_s / np.median(reading.spacings_s))) > 0.4)) if len(spacings) else 0
        )

    # A count that is really a clock jumps at each full minute.
    return sorted(counts + clocks, key=lambda reading: uneven(reading) if clocks else 0)


def _unstated(texts: Sequence[str]) -> list[Reading]:
    first = texts[0]
    if re.match(r"\d{4}-\d\d-\d\d|\d{8}[T_ -]\d", first):
        with suppress(ValueError):
            return [Reading(_since_first([datetime.fromisoformat(text) for text in texts]), "", "")]
    if _STOPWATCH.fullmatch(first):
        return _possible(texts, ["%H:%M", "%M:%S"], _formatted_s) or [Reading(_formatted_s(texts, "%M:%S"), "", "")]
    if _UNDATED.fullmatch(first):
        return [Reading(np.unwrap([_clock_s(*_parts(_UNDATED, text)) for text in texts], period=_DAY_S), "", "")]
    if not (found := _DATED.fullmatch(first)):
        return _unstated_numbers(texts)
    mark, year = found[2], "%Y" if re.search(r"\d{4}", found[1]) else "%y"
    orders = [f"%d %m {year}"] + [f"%m %d {year}"] * (mark != ".")
    forms = [order.replace(" ", mark) for order in (["%Y %m %d"] if first[:4].isdigit() else orders)]
    return _possible(texts, forms, _dated_s) or [Reading(_dated_s(texts, forms[0]), "", "")]


def _stated_format(unit: str) -> str | None:
    """A heading such as 'Time (mm:ss)' or 'Date (dd/mm/yyyy)'."""
    clocks = {"mm:ss": "%M:%S", "hh:mm": "%H:%M", "hhmmss": "%H%M%S", "hhmm": "%H%M"}
    if day := re.match(r"(dd|mm)([./-])(mm|dd)\2(yyyy|yy)", unit):
        return re.sub("dd|mm|yyyy|yy", lambda part: {"yyyy": "%Y"}.get(part[0], f"%{part[0][0]}"), day[0])
    return clocks.get(re.sub(r"\.[sf0]+$", "", unit))


def is_understood(unit: str) -> bool:
    return bool(_NO_UNIT.fullmatch(unit) or re.match("hh|mm|dd|yy", unit) or set(re.findall(r"\w+", unit)) & set(UNITS))


def read_times(
    texts: Sequence[str], stated: str = "", unit: str | None = None, form: str | None = None
) -> list[Reading]:
    """The readings that differ, the likeliest first. Raises ValueError with the mend.

    `stated` is the unit in the heading, which the user's `unit` or `form` overrules.
    """
    if unit:
        return [_counted(texts, unit)]
    if form:
        try:
            return [Reading(_formatted_s(texts, form), "time_format", form)]
        except re.error:
            raise ValueError(f"--time-format {form} names a field twice. Mend it") from None
    if _NO_TIME.fullmatch(stated):
        raise ValueError(f"the time is in {stated}, whose length is not known. Convert it to seconds")
    texts = [_month_in_digits(text) for text in texts]
    units = [UNITS[word] for word in re.findall(r"\w+", stated) if word in UNITS and not re.search("hh|mm", stated)]
    if units and not re.search(r"\d[-:/T]", texts[0]):
        return [_counted(texts, units[0])]
    readings = _possible(texts, list(filter(None, [_stated_format(stated)])), _formatted_s) or _unstated(texts)
    steps = [np.diff(reading.time_s) for reading in readings]
    return [r for i, r in enumerate(readings) if not any(np.allclose(steps[i], other, 0, 1e-9) for other in steps[:i])]
