"""A trial as Ray Tune runs it. It reads no file and writes none: all that it makes travels back with its results."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from ray import tune

from edgetwin.model.features import Arrays
from edgetwin.model.settings import Settings
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.ray_actors import ReservationLostError
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.comparison.evaluation import Evaluation, is_trained
from edgetwin.pipeline.comparison.own_methods import OwnMethods
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.results.statistics import penalised
from edgetwin.pipeline.results.table import Results
from edgetwin.pipeline.training.job import Job
from edgetwin.pipeline.training.loop import train
from edgetwin.pipeline.training.run import pool_for, trained_policy
from edgetwin.pipeline.training.segments import Checkpoint, Segment

SCORE = "validation_score"


class Order(NamedTuple):
    job: Job
    checkpoint: Checkpoint | None
    solvers: int
    own: OwnMethods


class Envelope:
    """Tune keeps and stores every trial's last result. Emptied on arrival, this keeps the large parts out of that."""

    def __init__(self, content: Segment | Results | str) -> None:
        self._content = [content]

    def take(self) -> Segment | Results | str:
        return self._content.pop()


def validation_score(columns: Arrays, settings: Settings) -> float:
    """What ASHA goes by, at the end of a segment."""
    # Where reports are wrong the figure is a cost, which counts outages already.
    unpriced_share = 0.0 if settings.uncertain else columns["validation_infeasible_share"][-1]
    return float(penalised(columns["validation_j_per_mbit"][-1], np.asarray(unpriced_share)))


def _reports(order: Order) -> Iterator[dict[str, Any]]:
    job, checkpoint, solvers, own = order
    ensure_compiled(job.settings, job.settings.model)
    with pool_for(job, Resources(solvers)) as pool:
        for segment in train(job, pool, checkpoint):
            checkpoint, score = segment.checkpoint, validation_score(segment.columns, job.settings)
            # A trial that has trained to its end is evaluated, whatever ASHA would say.
            yield {"envelope": Envelope(segment)} | (
                {} if checkpoint.finished else {"epoch": checkpoint.epoch, SCORE: score}
            )
        assert checkpoint is not None
        # A user's method may read any setting, so its rows are never shared between trials.
        names = list(filter(is_trained, Evaluation(job.settings, job.source).usual))
        results = Evaluation(
            job.settings, job.source, trained_policy(job, checkpoint), own, names, job.encoder.code.rule
        ).run(Runner(pool))
    yield {"envelope": Envelope(results), "done": True}


class TrainingTrial(tune.Trainable):
    """One step is one segment. The process is kept for the next trial, which saves its imports."""

    def setup(self, config: dict[str, Any], orders: dict[int, Order]) -> None:
        self._orders = orders
        self._reports: Any = _reports(orders[config["number"]])

    def step(self) -> dict[str, Any]:
        try:
            return dict(next(self._reports))
        except ReservationLostError:
            raise
        except Exception as error:
            return {"envelope": Envelope(f"{type(error).__name__}: {error}"), "done": True}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.cleanup()
        self._reports = _reports(self._orders[new_config["number"]])
        return True

    def cleanup(self) -> None:
        self._reports.close()
