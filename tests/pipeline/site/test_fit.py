"""`edgetwin fit`, from a drive test to a stored map."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import edgetwin as package
from edgetwin import api
from edgetwin.twin import limits
from tests.helpers import EXAMPLES, FIELD
from tests.twin.maps.terminal import BUILT, PLANNED, true_loss_db

CONVERT = ("convert", EXAMPLES / "terminal-drive.csv", "--columns", "rsrp", "--cell-column", "cell")
CONVERT += ("--tx-power-dbm", 18, "--out", "links.csv")
SITES = EXAMPLES / "terminal-sites.csv"


def write_links(position_m, header="x_m,y_m"):
    rng = np.random.default_rng(0)
    rows = (
        f"u{i},urllc,500,{60 + 30 * np.log10(1 + abs(x)) + rng.normal():.1f},{x},{y}"
        for i, (x, y) in enumerate(position_m)
    )
    Path("links.csv").write_text("\n".join([f"user,service,rate_pps,loss_db_a,{header}", *rows]))


@pytest.mark.slow
def test_the_warning_of_a_serving_log_gives_a_command_that_makes_a_map(edgetwin):
    (command,) = re.findall(r"hear only one AP.*: edgetwin (fit .*)", edgetwin(*CONVERT)[2])
    assert f"edgetwin {command}" in edgetwin("solve", "links.csv", "--snapshot", 0)[2]
    code, out, err = edgetwin(*shlex.split(command))
    assert code == 0 and "are estimated. Give --sites" in err and "hear only one" not in err
    assert out.count("estimated") == len(BUILT) and set(package.load_radio_map("map.npz").aps) == set(BUILT)


@pytest.mark.slow
def test_a_map_with_sites_holds_the_truth_and_marks_those_never_measured(edgetwin, folder):
    edgetwin(*CONVERT)
    flags = ("--sites", SITES, "--censored", "serving", "--out", "map.npz", "--figure", "map.png", "--json")
    summary, fitted = json.loads(edgetwin("fit", "links.csv", *flags)[1]), package.load_radio_map("map.npz")
    assert {ap["ap"] for ap in summary["aps"] if not ap["measured"]} == set(PLANNED) and summary["places"] == 575
    scores = summary["held_out"]["scores"]
    assert scores["map"]["strongest_share"] > scores["trend"]["strongest_share"] and (folder / "map.png").exists()
    order = [fitted.aps.index(name) for name in BUILT]
    shift_m = fitted.ap_position_m[order] - list(BUILT.values())
    assert np.ptp(shift_m, axis=0).max() < 0.5
    at_m = np.random.default_rng(0).uniform(0, (600, 400), (500, 2))
    mean_db, spread_db = (values[:, order] for values in fitted.predict(*(at_m + shift_m[0]).T))
    assert 0.85 < np.mean(abs(mean_db - true_loss_db(at_m)) < 1.645 * spread_db) < 0.97
    Path("more.csv").write_text("site,latitude,longitude\nnew,53.521,9.951")
    Path("own.toml").write_text('channel.radio_map = "map.npz"')
    (snapshot,) = api.sample(api.load_scenario("own.toml", {"layout.sites": "more.csv"}), 1)
    assert snapshot.aps == (*fitted.aps, "new")


def test_metres_keep_their_frame(edgetwin):
    write_links([(x, 5e6 + y) for x in range(0, 200, 10) for y in (0, 50, 100)])
    assert edgetwin("fit", "links.csv", "--out", "map.npz")[0] == 0
    assert package.load_radio_map("map.npz").predict(150, 5e6 + 50)[0] == pytest.approx(60 + 30 * np.log10(151), abs=2)


ROAD = [(x, x % 7) for x in range(0, 200, 4)]


@pytest.mark.parametrize(
    ("position_m", "sites", "flags", "message"),
    [
        (ROAD[:12], None, (), "12 readings are too few"),
        ([(3, 4)] * 40, None, (), "40 readings lie on one spot"),
        (ROAD, "site,latitude,longitude\na,48.1,11.5", (), "in degrees and links.csv in metres"),
        (ROAD, "site,x_m,y_m\na,691000,5334000", (), "seem to be in different frames"),
        (ROAD, "site,x_m,y_m\nb,0,0", (), "names none of the APs"),
        (ROAD, None, ("--cell-m", 0.001), "past the limit"),
        (ROAD, None, ("--square-m", 500), "one square holds all"),
    ],
)
def test_what_gives_no_map_is_refused(edgetwin, folder, position_m, sites, flags, message):
    write_links(position_m)
    if sites:
        Path("sites.csv").write_text(sites)
    code, _, err = edgetwin("fit", "links.csv", "--out", "map.npz", *flags, *("--sites", "sites.csv") * bool(sites))
    assert code == 2 and message in err and not (folder / "map.npz").exists()


def test_a_table_without_places_or_past_the_limit_is_refused(edgetwin, monkeypatch):
    write_links(ROAD, "p,q")
    assert "needs the place of each reading" in edgetwin("fit", "links.csv", "--out", "map.npz")[2]
    write_links(ROAD)
    monkeypatch.setattr(limits, "FITTED_PAIRS", 49)
    assert "pairs in one fit" in edgetwin("fit", "links.csv", "--out", "map.npz")[2]


def fitted_from(edgetwin, file, described, *flags):
    edgetwin("convert", FIELD / file, *described.split(), "--tx-power-dbm", 18, "--out", "links.csv")
    code, _, err = edgetwin("fit", "links.csv", *flags, "--out", "map.npz")
    assert code == 0, err
    return package.load_radio_map("map.npz"), err


@pytest.mark.slow
def test_loss_and_spread_grow_away_from_flat_readings_and_the_flag_is_named(edgetwin):
    fitted, err = fitted_from(edgetwin, "flat-trend.csv", "--columns a,b,c,d,e,stray")
    assert re.search("looks censored.*--censored serving.*--censored floor", err)
    assert "The map loses to the 8 nearest readings in: error" in err
    mean_db, spread_db = fitted.predict(1000, [1e3, 1e4, 1e5, 1e6])
    assert (np.diff(mean_db[1:], axis=0) > 19.9).all() and (np.diff(spread_db, axis=0) > 2).all()
    assert (np.diff(mean_db - 1.645 * spread_db, axis=0) > 0).all()
    assert fitted.aps[fitted.predict(2000, 0)[0].argmin()] in "de"


@pytest.mark.slow
def test_a_sector_does_not_reach_behind_itself_where_nobody_drove(edgetwin):
    write_links([(x, y) for x in range(50, 300, 25) for y in (-40, -20, 0, 20, 40)])
    for azimuth, behind_db in (("omni", 0), (90, 25)):
        Path("sites.csv").write_text(f"site,x_m,y_m,azimuth\na,0,0,{azimuth}\nplanned,0,200,{azimuth}")
        assert edgetwin("fit", "links.csv", "--sites", "sites.csv", "--out", "map.npz")[0] == 0
        front_db, back_db = package.load_radio_map("map.npz").predict([[200], [-200]], [0, 200])[0].reshape(2, 2, 2)
        assert np.diag(back_db - front_db) == pytest.approx(behind_db, abs=5)


@pytest.mark.slow
def test_a_list_of_cells_gives_positions_and_azimuths_under_its_own_headings(edgetwin):
    flags = "--sites", FIELD / "sites-cell-lat.csv"
    fitted, _ = fitted_from(edgetwin, "neighbour-ci-zero.csv", "--columns rsrp --cell-column pci", *flags)
    assert np.diff(fitted.ap_position_m, axis=0)[0] == pytest.approx([460, -111], abs=1)
    assert np.degrees(fitted.antennas[:, 0]) == pytest.approx([90, 270], abs=20)


@pytest.mark.slow
def test_readings_all_over_the_globe_get_a_warning(edgetwin):
    assert "cells of 250,000 m are too coarse" in fitted_from(edgetwin, "whole-globe.csv", "--columns a,b")[1]
