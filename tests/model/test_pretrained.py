"""The policy that ships in the package."""

import shutil
import subprocess
import sys
import zlib
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from edgetwin import api
from edgetwin.model.card import Card
from edgetwin.model.graph.description import strongest_links
from edgetwin.model.graph.inputs import inputs_at
from edgetwin.model.pretraining import draw_any_network
from edgetwin.model.settings import NEWEST, SHIPPED
from edgetwin.model.stored import StoredPolicy
from edgetwin.pipeline.comparison import judging
from edgetwin.solver.objective.serving import Serving
from tests.benchmarks.networks import DISTRICT
from tests.helpers import EXAMPLES, lines, problem_of, scenario_with, snapshot_of, trained
from tests.pipeline.site.test_plant import SMALL

PRETRAINED_FOLDER = SHIPPED[NEWEST]


@pytest.mark.parametrize(
    ("preset", "values", "cost_j_per_mbit"),
    [
        ("uncertain-3ap", {"evaluate.snapshots": 40}, 0.1143),
        ("uncertain-3ap", DISTRICT | {"evaluate.snapshots": 10}, 0.2291),
        ("uncertain-3ap", {"radio.channels": 1, "evaluate.snapshots": 8, "evaluate.truths": 8}, 0.2558),
        ("warehouse", {"evaluate.snapshots": 3}, 0.9778),
    ],
    ids=["ten users", "district", "one channel", "warehouse"],
)
@pytest.mark.slow
def test_the_first_shipped_weights_keep_their_figure(preset, values, cost_j_per_mbit, caplog, monkeypatch):
    # Truths are seeded by the reports' bytes, whose last bits depend on the processor.
    rounded = SimpleNamespace(crc32=lambda data: zlib.crc32(np.frombuffer(data).round(3).tobytes()))
    monkeypatch.setattr(judging, "zlib", rounded)
    (row,) = api.evaluate(api.load_scenario(preset, values | {"pretrained_version": 1}), only=["pretrained"])
    # Another processor rounds otherwise, which can turn the annealing to a plan that is as good.
    assert row["cost_j_per_mbit"] == pytest.approx(cost_j_per_mbit, rel=0.03)
    assert "pretrained policy" not in caplog.text


@pytest.mark.slow
def test_it_is_small_needs_no_torch_and_comes_from_the_documented_settings():
    assert sum(file.stat().st_size for file in PRETRAINED_FOLDER.iterdir()) < 1e6
    program = (
        "import sys, edgetwin; scenario = edgetwin.load_scenario(); policy = edgetwin.load_policy('pretrained');"
        "assert edgetwin.solve(edgetwin.sample(scenario, 1)[0], scenario, 'policy', policy=policy).feasible;"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
    assert api.load_policy("pretrained").settings == api.load_scenario("pretraining")


def rows_of(preset, values, *names):
    scenario = api.load_scenario(preset, {"channel.report_error_db": 3, "evaluate.truths": 8} | values)
    return api.evaluate(scenario, only=names)


@pytest.mark.slow
def test_in_a_crowded_district_it_costs_what_the_first_did():
    costs = [
        rows_of("uncertain-3ap", DISTRICT | {"evaluate.snapshots": 20, "pretrained_version": version}, "pretrained")
        for version in SHIPPED
    ]
    assert (
        costs[1][0]["cost_j_per_mbit"] == pytest.approx(costs[0][0]["cost_j_per_mbit"], rel=0.1)
        and costs[0] != costs[1]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "values", "most"),
    [
        ("warehouse", {"ap.antennas": 4}, 0.15),
        ("plant", {"devices.cameras.rate_mbps": 25, "evaluate.snapshots": 30}, 0.8),
    ],
    ids=["four antennas", "NR"],
)
def test_it_and_the_rule_cure_outages_that_interference_causes(preset, values, most):
    knobs = {"evaluate.snapshots": 6, "balancing.order": 4, "balancing.margin_db": 3}
    strongest, *others = (
        row["infeasible_share"] for row in rows_of(preset, knobs | values, "strongest", "balancing", "pretrained")
    )
    assert strongest > 0.25 and max(others) <= most * strongest


def reordered(snapshot, rng):
    """With other names too. Also which flow and which AP each place has."""
    flows, aps = rng.permutation(len(snapshot.users)), rng.permutation(len(snapshot.aps))
    by_flow = {name: getattr(snapshot, name)[flows] for name in ("urllc", "rate_pps", "packet_bits")}
    names = {"users": tuple(f"x{snapshot.users[k]}" for k in flows), "aps": tuple(f"y{m}" for m in range(len(aps)))}
    group = snapshot.group and tuple(snapshot.group[k] for k in flows)
    places = {"loss_db": snapshot.loss_db[flows][:, aps], "distance_m": None, "position_m": None}
    return replace(snapshot, group=group, **by_flow, **names, **places), flows, aps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "values"),
    [("uncertain-3ap", DISTRICT), ("factory", {}), ("warehouse", {"ap.antennas": 4}), ("plant", SMALL)],
    ids=["own bands", "channels", "required flows", "NR"],
)
def test_its_plan_does_not_depend_on_the_order_or_the_names(preset, values):
    scenario, policy = api.load_scenario(preset, values), api.load_policy("pretrained")
    for seed, snapshot in enumerate(api.sample(scenario, 2)):
        # Real reports come in whole dB.
        snapshot = replace(snapshot, loss_db=snapshot.loss_db.round()) if seed else snapshot
        other, flows, aps = reordered(snapshot, np.random.default_rng(seed))
        plain, moved = (api.solve(each, scenario, "policy", policy=policy) for each in (snapshot, other))
        assert np.array_equal(aps[moved.allocation.ap], plain.allocation.ap[flows])
        assert moved.energy_j_per_mbit == pytest.approx(plain.energy_j_per_mbit, rel=0.01)


@pytest.mark.slow
def test_a_limit_on_handovers_does_not_leave_the_channels_of_the_unlimited_plan():
    scenario, policy = api.load_scenario("warehouse", {"ap.antennas": 4}), api.load_policy("pretrained")
    for drawn in api.sample(scenario, 6)[2:]:
        snapshot = replace(drawn, given_ap=drawn.loss_db.argmin(axis=1))
        limited = api.solve(snapshot, scenario, "policy", policy=policy, max_handovers=3)
        assert limited.feasible >= api.solve(snapshot, scenario, "given").feasible


def test_what_earlier_releases_stored_keeps_the_first_weights(folder):
    (folder / "old.toml").write_text('format = 2\n[train]\nstart_from = "pretrained"')
    (folder / "new.toml").write_text('[train]\nstart_from = "pretrained"')
    old, new = map(api.load_scenario, ("old.toml", "new.toml"))
    assert (old.train.start_from, old.model.readout) == (str(SHIPPED[1]), "aps")
    assert (new.train.start_from, new.model.readout) == (str(SHIPPED[NEWEST]), "channels")
    assert api.load_scenario(overrides={"train.start_from": "pretrained-1"}).train == old.train
    assert api.load_policy("pretrained-1").settings.model == old.model


def test_it_never_sets_the_scenario_and_a_folder_of_its_name_wins(edgetwin, tmp_path):
    command = "solve", EXAMPLES / "links.csv", "--method", "policy", "--policy", "pretrained", "--json"
    (plan, *_) = lines(edgetwin(*command)[1])
    assert plan["feasible"] and plan.get("outage_probability") is None
    shutil.copytree(PRETRAINED_FOLDER, tmp_path / "pretrained")
    assert lines(edgetwin(*command)[1])[0]["outage_probability"] is not None


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"ap.antennas": 32}, "at most 8 antennas at an AP, and this network has 32"),
        ({"users.urllc": 60}, "users for each AP"),
        ({"allocator": "paper"}, "never met the paper's allocator"),
        ({"channel.report_error_db": 12}, "trained for 0 to 10 dB"),
    ],
)
def test_outside_what_it_has_met_it_says_so_once(values, words, caplog):
    scenario, policy = scenario_with(values), api.load_policy("pretrained")
    for snapshot in api.sample(scenario, 2):
        api.solve(snapshot, scenario, "policy", policy=policy)
    assert caplog.text.count(words) == 1


def test_the_card_describes_the_networks_that_it_trains_on(caplog):
    rng, outside = np.random.default_rng(1), 0
    for _ in range(100):
        caplog.clear()
        Card(PRETRAINED_FOLDER).warn_outside(draw_any_network(rng)[1])
        outside += bool(caplog.text)
    assert outside <= 8


@pytest.mark.slow
def test_hedged_starts_from_it_unless_told_not_to():
    costs = {}
    for start in (True, False):
        scenario = api.load_scenario("uncertain-3ap", DISTRICT | {"hedging.pretrained_start": start})
        # With no time to search, the answer is the best start.
        plans = [api.solve(snapshot, scenario, "hedged", time_limit_s=0) for snapshot in api.sample(scenario, 3)]
        costs[start] = sum(plan.outlook.expected_cost_j_per_mbit for plan in plans)
    assert costs[True] < 0.8 * costs[False]


def test_it_weighs_the_price_of_a_handover():
    scenario, policy = api.load_scenario("uncertain-3ap"), api.load_policy("pretrained")
    snapshot = snapshot_of("ud", [[105, 95, 130], [105, 95, 130]])
    dear, free = (
        policy.decide_one(snapshot, problem_of(snapshot, scenario), Serving(np.zeros(2, np.int64), price))
        for price in (1.0, 0.0)
    )
    assert (dear.tolist(), free[0]) == ([0, 0], 1)


def test_training_adapts_it_with_its_own_size_and_a_small_rate():
    brief = {"start_from": "pretrained", "epochs": 5, "validation_snapshots": 2}
    job, segments = trained({"train": brief}, "congested-2ap")
    shipped, adapted = StoredPolicy.load(PRETRAINED_FOLDER), segments[-1].checkpoint.weights
    assert job.settings.model == shipped.settings.model and job.settings.layout == scenario_with({}).layout
    assert 0 < max(np.abs(adapted[name] - value).max() for name, value in shipped.weights.items()) < 0.01


def inputs_of(snapshot, values):
    described, _ = strongest_links(problem_of(snapshot, scenario_with(values)), 6)
    return inputs_at(described.reshape(-1, described.shape[2]), np.float32([[-3, -2, -1]]), np.float32([5]))


def test_its_inputs_are_relative_and_show_interference():
    snapshot = snapshot_of("udd", [[100, 110], [105, 108], [120, 100]])
    plain, fainter = inputs_of(snapshot, {}), snapshot_of("udd", snapshot.loss_db + 7)
    assert inputs_of(fainter, {"ap.noise_dbm_per_hz": -181}) == pytest.approx(plain, abs=1e-4)
    shared = inputs_of(snapshot, {"radio.channels": 1})
    # The user between the two APs is the louder neighbour.
    assert not plain[:, 26:].any() and shared[2, 27, 0] > shared[4, 27, 0] > 0
