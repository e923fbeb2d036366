"""A drive test once it is read."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgetwin.twin.snapshot import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Links:
    """The losses of the links in reach. Those of place p are the entries from `start[p]` to `start[p + 1]`."""

    start: Ints
    ap: Ints
    loss_db: Floats

    def best_db(self) -> Floats:
        return np.minimum.reduceat(self.loss_db, self.start[:-1])

    def best_ap(self) -> Ints:
        best = np.flatnonzero(self.loss_db == np.repeat(self.best_db(), np.diff(self.start)))
        return self.ap[best[np.searchsorted(best, self.start[:-1])]]


class Run(NamedTuple):
    """One user's way: the place of the drive test at which it stands at each step."""

    name: str
    places: Ints


class Episodes(NamedTuple):
    step_s: float
    runs: list[list[Run]]


@dataclass(frozen=True, eq=False, kw_only=True)
class DriveTest:
    """Places in file order, each with a link in reach. A field is None where the file has no such column."""

    source: str
    aps: tuple[str, ...]
    links: Links
    line: Ints
    file: list[str] | None  # Only where the places come from several logs
    urllc: Flags | None
    rate_pps: Floats | None
    packet_bits: Floats | None
    position_m: Floats | None
    position_deg: Floats | None
    measured_at: list[str] | None
    run: list[str] | None
    episodes: Episodes | None = None  # Only where they were asked for

    def __len__(self) -> int:
        return len(self.line)

    def name(self, place: int) -> str:
        """After the place's first row."""
        return f"{self.file[place]}-row-{self.line[place]}" if self.file else f"row-{self.line[place]}"

    def loss_db_at(self, places: Ints) -> Floats:
        """A row for each of these places and a column for each AP, infinite where out of reach."""
        links, loss_db = self.links, np.full((len(places), len(self.aps)), np.inf)
        for row, place in enumerate(places.tolist()):
            own = slice(links.start[place], links.start[place + 1])
            loss_db[row, links.ap[own]] = links.loss_db[own]
        return loss_db

    @property
    def loss_db(self) -> Floats:
        return self.loss_db_at(np.arange(len(self)))
