"""`edgetwin verify`: solve each snapshot, and run its plan in a simulation."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from edgetwin.model.settings import Settings
from edgetwin.model.warmup import load_kernels
from edgetwin.pipeline.planning.plan_text import headline, print_mends
from edgetwin.pipeline.planning.search_display import SearchDisplay
from edgetwin.pipeline.planning.solving import Output, Solving, explained, finish, plans_of_table
from edgetwin.pipeline.planning.verdict_text import print_verification
from edgetwin.solver.budget import Budget
from edgetwin.solver.grants import GrantChooser
from edgetwin.solver.interference.fixed_point import choose_channels
from edgetwin.solver.plan import Plan
from edgetwin.solver.problem import Network, seated
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.loading import override, parse_overrides
from edgetwin.twin.files.storage import write_rows
from edgetwin.twin.physics.checker import vet_allocation
from edgetwin.twin.physics.interference import Channels
from edgetwin.twin.physics.link import LinkModel, sends_urllc
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.simulation.verdict import Verification
from edgetwin.twin.simulation.verification import TIME_LIMIT_S, verify
from edgetwin.twin.snapshot import DELAY_TOLERANT, URLLC, Allocation, Snapshot
from edgetwin.twin.units import BLOCK_SUBCARRIERS
from edgetwin.twin.world.sources import check_own_aps

_FIGURES = ("energy_j_per_mbit", "late_share", "server_late_share", "unserved_share")
_COLUMNS: dict[str, type] = {"snapshot": str, "user": str, "service": str, "ap": str, "passed": bool}
_COLUMNS |= {"promised_energy_j_per_mbit": float}
_COLUMNS |= {name + end: float for name in _FIGURES for end in ("", "_low", "_high")}
_COLUMNS |= {"plan_passed": bool, "faults": str}
_SERVICES = URLLC, DELAY_TOLERANT
_ON_FRAME = ("goodput_mbps", "goodput_mbps_low", "goodput_mbps_high", "mean_delay_ms", "longest_delay_ms")
_SIMULATED_KEYS: tuple[str, ...] = (
    "radio.",
    "nr.",
    "server.",
    "ap.",
    "device.",
    "urllc.deadline_ms",
    "urllc.loss_probability",
    "urllc.max_",
)
_SIMULATED_KEYS += ("delay_tolerant.burst_packets", "delay_tolerant.max_", "delay_tolerant.cycles_per_byte")
_SIMULATED_KEYS += ("urllc.cycles_per_byte", "urllc.offload", "delay_tolerant.offload")


def _with_grants(snapshot: Snapshot, allocation: Allocation, scenario: Scenario) -> Allocation:
    """A plan for the ideal link keeps its powers, and its widths as far as NR's blocks and schemes allow."""
    if allocation.grant_period_ms is not None or not (grants := GrantChooser.of(LinkModel.of(scenario), snapshot.aps)):
        return allocation
    sends, subcarriers = sends_urllc(snapshot, allocation), allocation.subcarriers.astype(float)
    period_ms, urllc = np.zeros(len(sends)), snapshot.urllc
    if sends.any():
        fields = grants.fields(snapshot, scenario.demands(snapshot))
        whole = BLOCK_SUBCARRIERS * np.ceil(subcarriers[urllc] / BLOCK_SUBCARRIERS)
        subcarriers[urllc] = sends[urllc] * whole.clip(fields["grant_fewest"], fields["grant_most"])
        period_ms[urllc] = sends[urllc] * fields["grant_period"] * scenario.radio.slot_ms
    x = np.where(sends, 1.0, allocation.offload_probability)
    reserved = float(np.max(fields["grant_reserved"])) if sends.any() else 0.0
    return replace(
        allocation,
        subcarriers=subcarriers,
        offload_probability=x,
        grant_period_ms=period_ms,
        reserved_subcarriers=reserved,
    )


def as_simulated(snapshot: Snapshot, allocation: Allocation, scenario: Scenario) -> Allocation:
    """A plan that lacks the grants or the channels of this scenario gets those that we would choose for it."""
    channels, allocation = Channels.of(scenario, snapshot.aps), _with_grants(snapshot, allocation, scenario)
    if allocation.channel is not None and not channels.misplaced(allocation.channel):
        return allocation
    if (channel := channels.forced()) is None:
        network = Scenario(
            **{
                name: getattr(scenario, name)
                for name in ("radio", "nr", "server", "devices", "ap", "device", "urllc", "delay_tolerant")
            }
        )
        problem = Network(network, snapshot.aps).problem(snapshot)
        association = seated(problem, allocation.ap[snapshot.first_flow])
        level = 1.3 * float(allocation.energy_j_per_mbit.max())
        channel = choose_channels(problem, association, Budget(), level) + channels.numbers.start
    return replace(allocation, channel=channel)


def simulated_scenario(settings: Settings, assignments: list[str]) -> Settings:
    """The settings with --real on top. Traffic and losses are the table's, so their keys would do nothing."""
    values = parse_overrides(assignments)
    real = override(settings, values, "--real")
    for key in values:
        if key == "nr.gap_db":
            raise InputError("--real nr.gap_db: the simulation has measured curves instead. Try ap.noise_figure_db.")
        own = key.rpartition(".")[2]
        of_group = key.startswith("devices.") and any(f"{s}.{own}".startswith(_SIMULATED_KEYS) for s in _SERVICES)
        if not (of_group or key.startswith(_SIMULATED_KEYS)):
            raise InputError(f"--real {key}: the simulation does not read it. Traffic and losses come from the table.")
    return real


def check_duration(time_limit_s: float | None) -> float:
    if time_limit_s is not None and not 0 <= time_limit_s < np.inf:
        raise InputError(f"A simulation of {time_limit_s} s: give a number of seconds, 0 or more.")
    return TIME_LIMIT_S if time_limit_s is None else time_limit_s


def verify_plan(
    snapshot: Snapshot, allocation: Allocation, scenario: Scenario, seed: int, time_limit_s: float | None
) -> Verification:
    vet_allocation(snapshot, allocation)
    check_own_aps(scenario, snapshot.aps)
    limit_s = check_duration(time_limit_s)
    load_kernels("simulation")
    return verify(snapshot, as_simulated(snapshot, allocation, scenario), scenario, seed, limit_s)


def _without_plan(plan: Plan) -> dict[str, Any]:
    flows = zip(plan.snapshot.users, plan.snapshot.services, strict=True)
    users = [{"user": user, "service": service, "passed": False} for user, service in flows]
    return {"snapshot": plan.snapshot.name, "passed": False, "faults": [plan.reason], "users": users}


def verify_table(
    solving: Solving, links: Path, only: str | None, output: Output, real: Scenario, time_limit_s: float | None
) -> bool:
    """Whether every snapshot had a plan, and every plan passed. `real` is the scenario that is simulated."""
    check_duration(time_limit_s)
    if real.uncertain:
        log.warning("The simulation takes the losses as reported. solve says what wrong reports are expected to cost.")
    rows, all_passed, display = [], True, SearchDisplay()
    columns = _COLUMNS | dict.fromkeys(_ON_FRAME if real.radio.link == "nr" else (), float)
    for plan, request in plans_of_table(solving, links, only, output, display).plans:
        if not output.as_json:
            print(headline(plan, request), flush=True)
        if plan.allocation is None:
            fields = _without_plan(plan)
            if not output.as_json:
                print_mends(explained(plan, request.scenario, display))
        else:
            verification = verify_plan(plan.snapshot, plan.allocation, real, solving.settings.seed, time_limit_s)
            fields = verification.as_dict()
            if not output.as_json:
                print_verification(verification, output.show_all)
        if output.as_json:
            print(to_json(fields, ensure_ascii=True).decode(), flush=True)
        all_passed &= bool(fields["passed"])
        whole = {
            "snapshot": str(plan.snapshot.name),
            "plan_passed": fields["passed"],
            "faults": "; ".join(fields["faults"]),
        }
        rows += [list(map((user | whole).get, columns)) for user in fields["users"] if output.table_file]
    if output.table_file:
        write_rows(output.table_file, columns, rows)
    finish(output, display)
    return all_passed
