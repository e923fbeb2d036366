"""Plans on the map."""

import numpy as np
import pytest

from edgetwin import api
from edgetwin.pipeline.display.maps import ap_positions_m


def test_the_map_finds_the_aps_from_distances():
    (snapshot,) = api.sample(api.load_scenario("congested-3ap"), 1)
    assert ap_positions_m(snapshot, api.load_scenario()) == pytest.approx(
        np.array([[0, 0], [200, 0], [100, 173.2]]), abs=1e-6
    )
