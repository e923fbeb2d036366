"""Every method under drawn mixes of effects, against the checker and against brute force."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgetwin import api
from edgetwin.solver.budget import Budget
from edgetwin.solver.catalogue import METHODS
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.options import serving_within
from edgetwin.solver.search.search import Search
from tests.helpers import checked, problem_of, random_network, scenario_with

pytestmark = pytest.mark.slow


def mixed_case(seed, most_users=4):
    """A tiny network, in which each effect is on or off by the seed, and a limit on its handovers or None."""
    rng = np.random.default_rng([seed, 1])
    error, shared, handovers, bursts, whole, dual = rng.random(6) < (0.5, 0.6, 0.5, 0.3, 0.2, 0.12)
    snapshot, values = random_network(seed, 2 + (seed % 2 and not dual), 3 if dual else most_users, dual, whole)
    values |= {
        "channel.report_error_db": 4 * int(error),
        "hedging.draws": 4,
        "delay_tolerant.burst_packets": 1 + 2 * int(bursts),
    }
    values |= {"radio.channels": int(rng.integers(1, len(snapshot.aps)))} if shared else {}
    values |= {"handover.cost_j_per_mbit": float(rng.choice([0, 0.01]))} if handovers else {}
    serving = rng.integers(len(snapshot.aps), size=len(snapshot.first_flow))[snapshot.owner]
    snapshot = replace(snapshot, given_ap=serving, distance_m=10 ** (np.minimum(snapshot.loss_db, 200) / 50))
    return snapshot, scenario_with(values), int(rng.integers(3)) if handovers else None


def brute_force(objective):
    """Each association judged alone, with no pruning and no warm start."""
    users, aps = objective.problem.loss_db.shape
    every = map(np.array, itertools.product(range(aps), repeat=users))
    allowed = (each for each in every if objective.handover_costs_j_per_mbit(each) < math.inf)
    return min(objective.cost_j_per_mbit(objective.evaluate(each)) for each in allowed)


def cost_of(plan, scenario, most):
    if most is None:
        return plan.energy_j_per_mbit
    return min(plan.energy_j_per_mbit, 2) + scenario.handover.cost_j_per_mbit * len(plan.moves)


@given(st.integers(0, 10**6), st.sampled_from(sorted(METHODS.keys() - {"policy"})), st.booleans())
@settings(max_examples=90)
def test_any_method_takes_any_mix_and_none_beats_brute_force(seed, method, exploring):
    snapshot, scenario, most = mixed_case(seed)
    explore = (3, 3) if exploring and METHODS[method].explores else (0, 0)
    plan = checked(snapshot, scenario, method, max_handovers=most, explore=explore)
    assert most is None or len(plan.moves) <= most
    best = brute_force(Objective(problem_of(snapshot, scenario), serving=serving_within(most, snapshot, scenario)))
    # On shared channels a level is found to a part in ten thousand, and users may spend a little less than it.
    tolerance = 1e-3 if scenario.radio.channels else 1e-6
    assert cost_of(plan, scenario, most) >= best * (1 - tolerance)
    if method == "exhaustive":
        assert cost_of(plan, scenario, most) == pytest.approx(best, rel=tolerance)
    if method == "exact":
        guarded = api.solve(snapshot, scenario, "guarded", max_handovers=most)
        assert cost_of(plan, scenario, most) <= cost_of(guarded, scenario, most) * (1 + tolerance)


def test_hedges_never_beat_brute_force_on_their_own_samples_and_mostly_equal_it():
    ratios = []
    for seed in range(40):
        snapshot, scenario, most = mixed_case(seed)
        problem, serving = problem_of(snapshot, scenario).with_error(4), serving_within(most, snapshot, scenario)
        search = Search(problem, Budget(), np.random.default_rng(seed), serving, draws=4)
        found = search.objective.evaluate(search.run().association)
        ratios.append(search.objective.cost_j_per_mbit(found) / brute_force(search.objective))
    assert min(ratios) >= 1 - 1e-9 and np.percentile(ratios, 75) < 1.001


def test_exact_is_no_worse_than_guarded_where_it_once_was(edgetwin):
    flags = ["--scenario", "congested-3ap", "--set", "radio.channels=1", "--set", "delay_tolerant.burst_packets=4"]
    flags += ["--set", "ap.max_load=0.3"]
    edgetwin("sample", "--count", 12, "--out", "links.csv", *flags)
    texts = [edgetwin("solve", "links.csv", "--snapshot", 10, "--method", m, *flags)[1] for m in ("guarded", "exact")]
    guarded, exact = (float(text.split()[2]) for text in texts)
    assert exact <= guarded < 0.45 and "by a bound that leaves interference out" in texts[1]
