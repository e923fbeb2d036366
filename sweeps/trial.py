"""A trial as Ray Tune runs it. It reads no file and writes none: all that it makes travels back with its results."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

from ray import tune

from pipeline.actors import RayCrew
from pipeline.crew import Crew
from pipeline.evaluation import Results, judge_trained, with_policy
from pipeline.job import Job
from pipeline.statistics import penalised
from pipeline.training import Checkpoint, Segment, train

SCORE = "validation_score"


class Order(NamedTuple):
    job: Job
    checkpoint: Checkpoint | None
    actors: int


class Envelope:
    """Tune keeps and stores every trial's last result. Emptied on arrival, this keeps the large parts out of that."""

    def __init__(self, content: Segment | Results | str) -> None:
        self._content = [content]

    def take(self) -> Segment | Results | str:
        return self._content.pop()


def _reports(order: Order) -> Iterator[dict[str, Any]]:
    job, checkpoint, actors = order
    crew = RayCrew(job.settings, job.encoder, actors) if actors else Crew(job.settings, job.encoder)
    with closing(crew):
        for segment in train(job, crew, checkpoint):
            checkpoint, last = segment.checkpoint, {name: values[-1] for name, values in segment.columns.items()}
            score = float(penalised(last["validation_j_per_mbit"], last["validation_infeasible_share"]))
            # A trial that has trained to its end is evaluated, whatever ASHA would say.
            yield {"envelope": Envelope(segment)} | (
                {} if checkpoint.finished else {"epoch": checkpoint.epoch, SCORE: score}
            )
        assert checkpoint is not None
        results = judge_trained(job, crew, checkpoint, with_policy(job.settings))
    yield {"envelope": Envelope(results), "done": True}


class TrainingTrial(tune.Trainable):
    """One step is one segment. The process is kept for the next trial, which saves its imports."""

    def setup(self, config: dict[str, Any], orders: list[Order]) -> None:
        self._orders = orders
        self._reports: Any = _reports(orders[config["order"]])

    def step(self) -> dict[str, Any]:
        try:
            return dict(next(self._reports))
        except Exception as error:
            return {"envelope": Envelope(f"{type(error).__name__}: {error}"), "done": True}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.cleanup()
        self._reports = _reports(self._orders[new_config["order"]])
        return True

    def cleanup(self) -> None:
        self._reports.close()
