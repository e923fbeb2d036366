"""The figures of the reproduction. Bars and bands are 95% intervals over seeds."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edgetwin.model.settings import Explore
from edgetwin.pipeline.display import plotting
from edgetwin.pipeline.display.labels import STYLES, method_label
from edgetwin.pipeline.display.plotting import (
    COLOURS,
    ENERGY_AXIS,
    MARKERS,
    PAGE_WIDTH_IN,
    bars,
    curve,
    figure,
    legend_below,
    log_scale,
)
from edgetwin.sweeps.paper.claims import delay_ratio
from edgetwin.sweeps.paper.data import Data
from edgetwin.sweeps.paper.design import FAMILIES, FULL_BUDGET

_FAMILY_TITLES = {"paper": "75 kbit packets", "congested": "300 kbit packets, fitted"}
# The budgets that only the paper has are told from the full one by their markers and dashes.
_BUDGET_STYLES: dict[tuple[int, int], dict[str, Any]] = {
    (10, 0): {"marker": "P", "linestyle": (0, (5, 2)), "markerfacecolor": "white"},
    (0, 100): {"marker": "d", "linestyle": (0, (4, 1.5, 1, 1.5)), "markerfacecolor": "white"},
    FULL_BUDGET: {},
}


def _line(name: str) -> tuple[str, dict[str, Any]]:
    return method_label(name, Explore(budget=FULL_BUDGET)), STYLES[name]


def _lines_from(start: str) -> dict[str, tuple[str, dict[str, Any]]]:
    """A method alone, and with each budget of exploration around it."""
    name = f"{start}_explored"
    return {start: _line(start)} | {
        "{}_{}_{}".format(start, *budget): (method_label(name, Explore(budget=budget)), STYLES[name] | style)
        for budget, style in _BUDGET_STYLES.items()
    }


METHODS = _lines_from("strongest") | _lines_from("policy")
METHODS |= {name: _line(name) for name in ("nearest", "game", "optimum")}


def _band(axes: Any, points: tuple[list[Any], list[Any]], label: str, style: dict[str, Any]) -> None:
    value, low, high = np.array(points[1]).T
    axes.plot(points[0], value, label=label, **style)
    axes.fill_between(points[0], np.maximum(low, value / 3), high, color=style["color"], alpha=0.13, linewidth=0)


def _single_ap(paths: Sequence[Path], data: Data) -> None:
    data = data.where(scenario="single-ap")
    lines = {
        "all_local": ("all on the device", {"color": plotting.GREY, "marker": "s"}),
        "all_mec": ("all on the server", {"color": plotting.GREY, "marker": "D", "linestyle": ":"}),
        "paper": ("the paper's allocator", STYLES["policy"]),
        "exact": ("exact allocator", STYLES["optimum"]),
    }
    with figure(paths, 5.2, 3.3) as axes:
        for method, line in lines.items():
            curve(axes, *data.where(method=method).curve("users"), *line)
        axes.set(xlabel="Users at one AP", ylabel=ENERGY_AXIS, xticks=data.distinct("users"), ylim=(0, None))
        legend_below(axes, 2)


def _loss(paths: Sequence[Path], data: Data) -> None:
    with figure(paths, PAGE_WIDTH_IN, 3.1, columns=2, sharey=True) as panels:
        for axes, aps in zip(panels, data.distinct("aps"), strict=True):
            for i, layers in enumerate(data.distinct("layers")):
                style = {"color": COLOURS[i], "marker": MARKERS[i], "markevery": (2 * i, 8)}
                label = f"{layers} hidden layer{'s' * (layers > 1)}"
                _band(axes, data.where(aps=aps, layers=layers).curve("epoch", "loss"), label, style)
            axes.set(title=f"congested-{aps}ap", xlabel="Epoch")
        panels[0].set(ylabel="Training loss (nats per output)", ylim=(0, None))
        legend_below(panels[0], 4)


def _regions(paths: Sequence[Path], data: Data) -> None:
    """The lower row is paired with the optimum, so its intervals are free of the snapshots' own spread."""
    with figure(paths, PAGE_WIDTH_IN, 6.4, rows=2, columns=2, sharex=True) as panels:
        for row, key, label in zip(
            panels, ("energy_j_per_mbit", "ratio_to_optimum"), (ENERGY_AXIS, "Ratio to the optimum"), strict=True
        ):
            for axes, family in zip(row, FAMILIES, strict=True):
                for method, line in METHODS.items():
                    curve(axes, *data.where(family=family, method=method).curve("ratio", key), *line)
                log_scale(axes.yaxis)
            row[0].set(ylabel=label)
        for (top, bottom), family in zip(panels.T, FAMILIES, strict=True):
            top.set(title=f"{family}-2ap: {_FAMILY_TITLES[family]}")
            bottom.set(xlabel="Users in region 1 : region 2")
        legend_below(panels[0, 0], 3)


def _shift(paths: Sequence[Path], data: Data) -> None:
    fixed = {"color": plotting.GREY}
    lines = {
        "adapting": ("adapting network", STYLES["policy"]),
        "fixed": ("fixed network", STYLES["policy"] | fixed),
        "adapting_explored": ("adapting + [10,100]", STYLES["policy_explored"]),
        "fixed_explored": ("fixed + [10,100]", STYLES["policy_explored"] | fixed),
        "strongest": METHODS["strongest"],
        "optimum": METHODS["optimum"],
    }
    change = (max(data.where(after=False).distinct("epoch")) + min(data.where(after=True).distinct("epoch"))) / 2
    with figure(paths, PAGE_WIDTH_IN, 3.7, columns=2, width_ratios=(3, 2)) as (energy, infeasible):
        for method, line in lines.items():
            _band(energy, data.where(method=method).curve("epoch"), *line)
            epochs, shares = data.where(method=method).curve("epoch", "infeasible_share")
            _band(infeasible, (epochs, list(100 * np.array(shares))), *line)
        log_scale(energy.yaxis)
        for axes, label in ((energy, ENERGY_AXIS), (infeasible, "Infeasible (%)")):
            axes.axvline(change, color=plotting.GREY, linewidth=0.8)
            axes.set(xlabel="Real snapshot (one per epoch)", ylabel=label, title="Users in the regions: 5:5, then 9:1")
        legend_below(energy, 3)


def _warm_start(paths: Sequence[Path], data: Data) -> None:
    with figure(paths, 5.2, 3.2) as axes:
        lines = ("warm", "going on from the 5:5 network", plotting.BLUE), ("anew", "training anew", plotting.GREY)
        for method, label, colour in lines:
            _band(
                axes,
                data.where(method=method).curve("epoch", "score_j_per_mbit"),
                label,
                {"color": colour, "marker": "o", "markersize": 3},
            )
        log_scale(axes.xaxis)
        axes.set(
            xlabel="Epochs since the users' ratio changed to 9:1",
            ylabel=ENERGY_AXIS,
            title="On validation snapshots; an infeasible one counts tenfold",
            ylim=(0, None),
        )
        legend_below(axes, 2)


def _three_aps(paths: Sequence[Path], data: Data) -> None:
    methods = ["nearest", "strongest", "policy", "game", "strongest_10_100", "policy_10_100", "optimum"]
    with figure(paths, PAGE_WIDTH_IN, 2.9, columns=2, sharey=True) as panels:
        for axes, family in zip(panels, FAMILIES, strict=True):
            labels, styles = zip(*(METHODS[method] for method in methods), strict=True)
            intervals = [data.where(family=family, method=method).interval() for method in methods]
            bars(axes, labels, intervals, styles, "#.3g")
            axes.set(title=f"{family}-3ap: {_FAMILY_TITLES[family]}", xlabel=ENERGY_AXIS)
        panels[0].invert_yaxis()


def _delays(paths: Sequence[Path], data: Data) -> None:
    targets = sorted(data.distinct("formula"))
    with figure(paths, PAGE_WIDTH_IN, 3.7, columns=2) as (local, server):
        for i, case in enumerate(data.distinct("case")):
            ratios = [delay_ratio(data.where(case=case, formula=target)) for target in targets]
            positions = list(np.arange(len(targets)) + 0.06 * (i - 0.5 if i < 2 else i - 3.5))
            curve(
                local if case.startswith("local") else server,
                positions,
                ratios,
                case,
                {"color": COLOURS[i], "marker": MARKERS[i]},
            )
        log_scale(server.yaxis)
        server.set_ylim(bottom=0.1)
        local.set_ylim(bottom=max(local.get_ylim()[0], 0))
        for axes, title in ((local, "Local queue (Geo/D/1)"), (server, "Server (processor sharing)")):
            axes.axhline(1, color=plotting.BLACK, linewidth=0.8, linestyle="--")
            axes.set_xticks(range(len(targets)), [f"1e{np.log10(target):.0f}" for target in targets])
            axes.set(title=title, xlabel="Loss probability by the formula")
        local.set(ylabel="Simulated losses / the formula's")
        local.figure.legend(loc="outside lower center", ncols=3)


FIGURES: dict[str, Callable[[Sequence[Path], Data], None]] = {
    "1-single-ap": _single_ap,
    "2-loss": _loss,
    "3-regions": _regions,
    "4-shift": _shift,
    "4-warm-start": _warm_start,
    "5-three-aps": _three_aps,
    "6-delays": _delays,
}
