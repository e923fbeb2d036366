"""Hindsight and the searches from a present association against brute force, and A3 against its definition."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgetwin import api
from edgetwin.pipeline.episodes.controllers import Controller
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.handover import hindsight as module
from edgetwin.solver.problem import Network
from edgetwin.solver.search.search import Search
from tests.helpers import ROOT, checked, random_network, scenario_with, snapshot_of


def tiny_episode(seed, steps, aps):
    """Users join, leave, come back and change places in the table."""
    rng, episode = np.random.default_rng(seed), []
    kinds = rng.choice(list("udb"), 4, p=[0.45, 0.45, 0.1])
    for step in range(steps):
        present = rng.permutation(4)[: rng.integers(1, 4)]
        loss_db = np.where(rng.random((len(present), aps)) < 0.1, np.inf, rng.uniform(90, 135, (len(present), aps)))
        snapshot = snapshot_of(kinds[present], loss_db)
        episode.append(replace(snapshot, users=tuple(f"u{present[k]}" for k in snapshot.owner), time_s=float(step)))
    return episode


def options(snapshot, scenario):
    """Every association as (each user's AP by name, its cost)."""
    problem, names = Network(scenario, snapshot.aps).problem(snapshot), list(dict.fromkeys(snapshot.users))
    heard = np.isfinite(problem.loss_db).any(axis=1)
    for aps in itertools.product(range(len(snapshot.aps)), repeat=len(names)):
        yield (
            {name: ap for name, ap, hears in zip(names, aps, heard, strict=True) if hears},
            min(ap_energies(problem, np.array(aps)).max(), 2.0),
        )


def moves(before, after):
    return sum(before.get(user, ap) != ap for user, ap in after.items())


def cost(method, episode, scenario):
    return sum(step.cost_j_per_mbit for step in Controller(method, scenario).play(episode))


@given(st.integers(0, 10**6), st.sampled_from([0, 0.005, 0.02, 0.3]), st.sampled_from([(4, 2), (3, 3)]))
@settings(max_examples=40)
@pytest.mark.slow
def test_hindsight_is_the_best_of_all_runs_and_no_controller_beats_it(seed, price, size):
    episode = tiny_episode(seed, *size)
    scenario = scenario_with({"handover": {"cost_j_per_mbit": price, "delay_steps": seed % 2}, "ap.cpu_ghz": 0.2})
    best = min(
        sum(energy for _, energy in run) + price * sum(moves(a[0], b[0]) for a, b in itertools.pairwise(run))
        for run in itertools.product(*(list(options(step, scenario)) for step in episode))
    )
    assert cost("hindsight", episode, scenario) == pytest.approx(best, rel=1e-6)
    assert min(cost(method, episode, scenario) for method in ("a3", "guarded", "hedged")) >= best * (1 - 1e-6)


def test_hindsight_gives_out_a_long_episode_as_it_goes_and_is_still_the_best():
    episode, scenario, read = tiny_episode(5, 120, 2), scenario_with({}), []
    ends = [({}, 0.0)]
    for step in episode:
        ends = [
            (aps, energy + min(c + 0.02 * moves(a, aps) for a, c in ends)) for aps, energy in options(step, scenario)
        ]
    lags, total = [], 0
    for done, step in enumerate(Controller("hindsight", scenario).play(read.append(s) or s for s in episode)):
        lags.append(len(read) - done)
        total += step.cost_j_per_mbit
    assert total == pytest.approx(min(c for _, c in ends), rel=1e-6) and max(lags) < 40


def test_steps_that_are_too_large_give_a_lower_bound(monkeypatch):
    episode, scenario = tiny_episode(1, 30, 2), scenario_with({})
    best, afresh = cost("hindsight", episode, scenario), sum(min(c for _, c in options(s, scenario)) for s in episode)
    monkeypatch.setattr(module, "MOST_ASSOCIATIONS", 4)
    steps = list(Controller("hindsight", scenario).play(episode))
    assert afresh * (1 - 1e-5) <= sum(step.cost_j_per_mbit for step in steps) < best
    assert {step.bound_only for step in steps} == {True, False}


@given(st.integers(0, 10**6), st.integers(0, 6), st.sampled_from([0, 0.003, 0.03]))
@settings(max_examples=150)
@pytest.mark.slow
def test_a_limit_or_a_price_on_handovers_gives_the_best_association_under_it(seed, most, price):
    snapshot, ap = random_network(seed, aps=3, most_users=6)
    present = np.random.default_rng(seed).integers(3, size=len(snapshot.users))
    scenario, before = (
        scenario_with(ap | {"handover.cost_j_per_mbit": price}),
        dict(zip(snapshot.users, present, strict=True)),
    )
    plan = checked(replace(snapshot, given_ap=present), scenario, "guarded", max_handovers=most, time_limit_s=60)
    best = min(
        energy + price * moves(before, aps) for aps, energy in options(snapshot, scenario) if moves(before, aps) <= most
    )
    assert len(plan.moves) <= most and min(plan.energy_j_per_mbit, 2) + price * len(plan.moves) == pytest.approx(
        best, rel=1e-3
    )


@pytest.mark.parametrize("error_db", [0, 4])
def test_a_district_improves_with_each_allowance_and_keeps_to_it(error_db):
    grid_m = [[150.0 * i, 150.0 * j] for j in range(2) for i in range(4)]
    values = {"layout.aps_m": grid_m, "users": {"urllc": 18, "delay_tolerant": 18}, "channel.report_error_db": error_db}
    scenario = api.load_scenario(overrides=values | {"hedging.draws": 24})
    snapshot = api.sample(scenario, 1, seed=4)[0]
    snapshot = replace(snapshot, given_ap=snapshot.loss_db.argmin(axis=1))
    plans = [checked(snapshot, scenario, None, max_handovers=most, time_limit_s=60) for most in (0, 2, 30)]
    for plan, most in zip(plans, (0, 2, 30), strict=True):
        assert (
            len(plan.moves)
            == sum(flow["ap"] != f"ap{m}" for flow, m in zip(plan.as_dict()["users"], snapshot.given_ap, strict=True))
            <= most
        )
    energies = [plan.energy_j_per_mbit for plan in plans]
    assert energies[2] < 0.9 * energies[0]
    if not error_db:
        assert energies[2] <= energies[1] <= energies[0]
        assert energies[2] < 1.1 * checked(snapshot, scenario, "exact").energy_j_per_mbit


@pytest.mark.parametrize(
    ("hysteresis_db", "trigger_s", "expected"),
    [(0, 0, "011010111"), (3, 0, "001111111"), (3, 0.256, "000000011"), (3, 1, "000000001"), (9, 0, "000000000")],
)
def test_a3_waits_for_the_hysteresis_to_hold_throughout(hysteresis_db, trigger_s, expected):
    ahead_db = [-5, 2, 4, -1, 4, -2, 5, 5, 5]
    episode = [replace(snapshot_of("u", [100, 100 - db]), time_s=step / 2) for step, db in enumerate(ahead_db)]
    scenario = scenario_with({"handover": {"hysteresis_db": hysteresis_db, "time_to_trigger_s": trigger_s}})
    steps = list(Controller("a3", scenario).play(episode))
    assert "".join(str(step.found.association[0]) for step in steps) == expected
    if not hysteresis_db:
        assert [sum(getattr(step, name) for step in steps) for name in ("handovers", "ping_pongs")] == [5, 4]
        assert sum(step.user_minutes for step in steps) == pytest.approx(4 / 60) and math.isfinite(
            steps[0].cost_j_per_mbit
        )


@pytest.mark.parametrize("seed", range(6))
def test_hindsight_counts_only_the_aps_in_reach_and_lets_users_linger(seed, monkeypatch):
    """Each of three users hears two of five APs. A high price makes it pay to stay on one that is lost for a step."""
    rng, scenario, episode = (
        np.random.default_rng(seed),
        scenario_with({"handover.cost_j_per_mbit": 0.05 + seed % 2}),
        [],
    )
    for step in range(6):
        heard = rng.permuted(np.tile([True, True, False, False, False], (3, 1)), axis=1)
        loss_db = np.where(heard, rng.uniform(90, 120, (3, 5)), np.inf)
        episode.append(replace(snapshot_of("uud", loss_db), time_s=float(step)))
    price, first = scenario.handover.cost_j_per_mbit, episode[0]
    ends = [
        (aps, c)
        for aps, c in options(first, scenario)
        if np.isfinite(first.loss_db[range(3), list(aps.values())]).all()
    ]
    for step in episode[1:]:
        ends = [(aps, e + min(c + price * moves(a, aps) for a, c in ends)) for aps, e in options(step, scenario)]
    monkeypatch.setattr(module, "MOST_ASSOCIATIONS", 16)
    steps = list(Controller("hindsight", scenario).play(episode))
    assert not any(step.bound_only for step in steps)
    assert sum(step.cost_j_per_mbit for step in steps) == pytest.approx(min(c for _, c in ends), rel=1e-6)


def test_a_limit_on_handovers_keeps_the_policy_the_draws_and_the_time_limit(monkeypatch):
    policy, scenario = (
        api.load_policy(ROOT / "tests/stored/format-2/graph"),
        api.load_scenario("uncertain-3ap", {"hedging.draws": 90}),
    )
    snapshot, searches, run = api.sample(scenario, 1)[0], [], Search.run
    snapshot = replace(snapshot, given_ap=snapshot.loss_db.argmin(axis=1))
    monkeypatch.setattr(Search, "run", lambda self, *watch: searches.append(self) or run(self, *watch))
    for given_ap in (snapshot.given_ap, np.full(10, -1)):
        searches.clear()
        checked(
            replace(snapshot, given_ap=given_ap),
            scenario,
            "hedged",
            policy=policy,
            max_handovers=2,
            time_limit_s=7,
            polish=False,
        )
        assert (searches[0].objective.samples.draws, searches[0].budget.size_s) == pytest.approx((90, 7), rel=0.01)
    alone, limited = (checked(snapshot, scenario, "policy", policy=policy, max_handovers=most) for most in (10, 1))
    assert len(limited.moves) <= 1 < len(alone.moves) and all(move in alone.moves for move in limited.moves)
    searches.clear()
    checked(snapshot, scenario, "hedged", policy=policy, max_handovers=10)
    assert np.array_equal(searches[0].proposal, alone._ap)
