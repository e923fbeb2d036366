"""A plan in words and tables, for the person who must act on it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from edgetwin.pipeline.display.terminal import number, print_table
from edgetwin.solver.diagnosis import ApReport
from edgetwin.solver.methods import Request, associate
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.plan import FLOW_FIELDS, Plan, report_aps
from edgetwin.solver.problem import strongest
from edgetwin.twin.files.text import printable

_WORST_SHOWN = 10


def _outlook(plan: Plan, request: Request) -> str:
    if not request.problem.error_db or plan.outlook is None:
        return ""
    energy, chance, cost, error, draws = plan.outlook
    outage = f"{chance:.2%}" if chance else "none"
    return (
        f"\nWith {request.problem.error_db:g} dB of error, expect {number(energy)} J/Mbit. "
        f"Of {draws:,} drawn truths, {outage} had an outage. "
        f"Expected cost: {cost:.4g} \u00b1 {1.96 * error:.2g} J/Mbit."
    )


def _moves(plan: Plan, request: Request) -> str:
    if plan.moves is None:
        return ""
    present = Serving.of(plan.snapshot, 0.0).kept(strongest(request.problem))
    before = Objective(request.problem).evaluate(present).energy_j_per_mbit
    was = f"spends {before:.4g} J/Mbit" if before < math.inf else "is infeasible"
    lines = [printable(f"  {move['user']}: {move['from']} -> {move['to']}") for move in plan.moves]
    count = f"{len(lines)} handover{'s' * (len(lines) != 1)}"
    return "\n".join([f"\nThe present association {was}. {count}{':' if lines else '.'}", *lines])


def _proof(plan: Plan, request: Request) -> str:
    if (gap := plan.gap) is None:
        return ""
    if gap < 1e-5:
        return " Proved optimal."
    effects = {"interference": request.problem.shared_channels, "handovers": request.serving}
    left_out = " and ".join(name for name, counts in effects.items() if counts)
    return f" Proved within {gap:.2%} of the optimum" + (
        f", by a bound that leaves {left_out} out." if left_out else "."
    )


def headline(plan: Plan, request: Request) -> str:
    cut_short = "\nThe time limit cut the search short. More time, or a quieter machine, may give a better plan."
    return _verdict(plan, request) + cut_short * plan.cut_short + _outlook(plan, request) + _moves(plan, request)


def _verdict(plan: Plan, request: Request) -> str:
    start = f"Snapshot {plan.snapshot.name}{', as reported' if request.problem.error_db else ''}:"
    if not plan.feasible:
        return printable(f"{start} {'undecided' if plan.feasible is None else 'infeasible'}: {plan.reason}.")
    plain = associate("strongest", Request(plan.snapshot, request.scenario, request.problem)).energy_j_per_mbit
    saving = 1 - plan.energy_j_per_mbit / plain
    if plain == math.inf:
        against = "where the strongest AP is infeasible"
    elif abs(saving) < (5e-4 if request.problem.shared_channels else 1e-6):
        against = "the same as on the strongest AP"
    else:
        against = f"{abs(saving):.1%} {'less' if saving > 0 else 'more'} than on the strongest AP ({plain:.4g})"
    others = f" Mean {plan.mean_energy_j_per_mbit:.3g}, median {plan.median_energy_j_per_mbit:.3g}."
    return printable(
        f"{start} {plan.energy_j_per_mbit:.4g} J/Mbit for the worst user, {against}.{_proof(plan, request)}{others}"
    )


def _print_aps(reports: Sequence[ApReport], on_air: Mapping[str, Sequence[str]]) -> None:
    """`on_air` has each AP's channel and noise rise, or is empty where none share."""
    shared = ("channel", "noise rise") if on_air else ()
    print_table(
        ("AP", "users", "J/Mbit", "subcarriers", "server load", *shared, "limited by", "worst user"),
        (
            (
                ap.name,
                str(ap.users),
                number(ap.energy_j_per_mbit),
                f"{ap.subcarriers:.1f} / {ap.max_subcarriers:g}",
                f"{ap.load:.3f} / {ap.max_load:.3f}",
                *on_air.get(ap.name, ()),
                ap.binding,
                ap.worst_user,
            )
            for ap in reports
        ),
        text_columns=(0, 5 + len(shared), 6 + len(shared)),
    )
    print()


def _print_flows(flows: Sequence[Mapping[str, Any]]) -> None:
    forms = dict(zip(FLOW_FIELDS, (".3g", ".3f", ".3g", ".0f", ".4g"), strict=True))
    print_table(
        ("user", "service", "AP", "subc.", "offload", "W", "cyc/slot", "J/Mbit"),
        (
            (flow["user"], flow["service"], flow["ap"] or "-", *(number(flow[k], form) for k, form in forms.items()))
            for flow in flows
        ),
        text_columns=(0, 1, 2),
    )
    print()


def print_plan(plan: Plan, request: Request, show_all: bool) -> None:
    """The verdict, then APs and users: all of them if they are few or `show_all` is set, else the worst."""
    print(headline(plan, request))
    if not plan.feasible:
        return
    reports, fields = report_aps(plan, request.problem), plan.as_dict()
    flows, shared = fields["users"], request.problem.shared_channels
    on_air = {ap["ap"]: (str(ap["channel"]), f"{ap['noise_rise_db']:.1f} dB") for ap in fields["aps"] if shared}
    worst = reports[0]
    print(printable(f"The worst user is {worst.worst_user} at AP {worst.name}: {worst.why}."), end="\n\n")
    users = len(plan.snapshot.first_flow)
    if show_all or users <= _WORST_SHOWN:
        _print_aps(reports, on_air)
        _print_flows(flows)
        return
    # Many users tie at the top, so the one named above goes first.
    flows.sort(key=lambda flow: (flow["user"] != worst.worst_user, -flow["energy_j_per_mbit"]))
    shown = list(dict.fromkeys(flow["user"] for flow in flows))[:_WORST_SHOWN]
    _print_aps(reports[:_WORST_SHOWN], on_air)
    _print_flows([flow for flow in flows if flow["user"] in shown])
    aps = f"{_WORST_SHOWN} of {len(reports):,} APs in use and " if len(reports) > _WORST_SHOWN else ""
    print(f"These are the worst {aps}{_WORST_SHOWN} of {users:,} users. Add --all to list every one.", end="\n\n")
