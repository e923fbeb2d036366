"""`edgetwin solve`: stream a link table through a method, to the terminal and to files."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic_core import to_json

from edgetwin.model.settings import Settings
from edgetwin.pipeline.cluster.warmup import ensure_compiled, load_timed_kernels
from edgetwin.pipeline.display.plan_text import headline, print_plan
from edgetwin.pipeline.display.search import SearchDisplay
from edgetwin.solver.association.exploration import Budget
from edgetwin.solver.methods import POLISHED, TIMED, Request, check_method, check_snapshot, plan, plan_of
from edgetwin.solver.plan import FLOW_FIELDS, Plan
from edgetwin.solver.problem import Network
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.links import LinkTable
from edgetwin.twin.files.storage import check_output, write_rows
from edgetwin.twin.snapshot import Snapshot
from edgetwin.twin.world.sources import check_own_aps

if TYPE_CHECKING:
    from edgetwin.model.policy import Policy

_MOST_SHOWN_IN_FULL = 5
_PAIRS_PER_BATCH = 2000
_SUMMARY = ("lower_bound_j_per_mbit", "gap", "mean_energy_j_per_mbit", "median_energy_j_per_mbit")
_OUTLOOK = ("expected_energy_j_per_mbit", "outage_probability", "expected_cost_j_per_mbit")


@dataclass(frozen=True)
class Solving:
    settings: Settings
    method: str
    policy: "Policy | None"
    budget: Budget
    time_limit_s: float | None
    polishing: bool

    def vet(self, snapshot: Snapshot) -> None:
        check_snapshot(self.method, snapshot)
        if self.policy:
            self.policy.encoder.check(snapshot)

    def plans(
        self, numbered: Iterable[tuple[int, Snapshot]], aps: tuple[str, ...], display: SearchDisplay
    ) -> Iterator[tuple[Plan, Request]]:
        """A policy answers many small snapshots at once, which is far quicker."""
        settings, policy, remaining = self.settings, self.policy, iter(numbered)
        network = Network(settings, aps)
        for first in remaining:
            batch = [first, *islice(remaining, _PAIRS_PER_BATCH // first[1].loss_db.size if policy else 0)]
            snapshots = [snapshot for _, snapshot in batch]
            problems = [network.problem(snapshot) for snapshot in snapshots]
            proposals = policy.decide(policy.encoder.encode_all(snapshots, problems)) if policy else None
            for i, (index, snapshot) in enumerate(batch):
                proposal = proposals[i] if proposals else None
                request = Request(
                    snapshot, settings, problems[i], settings.seed, index, proposal, self.budget, self.time_limit_s
                )
                yield self._plan(request, display), request
                if display.interrupted:
                    return

    def _plan(self, request: Request, display: SearchDisplay) -> Plan:
        """After Ctrl-C in a long search, its best so far."""
        load_timed_kernels(self.method, len(request.problem.users), self.polishing)
        try:
            with display.watching() as watch:
                return plan(self.method, replace(request, watch=watch), self.polishing)
        except KeyboardInterrupt:
            if display.best is None or not display.is_long:
                raise
            display.interrupted = True
            return plan_of(display.best, self.method, request)


@dataclass(frozen=True)
class Output:
    """Where plans go. `show_all` lists every AP and user on the terminal."""

    as_json: bool
    show_all: bool
    table_file: Path | None
    map_file: Path | None


def _columns(numbered: bool, verdicts: tuple[str, ...]) -> dict[str, type]:
    names: dict[str, type] = {"snapshot": int if numbered else str, "user": str, "service": str, "ap": str}
    return (
        names | dict.fromkeys(FLOW_FIELDS, float) | {"feasible": bool, "reason": str} | dict.fromkeys(verdicts, float)
    )


def solve_table(solving: Solving, links: Path, only: str | None, output: Output) -> None:
    as_json, out, map_file = output.as_json, output.table_file, output.map_file
    check_method(solving.method, solving.budget, solving.time_limit_s, solving.policy is not None)
    if solving.time_limit_s is not None and solving.method not in TIMED:
        log.warning(f"--time-limit does nothing with --method {solving.method}.")
    if not solving.polishing and solving.method not in POLISHED:
        log.warning(f"--no-polish does nothing with --method {solving.method}.")
    if out:
        check_output(out, (".csv", ".parquet"), [links, solving.settings.layout.sites])
    if map_file:
        check_output(map_file, (".png", ".pdf", ".svg"))
    table = LinkTable(links, solving.settings, solving.vet)
    origin = " (the policy's run sets the scenario unless --scenario does)" if solving.policy else ""
    check_own_aps(solving.settings, table.aps, origin)
    chosen: Iterable[tuple[int, Snapshot]] = enumerate(table)
    if only is not None:
        chosen = list(islice((pair for pair in chosen if str(pair[1].name) == only), 1))
        if not chosen:
            raise InputError(f"{links}: no snapshot is named {only}. The first is {next(iter(table)).name}.")
    if map_file:
        from edgetwin.pipeline.display.maps import ap_positions_m, draw_map

        aps_m = ap_positions_m(chosen[0][1] if isinstance(chosen, list) else next(iter(table)), solving.settings)
    in_full = output.show_all or only is not None or len(table) <= _MOST_SHOWN_IN_FULL
    if solving.policy:
        solving.policy.warn_of_untrained_error(solving.settings)
    ensure_compiled(solving.settings, solving.policy.settings.model if solving.policy else None, solving.method)
    verdicts = _SUMMARY + (_OUTLOOK if solving.settings.channel.report_error_db or solving.method == "hedged" else ())

    display = SearchDisplay()

    def rows() -> Iterator[list[Any]]:
        for number, (answer, request) in enumerate(solving.plans(chosen, table.aps, display)):
            fields = answer.as_dict()
            if as_json:
                print(to_json(fields, ensure_ascii=True).decode())
            elif in_full:
                print_plan(answer, request, output.show_all)
            else:
                print(headline(answer, request))
            if map_file and number == 0:
                draw_map(map_file, answer, solving.settings, aps_m)
            name = fields["snapshot"] if table.numbered else str(fields["snapshot"])
            for user in fields["users"] if out else ():
                yield [name, *user.values(), answer.feasible, answer.reason, *map(fields.get, verdicts)]

    if out:
        write_rows(out, _columns(table.numbered, verdicts), rows())
    else:
        deque(rows(), maxlen=0)
    if not in_full and not as_json:
        log.info("Add --snapshot NAME to see one snapshot's APs and users.")
    for path in filter(None, (out, map_file)):
        log.info(f"Wrote {path}")
    if display.interrupted:
        log.warning("Interrupted. The last plan is the best found so far, and any later snapshots are left out.")
        raise KeyboardInterrupt
