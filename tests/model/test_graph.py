"""The graph network: what it predicts, what it decides, and that its two implementations agree."""

import itertools

import numpy as np
import pytest
import torch

from edgetwin import api
from edgetwin.model.architectures import build_network
from edgetwin.model.graph.description import strongest_links
from edgetwin.model.graph.hazards import seat_on_first
from edgetwin.model.graph.policy import GraphPolicy, ladder
from edgetwin.model.stored import StoredPolicy
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples, links_of
from edgetwin.solver.problem import Network
from tests.benchmarks.networks import DISTRICT
from tests.helpers import random_network, scenario_with, trained

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder_of_policy(tmp_path_factory):
    brief = {"epochs": 500, "snapshots_per_epoch": 2, "draws": 8, "round_epochs": 10, "validation_snapshots": 5}
    job, segments = trained({"train": brief}, "uncertain-3ap")
    StoredPolicy(job.encoder, segments[-1].checkpoint.weights, job.settings).save(
        folder := tmp_path_factory.mktemp("graph")
    )
    return folder


@pytest.fixture(scope="module")
def policy(folder_of_policy):
    return api.load_policy(folder_of_policy)


@pytest.fixture(scope="module")
def weights(folder_of_policy):
    return StoredPolicy.load(folder_of_policy).weights


def problems(scenario, count):
    return [Network(scenario, snapshot.aps).problem(snapshot) for snapshot in api.sample(scenario, count, seed=3)]


def test_with_wrong_reports_it_beats_the_exact_optimiser(policy):
    scenario = api.load_scenario("uncertain-3ap")
    ours, theirs = np.mean(
        [
            [
                api.solve(snapshot, scenario, method, policy=used).outlook.expected_cost_j_per_mbit
                for method, used in (("policy", policy), ("exact", None))
            ]
            for snapshot in api.sample(scenario, 40)
        ],
        axis=0,
    )
    assert ours < 0.95 * theirs


@pytest.mark.parametrize(
    ("values", "count", "most"),
    [({}, 200, 1.02), (DISTRICT, 15, 1.3)],
    ids=["3 x 10", "10 x 60"],
)
def test_with_exact_reports_it_is_near_the_optimum(policy, values, count, most):
    scenario = api.load_scenario("congested-3ap", values)
    snapshots = api.sample(scenario, count)
    ours = sum(api.solve(snapshot, scenario, "policy", policy=policy).energy_j_per_mbit for snapshot in snapshots)
    assert ours <= most * sum(api.solve(snapshot, scenario).energy_j_per_mbit for snapshot in snapshots)


def predicted_cost(weights, problem, association):
    """By the formula in hazards.py, for this one association."""
    described, ap = strongest_links(problem, 6)
    predicted = GraphPolicy(weights, 6).predict(described, ap, 5.0, 2.0)
    chosen = np.flatnonzero(ap == association[:, None])
    only = predicted._replace(first=np.arange(len(ap) + 1), ap=association, uses=predicted.uses[[*chosen, -1]])
    return 2 - predicted.width @ np.exp(-seat_on_first(only, 3).total)


def test_its_expected_cost_is_near_that_of_solved_truths(weights):
    rng, pairs = np.random.default_rng(0), []
    for problem in problems(api.load_scenario("uncertain-3ap"), 30):
        association = GraphPolicy(weights, 6).associate(problem)
        samples = draw_samples(problem, links_of(problem, association), 500, rng)
        solved = Objective(problem, samples).evaluate(association).energy_j_per_mbit
        pairs.append(predicted_cost(weights, problem, association) / solved)
    assert np.median(pairs) == pytest.approx(1, abs=0.2)


def test_the_compiled_network_gives_torchs_hazards(policy, weights):
    network = build_network(policy.encoder, weights)
    for problem in problems(api.load_scenario("uncertain-3ap", {"users.dual": 1}), 5):
        described, ap = strongest_links(problem, 6)
        predicted = GraphPolicy(weights, 6).predict(described, ap, 5.0, 2.0)
        seating, levels = seat_on_first(predicted, 3), torch.from_numpy(ladder(described, ap, 5.0, 2.0)[0])
        for m in np.unique(ap[:, 0]):
            cell = torch.from_numpy(described[ap[:, 0] == m, 0])[None]
            theirs = network(cell, torch.tensor([cell.shape[1]]), levels, torch.tensor([5.0]))[0].detach().numpy()
            # Only the compiled one keeps a link's own hazard from rising with the level.
            assert seating.hazard[m, 0] == pytest.approx(theirs[0], rel=1e-3)
            assert (seating.hazard[m] <= 1.001 * theirs).all()


def test_annealing_finds_what_the_network_expects_to_be_cheapest(weights):
    ratios = []
    for problem in problems(api.load_scenario("uncertain-3ap", {"users": {"urllc": 2, "delay_tolerant": 3}}), 4):
        found = GraphPolicy(weights, 6).associate(problem)
        least = min(predicted_cost(weights, problem, np.array(a)) for a in itertools.product(range(3), repeat=5))
        ratios.append(predicted_cost(weights, problem, found) / least)
    assert max(ratios) < 1.005


def test_it_answers_any_network_within_reach_whatever_the_padding(policy):
    for seed in range(60):
        snapshot, ap = random_network(seed, aps=1 + seed % 8, most_users=30, dual=seed % 3 == 0)
        problem = Network(scenario_with(ap | {"channel.report_error_db": seed % 9}), snapshot.aps).problem(snapshot)
        plain, padded = (policy.decide(policy.encoder.encode_all([snapshot], [problem], rows))[0] for rows in (0, 40))
        chosen_db = problem.loss_db[np.arange(len(plain)), plain]
        assert np.array_equal(plain, padded) and np.array_equal(
            np.isinf(chosen_db), np.isinf(problem.loss_db).all(axis=1)
        )


def test_an_error_that_it_never_met_gets_a_warning(policy, caplog):
    scenario = api.load_scenario("uncertain-3ap", {"channel.report_error_db": 12})
    api.solve(api.sample(scenario, 1)[0], scenario, "policy", policy=policy)
    assert "trained for 0 to 8 dB" in caplog.text
