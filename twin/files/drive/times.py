"""The ways in which a column of times can be read. Where there are two, both are given."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edgetwin.twin.files.drive.clocks import DATED, DAY_S, STOPWATCH, UNDATED, formatted_s, since_first_s, undated_s
from edgetwin.twin.files.numerals import parse_number
from edgetwin.twin.snapshot import Floats

_UNIT_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": DAY_S}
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
_STATED_CLOCKS = {"mm:ss": "%M:%S", "hh:mm": "%H:%M", "hhmmss": "%H%M%S", "hhmm": "%H%M"}
_NO_TIME = re.compile(r"(tick|frame|subframe|slot|sample|symbol|cycle|week|tti|sfn)s?")
_NO_UNIT = re.compile(r"|(hh|mm|dd|yy).*|.*(utc|gmt|local|gps|unix|epoch|iso|text|string).*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"(\d\d?)[ ./-]+({'|'.join(_MONTHS)})[a-z]*[ ./-]+(\d{{4}})", re.IGNORECASE)
# Clocks that are written as numbers, by the form of the highest number.
_PACKED = {
    "%H%M": r"\d{4}",
    "%H%M%S": r"\d{5,6}([.,]\d+)?",
    "%H%M%S%f": r"\d{8,9}",
    "%y%m%d%H%M%S": r"\d{12}([.,]\d+)?",
    "%Y%m%d%H%M": r"(19[89]|20\d)\d{9}",
    "%Y%m%d%H%M%S": r"(19[89]|20\d)\d{11}([.,]\d+)?",
    "%Y%m%d%H%M%S%f": r"(19[89]|20\d)\d{12,17}",
}
_SHORTEST_USUAL_S, _LONGEST_USUAL_S = 0.05, 100.0  # Between readings


class Reading(NamedTuple):
    """Seconds from an arbitrary start, and the key of [measurements] that asks for them."""

    time_s: Floats
    key: str = ""
    value: str = ""

    @property
    def spacings_s(self) -> Floats:
        spacings_s = np.diff(np.unique(self.time_s))
        return spacings_s if len(spacings_s) else np.ones(1)

    def jumps(self) -> int:
        return int(np.sum(abs(np.log(self.spacings_s / np.median(self.spacings_s))) > 0.4))


def _month_in_digits(text: str) -> str:
    """6 May 2031 and 06-May-2031 become 2031-05-06."""
    found = _NAMED_MONTH.match(text)
    if not found:
        return text
    return f"{found[3]}-{_MONTHS.index(found[2].lower()) + 1:02}-{int(found[1]):02}{text[found.end() :]}"


def _possible(texts: Sequence[str], forms: list[str]) -> list[Reading]:
    readings = []
    for form in forms:
        with suppress(ValueError):
            readings.append(Reading(formatted_s(texts, form), "time_format", form))
    return readings


def _numbers(texts: Sequence[str]) -> Floats:
    values = []
    for text in texts:
        try:
            values.append(parse_number(text, "," if "," in text else "."))
        except ValueError:
            raise ValueError(f"{text[:60]!r} is not a time. Give its form with --time-format") from None
    return np.array(values)


def _counted(values: Floats, unit: str) -> Reading:
    time_s = (values - values.min()) * _UNIT_S[unit]
    # A fraction of a day is written with too few digits to give whole seconds back.
    return Reading(time_s.round(2) if unit == "d" else time_s, "time_unit", unit)


def _counts(values: Floats) -> list[Reading]:
    """A count since 1970 or a spreadsheet's day shows its unit by its size. Any other is taken for seconds."""
    size, spacing = np.median(values), np.median(Reading(values).spacings_s)
    if (30_000 < size < 80_000 or 720_000 < size < 770_000) and spacing < 9e-4:
        return [_counted(values, "d")]
    unit = ("s", "ms", "us", "ns")[int(np.clip((np.log10(max(size, 1)) - 8) // 3, 0, 3))]
    shortest_s = 0 if 9e8 < size * _UNIT_S[unit] < 4e9 else _SHORTEST_USUAL_S
    if shortest_s <= spacing * _UNIT_S[unit] < _LONGEST_USUAL_S:
        return [_counted(values, unit)]
    about_a_second = min(_UNIT_S, key=lambda other: abs(np.log(spacing * _UNIT_S[other])))
    return [_counted(values, unit), _counted(values, about_a_second)]


def _unstated(texts: Sequence[str]) -> list[Reading]:
    first = texts[0]
    if re.match(r"\d{4}-\d\d-\d\d|\d{8}[T_ -]\d", first):
        with suppress(ValueError):
            return [Reading(since_first_s([datetime.fromisoformat(text) for text in texts]))]
    if STOPWATCH.fullmatch(first):
        past_a_day = any(re.match(r"2[5-9]|[3-9]\d|\d{3}", text) for text in texts)
        forms = ["%M:%S", "%H:%M"] if past_a_day else ["%H:%M", "%M:%S"]
        return _possible(texts, forms) or [Reading(undated_s(texts))]
    if UNDATED.fullmatch(first):
        return [Reading(undated_s(texts))]
    if found := DATED.fullmatch(first):
        mark, year = found[2], "%Y" if re.search(r"\d{4}", found[1]) else "%y"
        orders = ["%Y %m %d"] if first[:4].isdigit() else [f"%d %m {year}"] + [f"%m %d {year}"] * (mark != ".")
        forms = [order.replace(" ", mark) for order in orders]
        return _possible(texts, forms) or [Reading(formatted_s(texts, forms[0]))]
    highest = texts[int((values := _numbers(texts)).argmax())]
    clocks = _possible(texts, [form for form, shape in _PACKED.items() if re.fullmatch(shape, highest)])
    if clocks and values.min() > 1e13:
        return clocks
    # Read as a count, a clock jumps at each full minute.
    return sorted(_counts(values) + clocks, key=Reading.jumps) if clocks else _counts(values)


def _stated_forms(unit: str) -> list[str]:
    """From a heading such as 'Time (mm:ss)' or 'Date (dd/mm/yyyy)'."""
    if day := re.match(r"(dd|mm)([./-])(mm|dd)\2(yyyy|yy)", unit):
        return [re.sub("dd|mm|yyyy|yy", lambda part: "%Y" if part[0] == "yyyy" else f"%{part[0][0]}", day[0])]
    return [form for spelled, form in _STATED_CLOCKS.items() if re.fullmatch(rf"{spelled}(\.[sf0]+)?", unit)]


def unit_in(heading: str) -> str:
    """ms, for elapsedMs or ms_since_boot. The day of time_of_day is none."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold().replace("\u03bc", "u"))
    return next((word for before, word in pairwise(["", *words]) if word in UNITS and before != "of"), "")


def is_understood(unit: str) -> bool:
    return bool(_NO_UNIT.fullmatch(unit) or UNITS.keys() & re.findall(r"\w+", unit))


def _since_1970_s(text: str) -> float:
    if re.fullmatch(r"[1-3]\d{9}(\d{3}){0,3}(\.\d+)?", text):
        return float(text) / 10 ** (len(text.partition(".")[0]) - 10)
    if not (moment := datetime.fromisoformat(text)).tzinfo:
        raise ValueError(f"{text} has no time zone")
    return moment.timestamp()


def in_two_forms_s(texts: Sequence[str]) -> Floats | None:
    """Of two loggers' times in a row, if they are written differently and each is a moment beyond doubt."""
    with suppress(ValueError):
        if len(texts[0].partition(".")[0]) != len(texts[-1].partition(".")[0]):
            return np.array([_since_1970_s(text) for text in texts])
    return None


def read_times(
    texts: Sequence[str], stated: str = "", unit: str | None = None, form: str | None = None
) -> list[Reading]:
    """The readings that differ, the likeliest first. Raises ValueError with the mend.

    `stated` is the unit in the heading, which the user's `unit` or `form` overrules.
    """
    if unit or form:
        return [_counted(_numbers(texts), unit) if unit else Reading(formatted_s(texts, str(form)))]
    if _NO_TIME.fullmatch(stated):
        raise ValueError(f"the time is in {stated}, whose length is not known. Convert it to seconds")
    units = [UNITS[word] for word in re.findall(r"\w+", stated) if word in UNITS and not re.search("hh|mm", stated)]
    texts = [_month_in_digits(text) for text in texts]
    if units and not (re.search(r"\d[-:/T]", texts[0]) or UNDATED.fullmatch(texts[0])):
        return [_counted(_numbers(texts), units[0])]
    readings = _possible(texts, _stated_forms(stated)) or _unstated(texts)
    steps = [np.diff(reading.time_s) for reading in readings]
    return [r for i, r in enumerate(readings) if not any(np.allclose(steps[i], other, 0, 1e-9) for other in steps[:i])]
