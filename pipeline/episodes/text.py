"""A comparison of controllers as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from edgetwin.pipeline.display.terminal import TextTable, amount, number, plus_minus
from edgetwin.twin.scenario import Scenario

_KNOBS = {
    "hysteresis_db": "{:g} dB",
    "time_to_trigger_s": "{:g} s",
    "price_share": "{:g} of the price",
    "filter_coefficient": "filter {:g}",
    "load_offset_db": "an offset of {:g} dB",
    "admission_load": "admission up to {:.0%}",
    "rescue_db": "rescue at {:g} dB",
}


def controller_label(row: Mapping[str, Any]) -> str:
    """Controllers go by the names that --method takes."""
    return f"{row['method']} (lower bound)" if row["bound_only"] else row["method"]


def _settings_used(row: Mapping[str, Any]) -> str:
    knobs = [form.format(row[name]) for name, form in _KNOBS.items() if row.get(name) is not None]
    listed = " and ".join(filter(None, (", ".join(knobs[:-1]), *knobs[-1:])))
    return f"{row['method']} used {listed}." if knobs else ""


def controllers_table(rows: Sequence[Mapping[str, Any]], scenario: Scenario) -> TextTable:
    handover, paired = scenario.handover, "ratio_to_hindsight" in rows[0] and len(rows) > 1
    age = f"{handover.delay_steps} step{'s' * (handover.delay_steps > 1)} old" if handover.delay_steps else "fresh"
    episodes = f"{rows[0]['episodes']} episode{'s' * (rows[0]['episodes'] > 1)}"
    return TextTable(
        f"{episodes}, {rows[0]['steps']:,} steps in all. Reports are {age}. Intervals are 95%, over episodes.",
        ("controller", "cost", *["/ hindsight"] * paired, "J/Mbit", "outage", "handovers", "ping-pongs", "ms"),
        [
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
        ],
        [
            f"A step costs the worst user's J/Mbit, or {scenario.outage.cost_j_per_mbit:g} for an outage, "
            f"and {handover.price_j_per_mbit:g} for each handover.",
            "Handovers and ping-pongs are per user-minute.",
            *filter(None, map(_settings_used, rows)),
        ],
    )
