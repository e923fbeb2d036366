"""The two kinds of radio map, behind one `predict`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgetwin.twin.errors import InputError
from edgetwin.twin.maps.antenna import BACK_DB, antenna_loss_db, doubt_of_beam
from edgetwin.twin.maps.frames import Frame, SiteList
from edgetwin.twin.maps.grid import Grid
from edgetwin.twin.maps.sight import Sight
from edgetwin.twin.snapshot import Flags, Floats
from edgetwin.twin.world.topology import distances_m

# A trend counts distance from this far above the ground, so that it stays finite under the AP.
HEIGHT_M = 5.0
REFERENCE_M = 100.0
# A link counts as measured within the correlation distance of a reading, but no farther than a map is checked.
_NEAR_M = 100.0
# That reading must also be among the nearest: within so many times the way to any, plus the error of a position.
_BESIDE, _FIX_M = 1.25, 5.0


def decades(distance_m: Floats) -> Floats:
    """The variable of a trend, which is 0 at about REFERENCE_M."""
    return np.log10(np.hypot(distance_m, HEIGHT_M) / REFERENCE_M)


def known_within_m(correlation_m: float, grid: Grid) -> float:
    """How far from a reading a place counts as measured."""
    return max(min(correlation_m, _NEAR_M), 1.5 * grid.cell_m)


@dataclass(frozen=True, eq=False, kw_only=True)
class RadioMap(ABC):
    aps: tuple[str, ...]
    ap_position_m: Floats
    grid: Grid
    allowed: Flags  # For each cell, whether users stand there
    frame: Frame | None = None

    def predict(self, x_m: ArrayLike, y_m: ArrayLike) -> tuple[Floats, Floats]:
        """The mean path loss and its standard deviation, in dB, at places given in metres east and north.

        Each has the shape [places, aps]. An infinite loss means out of reach.
        """
        try:
            position_m = np.column_stack([axis.ravel() for axis in np.broadcast_arrays(x_m, y_m)]).astype(float)
        except ValueError:
            raise InputError("x_m and y_m should be numbers, and as many of the one as of the other.") from None
        if not np.isfinite(position_m).all():
            raise InputError("x_m and y_m should be finite. Leave out the places that have no position.")
        return self.at(position_m)

    @abstractmethod
    def at(self, position_m: Floats) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class TracedMap(RadioMap):
    """A cell has one loss, which is taken as the truth."""

    loss_db: Floats  # [cells, aps]

    def at(self, position_m: Floats) -> tuple[Floats, Floats]:
        cells, on_map = self.grid.cells_at(position_m)
        loss_db = np.where(on_map[:, None], self.loss_db[cells].astype(float), np.inf)
        return loss_db, np.zeros(loss_db.shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedMap(RadioMap):
    """A trend with distance for each AP, plus a residual on the grid. APs that were measured come first."""

    trends: Floats  # [aps, 3]: the loss at REFERENCE_M, its rise in a decade, and its spread far from any reading
    common_trend: Floats  # The same three, for a site that was never measured
    antennas: Floats  # [aps, 3]: the azimuth in radians, the further loss behind a sector, and the azimuth's doubt
    centre_m: Floats  # [aps, 2]: of each trend. It is the AP's position, unless that was estimated.
    blur_m: Floats  # For each AP, how far it may stand from there. Its trend rounds off over that distance.
    residual_db: NDArray[np.float32]  # [cells, measured aps]
    spread_db: NDArray[np.float32]  # Likewise
    unheard_m: NDArray[np.float32]  # Likewise: the way to the AP's nearest reading
    sight: Sight
    correlation_m: float
    estimated: Flags  # For each AP, whether its position was estimated

    @property
    def measured(self) -> Flags:
        return np.arange(len(self.aps)) < self.residual_db.shape[1]

    def at(self, position_m: Floats) -> tuple[Floats, Floats]:
        level_db, slope_db, far_db = self.trends.T
        distance_m = distances_m(position_m, self.centre_m)
        mean_db = level_db + slope_db * decades(np.hypot(distance_m, self.blur_m))
        variance = np.tile(far_db**2, (len(position_m), 1))
        cells, weights, off_m = self.grid.around(position_m)
        residual_db, spread_db, unheard_m = (
            sum(layers[cells[:, corner]] * weights[:, corner, None] for corner in range(4))
            for layers in (self.residual_db, self.spread_db, self.unheard_m)
        )
        # Past the grid's edge, what is known there fades as the correlation does.
        known, own = np.exp(-off_m / self.correlation_m)[:, None], slice(self.residual_db.shape[1])
        mean_db[:, own] += known * residual_db
        variance[:, own] += known**2 * (np.square(spread_db) - variance[:, own])
        all_unheard_m = np.full(distance_m.shape, np.inf)
        all_unheard_m[:, own] = unheard_m + off_m[:, None]
        if (sectors := self.antennas[:, 1] > 0).any():
            offset_m, antennas = position_m[:, None] - self.ap_position_m[sectors], self.antennas[sectors].T
            mean_db[:, sectors] += antenna_loss_db(offset_m, *antennas[:2])
            if antennas[2].any():
                unknown = -np.expm1(-all_unheard_m[:, sectors] / self.correlation_m)
                shift_db, beam_variance = doubt_of_beam(offset_m, *antennas)
                mean_db[:, sectors] += unknown * shift_db
                variance[:, sectors] += unknown * beam_variance
        further_db, variance = self.sight.further(distance_m, all_unheard_m, slope_db, variance)
        return mean_db + further_db, np.sqrt(variance)

    def unmeasured(self, position_m: Floats) -> Flags:
        """[places, aps]: whether the AP was never heard near the place, so that its loss there is only the trend's."""
        near_m, cells = known_within_m(self.correlation_m, self.grid), self.grid.cells_at(position_m)[0]
        far, own = np.ones((len(position_m), len(self.aps)), bool), slice(self.residual_db.shape[1])
        off_m = self.grid.around(position_m)[2][:, None]
        if self.sight.least_slope_db or self.sight.blocked_db:
            # If the nearest readings lack the AP, it may be round a corner from those that have it.
            unheard_m = self.unheard_m[cells] + off_m
            beside_m = _BESIDE * unheard_m.min(axis=1, keepdims=True) + max(self.grid.cell_m, _FIX_M)
            far[:, own] = unheard_m > np.minimum(near_m, beside_m)
        else:
            # Such a map of format 2 lacks that layer, but readings show in its spread.
            most, least = self.trends[own, 2] ** 2, self.spread_db.min(axis=0) ** 2
            explained = (most - self.spread_db[cells] ** 2) * np.exp(-2 * off_m / self.correlation_m)
            far[:, own] = explained <= (most - least) * np.exp(-2 * near_m / self.correlation_m)
        return far

    def with_sites(self, sites: SiteList) -> "FittedMap":
        """With those of the sites that it lacks, on the common trend."""
        masts, known = sites.masts, {sites.masts.site_of.get(name) for name in self.aps}
        new = [site for site in range(len(masts.aps)) if site not in known]
        azimuth_rad = sites.lone_azimuth_rad[new]
        antennas = np.column_stack([np.nan_to_num(azimuth_rad), BACK_DB * np.isfinite(azimuth_rad), np.zeros(len(new))])
        return replace(
            self,
            aps=(*self.aps, *(masts.aps[site] for site in new)),
            ap_position_m=np.vstack([self.ap_position_m, masts.ap_position_m[new]]),
            trends=np.vstack([self.trends, np.tile(self.common_trend, (len(new), 1))]),
            # A design that was stored with a map of format 2 draws what it drew.
            antennas=np.vstack([self.antennas, antennas * bool(self.sight.least_slope_db)]),
            centre_m=np.vstack([self.centre_m, masts.ap_position_m[new]]),
            blur_m=np.append(self.blur_m, np.zeros(len(new))),
            estimated=np.append(self.estimated, np.zeros(len(new), bool)),
        )
