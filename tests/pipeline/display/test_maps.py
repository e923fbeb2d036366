"""Plans on the map."""

from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.pipeline.display.maps import ap_positions_m, draw_plan
from edgetwin.pipeline.display.plotting import figure


def test_the_map_finds_the_aps_from_distances():
    (snapshot,) = api.sample(api.load_scenario("congested-3ap"), 1)
    assert ap_positions_m(snapshot, api.load_scenario()) == pytest.approx(
        np.array([[0, 0], [200, 0], [100, 173.2]]), abs=1e-6
    )


DEGREES, METRES = "name,lat,lon\na,50,10\nb,50.001,10\n", "name,x_m,y_m\na,0,0\nb,0,111\n"
ROWS = "50,10.001,70,0,-80,-90\n50.0005,10,0,55,-85,-85\n50.001,10.002,140,110,-90,-80\n,,,,-80,-90\n"


def drawn(edgetwin, headings, sites):
    Path("log.csv").write_text(f"{headings},a,b\n{ROWS}")
    Path("sites.csv").write_text(sites)
    edgetwin("convert", "log.csv", "--columns", "a,b", "--tx-power-dbm", 18, "--out", "links.csv")
    scenario = api.load_scenario(overrides={"layout.sites": "sites.csv"})
    (snapshot,) = api.read_links("links.csv", scenario)
    return snapshot, scenario


@pytest.mark.parametrize(
    ("headings", "sites"), [("lat,lon,p,q", DEGREES), ("lat,lon,x_m,y_m", DEGREES), ("lat,lon,x_m,y_m", METRES)]
)
def test_users_and_sites_share_one_frame_though_a_user_has_no_position(edgetwin, capsys, headings, sites):
    snapshot, scenario = drawn(edgetwin, headings, sites)
    assert snapshot.position_m[1] - ap_positions_m(snapshot, scenario)[0] == pytest.approx([0, 55], abs=1)
    assert "1 of 4 users have no position" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("headings", "sites", "message"),
    [
        ("lat,lon,p,q", METRES, "some other origin"),
        ("p,q,x_m,y_m", DEGREES, "share no origin"),
        ("p,q,x_m,y_m", "name,easting,northing\na,2600000,1200000\nb,2600300,1200000\n", "km from the nearest AP"),
    ],
)
def test_two_frames_are_never_mixed(edgetwin, headings, sites, message):
    with pytest.raises(api.InputError, match=message):
        ap_positions_m(*drawn(edgetwin, headings, sites))


def test_the_sectors_of_a_mast_stand_side_by_side_under_one_label(edgetwin):
    snapshot, scenario = drawn(edgetwin, "p,q,x_m,y_m", "site,cell,x_m,y_m\nm,a,0,0\nm,b,0,0\n")
    with figure([], 7, 5) as axes:
        draw_plan(axes, api.solve(snapshot, scenario, "strongest"), scenario, ap_positions_m(snapshot, scenario))
        squares = [c for c in axes.collections if c.get_array() is not None]
        left, right = (c.get_offset_transform().transform(c.get_offsets())[0, 0] for c in squares)
        assert [text.get_text() for text in axes.texts] == ["a, b"]
        assert (right - left) * 72 / axes.figure.dpi == pytest.approx(squares[0].get_sizes()[0] ** 0.5)
