"""Positions in degrees, minutes and seconds, in map grids, and under any heading."""

import json
from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.twin.files.numerals import parse_angle
from edgetwin.twin.world.topology import build_topology
from tests.helpers import scenario_with


def topology(**layout):
    return build_topology(scenario_with({"layout": {"sites": "sites"} | layout}).layout, 1)


def write_geojson(grid, points):
    features = [{"geometry": {"type": "Point", "coordinates": point}} for point in points]
    Path("sites").write_text(json.dumps({"crs": {"type": "name", "properties": {"name": grid}}, "features": features}))


@pytest.mark.parametrize(
    "text",
    [
        "33°51'36\"S",
        "S 33° 51\u2032 36,0\u2033",
        "-33:51:36",
        "33 51 36 s",
        "33d51m36sS",
        "33°51.6'S",
        "33.86S",
        "33S51'36\"",
    ],
)
def test_angles(text):
    assert parse_angle(text, "NS") == pytest.approx(-33.86)


@pytest.mark.parametrize(("text", "cause"), [("2°21'E", "swapped"), ("48°71'N", "not an"), ("-48°51'S", "not an")])
def test_an_angle_that_contradicts_itself_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_angle(text, "NS")


@pytest.mark.parametrize(
    ("grid", "points", "apart_m"),
    [
        ("EPSG:27700", [[530_000, 180_000], [530_300, 180_000]], 300),
        ("urn:ogc:def:crs:EPSG::2263", [[990_000, 210_000], [991_000, 210_000]], 304.8),  # In feet
        ("urn:ogc:def:crs,crs:EPSG::25832,crs:EPSG::7837", [[500_000, 5_700_000], [500_300, 5_700_000]], 300),
        ("EPSG:25832+7837", [[500_000, 5_700_000], [500_300, 5_700_000]], 300),
        ("EPSG:3857", [[1_000_000, 8_399_738], [1_000_600, 8_399_738]], 299.7),  # Twice too large at 60 degrees
        ("EPSG:4258", [[10, 60], [10.001, 60]], 55.6),
        ("EPSG:27700", [[10, 60], [10.001, 60]], 55.6),  # Degrees under a stale name
    ],
)
def test_a_grid_gives_true_metres(folder, grid, points, apart_m):
    write_geojson(grid, points)
    first, second = topology().ap_position_m
    assert np.hypot(*(second - first)) == pytest.approx(apart_m, abs=0.05)


def test_users_in_degrees_join_sites_in_a_grid(folder):
    write_geojson("EPSG:32632", [[500_000, 5_538_630]])
    Path("users").write_text("lat,lon\n50,9\n")
    assert topology(positions="users").position_m[0] == pytest.approx([500_000, 5_538_630.7], abs=0.1)
    write_geojson("our own", [[500_000, 5_538_630]])
    with pytest.raises(api.InputError, match="no known EPSG code"):
        topology()


def test_a_site_list_may_have_any_headings(folder, caplog):
    Path("sites").write_text("Standort,Hoch (km),Rechts (km)\nA,5400,3500\nB,5400.3,3500\n")
    with pytest.raises(api.InputError, match=r"layout\.x_column"):
        topology()
    assert topology(x_column="Rechts", y_column="Hoch").aps == ("ap0", "ap1") and "layout.name_column" in caplog.text
    named = topology(x_column="Rechts", y_column="Hoch", name_column="Standort")
    assert named.aps == ("a", "b") and np.diff(named.ap_position_m, axis=0)[0] == pytest.approx([0, 300])
