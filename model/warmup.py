"""Have the kernels ready before they are needed: compiled once rather than by every worker, and outside time limits."""

import gc
from collections.abc import Callable
from functools import cache
from importlib import import_module
from itertools import compress
from typing import NamedTuple

import numpy as np

from edgetwin.model.graph.channels import required_flows_interfere
from edgetwin.model.graph.policy import GraphPolicy
from edgetwin.model.link_scoring.features import link_features
from edgetwin.model.settings import Model, Settings
from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget
from edgetwin.solver.catalogue import METHODS
from edgetwin.solver.cell.allocator import allocate, ap_energies, ap_fits
from edgetwin.solver.levels.annealing import Annealing
from edgetwin.solver.levels.branching import branch
from edgetwin.solver.levels.exact import proved_optimum
from edgetwin.solver.levels.lagrangian import QUICK, Lagrangian
from edgetwin.solver.levels.relaxation import relax, set_level
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.ranking import Scratch
from edgetwin.solver.problem import Network, Problem, strongest
from edgetwin.solver.search.balancing import balancing
from edgetwin.solver.search.search import Search
from edgetwin.solver.servers import Servers
from edgetwin.twin.errors import log
from edgetwin.twin.jit import cache_folder
from edgetwin.twin.physics.interference import FREE
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.simulation.server import Server
from edgetwin.twin.snapshot import Snapshot


def _crowded_problem(dual: bool = False) -> Problem:
    snapshot = Snapshot(
        aps=("a", "b"),
        users=("u", "u" if dual else "v"),
        urllc=np.array([True, not dual]),
        rate_pps=np.array([500.0, 5.0 if dual else 500.0]),
        packet_bits=np.full(2, 256.0),
        loss_db=np.full((2, 2), 110.0),
    )
    return Network(Scenario(), snapshot.aps).problem(snapshot)


def _run_solver() -> None:
    problem = _crowded_problem()
    search = Search(problem, Budget(), np.random.default_rng(0))
    search.polished(search.run(), Budget())
    set_level(problem, relax(problem, 1.0, 2, strongest(problem)), 1.0)
    allocate(problem, strongest(problem))
    ap_fits(problem, strongest(problem))


def _run_dual() -> None:
    problem = _crowded_problem(dual=True)
    allocate(problem, strongest(problem))


def _run_whole() -> None:
    problem = _crowded_problem()
    problem.aps["whole"] = 1
    allocate(problem, strongest(problem))


def _run_hardware() -> None:
    problem = _crowded_problem()
    problem.aps["fading_order"], problem.rules["awake_j_per_slot"] = 2, 1e-9
    allocate(problem, strongest(problem))


def _run_proofs() -> None:
    problem = _crowded_problem()
    set_level(problem, relaxation := relax(problem, 1.0, 2, strongest(problem)), 1.0)
    cells = Objective(problem).cells
    branch(problem, relaxation, cells, Scratch.of(cells), 1.0, 10)
    ap_energies(problem, strongest(problem))
    Objective(problem).rank(np.array([[0, 1], [1, 0]]))


def _run_prices() -> None:
    problem = _crowded_problem()
    Lagrangian(problem, relax(problem, 1.0, 2, strongest(problem)), 0.5, Budget()).supply(QUICK)


def _run_interference() -> None:
    problem = _crowded_problem()
    problem.rules["shared_channels"], problem.aps["channel"] = 2, FREE
    Annealing(problem, strongest(problem), 0.01, Budget(0.01), np.random.default_rng(0)).run(None)


def _run_balance() -> None:
    scenario = Scenario.model_validate(
        {"radio": {"link": "nr", "channels": 1}, "delay_tolerant": {"offload": "required"}}
    )
    ones = np.ones(2)
    snapshot = Snapshot(
        aps=("a", "b"), users=("u", "v"), urllc=ones < 0, rate_pps=ones, packet_bits=ones, loss_db=np.full((2, 2), 90.0)
    )
    Search(Network(scenario, snapshot.aps).problem(snapshot), Budget(0.01), np.random.default_rng(0)).run()


def _run_simulation() -> None:
    from edgetwin.twin.simulation.splitting import late_shares

    tenth = np.full(1, 0.1)
    late_shares(np.random.default_rng(0), Server(tenth, tenth, tenth, tenth, 0.0, 1, 1.0), 2, 1.0)


def _run_graph() -> None:
    GraphPolicy.blank().associate(_crowded_problem())


def _run_channels() -> None:
    problem = _crowded_problem()
    problem.rules["shared_channels"], problem.users["short_clock"] = 1, 0.0
    GraphPolicy.blank().associate(problem)


def _run_balancing() -> None:
    balancing(_crowded_problem(), 2, 0.0)


def _run_rules() -> None:
    # SciPy's first import is slow too.
    import_module("edgetwin.solver.search.matching")
    Servers.of(_crowded_problem())


def _run_link_scoring() -> None:
    problem = _crowded_problem()
    link_features(problem, strongest(problem), 2, 2)


class _Kernels(NamedTuple):
    """A group that is compiled only when a command needs it."""

    run: Callable[[], None]  # Calls every one of them
    users: tuple[Callable[..., object], ...]  # Their modules import all of its sources
    notice: str


_GROUPS = {
    "solver": _Kernels(_run_solver, (Search,), "the solver. This takes about twenty seconds"),
    "dual": _Kernels(_run_dual, (allocate,), "the allocator for dual-service users. This takes a few seconds"),
    "whole": _Kernels(_run_whole, (allocate,), "the allocator for whole subcarriers. This takes a few seconds"),
    "hardware": _Kernels(_run_hardware, (allocate,), "the allocator for today's radios. This takes a few seconds"),
    "proofs": _Kernels(_run_proofs, (proved_optimum,), "the proofs. This takes a few seconds"),
    "prices": _Kernels(_run_prices, (Lagrangian,), "the search for full servers. This takes a few seconds"),
    "interference": _Kernels(_run_interference, (Annealing,), "shared channels. This takes about fifteen seconds"),
    "balance": _Kernels(_run_balance, (Search,), "streams that share a channel. This takes about ten seconds"),
    "simulation": _Kernels(_run_simulation, (Server,), "the simulation. This takes a few seconds"),
    "graph": _Kernels(_run_graph, (GraphPolicy,), "the graph network. This takes a few seconds"),
    "channels": _Kernels(
        _run_channels, (GraphPolicy,), "the graph network for shared channels. This takes ten seconds"
    ),
    "balancing": _Kernels(_run_balancing, (balancing,), "the rule that balances. This takes a few seconds"),
    "rules": _Kernels(_run_rules, (Servers,), "the simple rules. This takes a second"),
    "link_scoring": _Kernels(_run_link_scoring, (link_features,), "the network's features. This takes a few seconds"),
}
_OWN_GROUPS = {"matching": "rules", "a3-load": "rules", "balancing": "balancing", "pretrained": "graph"}


def _ensure(name: str) -> None:
    group = _GROUPS[name]
    folder = cache_folder(*(user.__module__ for user in group.users))
    if (receipt := folder / f"{name}.compiled").exists():
        return
    from filelock import FileLock

    log.info(f"Compiling {group.notice}, once.")
    folder.mkdir(exist_ok=True)
    with FileLock(receipt.with_suffix(".lock")):
        # The compiler makes millions of objects, and looking through them for garbage takes a tenth of its time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            group.run()
        finally:
            if collecting:
                gc.enable()
        receipt.touch()


def ensure_compiled(settings: Settings | None = None, model: Model | None = None, method: object = None) -> None:
    """The solver, and whatever else these settings, this network and this method need. No method means all."""
    _ensure("solver")
    if method in (None, "exact"):
        _ensure("proofs")
    if method is None:
        _ensure("rules")
        _ensure("graph")
    if settings and settings.users.dual:
        _ensure("dual")
    if settings and settings.may_share_channels:
        _ensure("interference")
    if settings and settings.may_share_channels and settings.radio.link == "nr" and settings.must_offload:
        _ensure("balance")
    if settings and settings.has_required_flows and method is None:
        _ensure("balancing")
    at_risk = settings and (
        settings.train.any_network_share or (settings.may_share_channels and settings.has_required_flows)
    )
    if at_risk and method in (None, "policy"):
        _ensure("channels")
    # A user's network reads the graph network's description of each link.
    if model and (group := model.architecture.replace("own", "graph")) in _GROUPS:
        _ensure(group)


@cache
def load_kernels(group: str) -> None:
    """Compiled, and in this process's memory."""
    _ensure(group)
    _GROUPS[group].run()


def load_timed_kernels(method: object, problem: Problem) -> None:
    """Those of a method on this problem, whose clock would otherwise count the loading."""
    if not isinstance(method, str):
        return
    if method in _OWN_GROUPS:
        load_kernels(_OWN_GROUPS[method])
    if method == "balancing" and problem.only_streams_interfere:
        load_kernels("balance")
    if (method == "pretrained" or (method == "hedged" and problem.error_db)) and required_flows_interfere(problem):
        load_kernels("channels")
    if not (method in METHODS and METHODS[method].searches):
        return
    users = problem.users
    needed = {
        "solver": True,
        "dual": ((users["short_bits"] > 0) & (users["long_bits_per_slot"] > 0)).any(),
        "whole": problem.aps["whole"].any(),
        "hardware": len(problem.rate_tables) or problem.rules["awake_j_per_slot"].any(),
        "graph": method == "hedged" and problem.error_db,
        "proofs": method == "exact",
        "prices": len(users) > tuning.FEW_USERS,
        "interference": problem.shared_channels,
        "balance": problem.only_streams_interfere,
    }
    for group in compress(needed, needed.values()):
        load_kernels(group)
