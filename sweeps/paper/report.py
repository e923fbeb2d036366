"""The report: one HTML file with the figures inside it."""

import base64
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from edgetwin.pipeline.display.terminal import number
from edgetwin.pipeline.results.statistics import Interval, mean_interval
from edgetwin.sweeps.paper.claims import Claim, catch_up_epochs, delay_ratio
from edgetwin.sweeps.paper.data import Data
from edgetwin.sweeps.paper.design import FAMILIES, SHIFT_CHECKPOINT_EPOCHS, Scale
from edgetwin.sweeps.paper.figures import FIGURES, METHODS
from edgetwin.sweeps.paper.shift import CAUGHT_UP
from edgetwin.sweeps.results import column
from edgetwin.twin.files.storage import write_bytes


def _with_interval(interval: Interval, form: str) -> str:
    return f"{number(interval.value, form)} \u00b1 {number(interval.high - interval.value, form)}"


def _method_rows(data: Data) -> list[list[str]]:
    rows = []
    for method in (method for method in METHODS if method in data.distinct("method")):
        rows.append([METHODS[method][0]])
        for family in FAMILIES:
            own = data.where(family=family, method=method)
            rows[-1] += [
                _with_interval(own.interval(), ".3f"),
                number(own.interval().value / data.where(family=family, method="nearest").interval().value, ".0%"),
                number(own.interval("infeasible_share").value, ".1%"),
                "-" if method == "optimum" else number(own.interval("evaluations").value, ".0f"),
            ]
    return rows


def _drift(tables: Mapping[str, Data]) -> dict[str, Any]:
    monitor, epochs = tables["4-monitor"].rows, catch_up_epochs(tables["4-warm-start"])
    delays = column(monitor, "delay_snapshots")
    return {
        "seeds": len(monitor),
        "delay": f"{number(delays.min(), '.0f')} to {number(delays.max(), '.0f')}",
        "false_alarms": int(column(monitor, "false_alarms").sum()),
        "steady": int(column(monitor, "steady_snapshots").sum()),
        "every": SHIFT_CHECKPOINT_EPOCHS,
        "margin": f"{CAUGHT_UP - 1:.0%}",
        **{method: ", ".join(f"{value:.0f}" for value in values) for method, values in epochs.items()},
        "saved": _with_interval(mean_interval(epochs["anew"] - epochs["warm"]), ".0f"),
    }


def _optimistic(data: Data) -> list[str]:
    """Every case whose whole interval lies above its formula."""
    found = []
    for case in data.distinct("case"):
        ratios = {target: delay_ratio(data.where(case=case, formula=target)) for target in data.distinct("formula")}
        if above := [f"{ratio.value:.3g} times at {target:g}" for target, ratio in ratios.items() if ratio.low > 1]:
            found.append(f"{case}: {', '.join(above)}")
    return found


def write_report(
    folder: Path, tables: Mapping[str, Data], claims: list[Claim], scale: Scale, identity: Mapping[str, Any]
) -> None:
    template = jinja2.Template(
        (Path(__file__).parent / "report.html").read_text("utf-8"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    single_ap_infeasible = column(tables["1-single-ap"].where(scenario="single-ap").rows, "infeasible_share")
    page = template.render(
        claims=claims,
        tally=Counter(claim.verdict for claim in claims),
        images={name: base64.b64encode((folder / "figures" / f"{name}.png").read_bytes()).decode() for name in FIGURES},
        regions=_method_rows(tables["3-regions"]),
        three_aps=_method_rows(tables["5-three-aps"]),
        single_ap_infeasible=f"{single_ap_infeasible.max():.1%}",
        drift=_drift(tables),
        optimistic=_optimistic(tables["6-delays"]),
        replications=len(tables["6-delays"].distinct("seed")),
        scale=scale,
        quick=identity["options"]["quick"],
        versions=", ".join(f"{name} {version}" for name, version in identity["versions"].items()),
    )
    write_bytes(folder / "report.html", page.encode())
