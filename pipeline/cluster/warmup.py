"""Have the kernels ready before they are needed: compiled once rather than by every worker, and outside time limits."""

from functools import cache

import numpy as np

from edgetwin.model.link_features import link_features
from edgetwin.solver.association.branching import branch
from edgetwin.solver.association.guarded import guarded
from edgetwin.solver.association.relaxation import relax, set_level
from edgetwin.solver.association.search import coalition_game, exhaustive
from edgetwin.solver.cell.allocator import allocate, ap_energies
from edgetwin.solver.problem import Network, Problem, strongest
from edgetwin.twin.errors import log
from edgetwin.twin.jit import cache_folder
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Snapshot


def _crowded_problem() -> Problem:
    snapshot = Snapshot(
        aps=("a", "b"),
        users=("u", "v"),
        urllc=np.ones(2, bool),
        rate_pps=np.full(2, 500.0),
        packet_bits=np.full(2, 256.0),
        loss_db=np.full((2, 2), 110.0),
    )
    return Network(Scenario(), snapshot.aps).problem(snapshot)


@cache
def load_timed_kernels() -> None:
    """Those of `guarded` and `exact`, whose clocks would otherwise count the loading."""
    problem = _crowded_problem()
    relaxation = relax(problem, 1.0, 2, guarded(problem, None, np.inf).association)
    set_level(problem, relaxation, 1.0)
    branch(problem, relaxation, 1.0, 10)


def _compile_all() -> None:
    load_timed_kernels()
    problem = _crowded_problem()
    start = strongest(problem)
    ap_energies(problem, start)
    allocate(problem, start)
    exhaustive(problem)
    coalition_game(problem, start, 0, 10)
    link_features(problem, start, 2, 2)


def ensure_compiled() -> None:
    if (receipt := cache_folder() / "compiled").exists():
        return
    from filelock import FileLock

    log.info("Compiling the solver. This takes about a minute, once.")
    with FileLock(receipt.with_suffix(".lock")):
        _compile_all()
        receipt.touch()
