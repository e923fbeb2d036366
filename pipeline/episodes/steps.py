"""One controller's steps, as JSON and as the rows of a table."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from edgetwin.pipeline.episodes.run import Step
from edgetwin.pipeline.results.table import Row
from edgetwin.solver.plan import FLOW_FIELDS, Plan, make_plan, moves_of
from edgetwin.twin.scenario import Scenario

STEP_COLUMNS: dict[str, type] = {"episode": str, "time_s": float, "snapshot": str}
STEP_COLUMNS |= {"user": str, "service": str, "ap": str} | dict.fromkeys(FLOW_FIELDS, float)
STEP_COLUMNS |= {"feasible": bool, "handovers": int, "cost_j_per_mbit": float, "bound_only": bool}


def plan_of_step(step: Step, scenario: Scenario) -> Plan:
    plan = make_plan(step.truth, scenario, step.problem, step.found, searched=False)
    return replace(plan, moves=moves_of(step.truth, step.serving, step.found.association))


def fields_of(step: Step, scenario: Scenario) -> Row:
    fields: Row = {"episode": step.truth.episode, "time_s": step.truth.time_s, "cost_j_per_mbit": step.cost_j_per_mbit}
    fields |= {"bound_only": step.bound_only} | plan_of_step(step, scenario).as_dict()
    if step.bound_only:
        # A bound leaves interference out, so it says nothing of channels.
        fields["aps"] = [ap | {"channel": None, "noise_rise_db": None} for ap in fields["aps"]]
    return fields


def step_rows(steps: Iterable[Row]) -> Iterator[list[Any]]:
    for step in steps:
        when = str(step["episode"]), step["time_s"], str(step["snapshot"])
        outcome = step["feasible"], len(step["moves"]), step["cost_j_per_mbit"], step["bound_only"]
        yield from (
            [*when, *map(user.get, ("user", "service", "ap", *FLOW_FIELDS)), *outcome] for user in step["users"]
        )
