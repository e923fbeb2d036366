"""The objective and its cell cache, against the allocator run cell by cell and sample by sample."""

import math

import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.ranking import TIE
from edgetwin.solver.objective.samples import draw_samples, links_of
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import strongest
from edgetwin.solver.search.exploration import at_random, candidates_around
from tests.benchmarks.networks import DISTRICT
from tests.helpers import problem_of, random_network, scenario_with


def plain_winner(problem, candidates):
    ranked = [sorted(ap_energies(problem, candidate), reverse=True) for candidate in candidates]
    winner = 0
    for i, energies in enumerate(ranked):
        pairs = zip(energies, ranked[winner], strict=True)
        differing = [(a, b) for a, b in pairs if min(a, b) < max(a, b) * (1 - TIE)]
        winner = i if differing and differing[0][0] < differing[0][1] else winner
    return winner


@pytest.mark.parametrize("allocator", ["paper", "exact"])
def test_pruning_keeps_the_winner_ties_included(allocator):
    for seed in range(80):
        snapshot, ap = random_network(seed, aps=3)
        problem = problem_of(snapshot, scenario_with(ap | {"allocator": allocator}))
        candidates = candidates_around(problem, strongest(problem), (10, 30), np.random.default_rng(seed))
        assert Objective(problem).rank(candidates).winner == plain_winner(problem, candidates), seed


@pytest.mark.parametrize("cached_cells", [1, tuning.MOST_CACHED_CELLS])
def test_neither_the_cache_nor_pruning_changes_a_mean_cost_with_handovers(cached_cells, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_CACHED_CELLS", cached_cells)
    for seed in range(25):
        snapshot, ap = random_network(seed, aps=3, whole=seed % 5 == 0)
        problem = problem_of(snapshot, scenario_with(ap | {"channel.report_error_db": 5, "outage.cost_j_per_mbit": 3}))
        candidates = at_random(problem, 30, rng := np.random.default_rng(seed))
        samples = draw_samples(problem, links_of(problem, candidates), 6, rng)
        truths, handovers = [samples.truth(problem, draw) for draw in range(6)], (candidates != candidates[0]).sum(1)
        plain = np.mean([[min(ap_energies(truth, row).max(), 3) for truth in truths] for row in candidates], axis=1)
        plain += np.where(handovers <= 3, 0.01 * handovers, np.inf)
        whole, pruned = (
            Objective(problem, samples, Serving(candidates[0], 0.01, 3)).rank(candidates, reach)
            for reach in (math.inf, 1.0)
        )
        assert whole.costs_j_per_mbit == pytest.approx(plain, rel=1e-6), seed
        assert plain[pruned.winner] == pytest.approx(plain.min(), rel=1e-6), seed


@pytest.mark.slow
def test_a_samples_fixed_point_is_near_the_plan_for_that_truth_from_a_cold_or_a_warm_start():
    scenario = api.load_scenario("uncertain-3ap", {"radio.channels": 1})
    ratios = []
    for seed, snapshot in enumerate(api.sample(scenario, 4)):
        problem, association = problem_of(snapshot, scenario), api.solve(snapshot, scenario, "guarded")._ap
        samples = draw_samples(problem, links_of(problem, association), 8, np.random.default_rng(seed))
        objective = Objective(problem, samples)
        cold = objective.evaluate(association)
        warm = objective.challenge(objective.evaluate(strongest(problem)), association, reach=1e6)
        for draw in range(8):
            planned = Objective(samples.truth(problem, draw)).evaluate(association).energy_j_per_mbit
            ratios += [min(found.worst_j_per_mbit[draw], 2) / min(planned, 2) for found in (cold, warm)]
    assert min(ratios) > 0.995 and np.median(ratios) < 1.01 and max(ratios) < 1.05


def test_a_move_is_solved_again_only_on_the_channels_that_it_disturbs():
    scenario = api.load_scenario(overrides=DISTRICT | {"radio.channels": 5})
    snapshot = api.sample(scenario, 1, seed=2)[0]
    problem, plan = problem_of(snapshot, scenario), api.solve(snapshot, scenario, "guarded", polish=False)
    before = Objective(problem).evaluate(plan._ap, plan.allocation.channel)
    state, moved = before.fixed_points[0], before.association.copy()
    moved[0] = next(m for m in problem.loss_db[0].argsort() if m != moved[0])
    disturbed = np.isin(before.channel, before.channel[[moved[0], before.association[0]]])
    assert np.array_equal(np.isinf(state.moved(problem, moved).sites["met"]), disturbed) and not disturbed.all()
    warm, cold = (Objective(problem, budget=Budget(100)) for _ in range(2))
    found = warm.challenge(before, moved, before.channel, math.inf), cold.evaluate(moved, before.channel)
    assert found[0].energy_j_per_mbit == pytest.approx(found[1].energy_j_per_mbit, rel=0.02)
