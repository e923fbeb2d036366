"""Site lists as operators and registers publish them."""

from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.twin import limits
from edgetwin.twin.places import Layout
from edgetwin.twin.world.topology import build_topology, distances_m


def topology(sites, positions=None, **keys):
    Path("sites.csv").write_text(sites)
    if positions:
        Path("users.csv").write_text(positions)
    return build_topology(Layout(sites="sites.csv", positions=positions and "users.csv", **keys), 1)


@pytest.mark.parametrize(
    ("sites", "aps"),
    [
        ("x_m,y_m\n0,0\n0,0\n90,0\n", ("ap0", "ap1")),
        ("site,x_m,y_m\na,0,0\na,8,5\nb,12,0\n", ("a", "b")),
        ("cell,azimuth,x_m,y_m\n11,0,0,3\n21,0,90,0\n12,120,3,-2\n", ("11", "21")),
        ("site,azimuth,x_m,y_m\na,0,0,0\nb,0,12,0\n", ("a", "b")),
        ("name,x_m,y_m\nroom-1,0,0\nroom-2,4,0\n", ("room-1", "room-2")),
        ("cell,x_m,y_m\n7,0,0\n7,900,0\n", ("7", "7#2")),
        ("cell,pci,x_m,y_m\n7,30,0,0\n,60,900,0\n", ("30", "60")),
    ],
)
def test_rows_of_one_mast_are_one_site(folder, sites, aps):
    assert topology(sites).aps == aps


def test_a_sector_leads_to_its_mast_or_may_stay_apart(folder):
    sites = "CellName,PCI,x_m,y_m\nT-1,30,0,0\nT-1,31,0,0\nT-2,60,300,0\nT-2,61,300,0\n"
    assert topology(sites).cells == {"t-1": 0, "30": 0, "31": 0, "t-2": 1, "60": 1, "61": 1}
    assert topology(sites, site_count=1, centre_site="61").aps == ("t-2",)
    assert topology(sites, merge_sectors=False).aps == ("30", "31", "60", "61")


def country():
    far = [f"{i},{-25 + i / 100},{134 + i % 7 / 100}" for i in range(40)]
    return "\n".join(["cell,lat,lon", *far, "901,-33.87,151.21", "902,-33.871,151.21", "903,-33.87,151.3"])


def test_the_part_of_a_country_near_the_users_is_used_and_is_true_to_scale(folder, caplog):
    near = topology(country(), "lat,lon\n-33.8702,151.21\n")
    assert near.aps == ("901", "902") and "2 of 43 sites within 2 km" in caplog.text
    assert distances_m(near.position_m, near.ap_position_m)[0] == pytest.approx([22.239, 88.956], rel=1e-4)
    assert topology(country(), "lat,lon\n-33.8702,151.21\n", site_count=3).aps == ("901", "902", "903")
    chosen = topology(country(), site_count=2, centre_site="901")
    assert np.hypot(*np.ptp(chosen.ap_position_m, axis=0)) == pytest.approx(111.195, rel=1e-4)


def test_a_list_that_is_too_long_says_how_to_choose_a_part(folder, monkeypatch):
    monkeypatch.setattr(limits, "APS", 10)
    with pytest.raises(api.InputError, match=r"43 sites.*--positions.*layout\.site_count"):
        topology(country())


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ("a,50.1,10.2\nb,50.2,10.3\n", "the header is missing"),
        ("name,x,y\n,mi,mi\na,0,0\nb,9,0\n", "its unit is mi"),
        ("lat,lon\n4100200,64\n", "look like metres"),
    ],
)
def test_coordinates_that_are_not_what_they_seem_are_refused(folder, sites, message):
    with pytest.raises(api.InputError, match=message):
        topology(sites)
