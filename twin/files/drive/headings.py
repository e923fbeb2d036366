"""What a heading says about its column."""

import re
from fnmatch import fnmatchcase

from edgetwin.twin.files.drive import units
from edgetwin.twin.files.drive.times import UNITS
from edgetwin.twin.files.points import COORDINATES, coordinate_name
from edgetwin.twin.files.text import ap_name, key_name, split_unit

TIMES = ("timestamp", "datetime", "date_time", "abs_time", "unix_time", "time_stamp", "time", "clock", "utc")
TIMES_LAST = ("time_utc", "gps_time", "t", "ts", "elapsed", "elapsed_time", "sim_time")
PLACES = ("place", "point", "location", "position", "scan", "sample", "place_id", "point_id", "location_id", "scan_id")
RECEIVERS = ("rx", "rx_id", "ue", "ue_id", "user", "user_id")  # Places, in a simulator's output
TRAFFIC = ("service", "rate_pps", "packet_bits")
_RUNS = ("run", "run_id", "route", "trip", "trace", "session", "device", "device_id", "phone", "ue", "ue_id", "imei")
_MOTION = ("z", "z_m", "altitude", "alt", "height", "speed", "speed_mps", "speed_km_h", "heading", "accuracy")
_CONTEXT = {*PLACES, *_RUNS, "rx_id", "user_id", *TRAFFIC, *_MOTION, "date", "id", "feature_id"}

NO_RANK: tuple[bool, tuple[str, ...]] = (False, ())
_NEIGHBOUR = r"neighbou?rs?|neigh|nbr|nb|nc|nrx|n"
_QUALIFIER = (
    rf"{_NEIGHBOUR}|serving|serv|sc|s|best|top|detected|[ps]cell|lte|nr|ssb?|csi|rs|phys(ical)?|rx|received|path|cell"
    "|avg|mean"
)
_ID = r"pci|cell|cid|ci|eci|nci|ecgi|psc|bssid|mac|ap|bs|tx|beacon|gateway|receiver|anchor|site|id(entity)?|name"
_READING = r"b?rsrp|rssi?|rscp|lev(el)?|signal|strength|power|loss|gain|dbm|dbw|db|watts|mw"
# Stems of what else a cell's id or a place may need, in the order of trust.
CARRIERS = r"(dl|ul|ssb)?([eu]|nr)?arfcn(dl|ul)?|(dl|carrier|cent(er|re))?freq(uency)?([kmg]?hz)?|band|carrier|channel"
CELL_PARTS = (
    r"([eg]?node?b?|[eg]nb|site|mast|tower|bts|rnc)(id|hex|name|no)?",
    CARRIERS,
    r"raw(cell)?id|e?ci|nci|e?cgi|cid|cellid(entity)?|sector(id)?|bssid|pci|psc",
    r"(serving)?(cell|site|bs)(lon|longitude)",
    r"[lt]ac(hex)?|mnc|plmn|operator(name)?",
)
# Ids that a phone decodes for its serving cell alone. For a neighbour it writes 0, or sets every bit.
DECODED = r"raw(cell)?id|e?ci|nci|e?cgi|cid|cellid(entity)?|[eg]n(ode)?b(id)?|[lt]ac|mnc|plmn|([eu]|nr)?arfcn"
UNDECODED = r"(0+|65535|268435455|4294967295|68719476735)(\.0)?"
DEVICES = (
    r"(imsi|imei|supi|ue|device|phone|tag|user|vehicle)(id|name|no|mac|index)?",
    r"(run|route|trip|trace|session)(id)?",
)
BEAMS = r"(?!.*width).*(beam|ssbi).*"


def _leaf(heading: str) -> str:
    """cells.rsrp gives rsrp, but scan.device.id gives device.id."""
    return re.sub(r"(?i)^([^\W\d]\w*\.)+(?=[^\W\d])(?!id$|name$)", "", heading)


def _letters(heading: str) -> str:
    return re.sub(r"[\W\d_]", "", heading.casefold())[:60]


def _made_of(heading: str, core: str) -> bool:
    """Whether the heading has nothing but these words, numbers, and words such as serving or neighbour."""
    pattern = rf"({_QUALIFIER})*({core})({_QUALIFIER}|{core})*"
    return any(len(text) < 40 and re.fullmatch(pattern, text) for text in map(_letters, {heading, _leaf(heading)}))


def names_cells(heading: str) -> bool:
    """Such as PCI, CellID or Neighbour 2 cell."""
    return key_name(heading) not in ("id", "name", *RECEIVERS) and _made_of(heading, _ID)


def names_a_quantity(heading: str) -> bool:
    """Such as RSRP or Level 2: it says what was measured, and not from which AP."""
    name, unit = split_unit(heading, units.ENDINGS)
    if unit in units.ENDINGS or units.FOREIGN.fullmatch(unit):
        return _made_of(name, _READING) or _made_of(heading, _READING)
    return _made_of(heading, _READING)


def stem(heading: str) -> str:
    """Equal for EARFCN, N1_EARFCN and 'Serving EARFCN (kHz)'."""
    words = re.split(r"[\W\d_]+", split_unit(_leaf(heading))[0].casefold())
    return "".join(word for word in words if not re.fullmatch(rf"{_NEIGHBOUR}|serving|serv|sc|lte|nr", word))


def names_devices(heading: str) -> bool:
    return any(re.fullmatch(pattern, stem(heading)) for pattern in DEVICES)


def rank(heading: str) -> tuple[bool, tuple[str, ...]]:
    """Equal for the id and the reading of one cell in a row, such as N1_PCI and N1_RSRP."""
    neighbour = re.search(rf"(^|_)(?!nr(?!x)|nci|name|node|net)({_NEIGHBOUR})", key_name(heading))
    return bool(neighbour), tuple(re.findall(r"\d+", heading))


def time_name(heading: str) -> str:
    """'Time (milliseconds)' gives time."""
    return key_name(split_unit(_leaf(heading), UNITS)[0]).removesuffix("_in")


def is_index(heading: str) -> bool:
    """What pandas and R call the numbers of their rows."""
    return bool(re.fullmatch(r"|unnamed: ?\d+(\.\d+)?|_*index(_level_\d+__)?|\.\.\.\d+|row\.?names?", heading.lower()))


def is_context(heading: str) -> bool:
    """Whether it tells when, where or from what a reading was taken."""
    when_or_where = time_name(heading) in (*TIMES, *TIMES_LAST) or coordinate_name(heading) in COORDINATES
    return when_or_where or key_name(heading) in _CONTEXT or (names_cells(heading) and not rank(heading)[1])


def _loose(text: str) -> str:
    return ap_name(text).replace("-", "_")


def _matches(heading: str, pattern: str) -> bool:
    """Only * and ? are wildcards, since headings hold their units in square brackets."""
    same = not set(pattern) & set("*+") and key_name(heading) == key_name(pattern)
    return bool(heading) and (same or fnmatchcase(_loose(heading), _loose(pattern).replace("[", "[[]")))


def matching(titles: list[str], pattern: str) -> list[int]:
    """As the pattern stands, or else as a set such as rx[12], or else without the headings' units."""
    return (
        [i for i, title in enumerate(titles) if _matches(title, pattern)]
        or [i for i, title in enumerate(titles) if "[" in pattern and fnmatchcase(_loose(title), _loose(pattern))]
        or [i for i, title in enumerate(titles) if _matches(split_unit(title)[0], pattern)]
    )
