"""Features, networks, replay and the training loop, without Ray."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from model.curriculum import draw_varied, most_rows
from model.features import association_of, paper_features
from model.learner import Learner
from model.lessons import best_label
from model.network import tensors
from model.policy import build_network, decide
from model.replay import Batches, Replay
from pipeline import api
from pipeline.crew import Crew
from pipeline.evaluation import baselines, judge_trained, summarise, with_policy
from pipeline.feed import Feed
from pipeline.job import prepare
from pipeline.statistics import mean_interval, ratio_interval, share_interval
from pipeline.training import Checkpoint, train
from solver.problem import Network
from tests.helpers import EXAMPLES, SHORT_RUN, snapshot_of
from twin.links import write_links
from twin.sources import open_source
from twin.streams import Stream, generator


def trained(values, preset="congested-2ap", checkpoint=None):
    job = prepare(api.load_scenario(preset, values))
    return job, list(train(job, Crew(job.settings, job.encoder), checkpoint))


def judged(job, checkpoint):
    contenders = baselines(job.settings, job.source) + with_policy(job.settings)
    return {
        row["method"]: row
        for row in summarise(judge_trained(job, Crew(job.settings, job.encoder), checkpoint, contenders))
    }


def same(first, second):
    return first.keys() == second.keys() and all(first[name].tobytes() == second[name].tobytes() for name in first)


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


def test_one_epoch_a_round_without_lag_is_the_papers_loop():
    """Against the loop written out with torch's own Adam and loss."""
    job, segments = trained(SHORT_RUN | {"train.epochs": 30, "train.round_epochs": 1, "train.lag_rounds": 0})
    learner, feed = Learner(job.settings, job.encoder), Feed(job, 0)
    learner.start(feed.cases(job.source.snapshots(256, 0, Stream.CALIBRATION)).examples, None)
    network = build_network(
        job.encoder, Checkpoint(0, False, {f"learner.{k}": v for k, v in learner.state().items()}).weights
    )
    optimiser, memory, losses = torch.optim.Adam(network.parameters(), lr=1e-3), [], []
    for epoch in range(30):
        ((_, problem),), example = feed.cases([job.source.draw(generator(0, Stream.TRAINING, epoch), Stream.TRAINING)])
        scores = network(tensors(example)).detach().numpy()[0]
        outcome = best_label(
            problem, example["ap"][0], example["user"][0], scores, (10, 100), generator(0, Stream.EXPLORATION, epoch)
        )
        memory.append((example, outcome.target["label"]))
        batch = [
            memory[i]
            for i in generator(0, Stream.REPLAY, epoch).choice(len(memory), min(len(memory), 16), replace=False)
        ]
        output = torch.cat([network(tensors(inputs)) for inputs, _ in batch]).sigmoid()
        loss = torch.nn.functional.binary_cross_entropy(output, torch.eye(2)[np.array([label for _, label in batch])])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    assert segments[0].columns["loss"] == pytest.approx(losses, rel=1e-3)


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


@pytest.mark.parametrize(
    "extra",
    [
        {"model.kind": "graph", "model.hidden_layers": 2, "train.snapshots_per_epoch": 2},
        {
            "drift.changes": [{"at_epoch": 45, "region_weights": [0, 1]}],
            "drift.warmup_snapshots": 30,
            "drift.retrain_epochs": 50,
        },
        {"users": {"urllc": 1, "delay_tolerant": 1, "dual": 1}, "explore.budget": [3, 2]},
    ],
    ids=["graph", "drift", "dual"],
)
def test_going_on_from_a_checkpoint_changes_nothing(extra):
    _, whole = trained(SHORT_RUN | extra)
    _, rest = trained(SHORT_RUN | extra, checkpoint=whole[2].checkpoint)
    assert same(whole[-1].checkpoint.state, rest[-1].checkpoint.state)
    assert all(
        np.array_equal(whole[-1].columns[name], values, equal_nan=True) for name, values in rest[-1].columns.items()
    )


def test_training_stops_at_the_loss_threshold():
    _, segments = trained(SHORT_RUN | {"train.epochs": 3000, "train.stop_loss": 0.4})
    losses = np.concatenate([segment.columns["loss"] for segment in segments])
    assert len(losses) == segments[-1].checkpoint.epoch < 3000
    assert losses[-50:].mean() < 0.4 <= losses[-51:-1].mean()


def test_a_scenario_with_nothing_feasible_stores_and_learns_nothing():
    job, segments = trained(SHORT_RUN | {"delay_tolerant.packet_bits": 1e7, "train.epochs": 30})
    assert np.isnan(segments[0].columns["loss"]).all() and segments[0].columns["best_infeasible_share"].all()
    assert judged(job, segments[0].checkpoint)["optimum"]["infeasible_share"] == 1


def test_the_old_policy_serves_while_the_new_one_trains():
    job = prepare(api.load_scenario())
    learner, examples = Learner(job.settings, job.encoder), Feed(job, 0).round(range(40)).training.examples
    learner.start(examples, None)
    before = learner.serve(examples, retraining=True)
    learner.learn(Batches(0, examples | {"label": 1 - np.array(before)}, [np.arange(40)] * 100))
    assert np.array_equal(learner.serve(examples, retraining=True), before)
    assert np.mean(np.array(learner.serve(examples, retraining=False)) != before) > 0.9


def test_recorded_data_keeps_its_unseen_part_apart(tmp_path):
    write_links(tmp_path / "links.csv", api.sample(api.load_scenario(), 50))
    for scenario in (
        api.load_scenario(EXAMPLES / "measured.toml"),
        api.load_scenario(overrides={"data.links": tmp_path / "links.csv"}),
    ):
        source, rng = open_source(scenario), np.random.default_rng(0)
        streams = (Stream.TRAINING, Stream.VALIDATION, Stream.UNSEEN)
        seen = [{row.tobytes() for _ in range(300) for row in source.draw(rng, stream).loss_db} for stream in streams]
        assert sum(map(len, seen)) == len(set.union(*seen)) >= 295
        assert len(seen[2]) == pytest.approx(0.2 * sum(map(len, seen)), abs=1)


def test_intervals_cover_the_truth_as_often_as_they_say():
    rng, covered = np.random.default_rng(0), np.zeros(3)
    for _ in range(1000):
        base = rng.gamma(4, size=200)
        intervals = (
            mean_interval(rng.normal(1, size=3)),
            ratio_interval(base * rng.uniform(1, 3, 200), base),
            share_interval(rng.binomial(200, 0.1), 200),
        )
        covered += [i.low <= truth <= i.high for i, truth in zip(intervals, (1, 2, 0.1), strict=True)]
    assert covered / 1000 == pytest.approx([0.95] * 3, abs=0.02)
