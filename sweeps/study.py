"""Run the unfinished trials of a sweep folder on Ray Tune.

The folder is the only record. Tune's own state is thrown away, so it needs no shared storage, and a resume is a new
Tune run over what is left.
"""

import logging
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import redirect_stdout
from itertools import filterfalse, product
from pathlib import Path
from typing import Any

from ray import tune

from edgetwin.pipeline.cluster.capacity import Patience, free_cpus
from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.comparison.evaluation import Evaluation, is_trained
from edgetwin.pipeline.comparison.own_methods import OwnMethods
from edgetwin.pipeline.comparison.summary import read_results
from edgetwin.pipeline.display.terminal import progress
from edgetwin.pipeline.records.tracking import Tracker
from edgetwin.pipeline.results.table import Results
from edgetwin.pipeline.training.job import Job
from edgetwin.pipeline.training.run import DEFAULT_ACTORS
from edgetwin.pipeline.training.segments import Segment
from edgetwin.sweeps.asha import Asha
from edgetwin.sweeps.folder import SweepFolder, TrialFolder
from edgetwin.sweeps.trial import SCORE, Order, TrainingTrial
from edgetwin.twin.errors import log
from edgetwin.twin.files.storage import write_parquet

# Below this many snapshots, starting a trial's actors takes longer than they save.
_SNAPSHOTS_WORTH_ACTORS = 10_000
_MOST_DEATHS_IN_A_ROW = 3

Jobs = dict[TrialFolder, Job]


def actors_per_trial(jobs: list[Job], resources: Resources) -> int:
    """Trials side by side use CPUs best, so a trial gets actors only when there are CPUs left over for all."""
    if resources.actors is not None:
        return resources.actors
    snapshots = min(job.settings.train.epochs * job.settings.train.snapshots_per_epoch for job in jobs)
    cpus = DEFAULT_ACTORS * len(jobs)
    roomy = resources.capped(free_cpus(cpus, 0)) == cpus
    return DEFAULT_ACTORS if roomy and snapshots >= _SNAPSHOTS_WORTH_ACTORS else 0


def _compute_baselines(sweep: SweepFolder, jobs: Jobs, resources: Resources) -> None:
    """Each file once. The trials that need one that fails are marked as failed."""
    users: dict[Path, list[TrialFolder]] = {}
    missing = {}
    for (trial, job), explored in product(jobs.items(), (False, True)):
        if not (path := sweep.baseline_path(trial, explored)).exists():
            users.setdefault(path, []).append(trial)
            names = filterfalse(is_trained, Evaluation(job.settings, job.source).usual)
            missing[path] = Evaluation(
                job.settings, job.source, only=[n for n in names if n.endswith("_explored") == explored]
            )
    with progress("Baselines", len(missing)) as update:
        for done, (path, results) in enumerate(sweep.judge(missing, resources) if missing else (), 1):
            if isinstance(results, str):
                for trial in users[path]:
                    trial.fail(results)
            else:
                write_parquet(path, results.stored)
            update(done, "")


class _Callback(tune.Callback):
    def __getstate__(self) -> dict[str, Any]:
        """Tune stores its callbacks for a restore that never comes."""
        return {}


class _Recorder(_Callback):
    """Writes what trials send, on the driver."""

    def __init__(self, sweep: SweepFolder, jobs: Jobs, tracker: Tracker, ended: Callable[[TrialFolder], None]) -> None:
        self._sweep, self._jobs, self._tracker, self._ended = sweep, jobs, tracker, ended

    def _sync(self, folder: TrialFolder, running: bool) -> None:
        self._tracker.send(lambda store: self._sweep.sync_trial(store, folder, running))

    def on_trial_result(self, iteration: int, trials: Any, trial: Any, result: dict[str, Any], **info: Any) -> None:
        stop_if_asked()
        folder, content = self._sweep.trials[trial.config["number"]], result["envelope"].take()
        if isinstance(content, Segment):
            # The verdict first: a trial that is resumed from this checkpoint would not be judged on it again.
            if result["done"]:
                folder.stop(result["epoch"], result[SCORE])
            folder.run.save(content)
            self._sync(folder, running=True)
        elif isinstance(content, str):
            folder.fail(content)
        else:
            shared = Results.joined(read_results(self._sweep.baseline_path(folder, flag)) for flag in (False, True))
            shared = shared.only(set(shared.methods) - set(content.methods))
            folder.run.finish(self._jobs[folder].encoder, Results.joined([shared, content]))

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        folder = self._sweep.trials[trial.config["number"]]
        self._sync(folder, running=False)
        self._ended(folder)

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        log.warning(f"Trial {self._sweep.trials[trial.config['number']].name} lost its process or its node.")


class _Watch(_Callback):
    """Tune would wait for CPUs for ever, and without a word."""

    def __init__(self, patience: Patience) -> None:
        self._patience = patience

    def on_step_end(self, iteration: int, trials: Any, **info: Any) -> None:
        if any(trial.status == "RUNNING" for trial in trials):
            self._patience.reset()
        else:
            self._patience.check()


def _tune(sweep: SweepFolder, jobs: Jobs, own: OwnMethods, resources: Resources, recorder: _Recorder) -> None:
    """Every trial asks for its CPUs at once, so an autoscaler sees the demand and a node that joins gets work."""
    actors = resources.actors or 0
    orders = {
        number: Order(jobs[trial], trial.run.checkpoint(), actors, own)
        for number, trial in enumerate(sweep.trials)
        if trial in jobs
    }
    bundles, cpus = ([{}, *[{"CPU": 1}] * actors], actors) if actors else ([{"CPU": 1}], 1)
    trainable = tune.with_resources(
        tune.with_parameters(TrainingTrial, orders=orders), tune.PlacementGroupFactory(bundles)
    )
    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory(prefix="edgetwin-tune-") as scratch, redirect_stdout(sys.stderr):
        tune.Tuner(
            trainable,
            param_space={"number": tune.grid_search(list(orders))},
            tune_config=tune.TuneConfig(
                scheduler=Asha(sweep) if sweep.options.get("asha") else None,
                reuse_actors=True,
                max_concurrent_trials=resources.cpus // cpus if resources.cpus else None,
            ),
            run_config=tune.RunConfig(
                storage_path=scratch,
                verbose=0,
                callbacks=[recorder, _Watch(Patience(cpus, "a trial", resources.wait_s))],
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        ).fit()


def run_trials(sweep: SweepFolder, jobs: Jobs, own: OwnMethods, resources: Resources, tracker: Tracker) -> None:
    """A trial whose process or node dies starts again from its last checkpoint, unless it never gets past that."""

    def pending() -> Jobs:
        return {trial: job for trial, job in jobs.items() if trial.outcome["status"] == "pending"}

    for trial in jobs:
        trial.reopen()
    _compute_baselines(sweep, jobs, resources)
    done = len(sweep.trials) - len(pending())
    deaths: Counter[tuple[TrialFolder, int]] = Counter()
    with progress("Trials", len(sweep.trials), done) as update:

        def ended(trial: TrialFolder) -> None:
            nonlocal done
            done += 1
            update(done, f"{trial.outcome['status']}: {trial.name}")

        while left := pending():
            _tune(sweep, left, own, resources, _Recorder(sweep, left, tracker, ended))
            for trial in pending():
                deaths[trial, trial.epochs_done] += 1
                if deaths[trial, trial.epochs_done] == _MOST_DEATHS_IN_A_ROW:
                    trial.fail(f"its process died {_MOST_DEATHS_IN_A_ROW} times in a row")
