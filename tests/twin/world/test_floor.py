"""Walls and groups of devices: what a floor plan adds to a link, where each group stands, and what is refused."""

import json
from pathlib import Path

import numpy as np
import pytest
import shapely

from edgetwin import api
from edgetwin.twin.physics.walls import Walls

HALL = {"layout.area_m": [100, 50], "layout.aps_m": [[10, 25], [90, 25]], "channel.shadowing_db": 0}
HALL |= {"channel.model": "inf-dh", "channel.line_of_sight": False, "channel.carrier_ghz": 3.5}
ENDS = "x1_m,y1_m,x2_m,y2_m"


def drawn(values, count=1):
    return api.sample(api.load_scenario("congested-2ap", HALL | values), count)


def feature(kind, coordinates, **properties):
    one = {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}
    return json.dumps({"type": "FeatureCollection", "features": [one]})


def test_a_link_loses_what_the_walls_that_it_crosses_take():
    rng = np.random.default_rng(0)
    walls, users_m, aps_m = Walls(rng.random((30, 2, 2)), rng.uniform(1, 20, 30)), *rng.random((2, 25, 2))
    links = shapely.linestrings(np.stack(np.broadcast_arrays(users_m[:, None], aps_m), axis=2) * 1e3)
    crossed = shapely.crosses(links[..., None], shapely.linestrings(walls.ends_m * 1e3))
    found_db = walls._replace(ends_m=walls.ends_m * 1e3).crossed_db(users_m * 1e3, aps_m * 1e3)
    assert found_db == pytest.approx(crossed @ walls.loss_db) and crossed.any()


def test_a_joint_counts_once_and_an_ap_on_a_wall_hears_both_sides():
    walls = Walls(np.array([[[5.0, -5], [5, 0]], [[5, 0], [5, 5]]]), np.array([7.0, 7.0]))
    assert walls.crossed_db(np.array([[0.0, 0]]), np.array([[10.0, 0], [5, 2]])).tolist() == [[7, 0]]


@pytest.mark.parametrize(
    ("text", "loss_db"),
    [
        (f"{ENDS},loss_db\n50,0,50,50,12", 12),
        ("X1 (mm);Y1 (mm);X2 (mm);Y2 (mm);Material\n50000;0;50000;50000;Concrete", 5 + 4 * 3.5),
        (feature("LineString", [[50, 0], [50, 20], [50, 50]], material="glass"), 2 + 0.2 * 3.5),
        (feature("Polygon", [[[50, -1], [50.001, -1], [50.001, 51], [50, 51], [50, -1]]], loss_db=3), 6),
    ],
)
def test_a_floor_plan_adds_its_loss_beyond_the_wall_only(folder, text, loss_db):
    Path("walls").write_text(text)
    (walled,), (open_hall,) = drawn({"layout.walls": "walls"}), drawn({})
    beyond = (walled.position_m[:, :1] > 50) == [True, False]
    assert walled.loss_db - open_hall.loss_db == pytest.approx(loss_db * beyond)


def test_each_group_stands_and_sends_as_it_says():
    plant = api.load_scenario("plant")
    first, second = api.sample(plant, 2)
    group, moved = np.array(first.group), (first.position_m != second.position_m).any(axis=1)
    said = {"vehicles": (40, 0.08), "controllers": (6, 0.128), "cameras": (20, 20), "scanners": (30, 0.1)}
    for name, (count, mbps) in said.items():
        assert (first.rate_pps * first.packet_bits)[group == name] / 1e6 == pytest.approx([mbps] * count)
    assert set(group[moved]) == {"vehicles", "scanners"} and first.position_m[group == "scanners", 0].min() > 120
    assert set(plant.demands(first).deadline_ms[first.urllc]) == {8, 10}


GROUP = {"devices.cams.service": "delay_tolerant"}


@pytest.mark.parametrize(
    ("text", "values", "message"),
    [
        (f"{ENDS},loss_db\n5,5,5,5,3", {"layout.walls": "file"}, "row 2: the wall has no length"),
        (f"{ENDS},material\n0,0,5,5,concret", {"layout.walls": "file"}, "unknown material 'concret'.*concrete"),
        (f"{ENDS},loss_db\n0,0,5,5,-3", {"layout.walls": "file"}, "loss_db is -3"),
        (f"{ENDS},loss_db\n" + "0,0,5,5,3\n" * 10_001, {"layout.walls": "file"}, "past the limit of 10,000"),
        (feature("Point", [5, 5], loss_db=3), {"layout.walls": "file"}, "a Point is no wall"),
        ("x_m,y_m\n10,10\n500,10", GROUP | {"devices.cams.positions": "file"}, "outside"),
        ("", GROUP | {"devices.cams.count": 2, "devices.cams.area_m": [[200, 0], [300, 50]]}, "outside"),
        ("", GROUP | {"devices.cams.count": 2, "devices.cams.deadline_ms": 5}, "no key of the service"),
        ("", {"devices": {f"g{i}": {"service": "urllc", "count": 1} for i in range(101)}}, "past the limit of 100"),
        ("", {"layout.area_m": [[0, 0], [100, 50], [100, 0], [0, 40]]}, "cross"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_no_floor_plan_is_refused(folder, text, values, message):
    Path("file").write_text(text)
    with pytest.raises(api.InputError, match=message):
        drawn(values)
