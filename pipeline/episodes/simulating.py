"""`edgetwin simulate`: one controller step by step, or all of them side by side."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic_core import to_json

from edgetwin.model.settings import Settings
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.episodes.comparison import (
    Episodes,
    Row,
    Tally,
    compare,
    episodes_of_source,
    episodes_of_table,
    summarise,
)
from edgetwin.pipeline.episodes.controllers import Controller, check_controller
from edgetwin.pipeline.episodes.run import Step
from edgetwin.pipeline.episodes.text import print_controllers
from edgetwin.solver.methods import OwnMethod
from edgetwin.solver.options import check_time_limit
from edgetwin.solver.plan import FLOW_FIELDS, Plan, make_plan, moves_of
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.links import LinkTable
from edgetwin.twin.files.storage import check_output, finite, write_rows
from edgetwin.twin.world.sources import by_episode, check_own_aps, check_timed, open_source

if TYPE_CHECKING:
    from edgetwin.model.policy import Policy

_STEP_COLUMNS: dict[str, type] = {"episode": str, "time_s": float, "snapshot": str}
_STEP_COLUMNS |= {"user": str, "service": str, "ap": str} | dict.fromkeys(FLOW_FIELDS, float)
_STEP_COLUMNS |= {"feasible": bool, "handovers": int, "cost_j_per_mbit": float, "bound_only": bool}


@dataclass(frozen=True)
class Simulating:
    settings: Settings
    links: Path | None
    policy: "Policy | None"
    own: Mapping[str, OwnMethod]
    time_limit_s: float | None
    several: "Mapping[str, Policy] | None" = None

    def _table(self) -> LinkTable | None:
        check_time_limit(self.time_limit_s)
        table = None
        if self.links:
            table = LinkTable(self.links, self.settings, self.policy.encoder.check if self.policy else None)
            check_timed(table.timed, self.links)
            check_own_aps(self.settings, table.aps)
        if self.settings.channel.report_error_db and not self.settings.handover.delay_steps:
            log.warning(
                "channel.report_error_db only tells hedged and a policy what to expect. In episodes the error comes "
                "from the reports' age, so set handover.delay_steps."
            )
        if self.policy and self.policy.settings.model.architecture != "graph":
            log.warning("This policy sees neither the present APs nor the price. Train one with model.kind=graph.")
        ensure_compiled(self.settings, self.policy.settings.model if self.policy else None, "guarded")
        return table

    def all_episodes(self) -> Episodes:
        if table := self._table():
            return lambda: by_episode(table)
        return episodes_of_source(open_source(self.settings), self.settings)[0]

    def compare(self) -> list[Row]:
        if table := self._table():
            judged, tuning = episodes_of_table(table, self.links, self.settings)
        else:
            judged, tuning = episodes_of_source(open_source(self.settings), self.settings)
        return compare(self.settings, judged, tuning, self.policy, self.own, self.time_limit_s, self.several)


@dataclass(frozen=True)
class Output:
    as_json: bool
    table_file: Path | None
    figure_file: Path | None
    animation_file: Path | None

    def check(self, links: Path | None) -> None:
        endings = (".csv", ".parquet"), (".png", ".pdf", ".svg"), (".gif",)
        for path, allowed in zip((self.table_file, self.figure_file, self.animation_file), endings, strict=True):
            if path:
                check_output(path, allowed, [links])

    def finish(self, rows: list[Row], settings: Settings) -> None:
        if self.figure_file:
            from edgetwin.pipeline.episodes.figures import draw_controllers

            draw_controllers(self.figure_file, rows)
        if not self.as_json:
            print_controllers(rows, settings)
        for path in filter(None, (self.table_file, self.figure_file, self.animation_file)):
            log.info(f"Wrote {path}")


def plan_of_step(step: Step, settings: Settings) -> Plan:
    plan = make_plan(step.truth, settings, step.problem, step.found, searched=False)
    return replace(plan, moves=moves_of(step.truth, step.serving, step.found.association))


def _fields(step: Step, plan: Plan) -> dict[str, Any]:
    fields: dict[str, Any] = {"episode": step.truth.episode, "time_s": step.truth.time_s}
    fields |= {"cost_j_per_mbit": step.cost_j_per_mbit, "bound_only": step.bound_only} | plan.as_dict()
    if step.bound_only:
        # A bound leaves interference out, so it says nothing of channels.
        fields["aps"] = [ap | {"channel": None, "noise_rise_db": None} for ap in fields["aps"]]
    return fields


def simulate_one(simulating: Simulating, name: str, output: Output) -> None:
    """Every episode, with the controller as the settings have it."""
    settings, tallies = simulating.settings, []
    if name not in simulating.own:
        check_controller(name, simulating.policy is not None)
    if simulating.own.keys() - {name}:
        raise InputError(f"--with does nothing with --method {name}. Drop --method, or name that function in it.")
    output.check(simulating.links)
    controller = Controller(simulating.own.get(name, name), settings, simulating.policy, simulating.time_limit_s)
    episodes, film = simulating.all_episodes(), None
    if output.animation_file:
        from edgetwin.pipeline.episodes.figures import Film

        film = Film(next(iter(next(iter(episodes())))), settings)

    def rows() -> Iterator[list[Any]]:
        for episode in episodes():
            tallies.append(tally := Tally())
            for step in controller.play(episode):
                tally.add(step)
                if film and len(tallies) == 1 and film.has_room:
                    film.add(plan_of_step(step, settings))
                if not (output.as_json or output.table_file):
                    continue
                fields = _fields(step, plan_of_step(step, settings))
                if output.as_json:
                    print(to_json(fields, ensure_ascii=True).decode())
                when = [str(fields["episode"]), fields["time_s"], str(fields["snapshot"])]
                for user in fields["users"]:
                    yield [
                        *when,
                        *user.values(),
                        fields["feasible"],
                        step.handovers,
                        step.cost_j_per_mbit,
                        step.bound_only,
                    ]

    if output.table_file:
        write_rows(output.table_file, _STEP_COLUMNS, rows())
    else:
        deque(rows(), maxlen=0)
    if film and output.animation_file:
        film.save(output.animation_file)
    output.finish(summarise({name: tallies}, {name: controller.knobs}), settings)


def simulate_all(simulating: Simulating, output: Output) -> None:
    if output.animation_file:
        raise InputError("--animation shows one controller. Add --method.")
    output.check(simulating.links)
    rows = simulating.compare()
    if output.as_json:
        for row in rows:
            print(to_json(finite(row), ensure_ascii=True).decode())
    if output.table_file:
        columns: dict[str, type] = dict.fromkeys(rows[0], float) | {
            "method": str,
            "episodes": int,
            "steps": int,
            "bound_only": bool,
        }
        write_rows(output.table_file, columns, ([finite(row.get(name)) for name in columns] for row in rows))
    output.finish(rows, simulating.settings)
