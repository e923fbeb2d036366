"""What a log of serving cells cannot show: that an AP which was never heard near a place may be hidden from it.

Such a log has only the best links. Where their loss rises as slowly as in free space, they are the links in sight,
and their trend says nothing of those round a corner. A plan would send users there, so they get a further loss.
"""

from typing import NamedTuple

import numpy as np

from edgetwin.twin.snapshot import Floats

# About what losing sight costs in a street. A trend counts as in sight below the first slope, and as not at all above
# the second, in dB a decade.
_BLOCKED_DB, _SLOPES_DB = 25.0, (22.0, 30.0)
# Sight is lost over so many times the usual distance of a reading from its AP.
_FADING = 1.5


class Sight(NamedTuple):
    blocked_db: float = 0.0  # The further loss far from where an AP was heard
    usual_m: float = 1.0  # The median distance of a reading from its AP. So near, an AP counts as heard.

    def further_loss_db(self, distance_m: Floats, unheard_m: Floats) -> Floats:
        """`unheard_m` is the way to the nearest reading of the AP, and `distance_m` that to the AP itself."""
        away_m = np.minimum(unheard_m, np.maximum(distance_m - self.usual_m, 0))
        return -self.blocked_db * np.expm1(-((away_m / (_FADING * self.usual_m)) ** 2))


def blocked_db_for(slope_db: float) -> float:
    return float(np.interp(slope_db, _SLOPES_DB, (_BLOCKED_DB, 0.0)))
