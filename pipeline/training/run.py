"""`edgetwin train`: one run from settings to a finished folder, or the rest of an interrupted one."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from edgetwin.model.policy import Policy
from edgetwin.model.settings import Settings
from edgetwin.model.stored import StoredPolicy
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.comparison.evaluation import baselines, judge_trained, unseen, with_policy
from edgetwin.pipeline.comparison.judging import Contender
from edgetwin.pipeline.comparison.own_methods import OwnMethods, beside, check_names, rehearse
from edgetwin.pipeline.display.terminal import number, progress
from edgetwin.pipeline.episodes.comparison import compare, episodes_of_source
from edgetwin.pipeline.episodes.controllers import CONTROLLERS, Controller
from edgetwin.pipeline.records.folders import exclusive, fresh_path
from edgetwin.pipeline.records.tracking import Tracker
from edgetwin.pipeline.results.statistics import feasible_mean
from edgetwin.pipeline.training.actors import Actors
from edgetwin.pipeline.training.job import Job, prepare
from edgetwin.pipeline.training.launch import session, start_actors
from edgetwin.pipeline.training.logged_run import sync_run
from edgetwin.pipeline.training.loop import train
from edgetwin.pipeline.training.run_folder import RunFolder
from edgetwin.twin.errors import log
from edgetwin.twin.files.plugins import keep_functions, kept_functions, load_functions

# For the paper's network more solvers would only wait for the learner: see docs/reference/performance.md.
DEFAULT_ACTORS = 2


def _actors(job: Job, resources: Resources) -> Actors:
    return start_actors(job.settings, job.encoder, resources, DEFAULT_ACTORS)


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


def _contenders(job: Job, own: OwnMethods) -> list[Contender]:
    """Where users move, the user's own enter as controllers instead, which may ask for the present APs."""
    ours = baselines(job.settings, job.source) + with_policy(job.settings)
    return ours if job.settings.moving else beside(ours, own)


def _check_own(job: Job, own: OwnMethods, resources: Resources) -> None:
    """Now, rather than after the training."""
    if not own:
        return
    settings = job.settings
    if settings.moving:
        check_names(own, CONTROLLERS, "controller")
        judged, _ = episodes_of_source(job.source, settings)
        for method in own.values():
            next(Controller(method, settings).play(next(iter(judged()))))
    else:
        _contenders(job, own)
        rehearse(own, settings, next(unseen(settings, job.source)), on_ray=resources.actors != 0)


def _complete(job: Job, actors: Actors, folder: RunFolder, tracker: Tracker, own: OwnMethods) -> None:
    checkpoint = folder.checkpoint()
    tracker.send(lambda store: sync_run(store, folder))
    with progress("Epochs", job.settings.train.epochs, checkpoint.epoch if checkpoint else 0) as update:
        for segment in train(job, actors, checkpoint):
            folder.save(segment)
            tracker.send(lambda store: sync_run(store, folder))
            stop_if_asked()
            checkpoint = segment.checkpoint
            update(checkpoint.epoch, f"loss {number(float(feasible_mean(segment.columns['loss'])), '.3f')}")
    assert checkpoint is not None
    log.info("Comparing methods on unseen snapshots.")
    results = judge_trained(job, actors, checkpoint, _contenders(job, own))
    controllers = None
    if job.settings.moving:
        log.info("Comparing controllers on unseen episodes.")
        policy = Policy(StoredPolicy(job.encoder, checkpoint.weights, job.settings))
        controllers = compare(job.settings, *episodes_of_source(job.source, job.settings), policy, own)
    folder.finish(job.encoder, results, controllers)


@contextmanager
def _recorded(folder: RunFolder, tracker: Tracker, resources: Resources) -> Iterator[None]:
    """However the block ends, MLflow hears of it and the user learns how to go on."""
    resume_command, status = resources.resume_command("train", folder.path), "FAILED"
    try:
        with advice_on_failure(resume_command):
            yield
    except KeyboardInterrupt:
        status = "KILLED"
        raise
    finally:
        tracker.close(lambda store: sync_run(store, folder, status), resume_command)
        folder.tidy()


def start(
    settings: Settings, label: str, out: Path | None, resources: Resources, references: Sequence[str] = ()
) -> RunFolder:
    """`references` name the user's own methods, as FILE.py:FUNCTION."""
    job, path, tracker, own = prepare(settings), fresh_path(out, label), Tracker(), load_functions(references)
    ensure_compiled(settings, settings.model)
    _check_own(job, own, resources)
    tracker.warm_up()
    with session(resources):
        # Before the wait for CPUs, so that a run that never gets them can be resumed.
        folder = RunFolder.create(path, settings)
        keep_functions(references, folder.path)
        log.info(f"Run folder: {folder.path}")
        with exclusive(folder.path), _recorded(folder, tracker, resources), closing(_actors(job, resources)) as actors:
            _complete(job, actors, folder, tracker, own)
    return folder


def resume(path: Path, resources: Resources, references: Sequence[str] = ()) -> RunFolder:
    """A finished run is only brought up to date in MLflow. `references` add to the stored methods, or replace them."""
    folder = RunFolder(path)
    tracker = Tracker.resuming(folder.path, folder.identity)
    with exclusive(folder.path):
        if folder.finished:
            if references:
                log.warning(f"This run is finished, so --with changes nothing. Use it in: edgetwin evaluate {path}")
            with _recorded(folder, tracker, resources):
                return folder
        job, given = prepare(folder.settings), load_functions(references)
        own = kept_functions(folder.path, but=given) | given
        ensure_compiled(job.settings, job.settings.model)
        _check_own(job, own, resources)
        keep_functions(references, folder.path)
        tracker.warm_up()
        with session(resources), _recorded(folder, tracker, resources), closing(_actors(job, resources)) as actors:
            _complete(job, actors, folder, tracker, own)
    return folder
