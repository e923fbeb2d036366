"""A comparison of methods as a table, with what a reader should not miss below it."""

from collections.abc import Sequence

from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.summary import CONTROLS, Row
from edgetwin.pipeline.display.labels import method_label
from edgetwin.pipeline.display.terminal import number, plus_minus, prefix_of, print_table


def _print_energies(methods: Sequence[Row], budget: Sequence[int]) -> None:
    factor, prefix = prefix_of(methods[-1]["energy_j_per_mbit"])
    print(f"Worst user's energy on {methods[0]['snapshots']} unseen snapshots, with 95% intervals\n")
    print_table(
        ("method", f"{prefix}J/Mbit", "/ optimum", "saving", "infeasible", "evals"),
        (
            (
                method_label(row["method"], budget),
                plus_minus(row, "energy_j_per_mbit", ".3f" if prefix else ".4f", factor),
                plus_minus(row, "ratio_to_optimum", ".3f"),
                number(row["saving"], ".0%"),
                number(row["infeasible_share"], ".1%"),
                number(row["evaluations"], ".0f"),
            )
            for row in methods
        ),
    )
    print("\nMeans leave out infeasible snapshots. Ratios, and savings over the strongest AP,")
    print("use the snapshots where both methods are feasible. Guarded search and the")
    print("optimum work on single links, so their evaluations understate their cost.")
    by_name = {row["method"]: row for row in methods}
    if (by_name.get("policy", {}).get("saving") or 0) < 0:
        print("Joining the strongest AP did better than the network alone.")
    ours, control = (
        by_name.get(name, {}).get("common_energy_j_per_mbit") for name in ("policy_explored", "strongest_explored")
    )
    if any(budget) and ours and control and control <= ours:
        print("Exploring around the strongest AP did at least as well as around the network.")


def _print_costs(methods: Sequence[Row], settings: Settings) -> None:
    by_name, outage = {row["method"]: row for row in methods}, settings.outage.cost_j_per_mbit
    stated_db, true_db = settings.channel.report_error_db, settings.true_errors.spread_db
    error = f"{true_db:g} dB of error" + (f", stated as {stated_db:g}" if stated_db != true_db else "")
    factor, prefix = prefix_of(by_name["optimum"]["cost_j_per_mbit"])
    print(f"Mean cost on {methods[0]['snapshots']} unseen snapshots with {error}, with 95% intervals\n")
    print_table(
        ("method", f"{prefix}J/Mbit", "outage", "/ optimum", "/ exact", "/ hedged", "ms"),
        (
            (
                method_label(row["method"], settings.explore.budget),
                plus_minus(row, "cost_j_per_mbit", ".3f" if prefix else ".4f", factor),
                number(row["infeasible_share"], ".2%"),
                *(plus_minus(row, f"ratio_to_{control}", ".3f") for control in ("optimum", "exact", "hedged")),
                number(row["time_ms"], ".1f"),
            )
            for row in methods
        ),
    )
    print(f"\nCost is the worst user's true energy, and {outage:g} J/Mbit for an outage. Ratios are paired.")
    margin_db = by_name["exact_margin"]["margin_db"]
    print(f"Only the optimum knows the truth. Validation set the margin to {margin_db:g} dB.")
    if "policy" in by_name:
        better = [name for name in CONTROLS if (by_name["policy"][f"ratio_to_{name}_low"] or 0) > 1]
        if better:
            labels = "; ".join(method_label(name, settings.explore.budget) for name in better)
            print(f"These did better than the network alone: {labels}.")


def print_comparison(methods: Sequence[Row], settings: Settings) -> None:
    if settings.uncertain:
        _print_costs(methods, settings)
    else:
        _print_energies(methods, settings.explore.budget)
    optimum = next(row for row in methods if row["method"] == "optimum")
    capped = settings.uncertain or settings.model.architecture == "graph"
    if capped and (optimum["energy_j_per_mbit"] or 0) > settings.outage.cost_j_per_mbit / 2:
        print("Energies are near the cost of an outage, above which none is told apart. Raise outage.cost_j_per_mbit.")
    for row in methods:
        if row is not optimum and (share := row.get("cut_short_share") or 0) > 0:
            label = method_label(row["method"], settings.explore.budget)
            print(f"{label}: evaluate.time_limit_s cut {share:.1%} of its answers short, so another run may differ.")
    if (unproved := optimum["unproved_share"]) and settings.may_share_channels:
        print(f"In {unproved:.1%} of snapshots the optimum is the best found: proofs leave out interference.")
    elif unproved:
        print(f"In {unproved:.1%} of snapshots the optimum is the best found in evaluate.time_limit_s, not proved.")
