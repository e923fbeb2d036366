"""Say in words why a cell has no allocation, or what holds its energy where it is."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.levels.relaxation import relax
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records
from edgetwin.twin.snapshot import Floats, Ints, Snapshot

_BINDS = 1 - 1e-4


@dataclass(frozen=True)
class ApReport:
    name: str  # The AP's
    users: int  # How many have joined it
    energy_j_per_mbit: float  # The worst of them
    subcarriers: float  # In use
    max_subcarriers: float  # Held
    load: float  # The share of the server in use
    max_load: float  # The limit on that share
    binding: str  # What holds the energy where it is
    worst_user: str  # Where several tie, the one that takes most of what binds
    why: str  # `binding` as a sentence about that user


def _user_fault(snapshot: Snapshot, problem: Problem, link: Records, where: str) -> str:
    user = snapshot.users[snapshot.first_flow[link["user"]]]
    if link["short_clock"] == math.inf:
        return f"{user} cannot meet the URLLC deadline in a deep fade at its clock limit for URLLC"
    must = f"{user} must offload {link['long_least_x']:.0%} of its traffic to stay within its clock limit"
    if link["short_local"] == math.inf or link["long_least_x"] == 1:
        must = f"{user} must offload all of its traffic"
    loss_db = problem.loss_db[link["user"], link["ap"]]
    if loss_db == math.inf:
        return f"{must}, but is out of reach of {where}"
    if link["short_local"] == math.inf and link["short_max_load"] == 0:
        return f"{must}, but no core of {where} computes its URLLC packet within the deadline"
    return f"{must}, more than its transmit power carries to {where} (path loss {loss_db:.1f} dB)"


def hopeless_user(snapshot: Snapshot, problem: Problem, association: Ints) -> str | None:
    """Why some user cannot be served even with any one AP to itself, if that is so."""
    relaxation = relax(problem, math.inf, len(problem.aps), association)
    for link in relaxation.links[relaxation.first[:-1]]:
        if link["floor"] == math.inf:
            return _user_fault(snapshot, problem, link, "any AP" if len(snapshot.aps) > 1 else f"AP {snapshot.aps[0]}")
    return None


def cell_fault(snapshot: Snapshot, problem: Problem, cell: Records) -> str:
    m = cell["ap"][0]
    name = f"AP {snapshot.aps[m]}"
    for link in cell[np.isinf(cell["floor"])]:
        return _user_fault(snapshot, problem, link, name)
    cap = problem.aps["max_load"][m]
    sent = cell[np.isinf(cell["short_local"])]
    load = cap * (cell["long_least_x"] @ cell["long_load"] + sent["short_load"].sum())
    if load > (limit := cap * sent["short_max_load"].min(initial=1.0)):
        return f"{name}: what its users cannot compute themselves is a server load of {load:.3f}, above {limit:.3g}"
    return f"{name}: its {problem.aps['subcarriers'][m]:g} subcarriers cannot carry what its users must offload"


def _with_large_server(problem: Problem, cell: Records) -> float:
    """The energy of these users if their AP's server were no limit."""
    aps = problem.aps[cell["ap"][:1]]
    aps["cycles_per_slot"] *= 1e3
    loss_db = np.ascontiguousarray(problem.loss_db[cell["user"]][:, cell["ap"][:1]])
    roomy = problem._replace(users=problem.users[cell["user"]], aps=aps, loss_db=loss_db)
    return float(ap_energies(roomy, np.zeros(len(cell), np.int64))[0])


def _floors(problem: Problem, cell: Records) -> Floats:
    """What each user would spend with the AP to itself. A link's own floor assumes fractional subcarriers."""
    if not problem.aps["whole"][cell["ap"][0]]:
        return cell["floor"]
    return np.maximum(cell["floor"], [_with_large_server(problem, cell[k : k + 1]) for k in range(len(cell))])


def _usage(problem: Problem, cell: Records) -> dict[str, Any]:
    """A link's own loads are weighted shares of the usable server. These are plain shares of the whole."""
    ap = problem.aps[cell["ap"][0]]
    short_cycles = cell["short_x"] @ cell["short_bits_per_slot"] * problem.rules["short_cycles_per_bit"][0]
    load = float((short_cycles + cell["long_x"] @ cell["long_cycles"]) / (ap["cycles_per_slot"] * ap["cores"]))
    weighted = cell["short_x"] @ cell["short_load"] + cell["long_x"] @ cell["long_load"]
    spare = ap["max_load"] * (cell["short_max_load"][cell["short_x"] > 0].min(initial=1.0) - weighted)
    subcarriers = float(np.sum(cell["short_n"] + cell["long_n"]))
    return {"subcarriers": subcarriers, "load": load, "max_load": load + float(spare)}


def among_neighbours(report: ApReport, problem: Problem, cell: Records, energy_j_per_mbit: float) -> ApReport:
    """`report` is of the cell's own optimum at the noise that it hears, and `cell` is its allocation in the plan."""
    report, own_j_per_mbit = (
        replace(report, energy_j_per_mbit=energy_j_per_mbit, **_usage(problem, cell)),
        report.energy_j_per_mbit,
    )
    if own_j_per_mbit > 0.99 * energy_j_per_mbit:
        return report
    return replace(report, binding="neighbours", why="to spend less, its cell would drown out another on its channel")


def report_cell(snapshot: Snapshot, problem: Problem, cell: Records, energy_j_per_mbit: float) -> ApReport:
    m = cell["ap"][0]
    used = cell["short_n"] + cell["long_n"]
    loads = cell["short_x"] * cell["short_load"] + cell["long_x"] * cell["long_load"]
    max_subcarriers = float(problem.aps["subcarriers"][m])
    # With whole subcarriers no share needs to reach 1, so the test is whether more would help.
    load_binds = _with_large_server(problem, cell) < _BINDS * energy_j_per_mbit
    at_floor = np.flatnonzero(_floors(problem, cell) >= energy_j_per_mbit * (1 - 1e-7))
    at_cliff = np.flatnonzero((cell["short_local"] == energy_j_per_mbit) & (cell["short_x"] == 0))
    if len(at_cliff) and load_binds:
        worst, binding = at_cliff[0], "URLLC cliff"
        why = "the server is too busy to meet the URLLC deadline, so this user computes every packet itself"
    elif len(at_floor):
        worst, binding = at_floor[0], "one link"
        why = f"at {problem.loss_db[cell['user'][worst], m]:.1f} dB of path loss it would do no better alone on this AP"
        if problem.loss_db[cell["user"][worst], m] == math.inf:
            why = "it is out of this AP's reach, so it computes everything itself"
    elif load_binds:
        worst, binding = loads.argmax(), "server load"
        why = f"the server is full, and this user brings {loads[worst] / loads.sum():.0%} of its load"
    elif len(at_cliff):
        worst, binding = at_cliff[0], "URLLC cliff"
        why = "the subcarriers cannot carry every URLLC user, so this one computes every packet itself"
    else:
        worst, binding = used.argmax(), "subcarriers"
        why = f"the subcarriers run out, and this user needs {used[worst]:.3g} of the {max_subcarriers:g}"
    return ApReport(
        name=snapshot.aps[m],
        users=len(cell),
        energy_j_per_mbit=energy_j_per_mbit,
        max_subcarriers=max_subcarriers,
        binding=binding,
        worst_user=snapshot.users[snapshot.first_flow[cell["user"][worst]]],
        why=why,
        **_usage(problem, cell),
    )
