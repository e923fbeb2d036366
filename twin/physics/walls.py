"""The multi-wall model: a link loses what each wall that it crosses takes. Walls are thin, and reach the roof."""

from typing import NamedTuple

import numpy as np

from edgetwin.twin.snapshot import Floats

# The loss in dB at f GHz is a + b f: Table 7.4.3-1 of 3GPP TR 38.901.
MATERIALS = {"glass": (2.0, 0.2), "coated_glass": (23.0, 0.3), "wood": (4.85, 0.12), "concrete": (5.0, 4.0)}
# An AP or a device this near a wall is mounted on it, and hears both sides.
ON_WALL_M = 1e-3
_PAIRS_AT_ONCE = 10**5


def material_loss_db(material: str, carrier_ghz: float) -> float:
    at_zero_db, per_ghz_db = MATERIALS[material]
    return at_zero_db + per_ghz_db * carrier_ghz


def _cross(a: Floats, b: Floats) -> Floats:
    """Positive where b points to the left of a."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class Walls(NamedTuple):
    ends_m: Floats  # [walls, 2 ends, east and north]
    loss_db: Floats

    def _sides(self, position_m: Floats) -> np.ndarray:
        """[places, walls]: 1 to the left of a wall's line, -1 to the right, and 0 on it."""
        along_m = self.ends_m[:, 1] - self.ends_m[:, 0]
        left_m = _cross(along_m, position_m[:, None] - self.ends_m[:, 0]) / np.hypot(*along_m.T)
        return (left_m > ON_WALL_M).astype(np.int8) - (left_m < -ON_WALL_M)

    def crossed_db(self, position_m: Floats, aps_m: Floats) -> Floats:
        """[users, aps]."""
        total_db, ends_m = np.zeros((len(position_m), len(aps_m))), self.ends_m - aps_m[:, None, None]
        ap_sides, step = self._sides(aps_m), max(_PAIRS_AT_ONCE // (len(self.loss_db) * len(aps_m)), 1)
        for start in range(0, len(position_m), step):
            users_m = position_m[start : start + step]
            between, link_m = self._sides(users_m)[:, None] * ap_sides < 0, (users_m[:, None] - aps_m)[:, :, None]
            # An end on the link counts as to its right, so of two walls that meet there, one is crossed.
            astride = (_cross(link_m, ends_m[:, :, 0]) > 0) != (_cross(link_m, ends_m[:, :, 1]) > 0)
            total_db[start : start + step] = (between & astride) @ self.loss_db
        return total_db
