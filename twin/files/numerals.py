"""Numbers as people and spreadsheets write them. What could mean two things is refused."""

import math
import re

# What spreadsheets, R, pandas and databases write for an empty cell.
EMPTY = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "\\n", "-", "--", "\u2013", "\u2014"})
EMPTY |= {"unavailable"}  # Android
_INFINITE = re.compile(r"[+-]?(?:inf|infinity|\u221e)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_GROUPED_WITH_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '\u2019\u00a0\u202f]\d{3})+(?:[.,]\d+)?")
_ANGLE = re.compile(r"(?i)[-+NSEW]?[\d\s.,:\u00b0\u00ba\u02da'\"\u2032\u2033\u2019\u201d\u00b4NSEW-]+")
_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")


def infinity(text: str) -> float | None:
    """The infinity that the text spells, if it spells one."""
    if not _INFINITE.fullmatch(text := text.replace("\u2212", "-")):
        return None
    return -math.inf if text.startswith("-") else math.inf


def is_numeral(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text.replace("\u2212", "-"))) or infinity(text) is not None


def decimal_mark(text: str) -> str | None:
    """The decimal mark that this numeral proves its file to use, if it proves one."""
    if not _PLAIN.fullmatch(text) or _GROUPED.fullmatch(text):
        return None
    return next((mark for mark in ".," if mark in text), None)


def parse_angle(text: str, hemispheres: str) -> float:
    """Degrees, with or without minutes and seconds. `hemispheres` is NS or EW. Raises ValueError with the cause."""
    text = re.sub(r"(?<=\d)d(?= ?\d)(.*\d)m(?:(.*\d)s)?", r" \1 \2", text.replace("\u2212", "-"))
    letters, parts = re.findall(r"[A-Za-z]", text), re.findall(r"\d+(?:[.,]\d+)?", text)
    values = [float(part.replace(",", ".")) for part in parts]
    letter, minus = "".join(letters).upper(), text.startswith("-")
    whole = all(part.isdecimal() for part in parts[:-1]) and max(values[1:], default=0) <= 60
    if not (_ANGLE.fullmatch(text) and 1 <= len(parts) <= 3 and whole) or len(letters) + minus > 1:
        raise ValueError("is not an angle. Write 48.8567, or 48\u00b051'24\"N")
    if letter not in hemispheres:
        raise ValueError(f"has {letter} where {' or '.join(hemispheres)} belongs. Are latitude and longitude swapped")
    return (-1 if minus or letter == hemispheres[1] else 1) * sum(v / 60**i for i, v in enumerate(values))


def parse_number(text: str, mark: str | None, whole: bool = False) -> float:
    """The value of `text` in a file whose decimal mark is `mark` (None: unknown).

    1,234 may be a fraction or a thousand. It is a fraction if the file's mark says so, and a thousand only in a
    column of `whole` numbers. Raises ValueError with the likely cause.
    """
    text = text.replace("\u2212", "-").removeprefix("'")
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    elif found := _GROUPED_WITH_DECIMALS.fullmatch(text):
        text = text.replace(found[1], "")
    elif (found := _GROUPED.fullmatch(text)) and (found[1] != mark or text.count(found[1]) > 1):
        if text.count(found[1]) == 1 and not (whole and mark):
            raise ValueError("could have a decimal mark or a thousands separator. Write numbers as 1234.5")
        text = text.replace(found[1], "")
    if not _PLAIN.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError("is not a number. Write digits only, without a unit")
    return value
