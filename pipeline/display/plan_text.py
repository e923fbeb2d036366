"""A plan in words and tables, for the person who must act on it."""

import math

from pipeline.terminal import number, print_table
from solver.methods import Request, associate
from solver.plan import FLOW_FIELDS, Plan, report_aps
from twin.text import printable


def headline(plan: Plan, request: Request) -> str:
    start = f"Snapshot {plan.snapshot.name}:"
    if not plan.feasible:
        return printable(f"{start} {'undecided' if plan.feasible is None else 'infeasible'}: {plan.reason}.")
    strongest = associate("strongest", Request(plan.snapshot, request.scenario, request.problem)).energy_j_per_mbit
    saving = 1 - plan.energy_j_per_mbit / strongest
    if strongest == math.inf:
        against = "where the strongest AP is infeasible"
    elif abs(saving) < 1e-6:
        against = "the same as on the strongest AP"
    else:
        against = f"{abs(saving):.1%} {'less' if saving > 0 else 'more'} than on the strongest AP ({strongest:.4g})"
    gap = plan.gap
    proof = "" if gap is None else " Proved optimal." if gap < 1e-5 else f" Proved within {gap:.2%} of the optimum."
    return printable(f"{start} {plan.energy_j_per_mbit:.4g} J/Mbit for the worst user, {against}.{proof}")


def print_plan(plan: Plan, request: Request) -> None:
    print(headline(plan, request))
    if not plan.feasible:
        return
    reports = report_aps(plan, request.problem)
    print(
        printable(f"The worst user is {reports[0].worst_user} at AP {reports[0].name}: {reports[0].why}."), end="\n\n"
    )
    print_table(
        ("AP", "users", "J/Mbit", "subcarriers", "server load", "limited by", "worst user"),
        (
            (
                ap.name,
                str(ap.users),
                number(ap.energy_j_per_mbit),
                f"{ap.subcarriers:.1f} / {ap.max_subcarriers:g}",
                f"{ap.load:.3f} / {ap.max_load:.3f}",
                ap.binding,
                ap.worst_user,
            )
            for ap in reports
        ),
        text_columns=(0, 5, 6),
    )
    print()
    forms = dict(zip(FLOW_FIELDS, (".3g", ".3f", ".3g", ".0f", ".4g"), strict=True))
    print_table(
        ("user", "service", "AP", "subc.", "offload", "W", "cyc/slot", "J/Mbit"),
        (
            (user["user"], user["service"], user["ap"] or "-", *(number(user[k], form) for k, form in forms.items()))
            for user in plan.as_dict()["users"]
        ),
        text_columns=(0, 1, 2),
    )
    print()
