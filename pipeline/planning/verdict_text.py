"""A verification in words and a table."""

import numpy as np

from edgetwin.pipeline.display.terminal import amount, number, prefix_of, print_table
from edgetwin.pipeline.planning.report import offloaded_mbps
from edgetwin.twin.files.text import printable
from edgetwin.twin.simulation.verdict import CONFIDENCE, TOLERANCE, Delivery, Estimate, Verification
from edgetwin.twin.snapshot import NO_AP, Floats

_WORST_SHOWN = 10
_BREACHES = {
    "late": "miss the URLLC target",
    "unserved": "offload more than their link or server carries",
    "energy": "spend more than promised",
}
_VERDICTS = {True: "ok", False: "FAILS", None: "open"}


def _interval(estimate: Estimate, flow: int, form: str = ".4g", factor: float = 1.0, unit: str = "") -> str:
    value, low, high = (number(factor * part[flow], form) for part in estimate)
    return f"{value}{unit}" if low == high else f"{value}{unit} ({low} to {high})"


def _spent(estimate: Estimate, flow: int) -> str:
    factor, prefix = prefix_of(estimate.value[flow])
    return _interval(estimate, flow, factor=factor, unit=f" {prefix}J/Mbit" * bool(np.isfinite(estimate.value[flow])))


def _targets(verification: Verification) -> Floats:
    assert verification.late_targets is not None
    return verification.late_targets


def _conclusion(verification: Verification) -> str:
    flows, high, targets = len(verification.snapshot.users), verification.late_share.high, _targets(verification)
    if verification.passed:
        short = verification.snapshot.urllc
        late = f" At most {high.max():.2g} of any URLLC flow is late, against {targets[high.argmax()]:g}."
        return f"Passed: all {flows:,} flows keep their promises.{late if short.any() else ''}"
    if verification.passed is None:
        return (
            f"Undecided: nothing failed, but the run was too short to pass {verification.verdicts.count(None):,} of "
            f"{flows:,} flows. Their intervals are all that it shows. Raise --simulate-for."
        )
    broken = verification.broken
    breaches = [
        f"{broken[name].sum():,} of {flows:,} flows {text}" for name, text in _BREACHES.items() if broken[name].any()
    ]
    return f"Failed: {'; '.join(breaches + verification.faults[:3])}."


def _delay(ms: float) -> str:
    return f"{ms:.3g} ms" if np.isfinite(ms) else "-"


def _print_delivery(verification: Verification, delivery: Delivery, flows: list[int]) -> None:
    offered_mbps = offloaded_mbps(verification.snapshot, verification.allocation)
    print()
    print_table(
        ("user", "offered, Mbit/s", "goodput", "mean delay to the server", "longest"),
        (
            (
                verification.snapshot.users[flow],
                number(offered_mbps[flow], ".4g"),
                _interval(delivery.goodput_mbps, flow),
                _delay(delivery.mean_delay_ms[flow]),
                _delay(delivery.longest_delay_ms[flow]),
            )
            for flow in flows
        ),
    )


def print_verification(verification: Verification, show_all: bool) -> None:
    snapshot, plan, verdicts = verification.snapshot, verification.allocation, verification.verdicts
    print(printable(_conclusion(verification)), end="\n\n")
    flows = list(range(len(verdicts)))
    if cut := not show_all and len(flows) > _WORST_SHOWN:
        excess = verification.energy_j_per_mbit.high / plan.energy_j_per_mbit - 1
        nearness = np.maximum(verification.late_share.high / _targets(verification), excess / TOLERANCE)
        flows.sort(key=lambda flow: (verdicts[flow] is not False, verdicts[flow] is not None, -nearness[flow]))
    print_table(
        ("user", "AP", "promised", "spent", "late or lost", "unserved", ""),
        (
            (
                snapshot.users[flow],
                "-" if plan.ap[flow] == NO_AP else snapshot.aps[plan.ap[flow]],
                amount(plan.energy_j_per_mbit[flow], "J/Mbit"),
                _spent(verification.energy_j_per_mbit, flow),
                _interval(verification.late_share, flow, ".2g") if snapshot.urllc[flow] else "",
                "" if snapshot.urllc[flow] else _interval(verification.unserved_share, flow, ".1%"),
                _VERDICTS[verdicts[flow]],
            )
            for flow in flows[: _WORST_SHOWN if cut else None]
        ),
        text_columns=(0, 1, 6),
    )
    if verification.delivery:
        _print_delivery(verification, verification.delivery, flows[: _WORST_SHOWN if cut else None])
    print(f"\nIntervals are {CONFIDENCE:.0%}. Energy and unserved traffic are allowed {TOLERANCE:.0%}.", end=" ")
    print(f"These are the {_WORST_SHOWN} flows nearest to failing; --all lists all.\n" if cut else "\n")
