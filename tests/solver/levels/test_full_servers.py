"""Prices, roles and polish, against enumeration on small networks whose servers are full."""

import itertools
import math

import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget
from edgetwin.solver.levels.first_plan import better_start, lowest_level_plan
from edgetwin.solver.levels.lagrangian import QUICK, Lagrangian
from edgetwin.solver.levels.progress import Progress
from edgetwin.solver.levels.proofs import Proof
from edgetwin.solver.levels.relaxation import capacity, relax
from edgetwin.solver.levels.roles import RoleSearch
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.problem import Network, strongest
from edgetwin.solver.search.baselines import exhaustive
from tests.benchmarks.networks import DISTRICT, city
from tests.helpers import checked, scenario_with, snapshot_of

KINDS = [{}, {"allocator": "paper"}, {"ap.whole_subcarriers": True}]


def optimum_of(problem):
    objective = Objective(problem)
    return exhaustive(objective, objective.evaluate(strongest(problem))).energy_j_per_mbit


def full_network(seed, values=None):
    """Three unequal APs, two URLLC packet sizes, and now and then a user with both services or a link out of reach."""
    rng = np.random.default_rng(seed)
    kinds = ["b" if seed % 10 == 0 and not values else "u", *rng.choice(list("udd"), 7)]
    loss_db = rng.uniform(80, 118, (8, 3))
    loss_db[rng.random(8) < 0.2, 2] = np.inf
    urllc = snapshot_of(kinds, loss_db).urllc
    rates, sizes = np.where(urllc, 500, rng.uniform(5, 10, len(urllc))), rng.choice([160, 256], len(urllc))
    snapshot = snapshot_of(kinds, loss_db, rates, np.where(urllc, sizes, 3e5))
    scenario = scenario_with({"ap.cpu_ghz": rng.uniform(0.1, 0.3), "ap.own.ap1.subcarriers": 24} | (values or {}))
    return snapshot, scenario, Network(scenario, snapshot.aps).problem(snapshot)


@pytest.mark.parametrize("values", KINDS, ids=["exact", "paper", "whole"])
@pytest.mark.slow
def test_the_bound_from_prices_never_passes_the_optimum_and_often_nears_it(values):
    lifted = []
    for seed in range(30):
        *_, problem = full_network(seed, values)
        optimum = optimum_of(problem)
        # With no good answer in hand, nothing but its own proofs holds the bound down.
        progress = Progress(better_start(Objective(problem), None)._replace(energy_j_per_mbit=math.inf), Budget())
        (proof := Proof(problem, progress)).by_prices()
        assert progress.bound_j_per_mbit <= optimum * (1 + 1e-7), seed
        if proof.floor * 1.5 < optimum < math.inf:
            lifted.append(progress.bound_j_per_mbit / optimum)
    assert len(lifted) > 15 and np.median(lifted) > 0.7


def test_no_prices_at_all_rule_out_a_level_that_is_met():
    for seed in range(40):
        *_, problem = full_network(seed, KINDS[seed % 3])
        if (optimum := optimum_of(problem)) == math.inf:
            continue
        lagrangian = Lagrangian(
            problem, relax(problem, math.inf, 3, strongest(problem)), optimum * (1 + 1e-6), Budget()
        )
        rng = np.random.default_rng(seed)
        for nodes in (0, 3, 10_000) * 5:
            lagrangian.trade(20, 0.1, QUICK)
            lagrangian.books.mean_price[:] *= np.exp(rng.normal(0, 0.1, 8))
            assert lagrangian.most_supply(nodes) >= 1, seed


def test_the_aps_income_is_that_of_their_best_sets_by_enumeration():
    for seed in range(1, 10):
        *_, problem = full_network(seed)
        relaxation = relax(problem, math.inf, 3, strongest(problem))
        lagrangian = Lagrangian(problem, relaxation, 1.0, Budget())
        lagrangian.trade(50, 0.05, QUICK)
        prices, links, income = lagrangian.books.mean_price, relaxation.links, 0.0
        for m in range(3):
            rows = np.flatnonzero((links["ap"] == m) & np.isfinite(relaxation.usage[:, 0]))
            limits = relaxation.max_load[rows]
            taken = np.array(list(itertools.product((0, 1), repeat=len(rows))))
            limit = np.where(taken @ (limits < 1), limits[limits < 1].max(initial=0), 1.0)[:, None]
            fitting = (taken @ relaxation.usage[rows] <= capacity.py_func(relaxation.weights, limit)).all(axis=1)
            income += (taken @ prices[links["user"][rows]])[fitting].max()
        if lagrangian.seats_everyone:
            assert lagrangian.most_supply(10**6) == pytest.approx(income / prices.sum(), rel=2e-4), seed
            assert lagrangian.most_supply(2) >= income / prices.sum()


@pytest.mark.parametrize("values", KINDS, ids=["exact", "paper", "whole"])
@pytest.mark.slow
def test_the_searches_for_large_networks_find_and_prove_small_optima(values, monkeypatch):
    monkeypatch.setattr(tuning, "FEW_USERS", 0)
    monkeypatch.setattr(tuning, "SOME_USERS", 0)
    monkeypatch.setattr(Proof, "depth_first", lambda *_: None)
    for seed in range(1, 9):
        snapshot, scenario, problem = full_network(seed, values)
        optimum = optimum_of(problem)
        proved, quick = (checked(snapshot, scenario, method, time_limit_s=60) for method in ("exact", "guarded"))
        assert (proved.energy_j_per_mbit, proved.lower_bound_j_per_mbit) == pytest.approx((optimum,) * 2, rel=3e-6), (
            seed
        )
        assert quick.feasible == proved.feasible and quick.energy_j_per_mbit <= 1.1 * optimum, seed


def test_polish_keeps_the_worst_user_and_never_raises_the_mean():
    for seed in range(30):
        snapshot, scenario, _ = full_network(seed, KINDS[seed % 3])
        rough, polished = (checked(snapshot, scenario, "exact", polish=polish) for polish in (False, True))
        assert polished.energy_j_per_mbit == pytest.approx(rough.energy_j_per_mbit, rel=1e-6), seed
        assert polished.mean_energy_j_per_mbit <= rough.mean_energy_j_per_mbit * (1 + 1e-6), seed


def test_polish_lowers_the_mean_of_a_district():
    scenario, means = api.load_scenario(overrides=DISTRICT), []
    for snapshot in api.sample(scenario, 5):
        rough, polished = (checked(snapshot, scenario, "guarded", polish=p, time_limit_s=60) for p in (False, True))
        assert polished.energy_j_per_mbit <= rough.energy_j_per_mbit * (1 + 1e-6)
        assert polished.median_energy_j_per_mbit == np.median(polished.allocation.energy_j_per_mbit)
        means.append([plan.allocation.energy_j_per_mbit.mean() for plan in (polished, rough)])
    polished, rough = np.mean(means, axis=0)
    assert polished < 0.9 * rough


def test_prices_beat_plain_local_search_in_a_full_district(public_data):
    files = public_data / "eua/site-optus-melbCBD.csv", None
    values = city(*files) | {"layout.site_count": 30, "users.urllc": 98, "users.delay_tolerant": 98, "ap.cpu_ghz": 0.25}
    scenario = api.load_scenario(overrides=values)
    (snapshot,) = api.sample(scenario, 1)
    problem = Network(scenario, snapshot.aps).problem(snapshot)
    with_prices = Progress(lowest_level_plan(problem, None, Budget(1)), Budget())
    Proof(problem, plain := Progress(better_start(Objective(problem), None), Budget())).bisect(1)
    Proof(problem, with_prices).by_prices()
    assert with_prices.energy_j_per_mbit < 0.95 * plain.energy_j_per_mbit
    assert with_prices.bound_j_per_mbit > max(0.7 * with_prices.energy_j_per_mbit, 1.5 * plain.bound_j_per_mbit)


def test_a_search_that_runs_beside_another_writes_nothing_into_their_problem():
    *_, problem = full_network(1)
    progress = Progress(better_start(Objective(problem), None), Budget())
    problem.aps["weight"], problem.aps["slope"] = 7.0, -7.0
    before = problem.aps.tobytes()
    RoleSearch(problem, progress).first_plan(1.0, progress.budget)
    assert progress.best.evaluations > 1 and problem.aps.tobytes() == before
