"""`edgetwin train`: one run from settings to a finished folder, or the rest of an interrupted one."""

import shlex
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from edgetwin.model.settings import Settings
from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.pipeline.cluster.runtime import cluster_address, cores, ray_session
from edgetwin.pipeline.cluster.warmup import ensure_compiled
from edgetwin.pipeline.comparison.evaluation import baselines, judge_trained, with_policy
from edgetwin.pipeline.comparison.statistics import feasible_mean
from edgetwin.pipeline.display.terminal import number, progress
from edgetwin.pipeline.records.folders import exclusive, fresh_path
from edgetwin.pipeline.records.run_folder import RunFolder
from edgetwin.pipeline.records.tracking import Tracker
from edgetwin.pipeline.training.actors import Actors
from edgetwin.pipeline.training.job import Job, prepare
from edgetwin.pipeline.training.loop import train
from edgetwin.twin.errors import InputError, log

# For the paper's network more solvers would only wait for the learner: see docs/performance.md.
DEFAULT_ACTORS = 2


@contextmanager
def _started(job: Job, solvers: int | None, address: str | None) -> Iterator[Actors]:
    if solvers == 0:
        if address:
            raise InputError("--actors 0 runs in this process, so --address would do nothing. Drop one of them.")
        yield Actors(job.settings, job.encoder)
        return
    with ray_session(address, max(cores(), solvers or 1)):
        from edgetwin.pipeline.training.ray_actors import RayActors, check_capacity, free_cpus

        solvers = solvers or max(1, free_cpus(DEFAULT_ACTORS))
        check_capacity(solvers, f"--actors {solvers}")
        log.info(f"{solvers} solver actor{'s' * (solvers > 1)} on {cluster_address(address) or 'a local Ray'}.")
        with closing(RayActors(job.settings, job.encoder, solvers)) as actors:
            yield actors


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


def _complete(job: Job, actors: Actors, folder: RunFolder, tracker: Tracker) -> None:
    checkpoint = folder.checkpoint()
    tracker.send(lambda store: store.sync(folder))
    with progress("Epochs", job.settings.train.epochs, checkpoint.epoch if checkpoint else 0) as update:
        for segment in train(job, actors, checkpoint):
            folder.save(segment)
            tracker.send(lambda store: store.sync(folder))
            stop_if_asked()
            checkpoint = segment.checkpoint
            update(checkpoint.epoch, f"loss {number(float(feasible_mean(segment.columns['loss'])), '.3f')}")
    assert checkpoint is not None
    log.info("Comparing methods on unseen snapshots.")
    contenders = baselines(job.settings, job.source) + with_policy(job.settings)
    results = judge_trained(job, actors, checkpoint, contenders)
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


def start(settings: Settings, label: str, out: Path | None, solvers: int | None, address: str | None) -> RunFolder:
    job, path, tracker = prepare(settings), fresh_path(out, label), Tracker()
    ensure_compiled(settings, settings.model)
    tracker.warm_up()
    with _started(job, solvers, address) as actors:
        folder = RunFolder.create(path, settings)
        log.info(f"Run folder: {folder.path}")
        with exclusive(folder.path), _recorded(folder, tracker):
            _complete(job, actors, folder, tracker)
    return folder


def resume(path: Path, solvers: int | None, address: str | None) -> RunFolder:
    """A finished run is only brought up to date in MLflow."""
    folder = RunFolder(path)
    tracker = Tracker(folder.identity)
    with exclusive(folder.path), ExitStack() as stack:
        if not folder.finished:
            job = prepare(folder.settings)
            ensure_compiled(job.settings, job.settings.model)
            tracker.warm_up()
            actors = stack.enter_context(_started(job, solvers, address))
        with _recorded(folder, tracker):
            if not folder.finished:
                _complete(job, actors, folder, tracker)
    return folder
