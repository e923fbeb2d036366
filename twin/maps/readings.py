"""The readings of a link table with their places, and what each says about one AP."""

from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.links import LinkTable
from edgetwin.twin.files.points import central, has_position, off_the_globe, project_m
from edgetwin.twin.files.text import check_file
from edgetwin.twin.maps.frames import Frame
from edgetwin.twin.maps.grid import Grid
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Flags, Floats, Ints

Censoring = Literal["none", "serving", "floor"]

FEWEST_PLACES, _FEWEST_SPOTS, _SPOT_M = 30, 10, 1.0
# A position this many times farther out than nine in ten is a receiver without a fix.
_STRAY = 20


class Evidence(NamedTuple):
    """What is known of one AP's loss: an entry for the readings of a cell, and one for those that missed the AP."""

    position_m: Floats
    loss_db: Floats  # The mean; where the AP was not heard, of the bounds that its loss exceeded
    readings: Floats  # How many
    heard: Flags
    scatter: Floats  # The sum of squares about that mean

    def only(self, kept: Flags | Ints) -> "Evidence":
        return self._replace(**{name: field[kept] for name, field in self._asdict().items()})


@dataclass(frozen=True, eq=False)
class Readings:
    source: str
    aps: tuple[str, ...]
    position_m: Floats
    loss_db: Floats  # [places, aps], infinite where the log has nothing
    frame: Frame | None = None

    def only(self, places: Flags | Ints) -> "Readings":
        return replace(self, position_m=self.position_m[places], loss_db=self.loss_db[places])

    def of_aps(self, kept: Flags) -> "Readings":
        return replace(self, aps=tuple(compress(self.aps, kept)), loss_db=self.loss_db[:, kept])

    @property
    def width_m(self) -> float:
        return float(np.ptp(self.position_m, axis=0).max())

    def bounds_db(self, censored: Censoring) -> Floats:
        """[places, aps]: the loss that an empty cell is taken to exceed."""
        heard = np.isfinite(self.loss_db)
        if censored == "serving":
            return np.broadcast_to(self.loss_db.max(axis=1, where=heard, initial=0.0, keepdims=True), heard.shape)
        floor_db = self.loss_db.max(axis=0, where=heard, initial=0.0)
        return np.broadcast_to(np.where(heard.any(axis=0), floor_db, floor_db.max()), heard.shape)

    def evidence(self, grid: Grid, censored: Censoring) -> list[Evidence]:
        """For each AP. Readings are pooled by cell, so all later work grows with the area and not with their number."""
        cell = np.unique(grid.cells_at(self.position_m)[0], return_inverse=True)[1]
        found = []
        for loss_db, bound_db in zip(self.loss_db.T, self.bounds_db(censored).T, strict=True):
            heard = np.isfinite(loss_db)
            value_db = np.where(heard, loss_db, bound_db).astype(float)
            used = heard | (censored != "none")
            group, value_db = (2 * cell + heard)[used], value_db[used]
            count: Floats = np.bincount(group).astype(float)
            filled = np.flatnonzero(count)
            east_m, north_m, mean_db, square = (
                np.bincount(group, values)[filled] / count[filled]
                for values in (*self.position_m[used].T, value_db, value_db**2)
            )
            scatter = np.maximum(square - mean_db**2, 0) * count[filled]
            found.append(Evidence(np.column_stack([east_m, north_m]), mean_db, count[filled], filled % 2 > 0, scatter))
        return found


def _rows(table: LinkTable, path: Path) -> tuple[Floats, Floats, Floats]:
    """Each user's metres, degrees and losses."""
    points, losses = [], []
    for snapshot in table:
        if snapshot.position_m is None and snapshot.position_deg is None:
            raise InputError(
                f"{path}: a map needs the place of each reading. Add columns x_m and y_m, or longitude and latitude. "
                "If a file of their own has them by time, give it to edgetwin convert beside the log."
            )
        unknown, users = np.full((len(snapshot.users), 2), np.nan), snapshot.first_flow
        both = [unknown if given is None else given for given in (snapshot.position_m, snapshot.position_deg)]
        points.append(np.hstack(both)[users])
        losses.append(snapshot.loss_db[users].astype(np.float32))
    if len(points) > 1:
        # `convert` fills its last snapshot with rows of the one before.
        before, last = (
            [p.tobytes() + db.tobytes() for p, db in zip(points[i], losses[i], strict=True)] for i in (-2, -1)
        )
        new = ~np.isin(last, before)
        points[-1], losses[-1] = points[-1][new], losses[-1][new]
    position_m, degrees = np.hsplit(np.vstack(points), 2)
    return position_m, degrees, np.vstack(losses)


def _located(path: Path, position_m: Floats, degrees: Floats) -> tuple[Floats, Frame | None]:
    """The table's own metres if it has any, and how its degrees lie on them."""
    in_metres, in_degrees = has_position(position_m), has_position(degrees) & degrees.any(axis=1)
    if in_metres.any() or not in_degrees.any():
        both = in_metres & in_degrees
        return position_m, Frame.between(degrees[both], position_m[both]) if both.sum() > 2 else None
    if fault := off_the_globe(degrees[in_degrees]):
        raise InputError(f"{path}: {fault[2]}")
    origin = central(degrees[in_degrees])
    return np.where(in_degrees[:, None], project_m(degrees, origin), np.nan), Frame(*origin)


def _usable(readings: Readings) -> Flags:
    position_m = readings.position_m
    usable = has_position(position_m) & np.isfinite(readings.loss_db).any(axis=1)
    if usable.any():
        out_m = np.hypot(*(position_m - np.median(position_m[usable], axis=0)).T)
        usable &= out_m <= max(_STRAY * np.quantile(out_m[usable], 0.9), 1e3)
    if not usable.all():
        log.warning(
            f"{readings.source}: {np.sum(~usable):,} of {len(usable):,} rows are left out, since they have no reading, "
            "no position, or one far from all the rest."
        )
    return usable


def check_enough(readings: Readings) -> None:
    places, spots = len(readings.position_m), len(np.unique((readings.position_m / _SPOT_M).round() @ (1, 1j)))
    if places < FEWEST_PLACES:
        raise InputError(
            f"{readings.source}: {places} readings are too few for a map. Measure at least {FEWEST_PLACES}."
        )
    if spots < _FEWEST_SPOTS:
        where = "one spot" if spots == 1 else f"only {spots} spots"
        raise InputError(
            f"{readings.source}: its {places:,} readings lie on {where}, and a map needs {_FEWEST_SPOTS} that are a "
            "metre apart. Measure while moving, and check that x_m and y_m are not degrees."
        )


def read_readings(path: Path, scenario: Scenario) -> Readings:
    check_file(path, limits.LOADED_FILE_BYTES)
    table = LinkTable(path, scenario, for_fit=True)
    position_m, degrees, loss_db = _rows(table, path)
    position_m, frame = _located(path, position_m, degrees)
    readings = Readings(str(path), table.aps, position_m, loss_db, frame)
    readings = readings.only(_usable(readings))
    check_enough(readings)
    return readings
