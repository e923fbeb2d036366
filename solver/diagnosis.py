"""Say in words why a cell has no allocation, or what holds its energy where it is."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.levels.relaxation import relax
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records
from edgetwin.twin.snapshot import Floats, Ints, Snapshot

_BINDS = 1 - 1e-4
# Users who spend this share of the most tie for the worst.
_TIES = 1 - 1e-4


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
    roomy = problem.cell(cell["user"], cell["ap"][0])
    roomy.aps["cycles_per_slot"] *= 1e3
    return float(ap_energies(roomy, np.zeros(len(cell), np.int64))[0])


def _floors(problem: Problem, cell: Records) -> Floats:
    """What each user would spend with the AP to itself. A link's own floor assumes fractional subcarriers."""
    if not problem.aps["whole"][cell["ap"][0]]:
        return cell["floor"]
    return np.maximum(cell["floor"], [_with_large_server(problem, cell[k : k + 1]) for k in range(len(cell))])


def _usage(problem: Problem, cell: Records) -> dict[str, Any]:
    """A link's own loads are weighted shares of the usable server. These are plain shares of the whole."""
    ap = problem.aps[cell["ap"][0]]
    short_cycles = (cell["short_x"] * cell["short_bits_per_slot"]) @ problem.users["short_cycles_per_bit"][cell["user"]]
    load = float((short_cycles + cell["long_x"] @ cell["long_cycles"]) / (ap["cycles_per_slot"] * ap["cores"]))
    weighted = cell["short_x"] @ cell["short_load"] + cell["long_x"] @ cell["long_load"]
    spare = ap["max_load"] * (cell["short_max_load"][cell["short_x"] > 0].min(initial=1.0) - weighted)
    subcarriers = float(np.sum(cell["short_shared"] * cell["short_n"] + cell["long_n"]))
    return {"subcarriers": subcarriers, "load": load, "max_load": load + float(spare)}


def _limit(problem: Problem, cell: Records, optimum: float, worst: Ints) -> tuple[int, str, str]:
    """One of the `worst` users of a cell that holds its own optimum, what binds there, and that as a sentence."""
    m = cell["ap"][0]
    used = cell["short_shared"] * cell["short_n"] + cell["long_n"]
    loads = cell["short_x"] * cell["short_load"] + cell["long_x"] * cell["long_load"]
    # With whole subcarriers no share needs to reach 1, so the test is whether more would help.
    load_binds = _with_large_server(problem, cell) < _BINDS * optimum
    at_floor = worst[_floors(problem, cell[worst]) >= _TIES * optimum]
    at_cliff = worst[(cell["short_local"][worst] == optimum) & (cell["short_x"][worst] == 0)]
    if len(at_cliff) and load_binds:
        why = "the server is too busy to meet the URLLC deadline, so this user computes every packet itself"
        return at_cliff[0], "URLLC cliff", why
    if len(at_floor):
        loss_db = problem.loss_db[cell["user"][at_floor[0]], m]
        return at_floor[0], "one link", f"at {loss_db:.1f} dB of path loss it would do no better alone on this AP"
    if load_binds:
        k = worst[loads[worst].argmax()]
        return k, "server load", f"the server is full, and this user brings {loads[k] / loads.sum():.0%} of its load"
    if len(at_cliff):
        why = "the subcarriers cannot carry every URLLC user, so this one computes every packet itself"
        return at_cliff[0], "URLLC cliff", why
    k, held = worst[used[worst].argmax()], problem.aps["subcarriers"][m]
    return k, "subcarriers", f"the subcarriers run out, and this user needs {used[k]:.3g} of the {held:g}"


def report_cell(
    snapshot: Snapshot, problem: Problem, planned: Records, spent_j_per_mbit: Floats, alone: Records, optimum: float
) -> ApReport:
    """`planned` is a cell's allocation in the plan, and `alone` that of its own optimum at the noise that it hears."""
    m, most = planned["ap"][0], float(spent_j_per_mbit.max())
    worst = np.flatnonzero(spent_j_per_mbit >= _TIES * most)
    k, binding, why = worst[0], "neighbours", "to spend less, its cell would drown out another on its channel"
    if optimum > 0.99 * most:
        k, binding, why = _limit(problem, alone, optimum, worst)
    return ApReport(
        name=snapshot.aps[m],
        users=len(planned),
        energy_j_per_mbit=most,
        max_subcarriers=float(problem.aps["subcarriers"][m]),
        binding=binding,
        worst_user=snapshot.users[snapshot.first_flow[planned["user"][k]]],
        why=why,
        **_usage(problem, planned),
    )
