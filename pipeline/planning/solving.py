"""`edgetwin solve`: stream a link table through a method, to the terminal and to files."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import to_json

from edgetwin.model.planner import prepared
from edgetwin.model.policy import Policy
from edgetwin.model.settings import Settings
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.planning.plan_text import headline, print_details
from edgetwin.pipeline.planning.report import report
from edgetwin.pipeline.planning.search_display import SearchDisplay
from edgetwin.solver.catalogue import METHODS
from edgetwin.solver.methods import OwnMethod, Request, check_snapshot, plan, plan_of
from edgetwin.solver.options import check_method, serving_within, warn_of_idle_price
from edgetwin.solver.plan import FLOW_FIELDS, GRANT_FIELDS, Plan
from edgetwin.solver.problem import Network
from edgetwin.solver.search.exploration import Exploration
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.links import LinkTable
from edgetwin.twin.files.loading import as_values
from edgetwin.twin.files.storage import check_output, write_rows
from edgetwin.twin.physics.interference import Channels
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Ints, Snapshot
from edgetwin.twin.world.sources import check_own_aps

_MOST_SHOWN_IN_FULL = 5
_PAIRS_PER_BATCH = 2000
_SUMMARY = ("lower_bound_j_per_mbit", "gap", "mean_energy_j_per_mbit", "median_energy_j_per_mbit")
_OUTLOOK = ("expected_energy_j_per_mbit", "outage_probability", "expected_cost_j_per_mbit")
# The keys that say how snapshots are drawn, and those of them that still place the APs on a map.
_FROM_TABLE = ("users.", "layout.", "channel.", "measurements.", "data.", "urllc.rate_", "delay_tolerant.rate_")
_FOR_MAPS: tuple[str, ...] = ("layout.aps_m", "layout.sites", "layout.site_count", "layout.centre_site")
_FOR_MAPS += ("layout.merge_sectors", "channel.radio_map", "layout.walls")
_OF_DRAWN_GROUPS = (".count", ".positions", ".area_m", ".rate_pps", ".rate_mbps")


@dataclass(frozen=True)
class Solving:
    settings: Settings
    method: str | OwnMethod
    policy: Policy | None
    exploration: Exploration
    time_limit_s: float | None
    polishing: bool
    max_handovers: int | None = None
    keys_set: tuple[str, ...] = ()  # By --set

    def vet(self, snapshot: Snapshot) -> None:
        if isinstance(self.method, str):
            check_snapshot(self.method, snapshot)
        serving_within(self.max_handovers, snapshot, self.settings)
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
            servings = [serving_within(self.max_handovers, snapshot, settings) for snapshot in snapshots]
            proposals: Sequence[Ints | None] = [None] * len(batch)
            if policy and self.max_handovers is None:
                proposals = policy.decide_all(snapshots, problems)
            elif policy:
                proposals = list(map(policy.decide_one, snapshots, problems, servings))
            for i, (index, snapshot) in enumerate(batch):
                options = self.exploration, self.time_limit_s
                request = Request(
                    snapshot, settings, problems[i], settings.seed, index, proposals[i], *options, serving=servings[i]
                )
                yield self._plan(request, display), request
                if display.interrupted:
                    return

    def _plan(self, request: Request, display: SearchDisplay) -> Plan:
        """After Ctrl-C in a long search, its best so far."""
        request = prepared(self.method, request, self.policy)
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


class Solved(NamedTuple):
    table: LinkTable
    plans: Iterator[tuple[Plan, Request]]


def _check_options(solving: Solving, links: Path, output: Output) -> None:
    check_method(solving.method, solving.exploration, solving.time_limit_s, solving.policy is not None)
    method = solving.method
    if not (isinstance(method, str) and METHODS[method].searches):
        chosen = f"--method {method}" if isinstance(method, str) else "--with"
        if solving.time_limit_s is not None:
            log.warning(f"--time-limit does nothing with {chosen}.")
        if not solving.polishing:
            log.warning(f"--no-polish does nothing with {chosen}.")
    warn_of_idle_price(solving.max_handovers, solving.settings, "handover.cost_j_per_mbit" in solving.keys_set)
    if output.table_file:
        check_output(output.table_file, (".csv", ".parquet"), [links, solving.settings.layout.sites])
    if output.map_file:
        check_output(output.map_file, (".png", ".pdf", ".svg"))


def _warn_of_overridden(solving: Solving, table: LinkTable, links: Path, mapped: bool) -> None:
    for key in solving.keys_set:
        overridden = key.startswith(_FROM_TABLE) and key not in ("channel.report_error_db", *_FOR_MAPS * mapped)
        overridden |= key.startswith("devices.") and key.endswith(_OF_DRAWN_GROUPS)
        if key.endswith(".packet_bits"):
            # It fills the table's empty cells, if there are any.
            bits = as_values(solving.settings)[key]
            overridden = not any((snapshot.packet_bits == bits).any() for snapshot in table)
        if overridden:
            log.warning(f"--set {key} changes nothing: {links} gives the users, their traffic and their losses.")


def plans_of_table(solving: Solving, links: Path, only: str | None, output: Output, display: SearchDisplay) -> Solved:
    """Everything is checked now. Plans are made as they are asked for, and the first is drawn on the map."""
    _check_options(solving, links, output)
    table, settings, map_file = LinkTable(links, solving.settings, solving.vet), solving.settings, output.map_file
    origin = " (the policy's run sets the scenario unless --scenario does)" if solving.policy else ""
    check_own_aps(settings, table.aps, origin)
    _warn_of_overridden(solving, table, links, map_file is not None)
    Network(settings, table.aps)  # It refuses what no allocator can do.
    chosen: Iterable[tuple[int, Snapshot]] = enumerate(table)
    if only is not None:
        chosen = list(islice((pair for pair in chosen if str(pair[1].name) == only), 1))
        if not chosen:
            raise InputError(f"{links}: no snapshot is named {only}. The first is {next(iter(table)).name}.")
    settings.warn_of_ideal_uplink()
    if map_file:
        from edgetwin.pipeline.display.maps import ap_positions_m, draw_map, map_walls

        aps_m = ap_positions_m(chosen[0][1] if isinstance(chosen, list) else next(iter(table)), settings)
        map_walls(settings)  # A fault in them comes before the search.
    if solving.policy:
        solving.policy.warn_of_untrained_error(settings)
    ensure_compiled(
        settings,
        solving.policy.settings.model if solving.policy else None,
        solving.method,
    )

    def plans() -> Iterator[tuple[Plan, Request]]:
        for number, (answer, request) in enumerate(solving.plans(chosen, table.aps, display)):
            if map_file and number == 0:
                draw_map(map_file, answer, settings, aps_m)
            yield answer, request

    return Solved(table, plans())


def explained(answer: Plan, scenario: Scenario, display: SearchDisplay) -> dict[str, Any]:
    with display.busy("finding the headroom" if answer.feasible else "looking for a mend"):
        return report(answer, scenario)


def finish(output: Output, display: SearchDisplay) -> None:
    for path in filter(None, (output.table_file, output.map_file)):
        log.info(f"Wrote {path}")
    if display.interrupted:
        log.warning("Interrupted. The last plan is the best found so far, and any later snapshots are left out.")
        raise KeyboardInterrupt


def _columns(numbered: bool, verdicts: tuple[str, ...], shared: bool, grants: bool) -> dict[str, type]:
    columns: dict[str, type] = {"snapshot": int if numbered else str, "user": str, "service": str, "ap": str}
    columns |= dict.fromkeys(FLOW_FIELDS, float) | (GRANT_FIELDS if grants else {})
    columns |= {"feasible": bool, "reason": str} | dict.fromkeys(verdicts, float)
    return columns | ({"channel": int, "noise_rise_db": float} if shared else {})


def solve_table(solving: Solving, links: Path, only: str | None, output: Output) -> None:
    display, settings, out = SearchDisplay(), solving.settings, output.table_file
    table, plans = plans_of_table(solving, links, only, output, display)
    in_full = output.show_all or only is not None or len(table) <= _MOST_SHOWN_IN_FULL
    verdicts = _SUMMARY + (_OUTLOOK if settings.channel.report_error_db or solving.method == "hedged" else ())
    shared = Channels.of(settings, table.aps).shared

    def rows() -> Iterator[list[Any]]:
        for answer, request in plans:
            with display.busy("drawing true losses to count the outages"):
                fields = answer.as_dict()
            if output.as_json:
                # Headroom takes longer than a small plan does, so a long table of the paper's model goes without.
                extra = explained(answer, settings, display) if settings.must_offload or output.show_all else {}
                print(to_json(fields | extra, ensure_ascii=True).decode())
            else:
                # The verdict goes out before the advice, which can take much longer.
                print(headline(answer, request, in_full), flush=in_full)
                if in_full:
                    print_details(answer, request, explained(answer, settings, display), output.show_all)
            name = fields["snapshot"] if table.numbered else str(fields["snapshot"])
            on_air = {ap["ap"]: (ap["channel"], ap["noise_rise_db"]) for ap in fields["aps"] if shared}
            for user in fields["users"] if out else ():
                row = [name, *user.values(), answer.feasible, answer.reason, *map(fields.get, verdicts)]
                yield [*row, *on_air.get(user["ap"], (None, None))] if shared else row

    if out:
        write_rows(out, _columns(table.numbered, verdicts, shared, settings.radio.link == "nr"), rows())
    else:
        deque(rows(), maxlen=0)
    if not in_full and not output.as_json:
        log.info("Add --snapshot NAME to see one snapshot's APs and users.")
    finish(output, display)
