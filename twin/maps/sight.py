"""What the readings cannot show: an AP's loss away from where it was heard.

Readings that were picked for being strong may hardly rise with distance, but no loss rises more slowly than in free
space. So beyond them it rises at least as fast, by a slope that is in doubt.

A log of serving cells has only the best links. Where their loss rises as slowly as in free space, they are the links
in sight, and their trend says nothing of those round a corner. A plan would send users there, so they get more loss.
"""

from typing import NamedTuple

import numpy as np

from edgetwin.twin.snapshot import Floats

FREE_SPACE_DB = 20.0  # In a decade
# Small enough that even the lucky end of the band goes on rising.
_SLOPE_DOUBT_DB = 6.0
# A trend suits the area that it was fitted to better than the next. Its spread there is larger by this share.
_WIDENING = 0.3
# About what losing sight costs in a street. A trend counts as in sight below the first slope, and as not at all above
# the second, in dB a decade.
_BLOCKED_DB, _SLOPES_DB = 25.0, (22.0, 30.0)
# Sight is lost over so many times the usual distance of a reading from its AP.
_FADING = 1.5


class Sight(NamedTuple):
    """A map of format 2 has the first two only."""

    blocked_db: float = 0.0  # The further loss far from where an AP was heard
    usual_m: float = 1.0  # The median distance of a reading from its AP. So near, an AP counts as heard.
    least_slope_db: float = 0.0  # In a decade of distance beyond where an AP was heard
    slope_doubt_db: float = 0.0  # The standard deviation of that slope
    widening: float = 0.0  # The share by which the spread grows far from where an AP was heard

    @classmethod
    def fitted(cls, blocked_db: float, usual_m: float) -> "Sight":
        return cls(blocked_db, usual_m, FREE_SPACE_DB, _SLOPE_DOUBT_DB, _WIDENING)

    def further(
        self, distance_m: Floats, unheard_m: Floats, slope_db: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        """What to add to the mean loss, and what its variance becomes.

        `unheard_m` is the way to the nearest reading of the AP, and `distance_m` that to the AP itself.
        """
        away_m = np.minimum(unheard_m, np.maximum(distance_m - self.usual_m, 0))
        hidden_db = -self.blocked_db * np.expm1(-((away_m / (_FADING * self.usual_m)) ** 2))
        decades = -np.log10(1 - away_m / np.maximum(distance_m, self.usual_m))
        further_db = hidden_db + np.maximum(self.least_slope_db - slope_db, 0) * decades
        variance = variance * (1 - self.widening * np.expm1(-unheard_m / self.usual_m)) ** 2
        # The AP may be in sight after all, which lies two deviations below.
        return further_db, variance + (hidden_db / 2) ** 2 + (self.slope_doubt_db * decades) ** 2


def blocked_db_for(slope_db: float) -> float:
    return float(np.interp(slope_db, _SLOPES_DB, (_BLOCKED_DB, 0.0)))
