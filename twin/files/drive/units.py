"""The unit that a column of readings states, which overrules the unit of its quantity."""

import re

from edgetwin.twin.files.tables import Table
from edgetwin.twin.files.text import ap_name, split_unit
from edgetwin.twin.places import SENT_POWER_NEEDED, Measurements

# What to add to reach dBm, once a value is in decibels.
DECIBELS = {"dbm": 0.0, "dbmw": 0.0, "dbw": 30.0, "dbkw": 60.0, "dbuw": -30.0}
WATTS = {"w": 30.0, "watt": 30.0, "watts": 30.0, "kw": 60.0, "mw": 0.0, "uw": -30.0, "nw": -60.0, "pw": -90.0}
# These need an impedance, an antenna or a radio technology to become a power.
FOREIGN = re.compile(r"db[um]?v.*|dbu|[mu]?v(/m)?|asu|%|percent|bars|[mu]?w/.*|dbm/.*hz")
ENDINGS = {*DECIBELS, *WATTS, "dbuv", "asu"} - {"kw"}


def stated_unit(table: Table, column: int) -> str:
    """Also from within a heading, such as 'Level (mW) at gate' or dBW_gate."""
    within = re.findall(r"[\[(][^\[(]*[\])]|(?<![a-z])db[a-z\u00b5\u03bc]+", table.headings[column].lower())
    said = [table.unit(column, ENDINGS), *(split_unit(f"({text.strip('[]()')})")[1] for text in within)]
    return next((unit for unit in said if unit in DECIBELS | WATTS or FOREIGN.fullmatch(unit)), "")


def ap_of_heading(heading: str, settings: Measurements) -> str:
    """A name drops a unit that is converted. Others stay, since scenarios and stored runs know the AP by them."""
    name, unit = split_unit(heading)
    usual = ("dbm", "dbmw") if settings.quantity == "received_power" else WATTS
    converted = settings.quantity in SENT_POWER_NEEDED and unit in DECIBELS | WATTS and unit not in usual
    return ap_name(name if name and converted and ap_name(heading) not in settings.own_offset_db else heading)
