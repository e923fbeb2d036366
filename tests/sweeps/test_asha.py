"""ASHA across a resume: real sweep folders and the sweep's own scheduler and recorder, fed with set scores.

Ray is imported late: it reads at import whether to stay on loopback, which the cluster's tests must set first.
"""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from edgetwin import api
from edgetwin.pipeline.training.run_folder import RunFolder
from edgetwin.pipeline.training.segments import Checkpoint, Segment
from edgetwin.sweeps.folder import SweepFolder
from edgetwin.sweeps.spec import Trial

pytestmark = pytest.mark.slow
TRIALS, STEP = 6, 10
# The first trial is the longest, so the rungs must not move once it has left.
EPOCHS = [160] + [80] * (TRIALS - 1)


def arrivals(seed):
    """(trial, epoch, score), two trials at a time. Scores fall with training, and one is infinite."""
    rng = np.random.default_rng(seed)
    left, order = {number: list(range(STEP, EPOCHS[number] + 1, STEP)) for number in range(TRIALS)}, []
    level = rng.uniform(1, 2, TRIALS)
    while left:
        number = int(rng.choice(list(left)[:2]))
        epoch = left[number].pop(0)
        order.append(
            (number, epoch, np.inf if (number, epoch) == (4, 20) else level[number] + rng.uniform(9, 19) / epoch)
        )
        left = {key: epochs for key, epochs in left.items() if epochs}
    return order


def stopped_by_rays_own(order):
    from ray.tune.schedulers import ASHAScheduler

    from edgetwin.sweeps.trial import SCORE

    asha, stopped = ASHAScheduler("epoch", SCORE, "min", max_t=160, grace_period=20, reduction_factor=2), {}
    for number in range(TRIALS):
        asha.on_trial_add(None, SimpleNamespace(trial_id=number))
    for number, epoch, score in order:
        if number not in stopped and epoch < EPOCHS[number]:
            verdict = asha.on_trial_result(None, SimpleNamespace(trial_id=number), {"epoch": epoch, SCORE: score})
            stopped |= {number: epoch} if verdict == "STOP" else {}
    return stopped


def new_asha(sweep):
    from edgetwin.sweeps.asha import Asha

    return Asha(sweep)


def report(sweep, asha, number, epoch, score):
    from edgetwin.sweeps.study import _Recorder
    from edgetwin.sweeps.trial import SCORE, Envelope

    """As Tune hands on a trial's result: to the scheduler, then to the callbacks."""
    columns = {"epoch": np.arange(epoch - STEP, epoch), "validation_infeasible_share": np.zeros(STEP)}
    columns["validation_j_per_mbit"] = np.full(STEP, score if np.isfinite(score) else np.nan)
    finished, trial = epoch == EPOCHS[number], SimpleNamespace(config={"number": number})
    result = {"envelope": Envelope(Segment(Checkpoint(epoch, finished, {}), columns))}
    result |= {} if finished else {"epoch": epoch, SCORE: float(score)}
    result["done"] = asha.on_trial_result(None, trial, result) == "STOP"
    _Recorder(sweep, {}, SimpleNamespace(send=lambda _: None), print).on_trial_result(0, [], trial, result)


def stopped_in(sweep, order, resume_every):
    shutil.copytree(sweep.path, path := Path(f"every-{resume_every}"))
    sweep = SweepFolder(path)
    for position, (number, epoch, score) in enumerate(order):
        if position % resume_every == 0:
            asha = new_asha(sweep)
        if sweep.trials[number].outcome["status"] == "pending":
            report(sweep, asha, number, epoch, score)
    outcomes = {number: trial.outcome for number, trial in enumerate(sweep.trials)}
    return {number: o["stopped_on"]["epoch"] for number, o in outcomes.items() if o["status"] == "stopped"}


@pytest.fixture
def sweep(folder):
    values = [{"train.epochs": n, "train.checkpoint_epochs": STEP, "seed": seed} for seed, n in enumerate(EPOCHS)]
    return SweepFolder.create(folder / "new", [Trial({}, api.load_scenario(overrides=v)) for v in values], {})


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("seed", range(3))
def test_a_resumed_sweep_stops_the_same_trials_at_the_same_epochs(sweep, seed):
    expected = stopped_by_rays_own(order := arrivals(seed))
    assert 1 < len(expected) < TRIALS
    for resume_every in (len(order), 7, 1):
        assert stopped_in(sweep, order, resume_every) == expected


def test_a_kill_between_a_verdict_and_its_checkpoint_loses_neither_verdict_nor_score(sweep, monkeypatch):
    asha = new_asha(sweep)
    for number, epoch, score in ((0, 10, 9), (0, 20, 1), (1, 10, 9), (2, 10, 9)):
        report(sweep, asha, number, epoch, score)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(RunFolder, "save", lambda *_: 1 / 0)
        report(sweep, asha, 1, 20, 5)
    # Against the first trial's score alone, this one would be stopped.
    report(sweep, new_asha(sweep), 2, 20, 2)
    assert [trial.outcome["status"] for trial in sweep.trials[:3]] == ["pending", "stopped", "pending"]
