"""`edgetwin train`: one run from settings to a finished folder, or the rest of an interrupted one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from edgetwin.model.own.code import OwnCode
from edgetwin.model.policy import Policies, Policy
from edgetwin.model.settings import Settings
from edgetwin.model.stored import StoredPolicy
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.comparison.evaluation import Evaluation, unseen
from edgetwin.pipeline.comparison.own_methods import OwnMethods, check_names, rehearse
from edgetwin.pipeline.display.terminal import number, progress
from edgetwin.pipeline.episodes.controllers import Controller
from edgetwin.pipeline.episodes.simulating import Simulation
from edgetwin.pipeline.records.folders import fresh_path
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.records.tracking import Tracker, warm_up
from edgetwin.pipeline.results.statistics import feasible_mean
from edgetwin.pipeline.training.job import Job, prepare
from edgetwin.pipeline.training.loop import train
from edgetwin.pipeline.training.run_folder import RunFolder
from edgetwin.pipeline.training.segments import Checkpoint
from edgetwin.solver.catalogue import CONTROLLERS
from edgetwin.twin.errors import log
from edgetwin.twin.files.plugins import keep_functions, kept_functions, load_functions

# For the paper's network more solvers would only wait for the learner: see docs/reference/performance.md.
DEFAULT_ACTORS = 2


def trained_policy(job: Job, checkpoint: Checkpoint) -> Policies:
    return {"": [Policy(StoredPolicy(job.encoder, checkpoint.weights, job.settings))]}


def pool_for(job: Job, resources: Resources) -> Pool:
    return Pool(resources, DEFAULT_ACTORS, partial(ensure_compiled, job.settings, job.settings.model))


def rehearse_own_code(job: Job) -> None:
    """Two epochs in this process, so that a fault shows before anything is started or written."""
    if job.encoder.code.network or job.encoder.code.rule:
        two_epochs = job.settings.train.model_copy(update={"epochs": 2, "validation_snapshots": 1})
        next(train(replace(job, settings=job.settings.model_copy(update={"train": two_epochs})), Pool(), None))
        # It has run now, by the user's own wish.
        job.encoder.code.trust()


def _ready(job: Job, own: OwnMethods, resources: Resources) -> Pool:
    """The user's code is tried now, rather than after the training."""
    ensure_compiled(settings := job.settings, settings.model)
    rehearse_own_code(job)
    if settings.moving:
        check_names(own, CONTROLLERS, "controller")
        for method in own.values():
            next(Controller(method, settings).play(next(iter(Simulation(settings).episodes[0]()))))
    else:
        check_names(own, Evaluation(settings, job.source).usual)
        rehearse(own, settings, unseen(settings, job.source)[0])
    warm_up("edgetwin.pipeline.training.logged_model")
    return pool_for(job, resources)


def _complete(job: Job, pool: Pool, folder: RunFolder, tracker: Tracker, own: OwnMethods) -> None:
    settings, checkpoint = job.settings, folder.checkpoint()
    tracker.send(folder.sync)
    with progress("Epochs", settings.train.epochs, checkpoint.epoch if checkpoint else 0) as update:
        for segment in train(job, pool, checkpoint):
            folder.save(segment)
            tracker.send(folder.sync)
            stop_if_asked()
            checkpoint = segment.checkpoint
            update(checkpoint.epoch, f"loss {number(float(feasible_mean(segment.columns['loss'])), '.3f')}")
    assert checkpoint is not None
    if not np.isfinite(folder.history()["loss"]).any():
        log.warning("No candidate was feasible, so the network learned nothing. Explore more, or lighten the load.")
    log.info("Comparing methods on unseen snapshots.")
    # Where users move, the user's own enter as controllers instead, which may ask for the present APs.
    methods = {} if settings.moving else own
    policy, controllers = trained_policy(job, checkpoint), None
    evaluation = Evaluation(settings, job.source, policy, methods, known_rule=job.encoder.code.rule)
    evaluation.check()
    results = evaluation.run(Runner(pool))
    if settings.moving:
        log.info("Comparing controllers on unseen episodes.")
        # A controller of the user's may keep state, so it stays in this process.
        simulation = Simulation(settings, policy, own)
        controllers = simulation.report(simulation.run(Runner(None if own else pool)))
    folder.finish(job.encoder, results, controllers)


def start(
    settings: Settings, label: str, out: Path | None, resources: Resources, references: Sequence[str] = ()
) -> RunFolder:
    """`references` name the user's own methods, as FILE.py:FUNCTION."""
    job, path, own = prepare(settings), fresh_path(out, label), load_functions(references)
    with _ready(job, own, resources) as pool:
        # Before the wait for CPUs, so that a run that never gets them can be resumed.
        folder = RunFolder.create(path, settings, references)
        log.info(f"Run folder: {folder.path}")
        with folder.working("train", resources) as tracker:
            _complete(job, pool, folder, tracker, own)
    return folder


def resume(path: Path, resources: Resources, references: Sequence[str] = ()) -> RunFolder:
    """A finished run is only brought up to date in MLflow. `references` add to the stored methods, or replace them."""
    if not (folder := RunFolder(path)).finished:
        OwnCode.of(folder.settings).check_trusted(path)
    with folder.working("train", resources) as tracker:
        if not folder.finished:
            job, given = prepare(folder.settings), load_functions(references)
            with _ready(job, own := kept_functions(folder.path, but=given) | given, resources) as pool:
                keep_functions(references, folder.path)
                _complete(job, pool, folder, tracker, own)
        elif references:
            log.warning(f"This run is finished, so --with changes nothing. Use it in: edgetwin evaluate {path}")
    return folder
