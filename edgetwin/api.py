"""The functions behind `import edgetwin`."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgetwin.model.settings import Settings
from edgetwin.pipeline.cluster.warmup import load_timed_kernels
from edgetwin.solver.methods import OwnMethod, Request, default_method, plan
from edgetwin.solver.options import check_method, serving_within, warn_of_idle_price
from edgetwin.solver.plan import Plan
from edgetwin.solver.problem import Network
from edgetwin.solver.search.exploration import Exploration
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.links import LinkTable
from edgetwin.twin.files.loading import DEFAULT_PRESET, load
from edgetwin.twin.limits import check_count
from edgetwin.twin.physics.channel import PathLoss
from edgetwin.twin.physics.checker import Violation, check
from edgetwin.twin.snapshot import Allocation, Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import check_own_aps, open_source

if TYPE_CHECKING:
    from edgetwin.model.policy import Policy
    from edgetwin.pipeline.comparison.rows import Comparison, ControllerComparison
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
    "simulate",
    "solve",
    "verify",
]


def _vet(scenario: Settings, policy: "Policy | None" = None, seed: int = 0) -> None:
    if not isinstance(scenario, Settings):
        raise InputError(f"scenario: give what load_scenario returns, not {scenario!r}.")
    if isinstance(policy, str | Path):
        raise InputError(f"policy: give what load_policy returns, not {policy!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: give a whole number, 0 or more, not {seed!r}.")


def load_scenario(source: str | Path = DEFAULT_PRESET, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The settings of a network, and of training and comparing on it.

    Args:
        source: A preset's name, or a TOML file.
        overrides: Dotted keys to put on top, such as `{"ap.subcarriers": 64}`. A key's name ends in its unit.

    Returns:
        Settings that are read as attributes, such as `scenario.ap.subcarriers`.
    """
    return load(Settings, source, overrides or {}, "overrides")


def sample(scenario: Settings, count: int, *, seed: int = 0, path_loss: PathLoss | None = None) -> list[Snapshot]:
    """Draw moments of the network: the snapshots that `edgetwin sample` would write.

    Args:
        scenario: From `load_scenario`.
        count: How many to draw.
        seed: The same seed gives the same snapshots.
        path_loss: `path_loss(distance_m, rng)` replaces the channel model. It gets metres, of shape [users, APs], and
            a NumPy generator. It returns dB of that shape, with infinity for out of reach.

    Returns:
        Snapshots. Each has `loss_db` of shape [flows, APs], and `urllc`, `rate_pps` and `packet_bits` of shape [flows].
    """
    _vet(scenario, seed=seed)
    check_count(count, "count")
    return list(open_source(scenario, path_loss).snapshots(count, seed, Stream.SAMPLE))


def read_links(path: str | Path, scenario: Settings) -> LinkTable:
    """The snapshots of a link table: checked whole now, and read one by one as you iterate.

    Args:
        path: A table with a row for each flow, and a column of path losses in dB for each AP.
        scenario: It gives the packet sizes, in bits, that the table leaves out.
    """
    _vet(scenario)
    return LinkTable(path, scenario)


def load_policy(folder: str | Path) -> "Policy":
    """A trained network, for the `policy=` of `solve`, `evaluate` and `simulate`.

    Args:
        folder: A run folder, or `"pretrained"` for the policy that comes with edgetwin.

    Returns:
        The policy. Its `settings` are the scenario that it was trained under.
    """
    from edgetwin.model.policy import Policy

    return Policy(folder)


def solve(
    snapshot: Snapshot,
    scenario: Settings,
    method: str | OwnMethod | None = None,
    *,
    policy: "Policy | None" = None,
    explore: Exploration = (0, 0),
    time_limit_s: float | None = None,
    seed: int = 0,
    polish: bool = True,
    max_handovers: int | None = None,
) -> Plan:
    """Choose each user's AP, and then each flow's subcarriers, offloading and power.

    Args:
        snapshot: From `sample` or `read_links`, or built by hand.
        scenario: From `load_scenario`.
        method: A method's name, or your own `method(snapshot, scenario)`, which returns an AP's index for each flow:
            shape [flows]. Default: `guarded`, or `hedged` where the scenario says that reports are wrong.
        policy: From `load_policy`. It decides for the method `policy`, and gives the searches a start.
        explore: How many one-step and how many random changes to try around the answer of a rule or a policy.
        time_limit_s: Seconds for a search. Without it `guarded` and `hedged` stop on a count of work, so that one seed
            gives one plan.
        seed: Of the method's random draws.
        polish: Whether a search goes on to lower the energy of users other than the worst.
        max_handovers: Start from the snapshot's `given_ap`, and move at most so many users.

    Returns:
        The plan, with energies in J/Mbit. An infeasible snapshot is an answer too, and its plan has the `reason`.
    """
    _vet(scenario, policy, seed)
    method = default_method(scenario) if method is None else method
    check_method(method, explore, time_limit_s, policy is not None)
    snapshot.validate()
    check_own_aps(scenario, snapshot.aps)
    if (snapshot.rate_pps[snapshot.urllc] > scenario.max_urllc_rate_pps).any():
        raise InputError(f"A URLLC flow has at most one packet per slot: {scenario.max_urllc_rate_pps:g} a second.")
    if policy:
        policy.warn_of_untrained_error(scenario)
    problem = Network(scenario, snapshot.aps).problem(snapshot)
    serving = serving_within(max_handovers, snapshot, scenario)
    warn_of_idle_price(max_handovers, scenario)
    load_timed_kernels(method, problem)
    proposal = policy.decide_one(snapshot, problem, serving) if policy else None
    request = Request(snapshot, scenario, problem, seed, 0, proposal, explore, time_limit_s, serving=serving)
    return plan(method, request, polish)


def report(plan: Plan, scenario: Settings) -> dict[str, Any]:
    """A plan's watts, blocks, cores and headroom, or what would mend it.

    Args:
        plan: From `solve`.
        scenario: The one that the plan was made for.

    Returns:
        `services`, with the watts that each service's devices draw and the dBm that they send; `usage`, with each AP's
        resource blocks and cores; `headroom`, with the further loss in dB, and the further share of traffic, that the
        plan survives; and `mends`, with the changes that would make an infeasible plan feasible.
    """
    from edgetwin.pipeline.planning import report as planning

    _vet(scenario)
    if not isinstance(plan, Plan):
        raise InputError(f"plan: give what solve returns, not a {type(plan).__name__}.")
    return planning.report(plan, scenario)


def verify(
    snapshot: Snapshot, allocation: Allocation, scenario: Settings, *, seed: int = 0, time_limit_s: float | None = None
) -> "Verification":
    """Run an allocation packet by packet, and see whether it keeps its promises.

    Args:
        snapshot: The flows and their links.
        allocation: A plan's `allocation`, with arrays of shape [flows].
        scenario: The network to simulate, which need not be the one that the plan was made for.
        seed: Of the simulated fading and arrivals.
        time_limit_s: The most seconds to spend. Default: 120.

    Returns:
        The verdict: `passed`, `faults` and `as_dict()`. Its `energy_j_per_mbit`, `late_share` and `unserved_share`
        each have a `value` and a 99% interval, `low` to `high`, of shape [flows].
    """
    from edgetwin.pipeline.planning.verifying import verify_plan

    _vet(scenario, seed=seed)
    snapshot.validate()
    return verify_plan(snapshot, allocation, scenario, seed, time_limit_s)


def evaluate(
    scenario: Settings,
    *,
    policy: "Policy | None" = None,
    methods: Mapping[str, OwnMethod] | None = None,
    path_loss: PathLoss | None = None,
    only: Sequence[str] | None = None,
    across: Mapping[str, Sequence[Any]] | None = None,
) -> "Comparison":
    """Compare methods on the same `evaluate.snapshots` unseen snapshots, with your own beside ours.

    Args:
        scenario: From `load_scenario`.
        policy: From `load_policy`. It adds the rows whose names begin with `policy`.
        methods: Your own, by name. Each is `method(snapshot, scenario)`, and returns an AP's index for each flow:
            shape [flows].
        path_loss: A channel model of your own, as in `sample`.
        only: The built-in methods to run, such as `["strongest", "optimum"]`. Default: all.
        across: A setting and the values to compare at, such as `{"channel.report_error_db": [2, 5, 8]}`. Further
            settings make a grid.

    Returns:
        A list with a dictionary for each method: `method`, the worst user's mean `energy_j_per_mbit`,
        `cost_j_per_mbit` (which counts outages too), `ratio_to_optimum`, `infeasible_share` (0 to 1), `time_ms` and
        more. Keys that end in `_low` and `_high` bound a 95% interval. With `across` there is one for each method
        and value, and it has the setting too. The list can `show()` its table, `draw("figure.pdf")`, give its rows
        `by_snapshot()`, and `save("rows.csv")` those.
    """
    from edgetwin.pipeline.comparison.across import compare_across

    _vet(scenario, policy)
    return compare_across(scenario, across or {}, policy, methods or {}, only, path_loss)


def simulate(
    scenario: Settings,
    links: str | Path | None = None,
    *,
    policy: "Policy | None" = None,
    controllers: Mapping[str, OwnMethod] | None = None,
) -> "ControllerComparison":
    """Compare controllers on the same episodes of moving users, with your own beside ours.

    Args:
        scenario: From `load_scenario`.
        links: A link table with the column `time_s`, in seconds. Default: users walk between random waypoints.
        policy: From `load_policy`. It adds the controller `policy`.
        controllers: Your own, by name. Each is `controller(snapshot, scenario)`, and returns an AP's index for each
            flow: shape [flows]. The snapshot's `given_ap` has the present APs, and -1 for a user who has none.

    Returns:
        A list with a dictionary for each controller: `method`, a step's mean `cost_j_per_mbit`, `ratio_to_hindsight`,
        `outage_share` (0 to 1), `handovers_per_user_minute` and more. Keys that end in `_low` and `_high` bound a 95%
        interval. The list can `show()` its table, and `draw("figure.pdf")`.
    """
    from edgetwin.pipeline.comparison.rows import ControllerComparison
    from edgetwin.pipeline.episodes.simulating import Simulating

    _vet(scenario, policy)
    rows = Simulating(scenario, Path(links) if links else None, policy, controllers or {}, None).compare()
    return ControllerComparison(rows, scenario)
