"""Have the kernels ready before they are needed: compiled once rather than by every worker, and outside time limits."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from edgetwin.model.graph.inputs import strongest_links
from edgetwin.model.graph.policy import GraphPolicy
from edgetwin.model.link_scoring.features import link_features
from edgetwin.model.settings import Model, Settings
from edgetwin.solver.association.branching import branch
from edgetwin.solver.association.exact import exact
from edgetwin.solver.association.guarded import FEW_USERS, guarded
from edgetwin.solver.association.hedged import hedged
from edgetwin.solver.association.market import QUICK, Market
from edgetwin.solver.association.polish import polish
from edgetwin.solver.association.relaxation import relax, set_level
from edgetwin.solver.association.search import best_of, coalition_game, exhaustive
from edgetwin.solver.association.sharing import share_channels
from edgetwin.solver.association.truths import judge_under_error
from edgetwin.solver.cell.allocator import allocate, ap_energies
from edgetwin.solver.handover.hindsight import hindsight
from edgetwin.solver.methods import POLISHED, TIMED
from edgetwin.solver.problem import Case, Network, Problem, strongest
from edgetwin.solver.sharing.moves import move_users
from edgetwin.solver.sharing.settling import coloured
from edgetwin.twin.errors import log
from edgetwin.twin.jit import cache_folder
from edgetwin.twin.physics.interference import FREE
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.simulation.server import Server
from edgetwin.twin.snapshot import Snapshot


def _crowded_case() -> Case:
    snapshot = Snapshot(
        aps=("a", "b"),
        users=("u", "v"),
        urllc=np.ones(2, bool),
        rate_pps=np.full(2, 500.0),
        packet_bits=np.full(2, 256.0),
        loss_db=np.full((2, 2), 110.0),
    )
    return snapshot, Network(Scenario(), snapshot.aps).problem(snapshot)


def _crowded_problem() -> Problem:
    return _crowded_case()[1]


def _run_guarded() -> None:
    problem = _crowded_problem()
    set_level(problem, relax(problem, 1.0, 2, guarded(problem, None, np.inf).association), 1.0)


def _run_solver() -> None:
    _run_guarded()
    problem = _crowded_problem()
    ap_energies(problem, start := strongest(problem))
    allocate(problem, start)
    _run_polish()


def _run_proofs() -> None:
    problem = _crowded_problem()
    set_level(problem, relaxation := relax(problem, 1.0, 2, strongest(problem)), 1.0)
    branch(problem, relaxation, 1.0, 10)


def _run_baselines() -> None:
    problem = _crowded_problem()
    exhaustive(problem)
    coalition_game(problem, strongest(problem), 0, 10)


def _run_prices() -> None:
    problem = _crowded_problem()
    Market(problem, relax(problem, 1.0, 2, strongest(problem)), 0.5).supply(QUICK)
    ap_energies(problem, strongest(problem))


def _run_polish() -> None:
    problem = _crowded_problem()
    polish(problem, strongest(problem), 1.0, np.inf)


def _run_hedging() -> None:
    problem, rng = _crowded_problem().with_error(5.0), np.random.default_rng(0)
    start = strongest(problem)
    judge_under_error(problem, start[None], 2, rng)
    hedged(problem, start, 16, np.inf, rng)


def _run_sharing() -> None:
    problem = _crowded_problem()
    problem.rules["shared_channels"], problem.aps["channel"] = 2, FREE
    air, rng = coloured(problem, strongest(problem), 0.5), np.random.default_rng(0)
    move_users(problem, air, np.zeros((2, 1), np.int64), rng, 0, 1.0)
    best_of(problem, air.association[None], np.inf)


def _run_simulation() -> None:
    from edgetwin.twin.simulation.splitting import late_shares

    tenth = np.full(1, 0.1)
    late_shares(np.random.default_rng(0), Server(tenth, tenth, tenth, tenth, 0.0, 1, 1.0), 2, 1.0)


def _run_hindsight() -> None:
    list(hindsight([_crowded_case()], 0.02, 1.0))


def _run_graph() -> None:
    GraphPolicy.blank().associate(*strongest_links(_crowded_problem(), 2), 0.0, 2.0)


def _run_link_scoring() -> None:
    problem = _crowded_problem()
    link_features(problem, strongest(problem), 2, 2)


class _Kernels(NamedTuple):
    """A group that is compiled only when a command needs it."""

    run: Callable[[], None]  # Calls every one of them
    users: tuple[Callable[..., object], ...]  # Their modules import all of its sources
    notice: str


_GROUPS = {
    "solver": _Kernels(_run_solver, (exact, polish), "the solver. This takes up to a minute"),
    "proofs": _Kernels(_run_proofs, (exact,), "the proofs. This takes a few seconds"),
    "baselines": _Kernels(_run_baselines, (exhaustive,), "the baselines. This takes a few seconds"),
    "prices": _Kernels(_run_prices, (Market,), "the search for full servers. This takes a few seconds"),
    "hedging": _Kernels(_run_hedging, (hedged,), "the search under error. This takes a few seconds"),
    "sharing": _Kernels(_run_sharing, (share_channels,), "the search on shared channels. This takes half a minute"),
    "simulation": _Kernels(_run_simulation, (Server,), "the simulation. This takes a few seconds"),
    "hindsight": _Kernels(_run_hindsight, (hindsight,), "the optimum in hindsight. This takes a few seconds"),
    "graph": _Kernels(_run_graph, (GraphPolicy,), "the graph network. This takes a few seconds"),
    "link_scoring": _Kernels(_run_link_scoring, (link_features,), "the network's features. This takes a few seconds"),
}


def _ensure(name: str) -> None:
    group = _GROUPS[name]
    folder = cache_folder(*(user.__module__ for user in group.users))
    if (receipt := folder / f"{name}.compiled").exists():
        return
    from filelock import FileLock

    log.info(f"Compiling {group.notice}, once.")
    folder.mkdir(exist_ok=True)
    with FileLock(receipt.with_suffix(".lock")):
        group.run()
        receipt.touch()


def ensure_compiled(settings: Settings | None = None, model: Model | None = None, method: object = None) -> None:
    """The solver, and whatever else these settings, this network and this method need. No method means all."""
    _ensure("solver")
    if method in (None, "exact"):
        _ensure("proofs")
    if method in (None, "game", "exhaustive"):
        _ensure("baselines")
    if method == "hedged" or (settings and settings.uncertain) or (model and model.architecture == "graph"):
        _ensure("hedging")
    if settings and settings.may_share_channels:
        _ensure("sharing")
    if model and model.architecture in _GROUPS:
        _ensure(model.architecture)


@cache
def _load(run: Callable[[], None]) -> None:
    run()


@cache
def load_kernels(group: str) -> None:
    """Compiled, and in this process's memory."""
    _ensure(group)
    _GROUPS[group].run()


def load_timed_kernels(method: object, problem: Problem, polishing: bool = False) -> None:
    """Those of a method whose clock would otherwise count the loading."""
    if method not in TIMED:
        return
    _load(_run_guarded)
    if method == "exact":
        load_kernels("proofs")
    # Small networks never need the prices, so those wait for the first large one.
    if len(problem.users) > FEW_USERS:
        load_kernels("prices")
    if problem.shared_channels:
        load_kernels("sharing")
    if problem.shared_channels or (method in POLISHED and polishing):
        _load(_run_polish)
    if method == "hedged":
        load_kernels("hedging")
        _load(_run_polish)
