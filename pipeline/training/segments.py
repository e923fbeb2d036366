"""A segment of training: the epochs between two checkpoints, first as futures and then as results."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edgetwin.model.features import Arrays, part, prefixed
from edgetwin.model.settings import Settings
from edgetwin.pipeline.cluster.pool import Future, Pool
from edgetwin.pipeline.comparison.judging import COST, ENERGY, INFEASIBLE
from edgetwin.pipeline.results.statistics import feasible_mean
from edgetwin.pipeline.training.workers import Explored
from edgetwin.twin.snapshot import Floats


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
class Rounds:
    """What a segment's rounds have been asked for. `served` and `watched` stay empty without drift."""

    explored: list[Future[Explored]] = field(default_factory=list)
    losses: list[Future[list[float]]] = field(default_factory=list)
    served: list[Future[Floats]] = field(default_factory=list)
    watched: list[dict[str, float]] = field(default_factory=list)


class PendingSegment(NamedTuple):
    epochs: range
    rounds: Rounds
    validated: Future[Floats]
    learner_state: Future[Arrays]
    replay_state: Future[Arrays]
    stopped: Future[bool]


def _exploration_columns(explored: list[Explored], asked: int, done: int) -> Arrays:
    by_snapshot = np.concatenate([share.figures for share in explored])
    by_epoch = by_snapshot.reshape(asked, -1, by_snapshot.shape[1])[:done]
    proposed, best, evaluations, proposed_infeasible, best_infeasible = np.moveaxis(by_epoch, 2, 0)
    return {
        "proposed_j_per_mbit": feasible_mean(proposed),
        "best_j_per_mbit": feasible_mean(best),
        "proposed_infeasible_share": proposed_infeasible.mean(axis=1),
        "best_infeasible_share": best_infeasible.mean(axis=1),
        "evaluations": evaluations.sum(axis=1),
    }


def _validation_columns(validated: Floats, measure: int, done: int) -> Arrays:
    last_only = np.where(np.arange(done) == done - 1, 1.0, np.nan)
    return {
        "validation_j_per_mbit": last_only * feasible_mean(validated[:, 0, measure]),
        "validation_infeasible_share": last_only * validated[:, 0, INFEASIBLE].mean(),
    }


def _drift_columns(served: list[Floats], watched: list[dict[str, float]], measure: int, done: int) -> Arrays:
    # A recording of the real network may end before training does.
    energies = np.concatenate([*(results[:, :, measure] for results in served), np.full((done, 2), np.nan)])[:done]
    columns = {"served_j_per_mbit": energies[:, 0], "served_explored_j_per_mbit": energies[:, 1]}
    return columns | {key: np.array([row[key] for row in watched[:done]], float) for key in watched[0]}


def collect(pool: Pool, pending: PendingSegment, settings: Settings) -> Segment:
    """Wait for a segment. It is shorter than was asked for if the loss threshold stopped it."""
    rounds, first = pending.rounds, pending.epochs.start
    measure = COST if settings.uncertain else ENERGY
    losses = np.concatenate(pool.get_all(rounds.losses))
    done = len(losses)
    columns = {"epoch": first + np.arange(done), "loss": losses}
    columns |= _exploration_columns(pool.get_all(rounds.explored), len(pending.epochs), done)
    columns |= _validation_columns(pool.get(pending.validated), measure, done)
    if rounds.watched:
        columns |= _drift_columns(pool.get_all(rounds.served), rounds.watched, measure, done)
    learner_state, replay_state = pool.get_all([pending.learner_state, pending.replay_state])
    state = prefixed("learner", learner_state) | prefixed("replay", replay_state)
    finished = pool.get(pending.stopped) or first + done == settings.train.epochs
    return Segment(Checkpoint(first + done, finished, state), columns)
