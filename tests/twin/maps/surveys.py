"""Drives where the truth is known: in sectored cells that are simulated, or in any traced map."""

import numpy as np

from edgetwin.twin.maps.fitting import fit_map, grid_for
from edgetwin.twin.maps.readings import Readings
from edgetwin.twin.world.movement import Field

NOISE_DB = 3.0


def write_sectored(path, seed, masts=(3, 2), apart_m=300, cell_m=10):
    """Masts of three sectors with TR 38.901's antenna, over streets every 60 m. Gives each sector's azimuth."""
    rng, size_m = np.random.default_rng(seed), np.multiply(masts, apart_m)
    centres_m = np.stack(np.meshgrid(*(np.arange(cell_m / 2, size, cell_m) for size in size_m)), axis=-1)
    masts_m = (np.array(list(np.ndindex(masts))) + rng.uniform(0.3, 0.7, (np.prod(masts), 2))) * apart_m
    azimuth_deg = (rng.uniform(0, 120, (len(masts_m), 1)) + np.array([0, 120, 240])).ravel()
    at_m, aps_m = centres_m.reshape(-1, 2), masts_m.repeat(3, axis=0)
    east_m, north_m = (at_m[:, None] - aps_m).transpose(2, 0, 1)
    off_deg = (np.degrees(np.arctan2(east_m, north_m)) - azimuth_deg + 180) % 360 - 180
    loss_db = 20 + 35 * np.log10(np.hypot(np.hypot(east_m, north_m), 25)) + np.minimum(12 * (off_deg / 65) ** 2, 30)
    loss_db += 6 * Field(rng, len(masts_m), 50).at(at_m).repeat(3, axis=1) + 2 * Field(rng, len(aps_m), 50).at(at_m)
    gain, allowed = 10 ** (-loss_db.T / 10), (centres_m % 60 < cell_m).any(axis=-1)
    np.savez(
        path, path_gain=gain.reshape(-1, *allowed.shape), cell_centers=centres_m, tx_positions=aps_m, allowed=allowed
    )
    return azimuth_deg


def streets_m(traced, half=None):
    """The allowed cells: all, or those of half 0 to 3, which are the west, the east, the south and the north."""
    at_m = traced.grid.centres_m()[traced.allowed]
    if half is None:
        return at_m
    along_m = at_m[:, half // 2]
    return at_m[(along_m > (along_m.min() + along_m.max()) / 2) == half % 2]


def read_db(traced, at_m, rng):
    return (loss_db := traced.at(at_m)[0]) + rng.normal(0, NOISE_DB, loss_db.shape)


def driven(traced, half, censored, floor_db, seed, azimuth_deg=None, share=1.0):
    """The map from that share of a half's cells. A scanner lists what beats its floor; a phone, the best."""
    at_m = streets_m(traced, half)
    at_m = at_m[np.random.default_rng([seed, 2]).random(len(at_m)) < share]
    loss_db = read_db(traced, at_m, np.random.default_rng(seed))
    most_db = np.minimum(loss_db.min(axis=1, keepdims=True), floor_db) if censored == "serving" else floor_db
    loss_db[loss_db > most_db] = np.inf
    readings = Readings("", traced.aps, at_m, loss_db).only(np.isfinite(loss_db).any(axis=1))
    azimuth_rad = None if azimuth_deg is None else np.radians(azimuth_deg)
    return fit_map(
        readings, traced.ap_position_m, grid_for(readings, 2 * traced.grid.cell_m), censored, None, azimuth_rad
    )


def band_share(fitted, traced, at_m, seed):
    """Of one more reading of every link that has a path."""
    true_db, (mean_db, spread_db) = read_db(traced, at_m, np.random.default_rng([seed, 1])), fitted.at(at_m)
    return np.mean((abs(mean_db - true_db) < 1.645 * spread_db)[np.isfinite(true_db)])
