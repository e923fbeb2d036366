"""What a heading says about its column."""

import re
from fnmatch import fnmatchcase

from edgetwin.twin.files.points import COORDINATES
from edgetwin.twin.files.text import ap_name, key_name

TIMES = (
    *("time_s", "timestamp", "datetime", "date_time", "abs_time", "unix_time", "time_stamp", "time", "clock", "utc"),
    *("time_ms", "timestamp_ms", "timestamp_s", "time_us", "time_ns", "time_sec", "time_utc", "gps_time", "t", "t_s"),
)
PLACES = ("place", "point", "location", "position", "scan", "sample", "place_id", "point_id", "location_id", "scan_id")
RUNS = ("run", "run_id", "route", "trip", "trace", "session", "device", "device_id", "phone", "ue", "ue_id", "imei")
RECEIVERS = ("rx", "rx_id", "ue", "ue_id", "user", "user_id")  # Places, in a simulator's output
TRAFFIC = ("service", "rate_pps", "packet_bits")
_MOTION = ("z", "z_m", "altitude", "alt", "height", "speed", "speed_mps", "speed_km_h", "heading", "accuracy")
_CONTEXT = {*TIMES, *PLACES, *RUNS, "rx_id", "user_id", *TRAFFIC, *COORDINATES, *_MOTION, "date", "id", "feature_id"}

_NEIGHBOUR = r"neighbou?rs?|neigh|nbr|nb|nc|nrx|n"
_QUALIFIER = rf"{_NEIGHBOUR}|serving|serv|sc|s|best|top|lte|nr|ssb?|csi|rs|phys(ical)?|rx|received|path|cell|avg|mean"
_ID = r"pci|cell|cid|ci|eci|nci|ecgi|psc|bssid|mac|ap|bs|tx|beacon|gateway|site|id(entity)?|name"
_READING = r"b?rsrp|rssi?|rscp|lev(el)?|signal|strength|power|loss|gain|dbm|db|watts|mw"


def _made_of(heading: str, core: str) -> bool:
    """Whether the heading has nothing but these words, numbers, and words such as serving or neighbour."""
    letters = re.sub(r"[\W\d_]", "", heading.casefold())
    return len(letters) < 40 and bool(re.fullmatch(rf"({_QUALIFIER})*({core})({_QUALIFIER}|{core})*", letters))


def names_cells(heading: str) -> bool:
    """Such as PCI, CellID or Neighbour 2 cell."""
    return key_name(heading) not in ("id", "name", *RECEIVERS) and _made_of(heading, _ID)


def names_a_quantity(heading: str) -> bool:
    """Such as RSRP or Level 2: it says what was measured, and not from which AP."""
    return _made_of(heading, _READING)


def rank(heading: str) -> tuple[bool, list[str]]:
    """Equal for the id and the reading of one cell in a row, such as N1_PCI and N1_RSRP."""
    return bool(re.search(rf"(^|_)(?!nr(?!x)|nci|name)({_NEIGHBOUR})", key_name(heading))), re.findall(r"\d+", heading)


def is_index(heading: str) -> bool:
    """What pandas and R call the numbers of their rows."""
    return bool(re.fullmatch(r"|unnamed: ?\d+(\.\d+)?|_*index(_level_\d+__)?|\.\.\.\d+|row\.?names?", heading.lower()))


def is_context(heading: str) -> bool:
    """Whether it tells when, where or from what a reading was taken."""
    return key_name(heading) in _CONTEXT or (names_cells(heading) and not rank(heading)[1])


def _loose(text: str) -> str:
    return ap_name(text).replace("-", "_")


def matches(heading: str, pattern: str) -> bool:
    """Only * and ? are wildcards, since headings hold their units in square brackets."""
    if not heading:
        return False
    same = "*" not in pattern and key_name(heading) == key_name(pattern)
    return same or fnmatchcase(_loose(heading), _loose(pattern).replace("[", "[[]"))


def matches_a_set(heading: str, pattern: str) -> bool:
    """For a pattern such as rx[12] that matches nothing as it stands."""
    return "[" in pattern and fnmatchcase(_loose(heading), _loose(pattern))
