"""The path-loss models of 3GPP TR 38.901 for streets, offices and factories.

Below, f is the carrier in GHz, d the 3D and x the 2D distance in metres, H the AP's height and h the user's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import log10 as lg

from edgetwin.twin.errors import InputError
from edgetwin.twin.sections import Channel
from edgetwin.twin.snapshot import Floats


class Geometry(NamedTuple):
    x: Floats
    d: Floats
    f: float
    ap_height_m: float
    user_height_m: float


Formula = Callable[[Geometry], Floats]


def _line(at_1m_db: float, per_decade_db: float, per_carrier_decade_db: float, per_metre_up_db: float = 0) -> Formula:
    def loss_db(g: Geometry) -> Floats:
        lifted_db = per_metre_up_db * (g.user_height_m - 1.5)
        return at_1m_db + per_decade_db * lg(g.d) + per_carrier_decade_db * lg(g.f) - lifted_db

    return loss_db


def _street_in_sight(at_1m_db: float, per_decade_db: float, g: Geometry) -> Floats:
    """Past the breakpoint b = 4 (H - 1)(h - 1) f / 0.3, the loss grows by 40 dB a decade."""
    breakpoint_m = 4 * (g.ap_height_m - 1) * (g.user_height_m - 1) * g.f / 0.3
    corner_m = math.hypot(breakpoint_m, g.ap_height_m - g.user_height_m)
    far_db = 40 * lg(g.d) - (40 - per_decade_db) * lg(corner_m)
    return at_1m_db + 20 * lg(g.f) + np.where(g.x <= breakpoint_m, per_decade_db * lg(g.d), far_db)


def _street_sight(decay_m: float, g: Geometry) -> Floats:
    near = 18 / np.maximum(g.x, 18)
    return near + (1 - near) * np.exp(-g.x / decay_m)


def _office_sight(g: Geometry) -> Floats:
    return np.where(g.x <= 49, np.exp(-np.maximum(g.x - 5, 0) / 70.8), 0.54 * np.exp(-(g.x - 49) / 211.7))


def _factory_sight(density: float, size_m: float, clutter_height_m: float | None, g: Geometry) -> Floats:
    """The clutter's height counts only for APs above it."""
    blocked = 1.0
    if clutter_height_m is not None and g.ap_height_m > clutter_height_m:
        blocked = max(clutter_height_m - g.user_height_m, 0) / (g.ap_height_m - g.user_height_m or math.inf)
    return np.exp(g.x * blocked * math.log1p(-density) / size_m)


@dataclass(frozen=True)
class Standard:
    """Pairs are (in sight, out of sight)."""

    in_sight_db: Formula
    hidden_db: tuple[Formula, ...]  # Out of sight, the loss is the highest of these and that in sight
    sight_chance: Formula
    shadowing_db: tuple[float, float]
    shadowing_range_m: tuple[float, float]  # Over which it is correlated
    sight_range_m: float
    ap_height_m: float
    ap_heights_m: tuple[float, float]  # These three are the ranges in which the model holds
    user_heights_m: tuple[float, float]
    distances_m: tuple[float, float]  # 2D in streets, and 3D indoors
    outdoors: bool = False

    def geometry(self, distance_m: Floats, channel: Channel) -> Geometry:
        ap_m, user_m = channel.ap_height_m or self.ap_height_m, channel.user_height_m
        if self.outdoors and min(ap_m, user_m) <= 1:
            raise InputError(f"channel.model {channel.model} needs both heights above 1 m, for its breakpoint.")
        return Geometry(distance_m, np.hypot(distance_m, ap_m - user_m), channel.carrier_ghz, ap_m, user_m)

    def loss_db(self, distance_m: Floats, channel: Channel, sight: Floats, shadow: tuple[Floats, Floats]) -> Floats:
        """From 2D distances. `sight` is uniform from 0 to 1, and `shadow` a pair of standard normals."""
        g, stated_db = self.geometry(distance_m, channel), channel.stated_shadowing_db
        spread_db = self.shadowing_db if stated_db is None else (stated_db, stated_db)
        seen_db = self.in_sight_db(g)
        hidden_db = np.max([seen_db, *(formula(g) for formula in self.hidden_db)], axis=0)
        seen = sight < self.sight_chance(g) if channel.line_of_sight == "drawn" else channel.line_of_sight
        return np.where(seen, seen_db + spread_db[0] * shadow[0], hidden_db + spread_db[1] * shadow[1])

    def out_of_range(self, distance_m: Floats, channel: Channel) -> list[str]:
        """Each thing that lies outside the model's range, in words. `distance_m` is [users, aps]."""
        g, remarks = self.geometry(distance_m, channel), []
        for key, value, (low, high) in (
            ("carrier_ghz", g.f, (0.5, 100)),
            ("ap_height_m", g.ap_height_m, self.ap_heights_m),
            ("user_height_m", g.user_height_m, self.user_heights_m),
        ):
            if not low <= value <= high:
                remarks.append(f"channel.{key} is {value:g}, outside {low:g} to {high:g}")
        (low, high), measured_m = self.distances_m, g.x if self.outdoors else g.d
        if (outside := np.mean((measured_m < low) | (measured_m > high))) > 0:
            remarks.append(f"{outside:.2%} of the links lie outside {low:g} to {high:g} m")
        return remarks


def _factory(hidden_db: tuple[Formula, ...], shadowing_db: float, dense: bool, high: bool) -> Standard:
    density, size_m, clutter_height_m = (0.6, 2.0, 6.0) if dense else (0.2, 10.0, 2.0)
    return Standard(
        in_sight_db=_line(31.84, 21.5, 19),
        hidden_db=hidden_db,
        sight_chance=partial(_factory_sight, density, size_m, clutter_height_m if high else None),
        shadowing_db=(4.3, shadowing_db),
        shadowing_range_m=(10, 10),
        sight_range_m=size_m / 2,  # Table 7.6.3.1-2
        ap_height_m=8.0 if high else 1.5,
        ap_heights_m=(clutter_height_m, 25) if high else (0, clutter_height_m),
        user_heights_m=(0, clutter_height_m),
        distances_m=(1, 600),
    )


_SPARSE_LOW = _line(33, 25.5, 20)

STANDARDS = {
    "uma": Standard(
        in_sight_db=partial(_street_in_sight, 28, 22),
        hidden_db=(_line(13.54, 39.08, 20, 0.6),),
        sight_chance=partial(_street_sight, 63),
        shadowing_db=(4, 6),
        shadowing_range_m=(37, 50),
        sight_range_m=50,
        ap_height_m=25,
        ap_heights_m=(10, 150),
        # Higher users have another chance of line of sight, and a drawn breakpoint.
        user_heights_m=(1.5, 13),
        distances_m=(10, 5000),
        outdoors=True,
    ),
    "umi": Standard(
        in_sight_db=partial(_street_in_sight, 32.4, 21),
        hidden_db=(_line(22.4, 35.3, 21.3, 0.3),),
        sight_chance=partial(_street_sight, 36),
        shadowing_db=(4, 7.82),
        shadowing_range_m=(10, 13),
        sight_range_m=50,
        ap_height_m=10,
        ap_heights_m=(3, 25),
        user_heights_m=(1.5, 22.5),
        distances_m=(10, 5000),
        outdoors=True,
    ),
    "inh": Standard(
        in_sight_db=_line(32.4, 17.3, 20),
        hidden_db=(_line(17.3, 38.3, 24.9),),
        sight_chance=_office_sight,
        shadowing_db=(3, 8.03),
        shadowing_range_m=(10, 6),
        sight_range_m=10,
        ap_height_m=3,
        ap_heights_m=(2, 6),
        user_heights_m=(0.5, 2.5),
        distances_m=(1, 150),
    ),
    "inf-sl": _factory((_SPARSE_LOW,), 5.7, dense=False, high=False),
    "inf-dl": _factory((_line(18.6, 35.7, 20), _SPARSE_LOW), 7.2, dense=True, high=False),
    "inf-sh": _factory((_line(32.4, 23, 20),), 5.9, dense=False, high=True),
    "inf-dh": _factory((_line(33.63, 21.9, 20),), 4.0, dense=True, high=True),
}
