"""Exports that come in several files, as a raster, or with placeholders. Their files are in field/."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from tests.twin.files.test_field_files import advised, heard

PHONE = "--columns rsrp --cell-column pci --place-column timestamp --tx-power-dbm 18"
ANDROID = "--columns cells.rsrp --cell-column cells.earfcn+cells.pci --tx-power-dbm 18"


def places(snapshots):
    return {user for snapshot in snapshots for user in snapshot.users}


def edited(file, pattern, new, name="edited.csv"):
    Path(name).write_text(re.sub(pattern, new, Path(file).read_text(), flags=re.MULTILINE))
    return name


@pytest.mark.parametrize(
    ("arguments", "count", "first_db"),
    [
        ("split-serving.csv split-neighbours.csv", 24, [98, 122]),
        ("neighbour-ci-zero.csv", 24, [98, 122]),
        ("android-cells.jsonl", 40, [98, 122]),
        ("android-cells.jsonl android-location.jsonl", 40, [98, 122]),
        ("nemo-export.csv", 18, [98, 118, 122]),
        ("loss-north.asc loss-south.asc", 79, [91, 109.1]),  # The eightieth cell has no value in either
    ],
)
def test_the_suggested_command_gives_each_place_all_its_cells(run, arguments, count, first_db):
    (command,) = advised(run(f"convert {arguments}")[1])
    code, err, snapshots = run(command.replace("DBM", "18"))
    assert code == 0 and not advised(err) and "hear only one" not in err
    assert len(places(snapshots)) == count and snapshots[0].loss_db[0].tolist() == first_db


def test_files_are_one_log_only_where_they_list_other_cells_at_the_same_spots(run):
    again = edited("split-serving.csv", "^$", "", "again.csv")
    elsewhere = edited("split-neighbours.csv", r",20\.", ",21.", "elsewhere.csv")
    for other in (again, elsewhere):
        assert len(places(run(f"convert split-serving.csv {other} {PHONE}")[2])) == 48
    unplaced = [edited(f"split-{name}.csv", "lat,lon", "p,q", name) for name in ("serving", "neighbours")]
    _, err, snapshots = run(f"convert {' '.join(unplaced)} {PHONE}")
    assert len(places(snapshots)) == 48 and "join them into one file" in err


def test_neighbours_need_no_position_of_their_own_unless_places_are_only_counted(run):
    bare = edited("split-neighbours.csv", "lat,lon", "p,q", "bare.csv")
    for files in (f"split-serving.csv {bare}", f"{bare} split-serving.csv"):
        snapshots = run(f"convert {files} {PHONE}")[2]
        assert len(places(snapshots)) == 24 and snapshots[0].position_deg[0].tolist() == [20, 9.999999]
    laps = [edited(file, "^19000000", "", f"lap-{file}") for file in ("split-serving.csv", bare)]
    assert len(places(run(f"convert {' '.join(laps)} {PHONE}")[2])) == 48


@pytest.mark.parametrize("flags", ["", "--columns rsrp --cell-column ci", "--columns rsrp --cell-column ci+pci"])
def test_an_id_of_0_is_not_advised_where_neighbours_have_a_file_of_their_own(run, flags):
    files = [edited("neighbour-ci-zero.csv", rf"^.*,{other},-.*\n", "", f"not-{other}.csv") for other in (0, 1)]
    (command,) = advised(run(f"convert {' '.join(files)} {flags} --tx-power-dbm 18")[1])
    assert "--cell-column pci --place-column timestamp" in command


def test_a_column_that_marks_the_serving_cell_is_not_taken_for_part_of_its_id(run):
    for name, connected in (("serving", 1), ("neighbours", 0)):
        rows = (f"{1900000000 + t},{t},0,{connected},{-80 - t},{11 + (t // 6 + connected) % 2}" for t in range(18))
        Path(name).write_text("\n".join(["timestamp,x_m,y_m,connected,rsrp,pci", *rows]))
    code, err, snapshots = run(f"convert serving neighbours {PHONE}")
    assert code == 0 and len(places(snapshots)) == 18 and "--cell-column" not in err


def test_a_row_with_half_a_position_leaves_it_to_the_next(run):
    file = edited("neighbour-ci-zero.csv", "9.999999,20.0,1", ",20.0,1")
    assert run(f"convert {file} {PHONE}")[2][0].position_deg[0].tolist() == [20, 9.999999]


def test_the_files_of_one_log_are_one_run(run):
    neighbours = edited("split-neighbours.csv", r"^\d+[02468],.*\n", "")
    steps = run(f"convert {neighbours} split-serving.csv {PHONE} --episodes")[2]
    assert [np.isfinite(step.loss_db).sum() for step in steps] == [1, 2] * 12


@pytest.mark.parametrize("blank", ["0", "268435455", "65535", "Unavailable", "unknown"])
def test_an_id_that_a_phone_does_not_know_splits_no_cell(run, blank):
    file = edited("neighbour-ci-zero.csv", ",0,(?=1.$)", f",{blank},")
    code, err, snapshots = run(f"convert {file} {PHONE}")
    assert code == 0 and snapshots[0].aps == ("11", "12") and "--cell-column" not in err


def test_an_id_of_0_that_the_user_chose_gets_a_warning(run):
    assert "write it for neighbours" in run(f"convert neighbour-ci-zero.csv {PHONE.replace('pci', 'ci+pci')}")[1]


def test_positions_come_from_a_file_of_their_own_by_time(run):
    _, err, _ = run(f"convert android-cells.jsonl {ANDROID}")
    assert "If another file has them by time" in err and not advised(err)
    snapshots = run(f"convert android-cells.jsonl android-location.jsonl {ANDROID}")[2]
    longitude = np.concatenate([snapshot.position_deg[:, 0] for snapshot in snapshots])
    # A fix comes 0.317 s after each reading, and the phone moves 0.000137 degrees a second.
    assert longitude == pytest.approx(20 + 0.0001368 * np.maximum(np.arange(40) - 0.317, 0), abs=3e-6)
    with_a_pause = edited("android-location.jsonl", r"^.*19000000[12].*\n", "")
    assert "19 of 40 places have no readable" in run(f"convert android-cells.jsonl {with_a_pause} {ANDROID}")[1]
    code, err, _ = run(f"convert android-cells.jsonl {edited('android-location.jsonl', ': 19', ': 18')} {ANDROID}")
    assert code == 2 and "one clock" in err


@pytest.mark.parametrize(
    ("pattern", "new"),
    [
        (r": (\d{10})317", r": \1.317"),
        (r": (\d{10})317", lambda found: f': "{datetime.fromtimestamp(int(found[1]) + 0.317, UTC).isoformat()}"'),
        (r'(005317, "latitude": )10.0', r"\1null"),
    ],
    ids=["seconds", "ISO 8601", "a fix without latitude"],
)
def test_a_track_may_come_from_another_logger(run, pattern, new):
    track = edited("android-location.jsonl", pattern, new)
    (first, *_) = run(f"convert android-cells.jsonl {track} {ANDROID}")[2]
    expected = [[20 + 0.0001368 * (second - 0.317), 10] for second in range(1, 10)]
    np.testing.assert_allclose(first.position_deg[1:], expected, atol=3e-6, rtol=0)


def test_a_track_alone_asks_for_its_log(run):
    assert "name that log beside it" in run("convert android-location.jsonl")[1]


def test_a_scanners_columns_are_suggested_as_wildcards(run):
    assert "--columns 'RSRP *' --cell-column 'Physical cell identity *'" in run("convert nemo-export.csv")[1]


def test_grids_of_other_extents_are_matched_by_the_columns_that_the_refusal_names(run):
    grids = f"convert loss-north.asc {edited('loss-south.asc', '500000', '500040')} --quantity path_loss"
    assert "--place-column, here x_m+y_m" in run(grids)[1]
    assert heard(run(f"{grids} --place-column x_m+y_m")[2][0], 2) == {"loss-north": 70, "edited": 109.1}


def test_a_grids_marker_may_have_more_digits_than_its_cells(run):
    file = edited(edited("loss-north.asc", "-9999", "-3.4028235e+38"), "value .*", "value -3.4028234663852886e+38")
    Path(file).write_bytes(Path(file).read_bytes().replace(b"\n", b"\r"))
    assert len(places(run(f"convert {file} --quantity path_loss")[2])) == 79


def test_an_esri_grid_runs_from_its_north_west_cell(run):
    first = run("convert loss-north.asc loss-south.asc --quantity path_loss")[2][0]
    assert first.position_m[[0, 1, 9]].tolist() == [[500_010, 1_100_150], [500_030, 1_100_150], [500_010, 1_100_130]]
    assert heard(first, 2) == {"loss-north": 70, "loss-south": 107.2}
    centred = edited("loss-north.asc", "llcorner", "LLCENTER")
    assert run(f"convert {centred} --quantity path_loss")[2][0].position_m[0].tolist() == [500_000, 1_100_140]
    code, err, _ = run(f"convert {edited('loss-north.asc', 'nrows 8', 'nrows 9')} --quantity path_loss")
    assert code == 2 and "ESRI grid of 9 x 10 cells has 80 values" in err


@pytest.mark.parametrize("older", ["HSPA+", "3G", "EDGE", "WCDMA", None])
def test_rows_of_an_older_technology_get_a_warning(run, older):
    file = edited("mixed-3g.csv", r"HSPA\+", older or "5G NSA")
    code, err, _ = run(f"convert {file} --columns RSRP --cell-column CellID --tx-power-dbm 18")
    assert code == 0 and (f"16 rows are of {older}," in err) == ("not per subcarrier" in err) == bool(older)


def test_no_command_is_made_up_for_a_file_that_is_not_understood(run):
    unknown = edited("nemo-export.csv", r"\(LTE", "(E-UTRA")
    for arguments, message in (
        ("no-cell-id.csv", "it has no cell id"),
        ("no-cell-id.csv --columns RSRP --tx-power-dbm 18", "it has no cell id"),
        (unknown, r"RSRP \(E-UTRA pcell\), RS SNR.*--cell-column"),
    ):
        err = run(f"convert {arguments}")[1]
        assert re.search(message, err) and not advised(err)


def test_a_layouts_column_names_apply_to_the_file_that_has_them(run):
    named = "--set layout.x_column=vehicle_x --set layout.y_column=vehicle_y"
    (snapshot,) = run(f"sample --sites one-mast-sites.csv --positions sumo-fcd.csv {named}")[2]
    listed = np.loadtxt("sumo-fcd.csv", delimiter=";", skiprows=1, usecols=(2, 3)).tolist()
    assert all(position in listed for position in snapshot.position_m.tolist())
    assert "no column vehicle_x" in run(f"sample --sites one-mast-sites.csv {named}")[1]
