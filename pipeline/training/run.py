"""`edgetwin train`: one run from settings to a finished folder, or the rest of an interrupted one."""

import shlex
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from model.settings import Settings
from pipeline.crew import Crew
from pipeline.evaluation import baselines, judge_trained, with_policy
from pipeline.folders import exclusive, fresh_path
from pipeline.interrupts import stop_if_asked
from pipeline.job import Job, prepare
from pipeline.run_folder import RunFolder
from pipeline.runtime import cluster_address, cores, ray_session
from pipeline.statistics import feasible_mean
from pipeline.terminal import number, progress
from pipeline.tracking import Tracker
from pipeline.training import train
from pipeline.warmup import ensure_compiled
from twin.errors import InputError, log

# On the presets more solvers would only wait for the learner: see docs/performance.md.
DEFAULT_ACTORS = 2


@contextmanager
def _hired(job: Job, actors: int | None, address: str | None) -> Iterator[Crew]:
    if actors == 0:
        if address:
            raise InputError("--actors 0 runs in this process, so --address would do nothing. Drop one of them.")
        yield Crew(job.settings, job.encoder)
        return
    with ray_session(address, max(cores(), actors or 1)):
        from pipeline.actors import RayCrew, check_capacity, free_cpus

        actors = actors or max(1, free_cpus(DEFAULT_ACTORS))
        check_capacity(actors, f"--actors {actors}")
        log.info(f"{actors} solver actor{'s' * (actors > 1)} on {cluster_address(address) or 'a local Ray'}.")
        with closing(RayCrew(job.settings, job.encoder, actors)) as crew:
            yield crew


@contextmanager
def advice_on_failure(resume_command: str) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        advice = f"What was checkpointed is whole. Continue with: {resume_command}"
        if isinstance(error, KeyboardInterrupt):
            log.warning(f"Interrupted. {advice}")
        error.add_note(advice)
        raise


def _complete(job: Job, crew: Crew, folder: RunFolder, tracker: Tracker) -> None:
    checkpoint = folder.checkpoint()
    tracker.send(lambda store: store.sync(folder))
    with progress("Epochs", job.settings.train.epochs, checkpoint.epoch if checkpoint else 0) as update:
        for segment in train(job, crew, checkpoint):
            folder.save(segment)
            tracker.send(lambda store: store.sync(folder))
            stop_if_asked()
            checkpoint = segment.checkpoint
            update(checkpoint.epoch, f"loss {number(float(feasible_mean(segment.columns['loss'])), '.3f')}")
    assert checkpoint is not None
    log.info("Comparing methods on unseen snapshots.")
    contenders = baselines(job.settings, job.source) + with_policy(job.settings)
    results = judge_trained(job, crew, checkpoint, contenders)
    folder.finish(job.encoder, results)


@contextmanager
def _recorded(folder: RunFolder, tracker: Tracker) -> Iterator[None]:
    """However the block ends, MLflow hears of it and the user learns how to go on."""
    resume_command, status = f"edgetwin train --resume {shlex.quote(str(folder.path))}", "FAILED"
    try:
        with advice_on_failure(resume_command):
            yield
    except KeyboardInterrupt:
        status = "KILLED"
        raise
    finally:
        tracker.close(lambda store: store.sync(folder, status), resume_command)
        folder.tidy()


def start(settings: Settings, label: str, out: Path | None, actors: int | None, address: str | None) -> RunFolder:
    job, path, tracker = prepare(settings), fresh_path(out, label), Tracker()
    ensure_compiled()
    tracker.warm_up()
    with _hired(job, actors, address) as crew:
        folder = RunFolder.create(path, settings)
        log.info(f"Run folder: {folder.path}")
        with exclusive(folder.path), _recorded(folder, tracker):
            _complete(job, crew, folder, tracker)
    return folder


def resume(path: Path, actors: int | None, address: str | None) -> RunFolder:
    """A finished run is only brought up to date in MLflow."""
    folder = RunFolder(path)
    tracker = Tracker(folder.identity)
    with exclusive(folder.path), ExitStack() as stack:
        if not folder.finished:
            job = prepare(folder.settings)
            ensure_compiled()
            tracker.warm_up()
            crew = stack.enter_context(_hired(job, actors, address))
        with _recorded(folder, tracker):
            if not folder.finished:
                _complete(job, crew, folder, tracker)
    return folder
