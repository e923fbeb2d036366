"""A list of sites or cells: which rows share a mast, and what each mast is called."""

import math
from collections import Counter
from contextlib import suppress
from itertools import permutations, product

import numpy as np

from edgetwin.twin.errors import InputError
from edgetwin.twin.files.points import Points, central
from edgetwin.twin.files.text import ap_name, key_name
from edgetwin.twin.places import Layout
from edgetwin.twin.snapshot import Floats, Ints

# The user's own names, which must differ. Cell ids are reused across a country, so they need not.
_NAMES = ("site_id", "site", "ap", "id", "site_name", "name")
_MAST_IDS = (
    *("siteid", "sitename", "enodeb_id", "enodeb", "enb_id", "enb", "gnodeb_id", "gnodeb", "gnb_id", "gnb"),
    "support",  # French for a mast
)
_CELL_PARTS = ("node", "nodehex", "lac", "tac", "earfcn", "arfcn", "nrarfcn", "band", "sector", "sector_id")
_CELL_IDS = ("cell_id", "cellid", "cell", "eci", "nci", "ecgi", "ci", "cid", "cell_name", "cellname", "bssid", "pci")
_OF_A_MAST = {"site_id", "site", "site_name", *_MAST_IDS}
_AZIMUTHS = tuple(
    f"{owner}{word}{unit}"
    for owner in ("", "cell_", "antenna_", "sector_")
    for word in ("azimuth", "azimut", "azi", "az", "bearing")
    for unit in ("", "_deg", "_degrees")
)
_OF_A_SECTOR = {*_AZIMUTHS, "sector", "sector_id"}
ONE_SPOT_M, _ONE_ROOF_M = 0.5, 30.0
_TRUE_TO_SCALE_M = 100_000.0


class Sites(Points):
    def __init__(self, path: str, layout: Layout | None = None) -> None:
        own = (key_name(layout.name_column),) if layout and layout.name_column else ()
        names = (*own, *_NAMES, *_CELL_IDS, *_MAST_IDS, "feature_id")
        super().__init__(path, layout, (*names, *_CELL_PARTS))
        self._name = self.table.require(*own) if own else self.table.find(*_NAMES)
        self._parts = {column: [ap_name(text) for text in texts] for column, texts in self.labels.items()}
        self.labels = {column: texts for column, texts in self._parts.items() if self.table.keys[column] in names}

    def row_named(self, name: str) -> int | None:
        return next((texts.index(name) for texts in self.labels.values() if name in texts), None)

    def origin(self, centre_site: str | None) -> Floats:
        """Where degrees become (0, 0): a central site, or the chosen one if that is too far off to be true to scale."""
        middle = central(self.values)
        row = self.row_named(centre_site) if centre_site else None
        return middle if row is None or np.hypot(*self.metres(middle)[row]) < _TRUE_TO_SCALE_M else self.values[row]

    def masts(self) -> Ints:
        """For each row, the first row of its mast.

        Rows on one spot share a mast. So do rows on one roof, if they have one site's name or are listed as sectors.
        """
        keys = self.table.keys
        sites = [texts for column, texts in self.labels.items() if keys[column] in _OF_A_MAST]
        names = sites[0] if sites else next(iter(self.labels.values()), [""] * len(self.values))
        all_sectors = not sites and not _OF_A_SECTOR.isdisjoint(keys)
        points_m = self.metres(central(self.values)).tolist()

        def share_a_mast(row: int, other: int) -> bool:
            related = all_sectors or (names[row] and names[row] == names[other])
            return math.dist(points_m[row], points_m[other]) <= (_ONE_ROOF_M if related else ONE_SPOT_M)

        firsts, masts_in_square = [], dict[tuple[float, float], list[int]]()
        for row, (east_m, north_m) in enumerate(points_m):
            x, y = east_m // _ONE_ROOF_M, north_m // _ONE_ROOF_M
            squares = product((x, x - 1, x + 1), (y, y - 1, y + 1))
            near = (mast for square in squares for mast in masts_in_square.get(square, ()))
            firsts.append(next((mast for mast in near if share_a_mast(row, mast)), row))
            if firsts[-1] == row:
                masts_in_square.setdefault((x, y), []).append(row)
        return np.array(firsts)

    def azimuths_deg(self) -> Floats:
        """For each row, where its antenna points. NaN where it has no number from -360 to 360, such as "omni"."""
        found, column = dict[int, float](), next((i for i, key in enumerate(self.table.keys) if key in _AZIMUTHS), None)
        for row in self.table if column is not None else ():
            with suppress(InputError):
                if (value := self.table.optional_number(row, column)) is not None and abs(value) <= 360:
                    found[row.line] = value
        return np.array([found.get(self.row(row).line, math.nan) for row in range(len(self.values))])

    def names(self, rows: Ints) -> list[str] | None:
        """Of these rows: the file's own names, else the first ids that tell them apart, else ids with a count."""
        if self._name is not None:
            return self._own_names(rows, self._name)
        choices = [ids for texts in self.labels.values() if all(ids := [texts[row] for row in rows])]
        if not choices:
            others = [heading for i, heading in enumerate(self.table.headings) if heading and i not in self.columns]
            if others:
                named = ", ".join(others[:8])
                self.table.warn(f"its sites are numbered. To name them by one of {named}, set layout.name_column.")
            return None
        names, seen = [], Counter[str]()
        for name in next((ids for ids in choices if len(set(ids)) == len(ids)), choices[0]):
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
        return names

    def _own_names(self, rows: Ints, column: int) -> list[str]:
        seen: dict[str, int] = {}
        for row in rows.tolist():
            if not (name := self.labels[column][row]):
                raise self.table.error("is empty. Fill it in on every row.", self.row(row), column)
            if (earlier := seen.setdefault(name, row)) != row:
                message = f"repeats the site of row {self.row(earlier).line}. Rename or remove one."
                raise self.table.error(message, self.row(row), column)
        return list(seen)

    def cells(self, mast: Ints, chosen: Ints) -> dict[str, int]:
        """Each id that only one of the chosen masts has, with that mast's place among them.

        An id may have two parts, as those of --cell-column A+B have.
        """
        place = {row: index for index, row in enumerate(chosen.tolist())}
        owners: dict[str, set[int]] = {}
        keys = self.table.keys
        wholes = [texts for column, texts in self._parts.items() if keys[column] in (*_CELL_PARTS, *_OF_A_MAST)]
        pairs = [(a, b) for a, b in permutations(self._parts.values(), 2) if any(a is w or b is w for w in wholes)]
        for row in np.flatnonzero(np.isin(mast, chosen)):
            for name in [*(texts[row] for texts in self.labels.values()), *(f"{a[row]}-{b[row]}" for a, b in pairs)]:
                owners.setdefault(name, set()).add(place[mast[row]])
        return {name: own.pop() for name, own in owners.items() if name and len(own) == 1}
