"""The training loop, without Ray."""

from types import UnionType
from typing import Union, get_args, get_origin, get_type_hints

import numpy as np
import pytest
import torch

from edgetwin.model.architectures import build_network
from edgetwin.model.learner import Learner
from edgetwin.model.network import tensors
from edgetwin.model.targets import best_label
from edgetwin.pipeline.training import actors
from edgetwin.pipeline.training.feed import Feed
from edgetwin.pipeline.training.segments import Checkpoint
from edgetwin.pipeline.training.workers import Explorer, SharedReplay
from edgetwin.twin.streams import Stream, generator
from tests.helpers import SHORT_RUN, judged, trained

pytestmark = pytest.mark.slow


def same(first, second):
    return first.keys() == second.keys() and all(first[name].tobytes() == second[name].tobytes() for name in first)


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
        scored = network.for_solvers(example)
        outcome = best_label(problem, scored, 0, job.settings, generator(0, Stream.EXPLORATION, epoch))
        memory.append((example, outcome.targets[0]["label"]))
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


@pytest.mark.parametrize(
    "extra",
    [
        {"model.kind": "graph", "train.snapshots_per_epoch": 1, "channel.report_error_db": 5, "train.draws": 4},
        {"model.kind": "graph", "model.readout": "links", "model.hidden_layers": 2, "train.snapshots_per_epoch": 2},
        {
            "drift.changes": [{"at_epoch": 45, "region_weights": [0, 1]}],
            "drift.warmup_snapshots": 30,
            "drift.retrain_epochs": 50,
        },
        {"users": {"urllc": 1, "delay_tolerant": 1, "dual": 1}, "explore.budget": [3, 2]},
    ],
    ids=["graph", "link scoring", "drift", "dual"],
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


@pytest.mark.parametrize(
    ("interface", "plain"), [(actors.Learner, Learner), (actors.Replay, SharedReplay), (actors.Solvers, Explorer)]
)
def test_the_typed_interfaces_say_what_the_classes_behind_them_do(interface, plain):
    """mypy holds the callers to the interface; this holds the interface to the class, futures aside."""

    def settled(hint):
        if get_origin(hint) is actors.Future:
            return settled(get_args(hint)[0])
        return (
            {part for option in get_args(hint) for part in settled(option)}
            if get_origin(hint) in (Union, UnionType)
            else {hint}
        )

    def signature(method):
        return [(name, settled(hint)) for name, hint in get_type_hints(method).items()]

    methods = [name for name in vars(interface) if not name.startswith("_")]
    assert len(methods) >= 2
    for name in methods:
        assert signature(getattr(interface, name)) == signature(getattr(plain, name)), name
