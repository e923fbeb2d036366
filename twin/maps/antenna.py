"""A sector's antenna, seen from above: the parabola of 3GPP TR 38.901, down to the loss behind it."""

import math

import numpy as np

from edgetwin.twin.snapshot import Floats

# The standard's 30 dB, less what scattering fills in.
BACK_DB = 25.0
# With that loss behind it, the beam is 69 degrees wide at -3 dB.
EDGE_RAD = math.radians(100)


def off_beam(offset_m: Floats, azimuth_rad: Floats | float) -> Floats:
    """The angle from the beam to each offset (east, north), from -1 to 1. Beyond those lies the back.

    An azimuth runs clockwise from north.
    """
    turn_rad = np.arctan2(offset_m[..., 0], offset_m[..., 1]) - azimuth_rad
    return np.clip(((turn_rad + math.pi) % math.tau - math.pi) / EDGE_RAD, -1, 1)


def antenna_loss_db(offset_m: Floats, azimuth_rad: Floats | float, back_db: Floats | float) -> Floats:
    return back_db * off_beam(offset_m, azimuth_rad) ** 2


def doubt_of_beam(offset_m: Floats, azimuth_rad: Floats, back_db: Floats, doubt_rad: Floats) -> tuple[Floats, Floats]:
    """What an azimuth's standard deviation adds to the mean loss, and its variance, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    losses_db = np.array([antenna_loss_db(offset_m, azimuth_rad + node * doubt_rad, back_db) for node in nodes])
    mean_db = np.average(losses_db, axis=0, weights=weights)
    return mean_db - losses_db[2], np.average((losses_db - mean_db) ** 2, axis=0, weights=weights)
