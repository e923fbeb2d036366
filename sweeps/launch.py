"""What a sweep and the paper's reproduction both do around their trials: check, start Ray, record, clean up."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgetwin.model.settings import Settings
from edgetwin.pipeline.cluster.environment import set_defaults
from edgetwin.pipeline.cluster.runtime import Resources, ray_session
from edgetwin.pipeline.cluster.warmup import ensure_compiled
from edgetwin.pipeline.records.folders import exclusive
from edgetwin.pipeline.records.store import Store
from edgetwin.pipeline.records.tracking import Tracker
from edgetwin.pipeline.training.job import Job, prepare
from edgetwin.pipeline.training.run import advice_on_failure
from edgetwin.sweeps.folder import SweepFolder
from edgetwin.sweeps.spec import Trial, scenario_key
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.world.source import Source

_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000",
    "RAY_AIR_NEW_OUTPUT": "0",
}


def _prepare_all(named: Iterable[tuple[str, Settings]]) -> list[Job]:
    sources: dict[str, Source] = {}
    jobs = []
    for name, settings in named:
        try:
            jobs.append(prepare(settings, sources.get(key := scenario_key(settings))))
        except InputError as error:
            raise InputError(f"trial {name}: {error}") from None
        sources[key] = jobs[-1].source
    return jobs


@contextmanager
def launched(
    command: str,
    path: Path,
    new: tuple[list[Trial], Mapping[str, Any]] | None,
    resources: Resources,
    log_results: Callable[[Store, SweepFolder], None],
    needs_ray: bool = False,
) -> Iterator[SweepFolder]:
    """Make the folder from `new` trials and options, or open it; run what is left; then hand it to the block.

    Nothing is written before every trial has been checked and Ray has answered. MLflow is brought up to date however
    the block ends, with `log_results` only if it ends well.
    """
    set_defaults(**_TUNE_ENVIRONMENT)
    with ExitStack() as stack:
        if new:
            jobs, tracker = _prepare_all((trial.name, trial.settings) for trial in new[0]), Tracker()
        else:
            sweep = SweepFolder(path)
            stack.enter_context(exclusive(sweep.path))
            left = [trial for trial in sweep.trials if trial.outcome["status"] in ("pending", "failed")]
            jobs = _prepare_all((trial.name, trial.run.settings) for trial in left)
            tracker = Tracker.resuming(sweep.path, sweep.identity)
        if jobs or needs_ray:
            ensure_compiled()
            for job in jobs:
                ensure_compiled(job.settings, job.settings.model)
            tracker.warm_up()
            stack.enter_context(ray_session(resources.address, resources.local_cpus))
        if new:
            sweep = SweepFolder.create(path, *new)
            stack.enter_context(exclusive(sweep.path))
            left = sweep.trials
        resume_command, status = resources.resume_command(command, sweep.path), "FAILED"

        def last_update(store: Store) -> None:
            if status == "FINISHED":
                log_results(store, sweep)
            sweep.sync(store, status)

        try:
            with advice_on_failure(resume_command):
                if jobs:
                    from edgetwin.sweeps.study import actors_per_trial, run_trials

                    actors = actors_per_trial(jobs, resources)
                    how = f"with {actors} actors" if actors else "in one process"
                    log.info(f"{len(jobs)} trials, each {how}. Folder: {sweep.path}")
                    tracker.send(lambda store: store.set_status(sweep.parent_run(store), "RUNNING"))
                    run_trials(sweep, dict(zip(left, jobs, strict=True)), replace(resources, actors=actors), tracker)
                yield sweep
                status = "FINISHED"
        except KeyboardInterrupt:
            status = "KILLED"
            raise
        finally:
            tracker.close(last_update, resume_command)
            for trial in sweep.trials:
                trial.run.tidy()


def raise_failures(sweep: SweepFolder, command: str) -> None:
    if failed := [trial for trial in sweep.trials if trial.outcome["status"] == "failed"]:
        for trial in failed:
            log.warning(f"Trial {trial.name} failed: {trial.outcome['error']}")
        raise RuntimeError(
            f"{len(failed)} of {len(sweep.trials)} trials failed. edgetwin {command} --resume tries them again"
        )
