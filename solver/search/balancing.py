"""The best simple rule that we know where band and interference set the limit: move users while the risk falls."""

import numpy as np

from edgetwin.solver.budget import Budget
from edgetwin.solver.interference.balanced import balanced_association, best_heard
from edgetwin.solver.interference.neighbours import channels_apart
from edgetwin.solver.interference.risk import Risks, relax, seat, shift, undo
from edgetwin.solver.problem import Problem
from edgetwin.solver.search.moves import RELOCATE, SWAP, choices_of, list_moves, room_for_moves
from edgetwin.solver.servers import Servers
from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.snapshot import Floats, Ints

_CHOICES, _MOST_SWEEPS = 6, 30
# A move must save this share of the risk of a mean cell.
_LEAST_GAIN = 0.002


@inner
def _overload(servers: Servers, association: Ints, m: int) -> float:
    load, limit = 0.0, 1.0
    for k, ap in enumerate(association):
        if ap == m:
            load, limit = load + servers.load[k, m], min(limit, servers.limit[k, m])
    return max(load - limit, 0.0)


@kernel
def _descend(risks: Risks, servers: Servers, overloads: Floats, moves: Ints) -> None:
    """A move that relieves the servers always stays, and one that overloads them never does."""
    association, kind = risks.ap, RELOCATE
    for m in range(len(overloads)):
        overloads[m] = _overload(servers, association, m)
    for _ in range(_MOST_SWEEPS):
        moved = False
        for k in range(len(association)):
            for target, other in moves[: list_moves(association, risks.choices, k, kind, moves), 1:3]:
                home, risk = association[k], risks.risk.sum()
                shift(risks, k, target, other, home)
                here, there = _overload(servers, association, home), _overload(servers, association, target)
                relief = overloads[home] + overloads[target] - here - there
                if relief > 1e-9 or (relief >= 0 and risks.risk.sum() < risk * (1 - _LEAST_GAIN / len(overloads))):
                    overloads[home], overloads[target], moved = here, there, True
                    break
                undo(risks, k, home, other, home)
        relax(risks, 2)
        if not moved and kind == SWAP:
            break
        kind = RELOCATE if moved else SWAP


def balancing(problem: Problem, order: float, margin_db: float) -> tuple[Ints, Ints | None]:
    """Each user's AP, and each AP's channel if they are shared. Every flow is taken to offload all that it has."""
    channel = channels_apart(problem) if problem.shared_channels else np.arange(len(problem.aps))
    # A descent on the risk gets stuck sooner than one on the exact radius, so that goes first where it is known.
    quick = problem.only_streams_interfere
    start = balanced_association(problem, channel, True, Budget())[0] if quick else best_heard(problem)
    choices = choices_of(problem, _CHOICES, start)
    risks = Risks.of(problem, choices, channel, int(order), optional=True)
    risks.margins[1] = 10 ** (margin_db / 10)
    seat(risks, start)
    _descend(risks, Servers.of(problem), np.empty(len(channel)), room_for_moves(choices))
    return risks.ap, channel if problem.shared_channels else None
