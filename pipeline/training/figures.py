"""The figures of one run."""

from pathlib import Path

import numpy as np

from edgetwin.model.features import Arrays
from edgetwin.model.settings import Settings
from edgetwin.pipeline.display.labels import STYLES, method_label
from edgetwin.pipeline.display.plotting import (
    BLACK,
    BLUE,
    COST_AXIS,
    ENERGY_AXIS,
    GREY,
    PAGE_WIDTH_IN,
    figure,
    legend_below,
    log_scale,
)
from edgetwin.pipeline.results.statistics import feasible_mean
from edgetwin.twin.snapshot import Floats


def block_means(values: Floats, blocks: int) -> Floats:
    return np.array([feasible_mean(block) for block in np.array_split(values, min(blocks, len(values)))])


def draw_training(paths: list[Path], history: Arrays, settings: Settings) -> None:
    with figure(paths, PAGE_WIDTH_IN, 3.3, columns=2) as (loss, energy):
        loss.plot(block_means(history["epoch"] + 1, 200), block_means(history["loss"], 200), color=BLUE)
        loss.set(xlabel="Epoch", ylabel="Training loss")
        # The graph network's loss falls a hundredfold in its first epochs.
        if settings.model.architecture == "graph":
            log_scale(loss.yaxis)
        else:
            loss.set_ylim(bottom=0)
        alone, explored = (method_label(name, settings.explore) for name in ("policy", "policy_explored"))
        curves = [("proposed", alone, STYLES["policy"]), ("best", explored, STYLES["policy_explored"])]
        curves += [("served", "serving the real network", {"color": GREY})] * ("alarm" in history)
        for name, label, style in curves:
            energies = block_means(history[f"{name}_j_per_mbit"], 40)
            energy.plot(block_means(history["epoch"] + 1, 40), energies, label=label, **style | {"marker": ""})
        known = np.isfinite(history["validation_j_per_mbit"])
        validation = history["epoch"][known] + 1, history["validation_j_per_mbit"][known]
        energy.plot(*validation, label=f"{alone}, on validation snapshots", linestyle="", **STYLES["policy"])
        for number, epoch in enumerate(np.flatnonzero(history.get("alarm", []))):
            energy.axvline(epoch, color=BLACK, linestyle=":", label=None if number else "drift alarm")
        energy.set(xlabel="Epoch", ylabel=COST_AXIS if settings.uncertain else ENERGY_AXIS, ylim=(0, None))
        legend_below(energy, 3)
