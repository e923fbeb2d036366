"""A plan in words and tables, for the person who must act on it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from edgetwin.pipeline.display.terminal import amount, number, print_table
from edgetwin.pipeline.planning.report import MOST_TRAFFIC, all_must_offload
from edgetwin.pipeline.planning.traffic_text import print_grants, print_traffic, traffic_line
from edgetwin.solver.diagnosis import ApReport
from edgetwin.solver.headroom import MOST_LOSS_DB
from edgetwin.solver.methods import Request, associate
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.plan import Plan, report_aps, worst_user
from edgetwin.solver.problem import strongest
from edgetwin.twin.files.text import printable

_WORST_SHOWN = 10
# With outages this likely, a headroom on the reported losses would mislead.
_NO_HEADROOM_FROM = 0.05

Report = Mapping[str, Any]


def _energy(j_per_mbit: float | None, form: str = ".4g") -> str:
    return amount(j_per_mbit, "J/Mbit", form)


def _local_users(plan: Plan) -> str:
    if plan.allocation is None:
        return ""
    offloads = np.bincount(plan.snapshot.owner, plan.allocation.offload_probability >= 0.5) > 0
    if 2 * offloads.sum() >= len(offloads):
        return ""
    return (
        f"\n{np.sum(~offloads):,} of {len(offloads):,} users do most of their computing themselves, so this plan says "
        "little about the network. If their work must reach a server, set urllc.offload or delay_tolerant.offload to "
        "required."
    )


def _outlook(plan: Plan, request: Request) -> str:
    if not request.problem.error_db or plan.outlook is None:
        return ""
    energy, chance, cost, error, draws = plan.outlook
    outage = f"{chance:.2%}" if chance else "none"
    return (
        f"\nWith {request.problem.error_db:g} dB of error, expect {_energy(energy) if chance < 1 else 'an outage'}. "
        f"Of {draws:,} drawn truths, {outage} had an outage. "
        f"Expected cost: {cost:.4g} \u00b1 {1.96 * error:.2g} J/Mbit."
    )


def _moves(plan: Plan, request: Request) -> str:
    if plan.moves is None:
        return ""
    present = Serving.of(plan.snapshot, 0.0).kept(strongest(request.problem))
    before = Objective(request.problem).evaluate(present).energy_j_per_mbit
    was = f"spends {_energy(before)}" if before < math.inf else "is infeasible"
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


def _leads_with_traffic(plan: Plan, request: Request) -> bool:
    return bool(plan.feasible) and all_must_offload(plan.snapshot, request.scenario)


def _remarks(plan: Plan, request: Request) -> str:
    cut_short = "\nThe search was cut short by its limit on time or work, so there may be a better plan."
    return _local_users(plan) + cut_short * plan.cut_short + _outlook(plan, request) + _moves(plan, request)


def headline(plan: Plan, request: Request, details_follow: bool = False) -> str:
    """Where every flow must offload, traffic goes before energy, which is then left to the details if they follow."""
    start = printable(f"Snapshot {plan.snapshot.name}{', as reported' if request.problem.error_db else ''}:")
    if _leads_with_traffic(plan, request):
        start += f" {traffic_line(plan, request.scenario)}"
        if details_follow:
            return start
    return f"{start} {_verdict(plan, request)}{_remarks(plan, request)}"


def _verdict(plan: Plan, request: Request) -> str:
    if not plan.feasible:
        return printable(f"{'undecided' if plan.feasible is None else 'infeasible'}: {plan.reason}.")
    plain = associate("strongest", Request(plan.snapshot, request.scenario, request.problem)).energy_j_per_mbit
    saving = 1 - plan.energy_j_per_mbit / plain
    if plain == math.inf:
        against = "where the strongest AP is infeasible"
    elif abs(saving) < 5e-4:
        against = "the same as on the strongest AP"
    else:
        against = f"{abs(saving):.1%} {'less' if saving > 0 else 'more'} than on the strongest AP ({_energy(plain)})"
    others = " Mean {}, median {}.".format(
        *(_energy(e, ".3g") for e in (plan.mean_energy_j_per_mbit, plan.median_energy_j_per_mbit))
    )
    return printable(f"{_energy(plan.energy_j_per_mbit)} for the worst user, {against}.{_proof(plan, request)}{others}")


def print_mends(report: Report) -> None:
    texts = [mend["text"] for mend in report["mends"]]
    rest = [f"and {len(texts) - _WORST_SHOWN:,} more, which --json --all lists"] * (len(texts) > _WORST_SHOWN)
    if texts:
        print("To mend it:", *(printable(f"  {text}") for text in texts[:_WORST_SHOWN] + rest), sep="\n", end="\n\n")


def _headroom(headroom: Report, plan: Plan, request: Request) -> str:
    if plan.outlook and (chance := plan.outlook.outage_probability) > _NO_HEADROOM_FROM:
        return f"No headroom: the error in the reports alone brings an outage {chance:.0%} of the time."
    # On shared channels, loss on every link weakens the interference too, and would read as safer than the plan is.
    key, links = ("own_link", "each user's own link") if request.problem.shared_channels else ("loss", "every link")
    loss = f"over {MOST_LOSS_DB:g} dB more loss"
    traffic = f"over {MOST_TRAFFIC:g} times the traffic"
    # Rounded down, so that what is printed still holds.
    if (ap := headroom[f"{key}_ap"]) is not None:
        loss = f"{math.floor(10 * headroom[f'{key}_db']) / 10:.1f} dB more loss on {links} (AP {ap} gives way first)"
    if (ap := headroom["traffic_ap"]) is not None:
        traffic = f"{math.floor(100 * headroom['traffic_share']):,}% more traffic (AP {ap} gives way first)"
    return printable(f"Headroom: {loss}, or {traffic}{', as reported' * bool(request.problem.error_db)}.")


def _print_services(services: Sequence[Report]) -> None:
    print_table(
        ("service", "flows", "worst draws", "median draws", "worst sends", "median sends"),
        (
            (
                row["service"],
                f"{row['flows']:,}",
                *(amount(row[key], "W", ".3g") for key in ("worst_w", "median_w")),
                *("-" if row[key] is None else f"{row[key]:.1f} dBm" for key in ("worst_dbm", "median_dbm")),
            )
            for row in services
        ),
    )
    print()


def _print_aps(
    reports: Sequence[ApReport], usage: Mapping[str, Report], on_air: Mapping[str, Sequence[str]], shared_server: bool
) -> None:
    """`on_air` has each AP's channel and noise rise, or is empty where none share."""
    shared = ("channel", "noise rise") if on_air else ()
    print_table(
        ("AP", "users", "energy", "subcarriers", "blocks", "server load", "cores", *shared, "limited by", "worst user"),
        (
            (
                ap.name,
                str(ap.users),
                _energy(ap.energy_j_per_mbit),
                f"{ap.subcarriers:.1f} / {ap.max_subcarriers:g}",
                "{blocks:.1f} / {max_blocks:.4g}".format(**usage[ap.name]),
                "shared" if shared_server else f"{ap.load:.3f} / {ap.max_load:.3f}",
                "{cores:.2f} / {max_cores}".format(**usage[ap.name]),
                *on_air.get(ap.name, ()),
                ap.binding,
                ap.worst_user,
            )
            for ap in reports
        ),
        text_columns=(0, 7 + len(shared), 8 + len(shared)),
    )
    print()


def _print_flows(flows: Sequence[Mapping[str, Any]]) -> None:
    print_table(
        ("user", "service", "AP", "subc.", "offload", "sends", "cyc/slot", "energy"),
        (
            (
                flow["user"],
                flow["service"],
                flow["ap"] or "-",
                number(flow["subcarriers"], ".4g" if flow["subcarriers"] > 999 else ".3g"),
                number(flow["offload_probability"], ".3f"),
                amount(flow["tx_power_w"], "W", ".3g"),
                number(flow["cpu_cycles_per_slot"], ".0f"),
                _energy(flow["energy_j_per_mbit"]),
            )
            for flow in flows
        ),
        text_columns=(0, 1, 2),
    )
    print()
    print_grants(flows)


def print_details(plan: Plan, request: Request, report: Report, show_all: bool) -> None:
    """What follows the headline. APs and users are all listed if they are few or `show_all` is set, else the worst."""
    if not plan.feasible:
        print_mends(report)
        return
    reports, fields = report_aps(plan, request.problem), plan.as_dict()
    flows, shared = fields["users"], request.problem.shared_channels
    on_air = {ap["ap"]: (str(ap["channel"]), f"{ap['noise_rise_db']:.1f} dB") for ap in fields["aps"] if shared}
    worst, why = worst_user(plan, reports)
    lines = [printable(f"The worst user is {worst}{why}."), _headroom(report["headroom"], plan, request)]
    if _leads_with_traffic(plan, request):
        print_traffic(report, None if show_all else _WORST_SHOWN)
        lines = [lines[1], "", f"Energy: {_verdict(plan, request)}{_remarks(plan, request)}", lines[0]]
    print(*lines, sep="\n", end="\n\n")
    _print_services(report["services"])
    usage = {row["ap"]: row for row in report["usage"]}
    users = len(plan.snapshot.first_flow)
    if show_all or users <= _WORST_SHOWN:
        _print_aps(reports, usage, on_air, request.scenario.server.shared)
        _print_flows(flows)
        return
    # Many users tie at the top, so the one named above goes first.
    flows.sort(key=lambda flow: (flow["user"] != worst, -flow["energy_j_per_mbit"]))
    shown = list(dict.fromkeys(flow["user"] for flow in flows))[:_WORST_SHOWN]
    _print_aps(reports[:_WORST_SHOWN], usage, on_air, request.scenario.server.shared)
    _print_flows([flow for flow in flows if flow["user"] in shown])
    aps = f"{_WORST_SHOWN} of {len(reports):,} APs in use and " if len(reports) > _WORST_SHOWN else ""
    print(f"These are the worst {aps}{_WORST_SHOWN} of {users:,} users. Add --all to list every one.", end="\n\n")
