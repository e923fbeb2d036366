"""Experiment 4: the users move from 5:5 to 9:1, and the twin must notice and retrain."""

from itertools import islice
from typing import Any

import numpy as np

from edgetwin.model.policy import Policy
from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.judging import Contender, Judging
from edgetwin.pipeline.results.statistics import feasible_mean, penalised
from edgetwin.pipeline.results.table import Row
from edgetwin.pipeline.training.run_folder import RunFolder
from edgetwin.sweeps.paper.design import AFTER, BEFORE, FULL_BUDGET, Scale
from edgetwin.twin.files.loading import load
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.world.drift import Monitor, scheduled_snapshots
from edgetwin.twin.world.sources import open_source

MONITOR_SEEDS = 10
_STEADY_SNAPSHOTS = 10_000
_MOST_DELAY = 1000
_BLOCKS = 16
# A network has caught up once it is within this factor of where training anew ends.
CAUGHT_UP = 1.1


def run_monitor(seed: int, scale: Scale) -> list[Row]:
    """False alarms in a long steady stretch, and how many snapshots after the change the alarm comes."""
    change = {"at_epoch": _STEADY_SNAPSHOTS, "region_weights": AFTER}
    settings = load(Settings, "congested-2ap", {"users.region_weights": BEFORE, "drift.changes": [change]}, "reproduce")
    monitor, real = Monitor(2, settings.drift), scheduled_snapshots(open_source(settings), seed)
    false_alarms = sum(map(monitor.observe, islice(real, _STEADY_SNAPSHOTS)))
    delay = next((n for n, snapshot in enumerate(islice(real, _MOST_DELAY), 1) if monitor.observe(snapshot)), None)
    return [
        {"seed": seed, "steady_snapshots": _STEADY_SNAPSHOTS, "false_alarms": false_alarms, "delay_snapshots": delay}
    ]


def timeline(adapting: RunFolder, fixed: RunFolder) -> list[Row]:
    """Every method on the real snapshots that the adapting run served, in blocks of epochs."""
    settings: Settings = adapting.settings
    policy, history = Policy(fixed.path), adapting.history()
    contenders = [
        Contender("fixed", "policy", propose=policy.propose),
        Contender("fixed_explored", "policy", FULL_BUDGET, propose=policy.propose),
        Contender("strongest", "strongest"),
        Contender("optimum", "exact"),
    ]
    real = list(islice(scheduled_snapshots(open_source(settings), settings.seed), settings.train.epochs))
    results = Judging(settings, real, contenders)(range(len(real)))
    energies = {name: results.figure(name, "energy_j_per_mbit")[0] for name in results.methods}
    energies |= {"adapting": history["served_j_per_mbit"], "adapting_explored": history["served_explored_j_per_mbit"]}
    shift = settings.drift.changes[0].at_epoch
    return [
        {"seed": settings.seed, "method": method, "epoch": float(block.mean() + 0.5), "after": bool(block[0] >= shift)}
        | {
            "energy_j_per_mbit": float(feasible_mean(values[block])),
            "infeasible_share": float(np.isinf(values[block]).mean()),
        }
        for method, values in energies.items()
        for half in (np.arange(shift), np.arange(shift, settings.train.epochs))
        for block in np.array_split(half, _BLOCKS // 2)
    ]


def warm_start(adapting: RunFolder, anew: RunFolder) -> list[Row]:
    """Both networks alone on the same validation snapshots of 9:1, against epochs since the change."""
    rows: list[Row] = []
    for method, run, start in (("warm", adapting, adapting.settings.drift.changes[0].at_epoch), ("anew", anew, 0)):
        history = run.history()
        scores = penalised(history["validation_j_per_mbit"], history["validation_infeasible_share"])
        rows += [
            {
                "seed": run.settings.seed,
                "method": method,
                "epoch": int(epoch + 1 - start),
                "score_j_per_mbit": scores[epoch],
            }
            for epoch in np.flatnonzero(np.isfinite(history["validation_infeasible_share"]))
            if epoch >= start
        ]
    return rows


def epochs_to_catch_up(epochs: Any, scores: Floats, anew_scores: Floats) -> float:
    """The first epoch at which a network is as good as the last quarter of training anew; at most its last."""
    target = CAUGHT_UP * anew_scores[-max(1, len(anew_scores) // 4) :].mean()
    return float(epochs[np.argmax(scores <= target)] if (scores <= target).any() else epochs[-1])
