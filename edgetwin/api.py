"""The functions behind `import edgetwin`."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from numpy.typing import ArrayLike

from edgetwin.model.planner import prepared
from edgetwin.model.policy import Policies, Policy
from edgetwin.model.settings import Settings
from edgetwin.model.stored import trust_code_in
from edgetwin.solver import scoring
from edgetwin.solver.methods import OwnMethod, Request, default_method, plan
from edgetwin.solver.options import check_method, serving_within, warn_of_idle_price
from edgetwin.solver.plan import Plan
from edgetwin.solver.problem import Network, Problem
from edgetwin.solver.search.exploration import Exploration
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.links import LinkTable
from edgetwin.twin.files.loading import DEFAULT_PRESET, load
from edgetwin.twin.limits import check_count
from edgetwin.twin.physics.channel import PathLoss
from edgetwin.twin.physics.checker import Violation, check
from edgetwin.twin.snapshot import Allocation, Floats, Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import check_own_aps, open_source

if TYPE_CHECKING:
    from edgetwin.pipeline.comparison.rows import Comparison
    from edgetwin.pipeline.episodes.comparison import ControllerComparison
    from edgetwin.twin.simulation.verdict import Verification

__all__ = [
    "Allocation",
    "InputError",
    "Plan",
    "Snapshot",
    "Violation",
    "check",
    "evaluate",
    "load_policy",
    "load_scenario",
    "read_links",
    "report",
    "sample",
    "score",
    "simulate",
    "solve",
    "verify",
]


def _vet(scenario: Settings, policy: object = None, seed: int = 0) -> None:
    if not isinstance(scenario, Settings):
        raise InputError(f"scenario: give what load_scenario returns, not {scenario!r}.")
    if isinstance(policy, str | Path):
        raise InputError(f"policy: give what load_policy returns, not {policy!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: give a whole number, 0 or more, not {seed!r}.")


def load_scenario(source: str | Path = DEFAULT_PRESET, overrides: Mapping[str, Any] | None = None) -> Settings:
    """A preset's name or a TOML file, with dotted keys such as {"ap.subcarriers": 64} on top."""
    return load(Settings, source, overrides or {}, "overrides")


def sample(scenario: Settings, count: int, *, seed: int = 0, path_loss: PathLoss | None = None) -> list[Snapshot]:
    """The `count` snapshots that `edgetwin sample` would write.

    `path_loss(distance_m, rng)` replaces the channel model. It gets metres of shape (users, APs) and a NumPy generator,
    and returns losses in dB of the same shape, with infinity for a link that is out of reach.
    """
    _vet(scenario, seed=seed)
    check_count(count, "count")
    return list(open_source(scenario, path_loss).snapshots(count, seed, Stream.SAMPLE))


def read_links(path: str | Path, scenario: Settings) -> LinkTable:
    """The snapshots of a link table: checked whole now, and read one by one as you iterate."""
    _vet(scenario)
    return LinkTable(path, scenario)


def load_policy(folder: str | Path, *, trust_code: bool = False) -> Policy:
    """The policy of a run folder, or the shipped one for `"pretrained"`. Its `settings` are those of its training.

    A run with `model.network` or `explore.rule` executes that code. Unless it was trained on this machine, it needs
    `trust_code`, once.
    """
    if trust_code:
        trust_code_in(folder)
    return Policy(folder)


def _problem(snapshot: Snapshot, scenario: Settings) -> Problem:
    snapshot.validate()
    check_own_aps(scenario, snapshot.aps)
    if (snapshot.rate_pps[snapshot.urllc] > scenario.max_urllc_rate_pps).any():
        raise InputError(f"A URLLC flow has at most one packet per slot: {scenario.max_urllc_rate_pps:g} a second.")
    return Network.of(scenario, snapshot.aps).problem(snapshot)


def score(snapshot: Snapshot, scenario: Settings, associations: ArrayLike, *, best_only: bool = False) -> Floats:
    """The cost of each association in J/Mbit, of shape (n,), from AP indices of shape (n, flows).

    With exact reports that is the worst user's energy, as `solve` gives it for the method `given`, and infinite where
    there is no plan. With wrong ones it is the mean over `hedging.draws` samples of the true losses, with an outage at
    its cost. Every call on one snapshot meets the same samples, and none is among those that judge a comparison.

    With `best_only`, an association is dropped as soon as it cannot be the cheapest, and then costs infinity. That is
    how our own exploration works, and is several times as fast.

    Called from a method of yours, each association counts as one of its `evaluations`.
    """
    _vet(scenario)
    objective = scoring.objective_of(_problem(snapshot, scenario), scenario.hedging.draws)
    scoring.count(len(chosen := scoring.by_user(snapshot, associations)))
    if best_only and len(chosen):
        return objective.rank(chosen).costs_j_per_mbit
    return scoring.costs_j_per_mbit(objective, chosen)


def solve(
    snapshot: Snapshot,
    scenario: Settings,
    method: str | OwnMethod | None = None,
    *,
    policy: Policy | None = None,
    explore: Exploration = (0, 0),
    time_limit_s: float | None = None,
    seed: int = 0,
    polish: bool = True,
    max_handovers: int | None = None,
) -> Plan:
    """Associate by the named method, or by your own `method(snapshot, scenario)`, and allocate.

    Your own method returns an AP's index for each flow, as integers of shape (flows,). `explore` is the number of
    one-step and of random candidates to try as well. `time_limit_s` is in seconds.

    The default is `guarded`, or `hedged` where the scenario says that reports are wrong. With `polish`, the searches
    go on to lower the energy of users other than the worst. With `max_handovers`, a method starts from the snapshot's
    `given_ap` and moves at most so many users. Without `time_limit_s`, `guarded` and `hedged` stop on a count of work,
    so one seed gives one plan.

    Random draws come from `seed` alone. The command also counts a snapshot's place in its table, so the two explore
    alike only for the first. Ctrl-C raises as usual; only the command turns it into the best plan so far.
    """
    _vet(scenario, policy, seed)
    method = default_method(scenario) if method is None else method
    check_method(method, explore, time_limit_s, policy is not None)
    problem = _problem(snapshot, scenario)
    # A method of the user's that asks here has judged more than `score` has counted.
    scoring.count(math.nan)
    if policy:
        policy.warn_of_untrained_error(scenario)
    serving = serving_within(max_handovers, snapshot, scenario)
    warn_of_idle_price(max_handovers, scenario)
    request = Request(snapshot, scenario, problem, seed, 0, None, explore, time_limit_s, serving=serving)
    return plan(method, prepared(method, request, policy), polish)


def report(plan: Plan, scenario: Settings) -> dict[str, Any]:
    """A plan's watts, blocks, cores and headroom, or what would mend it. `scenario` is the one that it was made for.

    - `services`: for each, the power drawn in W (`worst_w`, `median_w`) and sent in dBm (`worst_dbm`, `median_dbm`),
      the `mbps` offloaded, and for URLLC the longest `latency` with its parts in ms.
    - `usage`: for each AP, `mbps`, `blocks` of `max_blocks` and `cores` of `max_cores`. Where every flow must offload,
      `least_band_share` is the share of its band that would do.
    - `headroom`: the dB that every link can lose (`loss_db`), the share by which all traffic can grow
      (`traffic_share`), and the AP that gives way first (`loss_ap`, `traffic_ap`). They are found to 0.05 dB and 0.3%,
      and are None beyond 100 dB or 100 times the traffic. URLLC traffic ends at one packet a slot.
      `own_link_db` and `own_link_ap` are for loss on each user's own link alone, which leaves interference as strong.
    - `mends`: without an allocation, each remedy's `text`, `ap`, `user`, `blocks`, `cores` and `gain_db`. Together they
      give a plan, unless one is `partial`.
    """
    from edgetwin.pipeline.planning import report as planning

    _vet(scenario)
    if not isinstance(plan, Plan):
        raise InputError(f"plan: give what solve returns, not a {type(plan).__name__}.")
    return planning.report(plan, scenario)


def verify(
    snapshot: Snapshot, allocation: Allocation, scenario: Settings, *, seed: int = 0, time_limit_s: float | None = None
) -> "Verification":
    """Run an allocation in a simulation of this scenario, which need not be the one that it was made for.

    The simulation stops when every flow has a verdict, or after `time_limit_s` seconds.
    """
    from edgetwin.pipeline.planning.verifying import verify_plan

    _vet(scenario, seed=seed)
    snapshot.validate()
    return verify_plan(snapshot, allocation, scenario, seed, time_limit_s)


def _by_name(policy: Policy | Mapping[str, Policy | Sequence[Policy]] | None) -> Policies:
    named = policy if isinstance(policy, Mapping) else {"": policy} if policy else {}
    found = {name: list(seeds) if isinstance(seeds, list | tuple) else [seeds] for name, seeds in named.items()}
    if not all(seeds and all(isinstance(each, Policy) for each in seeds) for seeds in found.values()):
        raise InputError(f"policy: give what load_policy returns, or a dictionary of such, not {policy!r}.")
    return cast(Policies, found)


def evaluate(
    scenario: Settings,
    *,
    policy: Policy | Mapping[str, Policy | Sequence[Policy]] | None = None,
    methods: Mapping[str, OwnMethod] | None = None,
    path_loss: PathLoss | None = None,
    only: Sequence[str] | None = None,
    across: Mapping[str, Sequence[Any]] | None = None,
    against: str | None = None,
) -> "Comparison":
    """Compare methods on the same unseen snapshots, with your own `methods` beside ours.

    Each of yours is `method(snapshot, scenario)`, and returns an AP's index for each flow, of shape (flows,). `only`
    names the built-in methods to run, such as `["strongest", "optimum"]`. `across` repeats the comparison at each
    value of a setting, such as `{"channel.report_error_db": [2, 5, 8]}`; further settings make a grid.

    Several policies go in a dictionary, and each has a row `policy:NAME`. A list under one name holds the seeds of one
    training, which are pooled. `against` names a method, from which every row gets its paired difference and a test.

    It returns a row for each method and value, with energies in J/Mbit. docs/reference/metrics.md defines the columns.
    """
    from edgetwin.pipeline.comparison.evaluation import Evaluation, compare_across

    _vet(scenario, policy)
    choice = _by_name(policy), methods or {}, [only] if isinstance(only, str) else only
    return compare_across(scenario, across or {}, lambda s: Evaluation(s, open_source(s, path_loss), *choice), against)


def simulate(
    scenario: Settings,
    links: str | Path | None = None,
    *,
    policy: Policy | None = None,
    controllers: Mapping[str, OwnMethod] | None = None,
    against: str | None = None,
) -> "ControllerComparison":
    """Every controller over episodes, with your own beside ours.

    Each of yours is `controller(snapshot, scenario)`, and returns an AP's index for each flow, of shape (flows,). The
    snapshot's `given_ap` has the present APs, and -1 for a user who has none. `against` is as in `evaluate`.

    It returns a row for each controller, with costs in J/Mbit. docs/reference/metrics.md defines the columns.
    """
    from edgetwin.pipeline.episodes.simulating import Simulation
    from edgetwin.pipeline.records.runner import Runner

    _vet(scenario, policy)
    (simulation := Simulation(scenario, _by_name(policy), controllers or {}, links)).check(against)
    return simulation.report(simulation.run(Runner()), against)
