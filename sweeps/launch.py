"""What a sweep and the paper's reproduction both do around their trials: check, start Ray, record, clean up."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from edgetwin.model.own.code import OwnCode
from edgetwin.model.policy import Policies
from edgetwin.model.settings import Settings
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.environment import set_defaults
from edgetwin.pipeline.cluster.runtime import Resources, ray_session
from edgetwin.pipeline.comparison.evaluation import Evaluation, check_all, unseen
from edgetwin.pipeline.comparison.own_methods import OwnMethods, check_choice, check_names, rehearse
from edgetwin.pipeline.display.terminal import progress
from edgetwin.pipeline.records.tracking import Tracker, warm_up
from edgetwin.pipeline.training.job import prepare
from edgetwin.pipeline.training.run import rehearse_own_code
from edgetwin.sweeps.folder import SweepFolder, TrialFolder
from edgetwin.sweeps.spec import Trial, scenario_key
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.plugins import kept_functions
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

    trials: Sequence[Trial]
    options: Mapping[str, Any]
    create: Callable[[], SweepFolder]
    own: OwnMethods
    policies: Policies


def _prepare_all(
    named: Iterable[tuple[str, Settings]], options: Mapping[str, Any], own: OwnMethods, policies: Policies
) -> list[Any]:
    """A `Job` for each trial, or an `Evaluation` where the sweep trains nothing."""
    sources: dict[str, Source] = {}
    jobs: list[Any] = []
    rehearsed = set()
    for name, settings in named:
        try:
            if is_new := (key := scenario_key(settings)) not in sources:
                sources[key] = open_source(settings)
            evaluation = Evaluation(settings, sources[key], policies, own, options.get("methods"))
            jobs.append(prepare(settings, sources[key]) if options.get("trains", True) else evaluation)
            if options.get("trains", True) and (code := repr((settings.model, settings.explore))) not in rehearsed:
                rehearsed.add(code)
                rehearse_own_code(jobs[-1])
            if is_new:
                check_names(own, usual := Evaluation(settings, sources[key]).usual)
                rehearse(own, settings, unseen(settings, sources[key])[0])
        except InputError as error:
            raise InputError(f"trial {name}: {error}") from None
    if jobs and not options.get("trains", True):
        check_all(jobs, options.get("against"))
    elif jobs and options.get("against"):
        check_choice([options["against"]], [*own, *(options.get("methods") or usual)], "against ")
    return jobs


def _run(
    sweep: SweepFolder, jobs: dict[TrialFolder, Any], own: OwnMethods, resources: Resources, tracker: Tracker
) -> None:
    tracker.send(lambda store: store.set_status(sweep.mlflow_run(store).info.run_id, "RUNNING"))
    if sweep.trains:
        from edgetwin.sweeps.study import actors_per_trial, run_trials

        actors = actors_per_trial(list(jobs.values()), resources)
        log.info(
            f"{len(jobs)} trials, each {f'with {actors} actors' if actors else 'in one process'}. Folder: {sweep.path}"
        )
        run_trials(sweep, jobs, own, replace(resources, actors=actors), tracker)
        return
    log.info(f"{len(jobs)} trials, with nothing to train. Folder: {sweep.path}")
    trials = {trial.run.path: trial for trial in jobs}
    with progress("Trials", len(sweep.trials), done := len(sweep.trials) - len(jobs)) as update:
        for path, results in sweep.judge({trial.run.path: job for trial, job in jobs.items()}, resources):
            trials[path].fail(results) if isinstance(results, str) else trials[path].finish_untrained(results)
            update(done := done + 1, f"{trials[path].outcome['status']}: {trials[path].name}")


@contextmanager
def launched(command: str, path: Path, new: New | None, resources: Resources) -> Iterator[SweepFolder]:
    """Make the `new` folder, or open the one at `path`; run what is left; then hand it to the block.

    Nothing is written before every trial has been checked and Ray, if trainings need it, has answered.
    """
    set_defaults(**_TUNE_ENVIRONMENT)
    with ExitStack() as stack:
        if new:
            options, own = new.options, new.own
            jobs = _prepare_all(((trial.name, trial.settings) for trial in new.trials), options, own, new.policies)
        else:
            for trial in (sweep := SweepFolder(path)).trials:
                if trial.outcome["status"] in ("pending", "failed"):
                    OwnCode.of(trial.run.settings).check_trusted(path)
            tracker = stack.enter_context(sweep.working(command, resources))
            left = [trial for trial in sweep.trials if trial.outcome["status"] in ("pending", "failed")]
            options, (own, policies) = (
                sweep.options,
                (kept_functions(sweep.path), sweep.policies()) if left else ({}, {}),
            )
            jobs = _prepare_all(((trial.name, trial.run.settings) for trial in left), options, own, policies)
        for job in jobs:
            ensure_compiled(job.settings, job.settings.model if options.get("trains", True) else None)
        if jobs and (options.get("trains", True) or resources.address):
            warm_up("edgetwin.pipeline.training.logged_model")
            stack.enter_context(ray_session(resources.address, resources.local_cpus))
        if new:
            tracker = stack.enter_context((sweep := new.create()).working(command, resources))
            left = sweep.trials
        if jobs:
            _run(sweep, dict(zip(left, jobs, strict=True)), own, resources, tracker)
        yield sweep


def raise_failures(sweep: SweepFolder, command: str) -> None:
    if failed := [trial for trial in sweep.trials if trial.outcome["status"] == "failed"]:
        for trial in failed:
            log.warning(f"Trial {trial.name} failed: {trial.outcome['error']}")
        raise RuntimeError(
            f"{len(failed)} of {len(sweep.trials)} trials failed. edgetwin {command} --resume tries them again"
        )
