"""Features, networks and replay."""

import math
from dataclasses import replace

import numpy as np
import pytest

from edgetwin import api
from edgetwin.model.curriculum import draw_varied, most_rows
from edgetwin.model.features import association_of, paper_features
from edgetwin.model.learner import Learner
from edgetwin.model.policy import build_network, decide
from edgetwin.model.replay import Batches, Replay
from edgetwin.pipeline.training.feed import Feed
from edgetwin.pipeline.training.job import prepare
from edgetwin.solver.problem import Network
from edgetwin.twin.world.sources import open_source
from tests.helpers import judged, snapshot_of, trained


def test_the_papers_feature():
    assert paper_features(np.array([0.0625]), np.array([[100.0]])) == pytest.approx(
        10 * math.log10((math.e**0.0625 - 1) / 1e-10 + 1)
    )


def test_replay_is_a_ring_whatever_the_round_length():
    arrivals = [[{"id": np.array(epoch)}] if epoch % 4 else [] for epoch in range(40)]

    def batches(round_epochs):
        replay = Replay(capacity=8, batch_size=5, seed=0)
        rounds = [replay.advance(start, arrivals[start : start + round_epochs]) for start in range(0, 40, round_epochs)]
        return [r.examples["id"][indices].tolist() if len(indices) else [] for r in rounds for indices in r.indices]

    assert batches(1) == batches(20)
    for epoch, batch in enumerate(batches(20)):
        held = [earlier for earlier in range(epoch + 1) if earlier % 4][-8:]
        assert set(batch) <= set(held) and len(set(batch)) == min(5, len(held))


def test_the_papers_network_learns_to_beat_the_strongest_ap():
    job, segments = trained({"allocator": "paper", "train.epochs": 1500, "train.validation_snapshots": 10})
    table = judged(job, segments[-1].checkpoint)
    assert table["policy"]["saving"] >= 0.25
    assert table["policy_explored"]["ratio_to_optimum"] <= 1.15
    assert table["optimum"]["unproved_share"] == 0 and table["policy_explored"]["evaluations"] == 111


@pytest.fixture(scope="module")
def graph():
    job, segments = trained(
        {
            "model.kind": "graph",
            "train.epochs": 400,
            "train.batch_size": 32,
            "train.snapshots_per_epoch": 4,
            "evaluate.snapshots": 200,
        },
        "congested-3ap",
    )
    return job, segments[-1].checkpoint


def test_the_graph_network_learns_in_a_few_hundred_epochs(graph):
    table = judged(*graph)
    assert table["policy"]["saving"] > 0.5 and table["policy_guarded"]["ratio_to_optimum"] < 1.005


def test_the_graph_network_is_equivariant_and_takes_any_size(graph):
    job, checkpoint = graph
    network, rng = build_network(job.encoder, checkpoint.weights), np.random.default_rng(0)
    kinds, loss_db = np.array(list("ud" * 15)), rng.uniform(85, 130, (30, 7))
    users, aps = rng.permutation(30), rng.permutation(7)

    def answer(snapshot, rows=0):
        examples = job.encoder.encode_all([snapshot], [Network(job.settings, snapshot.aps).problem(snapshot)], rows)
        assert examples["ap"].shape[2] == 4
        return decide(network, examples)[0]

    plain = answer(snapshot_of(kinds, loss_db))
    assert np.array_equal(aps[answer(snapshot_of(kinds[users], loss_db[users][:, aps]), rows=40)], plain[users])


def test_mixed_sizes_vary_and_stay_within_their_rows():
    settings, rng = api.load_scenario("congested-3ap", {"users.dual": 1}), np.random.default_rng(0)
    source = open_source(settings)
    problems = [draw_varied(source, Network(settings, source.aps), rng)[1] for _ in range(300)]
    sizes = {len(problem.users) for problem in problems}
    assert len(sizes) >= 5 and max(sizes) <= most_rows(11, 0.5)
    assert {int(np.isfinite(problem.loss_db[0]).sum()) for problem in problems} == {2, 3}
    assert any(len(set(problem.aps["subcarriers"])) > 1 for problem in problems)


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
    before = learner.serve(examples, retraining=True)
    learner.learn(Batches(0, examples | {"label": 1 - np.array(before)}, [np.arange(40)] * 100))
    assert np.array_equal(learner.serve(examples, retraining=True), before)
    assert np.mean(np.array(learner.serve(examples, retraining=False)) != before) > 0.9
