"""Turn an association into what each flow must do."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from edgetwin.solver.budget import Budget
from edgetwin.solver.cell.allocator import allocate
from edgetwin.solver.diagnosis import ApReport, cell_fault, hopeless_user, report_cell
from edgetwin.solver.interference.fixed_point import eased
from edgetwin.solver.interference.state import InterferenceState
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.obstacles import needed_cores
from edgetwin.solver.outlook import Outlook
from edgetwin.solver.problem import Network, Problem, reachable_or_none, seated
from edgetwin.solver.records import Records
from edgetwin.solver.solution import Solution
from edgetwin.twin.files.html import html_table
from edgetwin.twin.physics.link import LinkModel, sends_urllc
from edgetwin.twin.physics.nr import NrLink
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Allocation, Floats, Ints, Snapshot
from edgetwin.twin.units import BLOCK_SUBCARRIERS

FLOW_FIELDS = ("subcarriers", "offload_probability", "tx_power_w", "cpu_cycles_per_slot", "energy_j_per_mbit")
# What a plan on NR adds for each flow that has a grant.
GRANT_FIELDS: dict[str, type] = {"grant_blocks": int, "grant_period_ms": float, "mcs": int, "mcs_table": int}
GRANT_FIELDS |= dict.fromkeys(("latency_ms", "waiting_ms", "sending_ms", "processing_ms", "server_ms"), float)
_HEADINGS = ("user", "service", "AP", "subcarriers", "share offloaded", "sends (W)", "cycles per slot", "J/Mbit")
_MOST_FLOWS_SHOWN = 20


@dataclass(frozen=True, eq=False)
class Plan:
    """A method's answer for one snapshot. In a notebook it shows as a table."""

    snapshot: Snapshot = field(repr=False)
    """The snapshot that it answers."""
    feasible: bool | None
    """Whether it has an allocation. None where `exact` ended with neither one nor a proof that there is none."""
    energy_j_per_mbit: float
    """The worst user's energy in J/Mbit; infinite without an allocation."""
    lower_bound_j_per_mbit: float | None
    """A proved bound on the optimum in J/Mbit, where the method gives one."""
    evaluations: int
    """The associations that were judged on the way."""
    allocation: Allocation | None = field(repr=False)
    """What each flow must do."""
    reason: str | None
    """Why there is no allocation."""
    _ap: Ints = field(repr=False)  # Each flow's AP, with or without an allocation
    _channel: Ints = field(repr=False)  # Each AP's, likewise
    _state: InterferenceState | None = field(default=None, repr=False)  # Of a feasible plan on shared channels
    _foresee: Callable[[], Outlook] | None = field(default=None, repr=False)
    moves: list[dict[str, str]] | None = None
    """Each handover's `user`, `from` and `to`, where handovers count."""
    cut_short: bool = False
    """The clock ended the search, so another run may give another plan. For `game`, its limit on work ended it."""
    _link: LinkModel | None = field(default=None, repr=False)

    @cached_property
    def outlook(self) -> Outlook | None:
        """The expected cost where reports are wrong, and for `hedged`. It is slow, and worked out on first use."""
        return self._foresee() if self._foresee else None

    def _users_j_per_mbit(self) -> Floats | None:
        """A dual-service user counts with its costlier flow."""
        if self.allocation is None:
            return None
        energies = np.zeros(len(self.snapshot.first_flow))
        np.maximum.at(energies, self.snapshot.owner, self.allocation.energy_j_per_mbit)
        return energies

    @property
    def mean_energy_j_per_mbit(self) -> float:
        """The mean over the users in J/Mbit; infinite without an allocation."""
        return math.inf if (energies := self._users_j_per_mbit()) is None else statistics.fmean(energies.tolist())

    @property
    def median_energy_j_per_mbit(self) -> float:
        """The median over the users in J/Mbit; infinite without an allocation."""
        return math.inf if (energies := self._users_j_per_mbit()) is None else statistics.median(energies.tolist())

    @property
    def gap(self) -> float | None:
        """How far above the proved bound the answer may be, as a share of the answer."""
        if self.lower_bound_j_per_mbit is None or not self.feasible:
            return None
        return 1 - self.lower_bound_j_per_mbit / self.energy_j_per_mbit

    def _flows(self) -> list[dict[str, Any]]:
        snapshot = self.snapshot
        aps = [None if m == NO_AP else snapshot.aps[m] for m in self._ap.tolist()]
        columns = [
            getattr(self.allocation, name).tolist() if self.allocation else [None] * len(aps) for name in FLOW_FIELDS
        ]
        keys = ("user", "service", "ap", *FLOW_FIELDS)
        rows = zip(snapshot.users, snapshot.services, aps, *columns, strict=True)
        return [dict(zip(keys, row, strict=True)) for row in rows]

    def _grants(self) -> list[dict[str, Any]]:
        """The GRANT_FIELDS of each flow, on a link that has grants."""
        link, snapshot, plan = self._link, self.snapshot, self.allocation
        if not isinstance(link, NrLink):
            return [{}] * len(snapshot.users)
        rows = [dict.fromkeys(GRANT_FIELDS) for _ in snapshot.users]
        if plan is None:
            return rows
        latency = link.latency(snapshot, plan)
        times_ms = np.array([latency.total_ms, *latency]).T.tolist()
        bits = link.packets_per_grant(snapshot.rate_pps, link.periods(plan.grant_period_ms)) * snapshot.packet_bits
        for flow in np.flatnonzero(sends_urllc(snapshot, plan)).tolist():
            mcs = link.scheme_for(bits[flow], blocks := round(plan.subcarriers[flow] / BLOCK_SUBCARRIERS))
            assert mcs is not None
            values = blocks, float(latency.waiting_ms[flow]), mcs.number, mcs.table, *times_ms[flow]
            rows[flow] = dict(zip(GRANT_FIELDS, values, strict=True))
        return rows

    def _aps(self) -> list[dict[str, Any]]:
        rises_db = [0.0 if self.feasible else None] * len(self._channel)
        if self._state is not None:
            rises_db = (10 * np.log10(self._state.mean_rises)).tolist()
        return [
            {"ap": name, "channel": channel, "noise_rise_db": rise_db}
            for name, channel, rise_db in zip(self.snapshot.aps, self._channel.tolist(), rises_db, strict=True)
        ]

    def as_dict(self) -> dict[str, Any]:
        """What `edgetwin solve --json` prints."""
        bound = self.lower_bound_j_per_mbit
        return {
            "snapshot": self.snapshot.name,
            "feasible": self.feasible,
            "energy_j_per_mbit": self.energy_j_per_mbit if self.feasible else None,
            "mean_energy_j_per_mbit": self.mean_energy_j_per_mbit if self.feasible else None,
            "median_energy_j_per_mbit": self.median_energy_j_per_mbit if self.feasible else None,
            "reason": self.reason,
            "lower_bound_j_per_mbit": bound if bound != math.inf else None,
            "gap": self.gap,
            "evaluations": self.evaluations,
            "cut_short": self.cut_short,
            **(self.outlook._asdict() if self.outlook else {}),
            **({} if self.moves is None else {"handovers": len(self.moves), "moves": self.moves}),
            **({"server_cores": cores} if (cores := self.allocation and self.allocation.server_cores) else {}),
            "aps": self._aps(),
            "users": [flow | grant for flow, grant in zip(self._flows(), self._grants(), strict=True)],
        }

    def _repr_html_(self) -> str:
        flows, notes = self._flows(), []
        if len(flows) > _MOST_FLOWS_SHOWN:
            notes = [f"These are the worst {_MOST_FLOWS_SHOWN} of {len(flows):,} flows. as_dict() has all."]
            flows = sorted(flows, key=lambda flow: -(flow["energy_j_per_mbit"] or 0))[:_MOST_FLOWS_SHOWN]
        verdict = f"{self.energy_j_per_mbit:.4g} J/Mbit for the worst user"
        if not self.feasible:
            verdict = f"{'undecided' if self.feasible is None else 'infeasible'}: {self.reason}"
        rows = ([f"{v:.4g}" if isinstance(v, float) else v or "-" for v in flow.values()] for flow in flows)
        return html_table(f"Snapshot {self.snapshot.name}: {verdict}.", _HEADINGS, rows, notes, text_columns=(0, 1, 2))


def moves_of(snapshot: Snapshot, serving: Serving, association: Ints) -> list[dict[str, str]]:
    users, aps = [snapshot.users[flow] for flow in snapshot.first_flow], snapshot.aps
    return [
        {"user": users[k], "from": aps[serving.ap[k]], "to": aps[association[k]]} for k in serving.moved(association)
    ]


def _allocation(snapshot: Snapshot, radio: LinkModel, links: Records, ap: Ints, channel: Ints | None) -> Allocation:
    link, urllc, scenario = links if len(links) == len(ap) else links[snapshot.owner], snapshot.urllc, radio.scenario
    short_subcarriers, period_ms = link["short_n"], None
    if radio.block_subcarriers:
        granted = urllc & (link["short_x"] > 0)
        short_subcarriers = np.round(link["short_n"] * np.where(granted, link["short_places"], 0), 9)
        period_ms = np.where(granted, link["short_period"], 0) * scenario.radio.slot_ms
    x = np.where(urllc, link["short_x"], link["long_x"])
    sending = np.where(urllc, link["short_t"], link["long_t"])
    long_clock = (1 - link["long_x"]) * link["long_cycles"]
    computing = np.where(urllc, link["short_clock_cost"], link["clock_cost"]) * (link["short_clock"] + long_clock) ** 2
    in_bursts = np.maximum(link["long_awake_n"] * link["long_n"], link["long_awake_t"] * sending)
    awake = np.where(sending > 0, np.where(urllc, link["short_awake"], in_bursts), 0.0)
    sent_bits_per_s = snapshot.packet_bits * np.where(urllc, 1 / scenario.radio.slot_s, snapshot.rate_pps)
    sent_bits_per_s /= radio.airtimes(snapshot, period_ms)
    return Allocation(
        ap=ap,
        subcarriers=np.where(urllc, short_subcarriers, link["long_n"]),
        offload_probability=x,
        tx_power_w=sending * link["efficiency"] * sent_bits_per_s / 1e6,
        cpu_cycles_per_slot=np.where(urllc, link["short_clock"], long_clock),
        energy_j_per_mbit=(1 - x) * computing + np.where(urllc, x, 1) * (sending + awake),
        channel=channel,
        grant_period_ms=period_ms,
    )


def _reason(
    snapshot: Snapshot, network: Network, problem: Problem, found: Solution, searched: bool
) -> tuple[bool | None, str]:
    """Whether there is a plan, as far as is known, and why there is none here."""
    if problem.blocked and (obstacle := network.obstacle(snapshot)):
        return False, f"{obstacle.reason}. It needs {obstacle.mend}"
    if reason := hopeless_user(snapshot, problem, found.association):
        return False, reason
    links, energies = allocate(problem, found.association)
    bound = found.lower_bound_j_per_mbit
    if energies.max() == math.inf:
        reason = cell_fault(snapshot, problem, links[found.association == energies.argmax()])
    else:
        channels = f"{problem.shared_channels} channel{'s' * (problem.shared_channels > 1)}"
        reason = f"every cell has an allocation on a band of its own, but on {channels} they drown one another out"
    if bound == math.inf:
        return False, f"no association is feasible. In the one shown, {reason}"
    if bound is not None and found.cut_short and not problem.shared_channels:
        return None, "the time limit came before an answer or a proof that there is none"
    if searched:
        reason = f"found no feasible association, which does not prove that there is none. In the one shown, {reason}"
    return False if bound is None else None, reason


def make_plan(snapshot: Snapshot, scenario: Scenario, problem: Problem, found: Solution, searched: bool) -> Plan:
    network, state = Network.of(scenario, snapshot.aps), None
    channels = network.channels
    if problem.shared_channels:
        reported = (
            found if len(found.fixed_points) == 1 else Objective(problem).evaluate(found.association, found.channel)
        )
        assert reported.channel is not None
        channel, feasible = reported.channel + channels.numbers.start, reported.energy_j_per_mbit < math.inf
        if feasible and (settled := reported.fixed_points[0]):
            links = (state := eased(problem, settled, Budget())).links
    else:
        links, energies = allocate(problem, found.association)
        own = None if channels.shared else channels.forced()
        channel, feasible = np.arange(len(energies)) if own is None else own, energies.max() < math.inf
    ap, bound = reachable_or_none(problem, found.association)[snapshot.owner], found.lower_bound_j_per_mbit
    planned = partial(Plan, snapshot, evaluations=found.evaluations, _ap=ap, _channel=channel, _link=network.link)
    if not feasible:
        known, reason = _reason(snapshot, network, problem, found, searched)
        return planned(known, math.inf, bound, allocation=None, reason=reason, cut_short=found.cut_short)
    allocation = _allocation(snapshot, network.link, links, ap, channel if state else None)
    if network.link.reserves_grants or scenario.server.shared:
        cores = needed_cores(network.link, snapshot, allocation.grant_period_ms) if scenario.server.shared else None
        allocation = replace(allocation, reserved_subcarriers=problem.reserved_subcarriers, server_cores=cores)
    energy = float(allocation.energy_j_per_mbit.max())
    bound = bound and min(bound, energy)
    return planned(True, energy, bound, allocation=allocation, reason=None, _state=state, cut_short=found.cut_short)


def report_aps(plan: Plan, problem: Problem) -> list[ApReport]:
    """What binds at each AP that has users, worst first."""
    state, ap, spent = plan._state, plan._ap[plan.snapshot.first_flow], plan._users_j_per_mbit()
    assert spent is not None
    problem = state.apart(problem) if state else problem
    alone, energies = allocate(problem, seated(problem, ap))
    planned, optima = state.links if state else alone, energies.tolist()
    reports = [
        report_cell(plan.snapshot, problem, planned[here], spent[here], alone[here], min(optima[m], spent[here].max()))
        for m in np.unique(ap[ap != NO_AP])
        for here in [ap == m]
    ]
    return sorted(reports, key=lambda report: -report.energy_j_per_mbit)


def worst_user(plan: Plan, reports: list[ApReport]) -> tuple[str, str]:
    """Its name, and where it is and why it spends so much."""
    snapshot, spent = plan.snapshot, plan._users_j_per_mbit()
    assert spent is not None
    if reports and reports[0].energy_j_per_mbit == spent.max():
        return reports[0].worst_user, f" at AP {reports[0].name}: {reports[0].why}"
    return snapshot.users[snapshot.first_flow[spent.argmax()]], ": it has no AP, so it computes everything itself"
