"""The training loop, the same for a crew on Ray and for one in this process.

Epochs are grouped into rounds, so that a message is worth its cost, and rounds into segments, each of which ends with
an empty pipeline and a checkpoint. The order of calls to the learner fixes which weights score which round, so the
result does not depend on the number of solvers or on their timing.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from model.features import Arrays, part, prefixed
from pipeline.crew import Crew, CrewLostError
from pipeline.feed import Feed, Round
from pipeline.job import Job
from pipeline.statistics import feasible_mean
from pipeline.workers import Contender, Parcel
from twin.errors import log
from twin.streams import Stream

_CALIBRATION_SNAPSHOTS = 256
_MAX_LOSSES_IN_A_ROW = 5
_POLICY_ALONE = Contender("policy", "policy", uses_policy=True)


class Checkpoint(NamedTuple):
    """The learner's and the replay memory's arrays after `epoch` epochs."""

    epoch: int
    finished: bool
    state: Arrays

    @property
    def weights(self) -> Arrays:
        return part(self.state, "learner.weights")


class Segment(NamedTuple):
    """A checkpoint, and the columns of epochs.parquet since the one before."""

    checkpoint: Checkpoint
    columns: Arrays


@dataclass
class _InFlight:
    epochs: range
    explored: list[Any] = field(default_factory=list)
    losses: list[Any] = field(default_factory=list)
    served: list[Any] = field(default_factory=list)
    watched: list[dict[str, float]] = field(default_factory=list)
    closing: list[Any] = field(default_factory=list)


def _chunks(whole: range, size: int) -> list[range]:
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def _explore(job: Job, crew: Crew, epochs: range, drawn: Round) -> list[Any]:
    """Have the learner score a round, and share its snapshots among the solvers."""
    pairs, examples = drawn.training
    scores = crew.learner("score", examples)
    tasks = [
        (problem, ap, user) for (_, problem), ap, user in zip(pairs, examples["ap"], examples["user"], strict=True)
    ]
    first = epochs.start * job.settings.train.snapshots_per_epoch
    shares = _chunks(range(len(tasks)), -(-len(tasks) // len(crew.solvers)))
    # Short rounds have fewer shares than there are solvers, so the solvers take turns.
    turn = epochs.start // len(epochs) * len(shares)
    return [
        crew.solvers[i % len(crew.solvers)](
            "explore", first, share.start, Parcel(tasks[share.start : share.stop]), scores
        )
        for i, share in enumerate(shares, turn)
    ]


def _submit(job: Job, crew: Crew, feed: Feed, epochs: range) -> _InFlight:
    train, flight = job.settings.train, _InFlight(epochs)
    serving = [_POLICY_ALONE, _POLICY_ALONE._replace(budget=job.settings.explore.budget)]
    waiting: deque[Any] = deque()
    for number, round_epochs in enumerate(_chunks(epochs, train.round_epochs)):
        drawn = feed.round(round_epochs)
        flight.watched += drawn.watched
        if drawn.real:
            answers = crew.learner("serve", drawn.real.examples, drawn.retraining)
            solver = crew.solvers[number % len(crew.solvers)]
            flight.served.append(solver("compare", round_epochs.start, drawn.real.pairs, serving, answers))
        explored = _explore(job, crew, round_epochs, drawn)
        flight.explored += explored
        waiting.append(crew.replay("take", round_epochs.start, drawn.training.examples, *explored))
        if len(waiting) > train.lag_rounds:
            flight.losses.append(crew.learner("learn", waiting.popleft()))
    flight.losses += [crew.learner("learn", batches) for batches in waiting]

    validation = feed.validation(epochs[-1])
    validated = crew.solvers[-1](
        "compare", 0, validation.pairs, [_POLICY_ALONE], crew.learner("decide", validation.examples)
    )
    flight.closing = [validated, crew.learner("state"), crew.replay("state"), crew.learner("stopped")]
    return flight


def _collect(job: Job, crew: Crew, flight: _InFlight) -> Segment:
    validated, learner_state, replay_state, stopped = crew.get(flight.closing)
    losses = np.concatenate(crew.get(flight.losses))
    figures = np.concatenate([explored.figures for explored in crew.get(flight.explored)])
    proposed, best, evaluations = figures.reshape(len(flight.epochs), -1, 3)[: len(losses)].transpose(2, 0, 1)
    last_only = np.where(np.arange(len(losses)) == len(losses) - 1, 1.0, np.nan)
    columns = {
        "epoch": flight.epochs.start + np.arange(len(losses)),
        "loss": losses,
        "proposed_j_per_mbit": feasible_mean(proposed),
        "best_j_per_mbit": feasible_mean(best),
        "proposed_infeasible_share": np.isinf(proposed).mean(axis=1),
        "best_infeasible_share": np.isinf(best).mean(axis=1),
        "evaluations": evaluations.sum(axis=1),
        "validation_j_per_mbit": last_only * feasible_mean(validated[:, 0, 0]),
        "validation_infeasible_share": last_only * np.isinf(validated[:, 0, 0]).mean(),
    }
    if flight.watched:
        served = np.concatenate([*crew.get(flight.served), np.full((len(losses), 2, 4), np.nan)])[: len(losses), :, 0]
        columns |= {"served_j_per_mbit": served[:, 0], "served_explored_j_per_mbit": served[:, 1]}
        columns |= {
            key: np.array([row[key] for row in flight.watched[: len(losses)]], float) for key in flight.watched[0]
        }
    epoch = flight.epochs.start + len(losses)
    state = prefixed("learner", learner_state) | prefixed("replay", replay_state)
    return Segment(Checkpoint(epoch, stopped or epoch == job.settings.train.epochs, state), columns)


def _segments(job: Job, crew: Crew, checkpoint: Checkpoint | None) -> Iterator[Segment]:
    train, first_epoch = job.settings.train, checkpoint.epoch if checkpoint else 0
    feed = Feed(job, first_epoch)
    if checkpoint:
        ready = crew.learner("restore", part(checkpoint.state, "learner"))
    else:
        count = _CALIBRATION_SNAPSHOTS if job.settings.model.kind == "mlp" else 1
        sample = feed.cases(job.source.snapshots(count, job.settings.seed, Stream.CALIBRATION))
        ready = crew.learner("start", sample.examples, job.first_weights)
    crew.get([ready, crew.replay("restore", part(checkpoint.state, "replay") if checkpoint else {})])

    # Actors get the next segment before this one is collected, so they never wait for the disk or for MLflow.
    flights: deque[_InFlight] = deque()
    for epochs in _chunks(range(first_epoch, train.epochs), train.checkpoint_epochs):
        flights.append(_submit(job, crew, feed, epochs))
        if len(flights) > crew.concurrent:
            yield _collect(job, crew, flights.popleft())
    for flight in flights:
        yield _collect(job, crew, flight)


def survive(error: CrewLostError, losses_in_a_row: int) -> None:
    if losses_in_a_row >= _MAX_LOSSES_IN_A_ROW:
        raise RuntimeError(f"actors died {losses_in_a_row} times in a row: {error}") from error
    log.warning(f"An actor was lost and has been replaced; going on from the last checkpoint. ({error})")


def train(job: Job, crew: Crew, checkpoint: Checkpoint | None) -> Iterator[Segment]:
    """Train from the checkpoint to the end, going back to the latest one whenever an actor dies."""
    losses_in_a_row = 0
    while not (checkpoint and checkpoint.finished):
        try:
            for segment in _segments(job, crew, checkpoint):
                checkpoint, losses_in_a_row = segment.checkpoint, 0
                yield segment
                if checkpoint.finished:
                    return
        except CrewLostError as error:
            losses_in_a_row += 1
            survive(error, losses_in_a_row)
