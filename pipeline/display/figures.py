"""The figures of one run."""

from pathlib import Path

import numpy as np

from edgetwin.model.features import Arrays
from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.statistics import feasible_mean
from edgetwin.pipeline.comparison.summary import Row
from edgetwin.pipeline.display.labels import method_label
from edgetwin.pipeline.display.plotting import (
    BLACK,
    BLUE,
    COST_AXIS,
    ENERGY_AXIS,
    GREEN,
    GREY,
    VERMILION,
    error_bars,
    figure,
    log_scale,
)
from edgetwin.twin.snapshot import Floats


def block_means(values: Floats, blocks: int) -> Floats:
    return np.array([feasible_mean(block) for block in np.array_split(values, min(blocks, len(values)))])


def _draw_training(path: Path, history: Arrays, settings: Settings) -> None:
    budget = settings.explore.budget
    with figure([path], 8.0, 3.3, columns=2) as (loss, energy):
        loss.plot(block_means(history["epoch"] + 1, 200), block_means(history["loss"], 200), color=BLUE)
        loss.set(xlabel="Epoch", ylabel="Training loss")
        # The graph network's loss falls a hundredfold in its first epochs.
        if settings.model.architecture == "graph":
            log_scale(loss.yaxis)
        else:
            loss.set_ylim(bottom=0)
        curves = [("proposed", "network alone", BLUE), ("best", f"best explored, [{budget[0]},{budget[1]}]", GREEN)]
        curves += [("served", "serving the real network", GREY)] * ("alarm" in history)
        for name, label, colour in curves:
            energies = block_means(history[f"{name}_j_per_mbit"], 40)
            energy.plot(block_means(history["epoch"] + 1, 40), energies, color=colour, label=label)
        known = np.isfinite(history["validation_j_per_mbit"])
        validation = history["epoch"][known] + 1, history["validation_j_per_mbit"][known]
        energy.plot(*validation, "o", color=VERMILION, label="network alone, validation")
        for number, epoch in enumerate(np.flatnonzero(history.get("alarm", []))):
            energy.axvline(epoch, color=BLACK, linestyle=":", label=None if number else "drift alarm")
        energy.set(xlabel="Epoch", ylabel=COST_AXIS if settings.uncertain else ENERGY_AXIS, ylim=(0, None))
        energy.figure.legend(loc="outside upper right", ncols=3)


def _draw_comparison(path: Path, methods: list[Row], settings: Settings) -> None:
    labels = [method_label(row["method"], settings.explore.budget) for row in methods]
    measure, label = ("cost_j_per_mbit", COST_AXIS) if settings.uncertain else ("energy_j_per_mbit", ENERGY_AXIS)
    colours = [BLUE if row["method"].startswith("policy") else GREY for row in methods]
    with figure([path], 8.0, 1.0 + 0.28 * len(methods), columns=2, sharey=True, width_ratios=(3, 1)) as (left, right):
        for axes, name, scale in ((left, measure, 1), (right, "infeasible_share", 100)):
            values, errors = error_bars([[row[name], row[f"{name}_low"], row[f"{name}_high"]] for row in methods])
            axes.barh(labels, scale * np.nan_to_num(values), xerr=scale * errors, color=colours, height=0.65)
            axes.grid(visible=False, axis="y")
        left.invert_yaxis()
        left.set(xlabel=label, title=f"{methods[0]['snapshots']} unseen snapshots, 95% intervals", xlim=(0, None))
        right.set(xlabel="Outage (%)" if settings.uncertain else "Infeasible (%)")


def draw_run(folder: Path, history: Arrays, methods: list[Row], settings: Settings) -> None:
    _draw_training(folder / "training.png", history, settings)
    _draw_comparison(folder / "comparison.png", methods, settings)
