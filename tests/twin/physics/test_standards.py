"""The TR 38.901 models, and constants in physical units."""

import numpy as np
import pytest

from edgetwin import api
from edgetwin.twin.files.loading import override
from edgetwin.twin.physics.tr38901 import STANDARDS
from tests.helpers import checked, scenario_with, snapshot_of


def loss_db(model, distance_m, in_sight, **channel):
    values = {"model": model, "line_of_sight": in_sight, "carrier_ghz": 5} | channel
    zero = np.zeros(1)
    return STANDARDS[model].loss_db(
        np.array([distance_m]), scenario_with({"channel": values}).channel, zero, (zero, zero)
    )[0]


@pytest.mark.parametrize(
    ("model", "distance_m", "expected_db"),
    [
        # From the test suite of ns-3.
        ("uma", 100, (86.2362, 106.1356)),
        ("uma", 1000, (109.7252, 144.7641)),
        ("umi", 100, (88.4122, 107.9432)),
        ("umi", 1000, (119.3114, 143.1886)),
        ("inh", 10, (63.7630, 73.1894)),
        ("inh", 50, (75.7750, 99.7824)),
    ],
)
def test_path_loss_matches_ns3(model, distance_m, expected_db):
    assert [loss_db(model, distance_m, sight) for sight in (True, False)] == pytest.approx(expected_db, abs=0.01)


def test_factories_at_round_figures():
    at = {"carrier_ghz": 10, "ap_height_m": 1.5}
    hidden_db = [loss_db(f"inf-{kind}", 100, False, **at) for kind in ("sl", "dl", "sh", "dh")]
    assert hidden_db == pytest.approx([104, 110, 98.4, 97.43])
    assert loss_db("inf-dh", 100, True, **at) == pytest.approx(93.84)
    # Close by, the dense hall's own line lies below the sparse one's.
    assert loss_db("inf-dl", 10, False, **at) == pytest.approx(78.5)


@pytest.mark.parametrize(
    ("model", "chance"),
    [
        ("umi", 0.6 + 0.4 * np.exp(-30 / 36)),
        ("inh", np.exp(-25 / 70.8)),
        ("inf-sl", 0.8**3),
        ("inf-sh", 0.8 ** (3 / 13)),
    ],
)
def test_line_of_sight_is_drawn_with_its_chance(model, chance):
    values = {"layout": {"aps_m": [[0, 0], [30, 0]], "region_radius_m": 1e-6}, "channel.model": model}
    values |= {"channel.shadowing_db": 0, "users": {"urllc": 4000, "region_weights": [1, 0]}}
    drawn_db = api.sample(api.load_scenario(overrides=values), 1)[0].loss_db[:, 1]
    assert np.mean(drawn_db < drawn_db.min() + 0.01) == pytest.approx(chance, abs=0.025)


def test_only_a_stated_shadowing_overrides_the_models():
    values = {"layout.region_radius_m": 1e-6, "users": {"urllc": 4000, "region_weights": [1, 0]}}
    plain = override(api.load_scenario(overrides=values), {"channel": {"model": "umi", "line_of_sight": True}})
    spreads_db = [
        api.sample(each, 1)[0].loss_db[:, 1].std() for each in (plain, override(plain, {"channel.shadowing_db": 8}))
    ]
    assert spreads_db == pytest.approx([4, 8], rel=0.05)


def test_a_model_warns_outside_its_range(caplog):
    api.sample(api.load_scenario("factory"), 1)
    assert not caplog.text
    api.sample(api.load_scenario(overrides={"channel": {"model": "inh", "carrier_ghz": 0.4}}), 1)
    assert "carrier_ghz is 0.4" in caplog.text and "outside 1 to 150 m" in caplog.text
    with pytest.raises(api.InputError, match="Did you mean inf-sh"):
        api.sample(api.load_scenario(overrides={"channel.model": "inf-shh"}), 1)


def test_physical_units_do_not_depend_on_the_slot(caplog):
    snapshot, physical = snapshot_of("ddddd", [100, 110, 120, 90, 95]), {"device.j_per_cycle_at_1ghz": 1.5625e-5}
    physical |= {"delay_tolerant.max_cpu_ghz": 0.04}
    usual = checked(snapshot, scenario_with({})).energy_j_per_mbit
    for slot_ms in (0.125, 0.5):
        plan = checked(snapshot, scenario_with(physical | {"radio.slot_ms": slot_ms}))
        assert plan.energy_j_per_mbit == pytest.approx(usual, rel=1e-6)
    assert not caplog.text
    assert checked(snapshot, scenario_with({"radio.slot_ms": 0.4})).energy_j_per_mbit > 1.5 * usual
    assert "device.j_per_cycle_at_1ghz and delay_tolerant.max_cpu_ghz" in caplog.text
    with pytest.raises(api.InputError, match="set the same thing"):
        scenario_with(physical | {"device.energy_coefficient": 2e-15})
