"""The two kinds of radio map, behind one `predict`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgetwin.twin.errors import InputError
from edgetwin.twin.maps.frames import Frame
from edgetwin.twin.maps.grid import Grid
from edgetwin.twin.maps.sight import Sight
from edgetwin.twin.snapshot import Flags, Floats
from edgetwin.twin.world.topology import Topology, distances_m

# A trend counts distance from this far above the ground, so that it stays finite under the AP.
HEIGHT_M = 5.0
REFERENCE_M = 100.0


def decades(distance_m: Floats) -> Floats:
    """The variable of a trend, which is 0 at about REFERENCE_M."""
    return np.log10(np.hypot(distance_m, HEIGHT_M) / REFERENCE_M)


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
    residual_db: NDArray[np.float32]  # [cells, measured aps]
    spread_db: NDArray[np.float32]  # Likewise
    unheard_m: NDArray[np.float32]  # Likewise: the way to the AP's nearest reading, if `sight` needs it
    sight: Sight
    correlation_m: float
    estimated: Flags  # For each AP, whether its position was estimated

    @property
    def measured(self) -> Flags:
        return np.arange(len(self.aps)) < self.residual_db.shape[1]

    def at(self, position_m: Floats) -> tuple[Floats, Floats]:
        level_db, slope_db, far_db = self.trends.T
        mean_db = level_db + slope_db * decades(distance_m := distances_m(position_m, self.ap_position_m))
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
        further_db = self.sight.further_loss_db(distance_m, all_unheard_m)
        # The AP may be in sight after all, which lies two deviations below.
        return mean_db + further_db, np.sqrt(variance + (further_db / 2) ** 2)

    def with_sites(self, sites: Topology) -> "FittedMap":
        """With those of the sites that it lacks, on the common trend."""
        known = {sites.site_of.get(name) for name in self.aps}
        new = [site for site in range(len(sites.aps)) if site not in known]
        return replace(
            self,
            aps=(*self.aps, *(sites.aps[site] for site in new)),
            ap_position_m=np.vstack([self.ap_position_m, sites.ap_position_m[new]]),
            trends=np.vstack([self.trends, np.tile(self.common_trend, (len(new), 1))]),
            estimated=np.append(self.estimated, np.zeros(len(new), bool)),
        )
