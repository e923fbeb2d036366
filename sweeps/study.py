"""Run the unfinished trials of a sweep folder on Ray Tune.

The folder is the only record. Tune's own state is thrown away, so it needs no shared storage, and a resume is a new
Tune run over what is left.
"""

import logging
import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any

import ray
from ray import tune
from ray.tune.schedulers import ASHAScheduler

from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.pipeline.comparison.evaluation import baselines, compare_on_unseen
from edgetwin.pipeline.comparison.summary import Results, as_table, from_table
from edgetwin.pipeline.display.terminal import progress
from edgetwin.pipeline.records.tracking import Tracker
from edgetwin.pipeline.training.actors import Actors
from edgetwin.pipeline.training.job import Job
from edgetwin.pipeline.training.ray_actors import check_capacity, free_cpus
from edgetwin.pipeline.training.run import DEFAULT_ACTORS
from edgetwin.pipeline.training.segments import Segment
from edgetwin.sweeps.folder import SweepFolder, TrialFolder
from edgetwin.sweeps.trial import SCORE, Order, TrainingTrial
from edgetwin.twin.errors import log
from edgetwin.twin.files.storage import read_parquet, write_parquet

# Below this many snapshots, starting a trial's actors takes longer than they save.
_SNAPSHOTS_WORTH_ACTORS = 10_000
_ATTEMPTS = 3

Jobs = dict[TrialFolder, Job]


def actors_per_trial(jobs: list[Job], asked: int | None) -> int:
    """Trials side by side use CPUs best, so a trial gets actors only when there are CPUs left over for all."""
    if asked is None:
        snapshots = min(job.settings.train.epochs * job.settings.train.snapshots_per_epoch for job in jobs)
        roomy = (
            snapshots >= _SNAPSHOTS_WORTH_ACTORS
            and free_cpus(DEFAULT_ACTORS * len(jobs), 0) // len(jobs) >= DEFAULT_ACTORS
        )
        asked = DEFAULT_ACTORS if roomy else 0
    check_capacity(max(asked, 1), "Each trial")
    return asked


def _judge_baselines(job: Job, explored: bool) -> Results | str:
    settings, source = job.settings, job.source
    try:
        contenders = [c for c in baselines(settings, source) if (c.name == "strongest_explored") == explored]
        return compare_on_unseen(Actors(settings), settings, source, contenders)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _compute_baselines(sweep: SweepFolder, jobs: Jobs) -> None:
    """Each file once. The trials that need one that fails are marked as failed."""
    users: dict[tuple[Any, bool], list[TrialFolder]] = {}
    for trial in jobs:
        for explored in (False, True):
            if not (path := sweep.baseline_path(trial, explored)).exists():
                users.setdefault((path, explored), []).append(trial)
    task = ray.remote(_judge_baselines)
    waiting = {task.remote(jobs[trials[0]], key[1]): key for key, trials in users.items()}
    with progress("Baselines", len(users)) as update:
        while waiting:
            key = waiting.pop(done := ray.wait(list(waiting))[0][0])
            if isinstance(results := ray.get(done), str):
                for trial in users[key]:
                    trial.end("failed", results)
            else:
                write_parquet(key[0], as_table(results))
            update(len(users) - len(waiting), "")


class _Recorder(tune.Callback):
    """Writes what trials send, on the driver."""

    def __init__(self, sweep: SweepFolder, jobs: Jobs, tracker: Tracker, ended: Callable[[TrialFolder], None]) -> None:
        self._sweep, self._jobs, self._tracker, self._ended = sweep, jobs, tracker, ended
        self._trials = list(jobs)

    def __getstate__(self) -> dict[str, Any]:
        """Tune stores its callbacks for a restore that never comes."""
        return {}

    def _sync(self, folder: TrialFolder, running: bool) -> None:
        self._tracker.send(lambda store: self._sweep.sync_trial(store, folder, running))

    def on_trial_result(self, iteration: int, trials: Any, trial: Any, result: dict[str, Any], **info: Any) -> None:
        stop_if_asked()
        folder, content = self._trials[trial.config["order"]], result["envelope"].take()
        if isinstance(content, Segment):
            folder.run.save(content)
            self._sync(folder, running=True)
        elif isinstance(content, str):
            folder.end("failed", content)
        else:
            for explored in (False, True):
                content |= from_table(read_parquet(self._sweep.baseline_path(folder, explored)))
            folder.run.finish(self._jobs[folder].encoder, content)

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        folder = self._trials[trial.config["order"]]
        if folder.outcome["status"] == "pending":
            folder.end("stopped")
        self._sync(folder, running=False)
        self._ended(folder)


def _scheduler(jobs: Jobs) -> Any:
    trains = [job.settings.train for job in jobs.values()]
    longest = max(train.epochs for train in trains)
    first_cut = min(max(longest // 8, *(train.checkpoint_epochs for train in trains)), longest)
    return ASHAScheduler("epoch", SCORE, "min", max_t=longest, grace_period=first_cut, reduction_factor=2)


def _tune(sweep: SweepFolder, jobs: Jobs, actors: int, recorder: _Recorder) -> None:
    orders = [Order(job, trial.run.checkpoint(), actors) for trial, job in jobs.items()]
    bundles = [{}, *[{"CPU": 1}] * actors] if actors else [{"CPU": 1}]
    trainable = tune.with_resources(
        tune.with_parameters(TrainingTrial, orders=orders), tune.PlacementGroupFactory(bundles)
    )
    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory(prefix="edgetwin-tune-") as scratch, redirect_stdout(sys.stderr):
        tune.Tuner(
            trainable,
            param_space={"order": tune.grid_search(list(range(len(orders))))},
            tune_config=tune.TuneConfig(
                scheduler=_scheduler(jobs) if sweep.options.get("asha") else None,
                reuse_actors=True,
                max_concurrent_trials=max(1, free_cpus(len(orders) * max(actors, 1)) // max(actors, 1)),
            ),
            run_config=tune.RunConfig(
                storage_path=scratch,
                verbose=0,
                callbacks=[recorder],
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        ).fit()


def run_trials(sweep: SweepFolder, jobs: Jobs, actors: int, tracker: Tracker) -> None:
    """A trial whose process or node dies starts again from its last checkpoint, a few times at most."""

    def pending() -> Jobs:
        return {trial: job for trial, job in jobs.items() if trial.outcome["status"] == "pending"}

    for trial in jobs:
        trial.reopen()
    _compute_baselines(sweep, jobs)
    done = len(sweep.trials) - len(pending())
    with progress("Trials", len(sweep.trials), done) as update:

        def ended(trial: TrialFolder) -> None:
            nonlocal done
            done += 1
            update(done, f"{trial.outcome['status']}: {trial.name}")

        for attempt in range(_ATTEMPTS):
            if not (left := pending()):
                return
            if attempt:
                log.warning(f"{len(left)} trials lost their process, and go on from their checkpoints.")
                check_capacity(max(actors, 1), "Each trial")
            _tune(sweep, left, actors, _Recorder(sweep, left, tracker, ended))
    for trial in pending():
        trial.end("failed", f"its process died {_ATTEMPTS} times")
