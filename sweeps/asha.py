"""Ray's ASHA, with rungs that outlive a Tune run: they are filled again from the scores in the sweep's folder."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ray.tune.schedulers import ASHAScheduler

from edgetwin.sweeps.folder import SweepFolder, TrialFolder
from edgetwin.sweeps.trial import SCORE, validation_score


class _Entrant(NamedTuple):
    """A trial as the rungs know it: by its number in the sweep, since Tune's ids are new in each run."""

    trial_id: int


def _reported(trial: TrialFolder) -> Iterator[dict[str, float]]:
    """What the trial has told ASHA so far. Its last checkpoint, that of a trained network, is never judged."""
    checkpoint = trial.run.checkpoint(with_state=False)
    last_epoch = checkpoint.epoch if checkpoint and checkpoint.finished else None
    for columns in trial.run.segments():
        if (epoch := int(columns["epoch"][-1]) + 1) != last_epoch:
            yield {"epoch": epoch, SCORE: validation_score(columns, trial.run.settings)}
    # A kill may have come between the verdict and the checkpoint that it was given on.
    if stopped_on := trial.outcome.get("stopped_on"):
        yield {"epoch": stopped_on["epoch"], SCORE: float(stopped_on["score"])}


class Asha(ASHAScheduler):
    def __init__(self, sweep: SweepFolder) -> None:
        trains = [trial.run.settings.train for trial in sweep.trials]
        longest = max(train.epochs for train in trains)
        first_cut = min(max(longest // 8, *(train.checkpoint_epochs for train in trains)), longest)
        super().__init__("epoch", SCORE, "min", max_t=longest, grace_period=first_cut, reduction_factor=2)
        for number, trial in enumerate(sweep.trials):
            super().on_trial_add(None, _Entrant(number))
            # What a rung holds does not depend on the order, and the verdicts of the time stand.
            for result in _reported(trial):
                super().on_trial_result(None, _Entrant(number), result)

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        return str(super().on_trial_result(tune_controller, _Entrant(trial.config["number"]), result))

    def _leave_the_rungs_alone(self, *arguments: Any, **named: Any) -> None:
        """Every trial is entered from the start, and stays."""

    on_trial_add = on_trial_complete = on_trial_remove = _leave_the_rungs_alone
