"""What a sweep and the paper's reproduction both do around their trials: check, start Ray, record, clean up."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from edgetwin.model.settings import Settings
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.environment import set_defaults
from edgetwin.pipeline.cluster.runtime import Resources, ray_session
from edgetwin.pipeline.comparison.across import contenders_in
from edgetwin.pipeline.comparison.evaluation import unseen
from edgetwin.pipeline.comparison.own_methods import OwnMethods, rehearse
from edgetwin.pipeline.records.folders import exclusive
from edgetwin.pipeline.records.store import Store
from edgetwin.pipeline.records.tracking import Tracker
from edgetwin.pipeline.training.job import Job, prepare
from edgetwin.pipeline.training.run import advice_on_failure
from edgetwin.sweeps.curves import Untrained, run_comparisons
from edgetwin.sweeps.folder import SweepFolder, TrialFolder, trains
from edgetwin.sweeps.spec import Trial, scenario_key
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.plugins import kept_functions, load_functions
from edgetwin.twin.world.source import Source
from edgetwin.twin.world.sources import open_source

_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000",
    "RAY_AIR_NEW_OUTPUT": "0",
}


class New(NamedTuple):
    """A sweep that has no folder yet."""

    trials: list[Trial]
    options: Mapping[str, Any]
    references: Sequence[str] = ()  # The user's own methods, as FILE.py:FUNCTION


def _prepare_all(named: Iterable[tuple[str, Settings]], options: Mapping[str, Any], own: OwnMethods) -> list[Any]:
    """A `Job` for each trial, or an `Untrained` where the sweep trains nothing."""
    sources: dict[str, Source] = {}
    jobs: list[Job | Untrained] = []
    for name, settings in named:
        try:
            source = sources.get(key := scenario_key(settings))
            job = prepare(settings, source) if trains(options) else Untrained(settings, source or open_source(settings))
            if own and not source:
                contenders_in(settings, job.source, own, None, trained=trains(options))
                rehearse(own, settings, next(unseen(settings, job.source)), on_ray=True)
        except InputError as error:
            raise InputError(f"trial {name}: {error}") from None
        jobs.append(job)
        sources[key] = job.source
    return jobs


def _run(
    sweep: SweepFolder, jobs: dict[TrialFolder, Any], own: OwnMethods, resources: Resources, tracker: Tracker
) -> None:
    tracker.send(lambda store: store.set_status(sweep.parent_run(store), "RUNNING"))
    if not trains(sweep.options):
        log.info(f"{len(jobs)} trials, with nothing to train. Folder: {sweep.path}")
        run_comparisons(sweep, jobs, own, resources)
        return
    from edgetwin.sweeps.study import actors_per_trial, run_trials

    actors = actors_per_trial(list(jobs.values()), resources)
    log.info(
        f"{len(jobs)} trials, each {f'with {actors} actors' if actors else 'in one process'}. Folder: {sweep.path}"
    )
    run_trials(sweep, jobs, own, replace(resources, actors=actors), tracker)


@contextmanager
def launched(
    command: str,
    path: Path,
    new: New | None,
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
            options, own = new.options, load_functions(new.references)
            jobs, tracker = (
                _prepare_all(((trial.name, trial.settings) for trial in new.trials), options, own),
                Tracker(),
            )
        else:
            sweep = SweepFolder(path)
            stack.enter_context(exclusive(sweep.path))
            left = [trial for trial in sweep.trials if trial.outcome["status"] in ("pending", "failed")]
            options, own = sweep.options, kept_functions(sweep.path) if left else {}
            jobs = _prepare_all(((trial.name, trial.run.settings) for trial in left), options, own)
            tracker = Tracker.resuming(sweep.path, sweep.identity)
        if jobs or needs_ray:
            ensure_compiled()
            for job in jobs:
                ensure_compiled(job.settings, job.settings.model if trains(options) else None)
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
                    _run(sweep, dict(zip(left, jobs, strict=True)), own, resources, tracker)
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
