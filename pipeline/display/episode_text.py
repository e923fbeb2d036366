"""A comparison of controllers as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from edgetwin.pipeline.display.terminal import amount, number, plus_minus, print_table
from edgetwin.twin.scenario import Scenario

_KNOBS = {"hysteresis_db": "{:g} dB", "time_to_trigger_s": "{:g} s", "price_share": "{:g} of the price"}


def controller_label(row: Mapping[str, Any]) -> str:
    return f"{row['method']} (lower bound)" if row["bound_only"] else row["method"]


def print_controllers(rows: Sequence[Mapping[str, Any]], scenario: Scenario) -> None:
    handover, paired = scenario.handover, "ratio_to_hindsight" in rows[0] and len(rows) > 1
    age = f"{handover.delay_steps} step{'s' * (handover.delay_steps > 1)} old" if handover.delay_steps else "fresh"
    episodes = f"{rows[0]['episodes']} episode{'s' * (rows[0]['episodes'] > 1)}"
    print(f"{episodes}, {rows[0]['steps']:,} steps in all. Reports are {age}. Intervals are 95%, over episodes.\n")
    print_table(
        ("controller", "cost", *["/ hindsight"] * paired, "J/Mbit", "outage", "handovers", "ping-pongs", "ms"),
        (
            (
                controller_label(row),
                plus_minus(row, "cost_j_per_mbit", "#.3g" if row["cost_j_per_mbit"] < 0.01 else ".3f"),
                *([plus_minus(row, "ratio_to_hindsight", ".2f")] if paired else []),
                amount(row["energy_j_per_mbit"], form=".3g"),
                number(row["outage_share"], ".1%"),
                plus_minus(row, "handovers_per_user_minute", ".1f"),
                number(row["ping_pongs_per_user_minute"], ".1f"),
                number(row["time_ms"] or None, ".1f"),
            )
            for row in rows
        ),
    )
    print(f"\nA step costs the worst user's J/Mbit, or {scenario.outage.cost_j_per_mbit:g} for an outage,", end=" ")
    print(f"and {handover.price_j_per_mbit:g} for each handover.\nHandovers and ping-pongs are per user-minute.")
    for row in rows:
        if knobs := [form.format(row[name]) for name, form in _KNOBS.items() if row[name] is not None]:
            print(f"{row['method']} used {' and '.join(knobs)}.", end=" ")
    print()
