"""Small files in the layouts of public exports, with invented values, each give their right result."""

import re
from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.twin.world.topology import build_topology
from tests.helpers import FIELD

SCENARIO = api.load_scenario()
LONG = "long_pci_rsrp.csv --columns rsrp --tx-power-dbm 18"
RANKED = "footer_and_gaps.csv --columns 'Level *' --tx-power-dbm 15"
SERVING = "serving_neighbour.csv --columns RSRP,NRxRSRP --tx-power-dbm 18"
MARKED = "two_markers.csv --columns a,b --tx-power-dbm 20"
SURVEY = "rss_minus200.csv --columns 'AP*' --tx-power-dbm 20"
SCANS = "repeated_scans.csv --columns 'AP*' --tx-power-dbm 20"
BEAMS = "beams_bs1.csv beams_bs2.csv --tx-power-dbm 30"


def advised(err):
    """Each command in a message, but for its --out."""
    return re.findall(r"edgetwin (convert .*) --out links.csv", err)


def heard(snapshot, place):
    return {ap: loss for ap, loss in zip(snapshot.aps, snapshot.loss_db[place], strict=True) if np.isfinite(loss)}


@pytest.mark.parametrize(
    ("arguments", "place", "losses_db"),
    [
        (f"{LONG} --cell-column pci --place-column abs_time", 0, {"41": 80, "57": 98}),
        (f"{RANKED} --cell-column 'Cell *'", 0, {"21": 87, "34": 103}),
        (f"{RANKED} --cell-column 'Cell *'", 5, {"34": 92, "21": 98}),
        (f"{SERVING} --cell-column CellID", 0, {"101": 101}),
        ("pandas_index_star.csv --columns '*' --tx-power-dbm 30", 0, {"bs1": 110.5, "bs2": 125.25}),
        ("linear_gain.csv --columns '*' --quantity gain", 0, {"h0": 78.54, "h1": 106.99, "h2": 103.19}),
        ("linear_gain.csv --columns '*' --quantity gain", 3, {"h0": 104.20, "h1": 105.23}),
        ("path_gain.npy --quantity gain", 0, {"ap0": 95.48, "ap1": 80.79, "ap2": 71.64}),
        ("path_gain_db_inf.csv --columns 'tx*' --quantity gain_db", 0, {"tx0": 80.5, "tx1": 95}),
        ("path_gain_db_inf.csv --columns 'tx*' --quantity gain_db", 3, {"tx0": 83.5}),
        (f"{BEAMS} --columns 'Beam *'", 0, {"beams_bs1": 104.03, "beams_bs2": 119.36}),
        (f"{MARKED} --missing -200,-205", 2, {"b": 108}),
        (f"{MARKED} --missing -200 --missing -205", 5, {"a": 105}),
        (
            "bracket_units.csv --columns '* RSRP [dBm]' --tx-power-dbm 18",
            0,
            {"cell1_rsrp_[dbm]": 88, "cell2_rsrp_[dbm]": 103},
        ),
    ],
)
def test_losses(run, arguments, place, losses_db):
    code, err, snapshots = run(f"convert {arguments}")
    assert code == 0 and heard(snapshots[0], place) == pytest.approx(losses_db, abs=0.005)
    assert not re.search("implausible|matches nothing|one spot| --", re.sub("edgetwin fit .*", "", err))


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        (f"convert {LONG}", 2, "--cell-column pci --place-column abs_time"),
        (f"convert {LONG} --cell-column pci --tx-power-dbm 46", 0, "one resource element.* 30 dB.* 15.2 for"),
        (f"convert {SERVING}", 2, "NRxRSRP has no cell id, and cannot be an AP"),
        (f"convert {SERVING} --cell-column CellID", 0, "NRxRSRP .* neighbour with no id cannot be an AP"),
        (f"convert {RANKED} --cell-column 'Cell *'", 0, r"2 APs \(21, 34\) at 10 .*87.0 to 103.0 dB.*10 of 20 rows"),
        ("convert linear_gain.csv --columns '*' --tx-power-dbm 30", 2, "linear.*--quantity gain"),
        ("convert path_gain.npy --tx-power-dbm 30", 2, "linear.*--quantity gain"),
        (f"convert {MARKED} --missing -200,-205,-999", 0, "marker -999 matches nothing"),
        (f"convert {SURVEY}", 0, "likely to mark a missing one: -200"),
        ("convert shifted_columns.csv --columns Level --tx-power-dbm 18", 0, "down to 26 dB. That is implausible"),
        (f"convert {SCANS}", 0, "one spot.*--shuffle"),
        ("sample --sites sectors.csv", 0, "6 rows stand on 2 masts"),
        ("sample --sites opencellid_noheader.csv", 2, "the header is missing"),
        ("sample --sites opencellid_header.csv --positions national_users.csv", 0, "1 of 13 positions"),
        ("sample --sites sites_outliers.csv", 0, "3 of 11 sites .*rows 10, 11, 12"),
        ("sample --sites users_at_sites.csv --positions users_at_sites.csv", 0, "12 of 12 positions are within 1 m"),
        ("sample --sites projected_latlon.csv", 2, "look like metres"),
    ],
)
def test_messages(run, command, code, message):
    ended, err, _ = run(command)
    assert ended == code and re.search(message, err, re.DOTALL)


@pytest.mark.parametrize(
    ("arguments", "first_db"),
    [
        (LONG, [80, 98]),
        (f"{LONG} --cell-column pci", [80, 98]),
        ("long_pci_rsrp.csv --tx-power-dbm 18", [80, 98]),
        (RANKED, [87, 103]),
        (SERVING, [101, np.inf, np.inf]),
        (BEAMS, [104.03, 119.36]),
        (MARKED, [100, 110]),
        ("path_gain.npy --tx-power-dbm 30", [95.48, 80.79, 71.64]),
    ],
)
def test_the_command_in_a_message_is_the_right_one(run, arguments, first_db):
    _, err, snapshots = run(*advised(run(f"convert {arguments}")[1]))
    assert snapshots[0].loss_db[0] == pytest.approx(first_db, abs=0.005) and "edgetwin convert" not in err


@pytest.mark.parametrize(
    ("sites", "aps"),
    [
        ("sectors.csv", "t-1 t-2"),
        ("opencellid_header.csv", "5001 5002 5003 5004 5005 5006"),
        ("sites.geojson", "s0 s1 s2 s3 s4"),
    ],
)
def test_names_of_sites(run, sites, aps):
    assert run(f"sample --sites {sites}")[2][0].aps == tuple(aps.split())


def test_all_the_near_users_of_a_country_are_used(run):
    places = "--sites opencellid_header.csv --positions national_users.csv"
    (snapshot,) = run(f"sample {places} --set users.urllc=7")[2]
    assert len(snapshot.users) == 12 and snapshot.distance_m.max() < 1000


def test_shuffling_mixes_repeated_scans(run):
    _, err, snapshots = run(f"convert {SCANS} --shuffle")
    assert "one spot" not in err and all(set(s.position_m[:, 0]) == {0, 20} for s in snapshots)
    assert len({user for s in snapshots for user in s.users}) == 20


def test_degrees_are_kept_and_share_a_map_with_the_sites(run):
    (snapshot,) = run("convert drive_latlon.csv --columns north,south --tx-power-dbm 20")[2]
    assert snapshot.position_deg[1].tolist() == [10.0003, 50]
    assert np.diff(snapshot.position_m[:, 0]) == pytest.approx(21.44, abs=0.01)
    Path("sites.csv").write_text("name,lat,lon\nnorth,50,10\nsouth,49.999,10\n")
    scenario = api.load_scenario(overrides={"layout.sites": "sites.csv"})
    (placed,) = api.read_links("links.csv", scenario)
    from_north_m = placed.position_m[:2] - build_topology(scenario.layout, 1).ap_position_m[0]
    assert from_north_m == pytest.approx(np.array([[0, 0], [21.44, 0]]), abs=0.01)


def test_a_row_of_units_changes_no_snapshot_unless_a_unit_is_wrong(run):
    header, units, *rows = Path("units_under_header.csv").read_text().splitlines()
    Path("plain.csv").write_text("\n".join([header, *rows]))
    Path("bits.csv").write_text("\n".join([header, units.replace("1/s", "kbit/s"), *rows]))
    ours, plain = (
        [vars(s) for s in api.read_links(name, SCENARIO)] for name in ("units_under_header.csv", "plain.csv")
    )
    np.testing.assert_equal(ours, plain)
    with pytest.raises(api.InputError, match="its unit is kbit/s"):
        api.read_links("bits.csv", SCENARIO)


@pytest.mark.parametrize(
    ("arguments", "sent_dbm", "aps", "places", "first_db"),
    [
        ("node_and_sector.csv", 18, 4, 24, {"a1f0-1": 98}),
        ("node_and_sector.csv --columns RSRP --cell-column CellID --tx-power-dbm 18", 18, 4, 24, {"a1f0-1": 98}),
        ("pci_on_two_carriers.csv", 18, 3, 12, {"1300-7": 113, "6300-7": 93, "1300-9": 118}),
        ("many_users_one_clock.txt", 18, 2, 18, {"1": 93, "2": 98}),
        (
            "many_users_one_clock.txt --columns rsrp_dbm --cell-column cellId --place-column time",
            18,
            2,
            18,
            {"1": 93, "2": 98},
        ),
        ("negative_path_loss.csv", None, 2, 12, {"0": 85.5, "1": 97.5}),
        ("negative_path_loss.csv --columns pathLoss --quantity path_loss", None, 2, 12, {"0": 85.5, "1": 97.5}),
        ("negative_path_loss.csv --columns pathLoss --tx-power-dbm 18", None, 2, 12, {"0": 85.5, "1": 97.5}),
        ("serving_only.csv", 18, 2, 24, {"11": 88}),
        ("beamwidth.csv", 18, 2, 12, {"1": 98, "2": 118}),
        ("dbw.csv --offset-db 1", 23, 2, 12, {"a": 94, "b": 114}),
        ("own_position_headings.csv", 20, 2, 12, {"rx_a": 90, "rx_b": 110}),
        ("indoor_coordinates.csv", 20, 2, 12, {"mac1": 70, "mac2": 100}),
        ("no_header.csv --header time,receiver,tag,rssi,x,y", 0, 2, 12, {"b1": 60, "b2": 61}),
        ("nested.jsonl", 18, 2, 12, {"21": 98, "34": 118}),
    ],
)
def test_the_one_suggested_command_gives_the_right_numbers(run, arguments, sent_dbm, aps, places, first_db):
    (command,) = advised(run(f"convert {arguments}")[1])
    code, err, snapshots = run(command.replace("DBM", str(sent_dbm)))
    assert code == 0 and not advised(err) and heard(snapshots[0], 0) == first_db
    assert (len(snapshots[0].aps), len({user for s in snapshots for user in s.users})) == (aps, places)


@pytest.mark.parametrize(
    ("arguments", "pair", "step_m"),
    [
        ("own_position_headings.csv --columns 'rx_*'", "loc_x, loc_y", [9.03, 0]),
        ("indoor_coordinates.csv --columns 'MAC*'", "ECoord, NCoord", [1, 0]),
        ("nested.jsonl", "", [0, 11.12]),
    ],
)
def test_positions_are_kept_by_the_suggested_command(run, arguments, pair, step_m):
    _, err, _ = run(f"convert {arguments} --tx-power-dbm 20")
    first, second, *_ = run(*advised(err))[2][0].position_m
    assert pair in err and second - first == pytest.approx(step_m, abs=0.01)


@pytest.mark.parametrize(
    ("file", "flag", "readings"),
    [
        ("time_hhmmss.csv", "--time-format %H%M%S", 2),
        ("time_minutes_seconds.csv", "--time-format %M:%S", 2),
        ("time_17_digits.csv", "", 1),
        ("time_milliseconds.csv", "", 1),
        ("time_in_minutes.csv", "", 1),
    ],
)
def test_times_give_two_runs_of_twelve_seconds(run, file, flag, readings):
    commands = advised(run(f"convert {file} --tx-power-dbm 20 --episodes")[1])
    _, err, steps = run(next(command for command in commands if flag in command))
    assert len(commands) == readings and not advised(err)
    assert [(s.time_s, s.loss_db[:, 0].tolist()) for s in steps] == [(t, [90 + t, 102 + t]) for t in range(12)]


def test_a_clock_that_could_be_two_is_still_read_as_hours_and_minutes(run):
    code, err, steps = run("convert time_minutes_seconds.csv --columns a,b --tx-power-dbm 20 --episodes")
    assert code == 0 and steps[1].time_s == 60 and re.search("%H:%M .* or in %M:%S .*--time-format", err)


def test_a_suggestion_keeps_the_flags_that_were_given(edgetwin, run):
    given = "--tx-power-dbm 18 --offset-db 1.5 --missing x --shuffle --scenario factory --set users.dual=1 --seed 3"
    err = edgetwin("convert", "pci_on_two_carriers.csv", *given.split(), "--out", "own.parquet")[2]
    assert err.endswith(f" {given} --out own.parquet\n")


def test_an_offset_that_was_the_way_to_read_dbw_does_not_count_twice(run):
    _, err, snapshots = run("convert dbw.csv --columns '*' --tx-power-dbm 23 --offset-db -30")
    assert snapshots[0].loss_db[0, 0] == 93 and "taken as the step from dbw" in err


def test_a_log_of_the_serving_cell_is_said_to_leave_no_choice(run):
    _, err, _ = run("convert serving_only.csv --columns rsrp --cell-column pci --tx-power-dbm 18")
    assert "24 of 24 places hear only one AP, so there is nothing to choose" in err


@pytest.mark.parametrize(
    ("sites", "from_first_m", "within_m", "message"),
    [
        ("register_dms.csv", {"1002": [0, 309], "1004": [305, 0]}, 0.5, "1 of 4 rows have no position"),
        ("register_grid.geojson", {"s1": [300, 0], "s2": [0, 400]}, 1e-9, "^$"),
    ],
)
def test_registers_of_sites(caplog, sites, from_first_m, within_m, message):
    topology = build_topology(api.load_scenario(overrides={"layout.sites": FIELD / sites}).layout, 1)
    first, *others = topology.ap_position_m
    assert topology.aps[1:] == tuple(from_first_m) and re.search(message, caplog.text)
    np.testing.assert_allclose(others - first, list(from_first_m.values()), atol=within_m)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve broken_reference.xlsx", "loss_db_a: cell D2 holds the error #REF!"),
        ("solve formula_never_computed.xlsx", "loss_db_a: cell D2 holds a formula with no stored result"),
        ("convert no_header.csv --out links.csv", "the header is missing.*--header"),
    ],
)
def test_what_no_command_can_mend_is_refused_with_its_cause(edgetwin, run, command, message):
    code, _, err = edgetwin(*command.split())
    assert code == 2 and re.search(message, err) and not advised(err)


def test_every_file_is_tried():
    tests = "".join(path.read_text() for path in FIELD.parents[2].rglob("test_*.py"))
    assert [path.name for path in FIELD.iterdir() if path.name not in tests] == []
