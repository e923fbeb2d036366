"""The paper's network and its replay memory."""

import math
from dataclasses import replace

import numpy as np
import pytest

from edgetwin import api
from edgetwin.model.features import association_of, paper_features
from edgetwin.model.learner import Learner
from edgetwin.model.replay import Batches, Replay
from edgetwin.model.targets import best_label
from edgetwin.pipeline.training.feed import Feed
from edgetwin.pipeline.training.job import prepare
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples, links_of
from edgetwin.solver.problem import Network, strongest
from edgetwin.solver.search.exploration import candidates_around
from tests.helpers import judged, trained


def test_the_papers_feature():
    assert paper_features(np.array([0.0625]), np.array([[100.0]])) == pytest.approx(
        10 * math.log10((math.e**0.0625 - 1) / 1e-10 + 1)
    )


def test_replay_is_a_ring_whatever_the_round_length():
    def advance(replay, epochs):
        arrivals = {"id": np.array([epoch for epoch in epochs if epoch % 4], int)}
        return replay.advance(epochs.start, [int(epoch % 4 > 0) for epoch in epochs], arrivals)

    def batches(round_epochs):
        replay = Replay(capacity=8, batch_size=5, seed=0)
        rounds = [advance(replay, range(start, start + round_epochs)) for start in range(0, 40, round_epochs)]
        return [r.examples["id"][indices].tolist() if len(indices) else [] for r in rounds for indices in r.indices]

    assert batches(1) == batches(20)
    for epoch, batch in enumerate(batches(20)):
        held = [earlier for earlier in range(epoch + 1) if earlier % 4][-8:]
        assert set(batch) <= set(held) and len(set(batch)) == min(5, len(held))


@pytest.mark.slow
def test_the_papers_network_learns_to_beat_the_strongest_ap():
    job, segments = trained({"allocator": "paper", "train.epochs": 1500, "train.validation_snapshots": 10})
    table = judged(job, segments[-1].checkpoint)
    assert table["policy"]["saving"] >= 0.25
    assert table["policy_explored"]["ratio_to_optimum"] <= 1.15
    assert table["optimum"]["unproved_share"] == 0 and table["policy_explored"]["evaluations"] == 111


def test_the_papers_network_ignores_the_order_of_rows_and_ap_columns():
    job = prepare(api.load_scenario(overrides={"users.dual": 1}))
    (snapshot,) = api.sample(job.settings, 1)
    order = np.r_[11, 5:10, 10, 0:5]
    fields = {name: getattr(snapshot, name)[order] for name in ("urllc", "rate_pps", "packet_bits")}
    shuffled = replace(
        snapshot,
        aps=snapshot.aps[::-1],
        users=tuple(np.array(snapshot.users)[order]),
        loss_db=snapshot.loss_db[order, ::-1],
        **fields,
    )
    slots, chosen = np.arange(11) % 2, []
    encodings = [job.encoder.encode(s, Network(job.settings, s.aps).problem(s)) for s in (snapshot, shuffled)]
    for s, encoding in zip((snapshot, shuffled), encodings, strict=True):
        association = association_of(encoding["ap"], encoding["user"], slots)
        chosen.append({user: s.aps[association[k]] for user, k in zip(s.users, s.owner, strict=True)})
    assert np.array_equal(encodings[0]["features"], encodings[1]["features"]) and chosen[0] == chosen[1]


def test_the_old_policy_serves_while_the_new_one_trains():
    job = prepare(api.load_scenario())
    learner, examples = Learner(job.settings, job.encoder), Feed(job, 0).draw(range(40)).training.examples
    learner.start(examples, None)

    def served(retraining):
        return np.array([proposal.association for proposal in learner.serve(examples, retraining)])

    before = served(retraining=True)
    learner.learn(Batches(0, examples | {"label": 1 - np.array(before)}, [np.arange(40)] * 100))
    assert np.array_equal(served(retraining=True), before)
    assert np.mean(served(retraining=False) != before) > 0.9


@pytest.mark.slow
def test_under_error_its_label_is_the_candidate_with_the_least_mean_cost():
    job = prepare(api.load_scenario(overrides={"channel.report_error_db": 5, "explore.budget": [10, 10]}))
    cases, differs = Feed(job, 0).draw(range(25)).training, 0
    scored = cases.examples | {"scores": -cases.examples["features"]}
    for row, problem in enumerate(cases.problems):
        rng = np.random.default_rng(row)
        candidates = candidates_around(problem, strongest(problem), (10, 10), rng)
        objective = Objective(problem, draw_samples(problem, links_of(problem, candidates), 32, rng))
        costs = np.array([objective.evaluate(candidate).energy_j_per_mbit for candidate in candidates])
        hedging, trusting = (
            best_label(told, scored, row, job.settings, np.random.default_rng(row)).targets[0]["label"]
            for told in (problem, problem.with_error(0))
        )
        assert np.array_equal(hedging, candidates[costs.argmin()])
        differs += not np.array_equal(hedging, trusting)
    assert differs
