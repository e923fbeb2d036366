"""From readings to a map: a trend for each AP, and kriging of what it leaves."""

import math

import numpy as np
from scipy.spatial import KDTree

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.points import has_position
from edgetwin.twin.maps.censoring import Listing
from edgetwin.twin.maps.grid import Grid
from edgetwin.twin.maps.kriging import fit_covariances, predict_residual
from edgetwin.twin.maps.radio_map import FittedMap, known_within_m
from edgetwin.twin.maps.readings import Censoring, Evidence, Readings
from edgetwin.twin.maps.sight import Sight, blocked_db_for
from edgetwin.twin.maps.trend import Trend, fit_trends
from edgetwin.twin.snapshot import Flags, Floats, Ints

# The grid reaches this share of the area's width past the readings.
_MARGIN = 0.1
# By default it has so many cells, or fewer to keep to so many pairs of a cell and an AP, and none below a metre.
_CELLS, _PAIRS, _SMALLEST_CELL_M = 25_000, 1_000_000, 1.0
# A cell this wide holds a whole AP's range.
_COARSE_M = 500.0
_NEVER_M = 1e6


def grid_for(readings: Readings, cell_m: float | None = None) -> Grid:
    margin_m, aps = _MARGIN * readings.width_m, len(readings.aps)
    low_m, high_m = readings.position_m.min(axis=0) - margin_m, readings.position_m.max(axis=0) + margin_m
    if cell_m is None:
        cell_m = float(f"{max(math.sqrt((high_m - low_m).prod() / min(_CELLS, _PAIRS / aps)), _SMALLEST_CELL_M):.2g}")
    elif not 1e-3 <= cell_m <= readings.width_m / 4:
        raise InputError(
            f"--cell-m {cell_m:g}: the readings span {readings.width_m:,.0f} m. Give up to a quarter of it."
        )
    if cell_m > _COARSE_M:
        log.warning(
            f"{readings.source}: the readings span {readings.width_m / 1e3:,.0f} km, and cells of {cell_m:,.0f} m are "
            "too coarse to tell one AP's range from the next. Check the positions, or fit a district at a time."
        )
    grid = Grid.over(low_m, high_m, cell_m)
    limits.check_map_size(grid.size, aps, readings.source, "Raise --cell-m.")
    return grid


def _sight(evidence: list[Evidence], trends: list[Trend], blocked_db: float) -> Sight:
    offsets_m = np.vstack(
        [own.position_m[own.heard] - trend.centre_m for own, trend in zip(evidence, trends, strict=True)]
    )
    usual_m = max(float(np.median(np.hypot(*offsets_m.T))), _SMALLEST_CELL_M)
    return Sight.fitted(blocked_db, usual_m)


def fit_map(
    readings: Readings,
    aps_m: Floats,
    grid: Grid,
    censored: Censoring,
    blocked_db: float | None = None,
    azimuth_rad: Floats | None = None,
    cells: Ints | None = None,
) -> FittedMap:
    """An AP's position is estimated where `aps_m` has NaN, and `azimuth_rad` has NaN for one not listed as a sector.

    With `cells`, the map holds only at those.
    """
    evidence, width_m = readings.evidence(grid, censored), readings.width_m
    azimuth_rad = np.full(len(aps_m), np.nan) if azimuth_rad is None else azimuth_rad
    missed = Listing.of(readings, censored).missed
    trends, common, found_m = fit_trends(evidence, aps_m, azimuth_rad, width_m, missed)
    residuals = [
        own._replace(loss_db=own.loss_db - trend.at(own.position_m))
        for own, trend in zip(evidence, trends, strict=True)
    ]
    covariances = fit_covariances(residuals, grid.cell_m, max(width_m, grid.cell_m))
    at_m, wanted = grid.centres_m(cells), slice(None) if cells is None else cells
    if blocked_db is None:
        blocked_db = blocked_db_for(common.slope_db) if censored == "serving" else 0.0
    residual_db, spread_db, unheard_m = np.zeros((3, grid.size, len(trends)), np.float32)
    far_db = np.empty(len(trends))
    for ap, (residual, trend, covariance) in enumerate(zip(residuals, trends, covariances, strict=True)):
        # Readings that were picked for being strong vary less than the losses do. The trend's spread allows for that.
        single = float(covariance.noise(1.0))
        sill = covariance.sill if residual.heard.all() else max(covariance.sill, trend.spread_db**2 - single)
        covariance = covariance._replace(sill=sill + trend.doubt_db**2)
        residual_db[wanted, ap], spread_db[wanted, ap] = predict_residual(residual, covariance, at_m, missed[ap])
        far_db[ap] = math.sqrt(covariance.sill + single)
        unheard_m[wanted, ap] = KDTree(residual.position_m[residual.heard]).query(at_m)[0].clip(max=_NEVER_M).round()
    range_m, allowed = covariances[0].range_m, np.zeros(grid.size, bool)
    visited_m = grid.centres_m(np.unique(grid.cells_at(readings.position_m)[0]))
    in_box = (abs(at_m - np.clip(at_m, visited_m.min(axis=0), visited_m.max(axis=0))) < grid.cell_m / 2).all(axis=1)
    allowed[wanted] = in_box & (unheard_m[wanted].min(axis=1) <= known_within_m(range_m, grid))
    return FittedMap(
        aps=readings.aps,
        ap_position_m=found_m,
        estimated=~has_position(aps_m),
        grid=grid,
        allowed=allowed,
        frame=readings.frame,
        trends=np.column_stack([[trend[:2] for trend in trends], far_db]),
        common_trend=np.array([*common[:2], max(common.spread_db, np.median(far_db))]),
        antennas=np.array([(trend.azimuth_rad, trend.back_db, trend.doubt_rad) for trend in trends]),
        centre_m=np.array([trend.centre_m for trend in trends]),
        blur_m=np.array([trend.blur_m for trend in trends]),
        residual_db=residual_db,
        spread_db=spread_db,
        unheard_m=unheard_m,
        sight=_sight(evidence, trends, blocked_db),
        correlation_m=range_m,
    )


def worth_fitting(readings: Readings, aps_m: Floats, censored: Censoring) -> Flags:
    """Not the APs that were never heard, unless that says something about a known place."""
    return np.isfinite(readings.loss_db.min(axis=0)) | (has_position(aps_m) & (censored != "none"))
