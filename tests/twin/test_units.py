"""Settings in a planner's units, the area, and what is refused."""

from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import as_values, override
from edgetwin.twin.streams import Stream
from edgetwin.twin.units import blocks_in
from edgetwin.twin.world.sources import open_source
from tests.helpers import scenario_with


def test_planners_units_give_the_models():
    keys = {
        "ap.subcarrier_khz": 30,
        "ap.bandwidth_mhz": 40,
        "ap.noise_figure_db": 7,
        "delay_tolerant.rate_mbps": [3, 6],
    }
    own = {"a.resource_blocks": 10, "b.subcarriers": 50, "c.subcarrier_khz": 15, "d.noise_dbm_per_hz": -170}
    scenario = scenario_with(keys | {f"ap.own.{key}": value for key, value in own.items()})
    assert [scenario.ap.named(name).subcarriers for name in "abcd"] == [120, 50, 216 * 12, 106 * 12]
    assert [scenario.ap.named(name).noise_dbm_per_hz for name in "cd"] == [-167, -170]
    assert scenario.delay_tolerant.rate_pps == (10, 20)
    assert scenario_with(as_values(scenario)) == scenario


def test_a_wider_channel_never_has_fewer_blocks_and_they_fit_in_it():
    for khz in (15, 30, 60, 120, 45):
        mhz = np.arange(0.5, 400, 0.5)
        blocks = np.array([blocks_in(width, khz) for width in mhz.tolist()])
        assert (np.diff(blocks) >= 0).all() and (blocks * 12 * khz < 1e3 * mhz).all()


def test_channels_of_35_45_and_200_mhz_hold_the_blocks_of_ts_38_101():
    assert [blocks_in(mhz, khz) for khz in (15, 30, 60) for mhz in (35, 45)] == [188, 242, 92, 119, 44, 58]
    assert blocks_in(200, 60) == 264


def test_a_later_layer_replaces_the_same_thing_in_other_units():
    warehouse = api.load_scenario("warehouse")
    assert api.load_scenario("warehouse", {"ap.subcarriers": 100}).ap.subcarriers == 100
    assert api.load_scenario("factory", {"ap.bandwidth_mhz": 100}).ap.subcarriers == 273 * 12
    assert override(warehouse, {"ap.subcarrier_khz": 15}).ap.subcarriers == 106 * 12
    assert override(warehouse, {"delay_tolerant.packet_bits": 1e6}).delay_tolerant.rate_pps == (6, 10)
    drifted = open_source(warehouse).under(delay_tolerant={"rate_pps": (1.0, 2.0)}).scenario
    assert override(drifted, {}).delay_tolerant.rate_pps == (1, 2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ap = {bandwidth_mhz = 20, subcarriers = 48}", "in ap, subcarriers and bandwidth_mhz set the same thing"),
        ("ap.own.ap1 = {bandwidth_mhz = 20, resource_blocks = 4}", "in ap.own.ap1, resource_blocks and bandwidth_mhz"),
        ("ap = {noise_figure_db = 5, noise_dbm_per_hz = -170}", "set the same thing"),
        ("delay_tolerant = {rate_mbps = 5, rate_pps = 9}", "rate_pps and rate_mbps set the same thing"),
        ("ap.bandwidth_mhz = 1", "holds 0 blocks at subcarrier_khz = 120"),
        ("ap.own.ap1.bandwidth_mhz = 2e7", "at ap1, bandwidth_mhz = 2e+07 holds"),
        ("urllc.rate_mbps = 5", "urllc.rate_mbps should be at most one packet per slot, 2.048"),
        ("ap.antennas = 0", "ap.antennas = 0: should be greater than or equal to 1"),
        ("ap.cores = 2.5", "ap.cores = 2.5"),
        ("ap.noise_figure_db = -3", "ap.noise_figure_db = -3"),
        ("device.amplifier_efficiency = 30", "should be less than or equal to 1"),
        ("device.radio_w = -1", "device.radio_w = -1"),
        ("radio.max_bits_per_hz = 64", "should be less than or equal to 20"),
        ("urllc.offload = 'always'", "should be 'optional' or 'required'"),
        ("ap.down = true", "unknown key ap.down"),
        ("ap.own.ap9.down = true", "there is no such AP"),
        ("layout.area_m = [100, 0]", "a width and a depth above 0"),
        ("layout.area_m = 100", "should be [width, depth]"),
        ("layout.area_m = [[0, 0], [5, 5], [9, 9]]", "encloses nothing"),
        ("layout.area_m = [9, 9]\ndata.links = 'links.csv'", "each say where users stand"),
    ],
)
def test_impossible_values_and_contradictions_are_named(folder, text, words):
    Path("own.toml").write_text(text)
    with pytest.raises(InputError) as error:
        api.sample(api.load_scenario("own.toml"), 1)
    assert words in str(error.value)


def places_m(keys):
    scenario = api.load_scenario("warehouse", {"users.urllc": 3000} | keys)
    return api.sample(scenario, 1)[0].position_m.T


def test_users_fill_the_area_evenly():
    x, y = places_m({})
    assert np.histogram2d(x, y, (4, 2), [[0, 120], [0, 60]])[0] / len(x) == pytest.approx(
        np.full((4, 2), 1 / 8), abs=0.02
    )
    x, y = places_m({"layout.area_m": [[0, 0], [120, 0], [120, 30], [60, 30], [60, 60], [0, 60]]})
    assert not ((x > 60) & (y > 30)).any() and np.mean(x > 60) == pytest.approx(1 / 3, abs=0.03)


def test_a_region_of_an_area_is_the_part_nearest_to_its_ap():
    x, y = places_m({"users.region_weights": [3, 0, 0, 0, 0, 1]})
    first, last = (x < 40) & (y < 30), (x > 80) & (y > 30)
    assert (first | last).all() and first.mean() == pytest.approx(0.75, abs=0.03)


def test_other_aps_drop_the_area_that_came_with_the_old_ones():
    assert api.load_scenario("warehouse", {"layout.aps_m": [[900, 900]]}).layout.area_m is None


def test_extra_loss_is_added_for_users_who_stand_and_who_move():
    def losses_db(extra_db):
        source = open_source(api.load_scenario("warehouse", {"channel.extra_loss_db": extra_db, "mobility.steps": 3}))
        steps = [*source.snapshots(1, 0, Stream.SAMPLE), *next(source.episodes(1, 0, Stream.UNSEEN))]
        return np.array([step.loss_db for step in steps])

    assert losses_db(7.5) == pytest.approx(losses_db(0) + 7.5)
