"""Snapshots and episodes from radio maps."""

import numpy as np
import pytest

import edgetwin as package
from edgetwin import api
from edgetwin.twin import limits
from edgetwin.twin.maps.stored import save_map
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import open_source
from tests.helpers import FIELD, TRAIN, lines, write_traced
from tests.twin.maps.test_fitting import APS_M, fitted_to, log_of, terminal_map


def on_map(path, **values):
    return api.load_scenario(overrides={"channel.radio_map": path} | values)


def cells_of(position_m):
    return tuple((position_m[:, ::-1] // 10).astype(int).T)


def test_users_stand_and_walk_on_the_allowed_cells_with_the_traced_losses(folder):
    arrays = write_traced("city.npz")
    standing = api.sample(on_map("city.npz", channel={"extra_loss_db": 7}), 30)
    walking = api.sample(on_map("city.npz", channel={"extra_loss_db": 7}, mobility={"speed_mps": 4}), 60)
    for snapshot in (*standing, *walking):
        rows, columns = cells_of(snapshot.position_m)
        assert snapshot.aps == ("ap0", "ap1", "ap2", "ap3") and arrays["allowed"][rows, columns].all()
        with np.errstate(divide="ignore"):
            assert snapshot.loss_db == pytest.approx(7 - 10 * np.log10(arrays["path_gain"][:, rows, columns].T))
    way_m = np.array([snapshot.position_m for snapshot in walking])
    steps_m = np.linalg.norm(np.diff(way_m, axis=0), axis=2)
    assert steps_m.max() <= 4 + 1e-9 and np.median(steps_m) == pytest.approx(4) and np.ptp(way_m, axis=0).max() > 80


@pytest.mark.slow
def test_a_fitted_maps_snapshots_have_its_mean_and_spread(folder):
    fitted = terminal_map()[1]
    save_map(folder / "map.npz", fitted)
    snapshots = api.sample(on_map("map.npz"), 200)
    position_m, loss_db = (np.vstack([getattr(s, name) for s in snapshots]) for name in ("position_m", "loss_db"))
    mean_db, spread_db = package.load_radio_map("map.npz").predict(*position_m.T)
    assert mean_db == pytest.approx(fitted.at(position_m)[0])
    normal = (loss_db - mean_db) / spread_db
    assert abs(normal.mean()) < 0.03 and normal.std() == pytest.approx(1, abs=0.03)
    steps = list(next(open_source(on_map("map.npz", mobility={"speed_mps": 0.01})).episodes(1, 0, Stream.SAMPLE)))
    assert abs(steps[1].loss_db - steps[0].loss_db).mean() < 0.5


def test_users_keep_to_what_is_covered(folder):
    write_traced("city.npz")
    everywhere, covered = (
        np.sort(np.vstack([snapshot.loss_db for snapshot in api.sample(on_map("city.npz", **values), 30)]))[:, 1]
        for values in ({}, {"ap": {"covers_db": 108}, "layout": {"covered_by": 2}})
    )
    assert covered.max() <= 108 < np.quantile(everywhere, 0.9)


def test_the_sectors_of_a_mast_cover_a_place_once(folder):
    write_traced("city.npz", [(25, 25), (25, 25), (175, 25)])
    snapshots = api.sample(on_map("city.npz", ap={"covers_db": 112}, layout={"covered_by": 2}), 10)
    assert max(snapshot.loss_db[:, 2].max() for snapshot in snapshots) <= 112


def test_the_commands_run_on_a_traced_map(edgetwin, folder, store):
    arrays, flags = write_traced("city.npz"), ("--radio-map", "city.npz")
    assert edgetwin(*TRAIN, *flags, "--set", "train.epochs=30", "--out", "run")[0] == 0
    (folder / "city.npz").rename("moved.npz")
    assert lines(edgetwin("evaluate", "run", "--count", 3, "--json")[1])
    short = ("--set", "mobility.steps=3", "--set", "mobility.episodes=1")
    assert len(lines(edgetwin("simulate", "--radio-map", "moved.npz", *short, "--method", "a3", "--json")[1])) == 3
    assert edgetwin("convert", "moved.npz", "--quantity", "gain", "--out", "links.csv")[0] == 0
    for snapshot in api.read_links("links.csv", api.load_scenario()):
        gain = arrays["path_gain"][:, *cells_of(snapshot.position_m)].T
        assert 10 ** (-snapshot.loss_db / 10) == pytest.approx(gain, rel=1e-6, abs=0)
    drawn = ("--set", "channel.radio_map=moved.npz", "--map", "plan.png")
    assert edgetwin("solve", "links.csv", "--snapshot", 0, *drawn)[0] == 0 and (folder / "plan.png").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"path_gain": np.full((4, 20, 20), -90.0)}, "If it is in dB"),
        ({"path_gain": np.ones((20, 20, 4))}, "do not fit"),
        ({"tx_positions": np.zeros((3, 3))}, "a position for each of 4 APs"),
        ({"cell_centers": np.zeros((20, 20, 3))}, "no regular grid"),
        ({"allowed": np.zeros((20, 20))}, "no ray reaches"),
        ({"path_gain": np.ones((4, 50)), "cell_centers": np.ones((50, 3))}, "on a mesh.*convert --quantity gain"),
        ({"format": 99}, "Upgrade edgetwin"),
        ({"format": 2}, "a damaged radio map"),
    ],
)
def test_a_bad_map_is_refused(folder, change, message):
    np.savez("bad.npz", **write_traced("city.npz") | change)
    with pytest.raises(api.InputError, match=message):
        package.load_radio_map("bad.npz")


def test_one_gain_above_1_is_named_with_its_place():
    with pytest.raises(api.InputError, match=r"exceeds 1 in 1 of 96 .*path_gain\[0, 4, 6\] = 12\. [^B]*$"):
        package.load_radio_map(FIELD / "gain-outlier.npz")
    assert np.load(FIELD / "gain-outlier.npz")["path_gain"][0, 4, 6] == 12


@pytest.mark.parametrize("aps", [2, 3, 4])
def test_a_tracers_positions_may_be_rows_or_columns(folder, aps):
    arrays = write_traced("rows.npz", ((25, 25), (175, 25), (25, 175), (175, 175))[:aps])
    np.savez("columns.npz", **arrays | {"tx_positions": arrays["tx_positions"].T})
    for file in ("rows.npz", "columns.npz"):
        assert np.array_equal(package.load_radio_map(file).ap_position_m, arrays["tx_positions"][:, :2])


@pytest.mark.parametrize("turned", [False, True])
def test_a_map_on_a_mesh_converts_to_places(edgetwin, turned):
    arrays = write_traced("grid.npz")
    gain, centres_m = arrays["path_gain"].reshape(4, -1), arrays["cell_centers"].reshape(-1, 3)
    np.savez(
        "mesh.npz", path_gain=gain, cell_centers=centres_m.T if turned else centres_m, tx_positions=np.ones((3, 4))
    )
    assert edgetwin("convert", "mesh.npz", "--quantity", "gain", "--out", "links.csv")[0] == 0
    first = next(iter(api.read_links("links.csv", api.load_scenario())))
    assert 10 ** (-first.loss_db / 10) == pytest.approx(gain.T[:10]) and np.array_equal(
        first.position_m, centres_m[:10, :2]
    )


def test_a_fitted_map_that_was_badly_edited_or_cut_off_is_refused(folder):
    save_map(path := folder / "map.npz", fitted_to(*log_of("none"), APS_M, "none", cell_m=50)[1])
    arrays, content = dict(np.load(path)), path.read_bytes()
    (holed := arrays["residual_db"].copy())[7, 3, 1] = np.nan
    for change, message in (
        ({"residual_db": holed}, r"residual_db is nan at \[7, 3, 1\]"),
        ({"aps": ["a", "A", *"cdefgh"]}, "two APs are named a"),
        ({"aps": ["a", "b"]}, "layers for 8 APs, and names for 2"),
        ({"spread_db": -arrays["spread_db"]}, "spread_db is negative"),
        ({"spread_db": arrays["spread_db"].transpose(1, 0, 2)}, "not of one grid"),
        ({"correlation_m": 0.0}, "must be above 0"),
    ):
        np.savez(path, **arrays | change)
        with pytest.raises(api.InputError, match=message):
            package.load_radio_map(path)
    path.write_bytes(content[: len(content) // 2])
    with pytest.raises(api.InputError, match="damaged or cut-off radio map"):
        package.load_radio_map(path)


def test_a_map_past_the_limit_is_refused(folder, monkeypatch):
    write_traced("city.npz")
    monkeypatch.setattr(limits, "MAP_PAIRS", 1599)
    with pytest.raises(api.InputError, match="400 cells and 4 APs is past the limit"):
        package.load_radio_map("city.npz")
