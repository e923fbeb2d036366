"""`edgetwin solve`, and the options that `verify` shares with it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from edgetwin.cli import options
from edgetwin.cli.options import settings_from
from edgetwin.pipeline.cluster.environment import lasting
from edgetwin.solver.catalogue import EXACT_LIMIT_S, METHODS, names
from edgetwin.twin.errors import InputError, log

if TYPE_CHECKING:
    from edgetwin.model.settings import Settings
    from edgetwin.pipeline.planning.solving import Output, Solving
    from edgetwin.solver.methods import OwnMethod

Links = Annotated[Path, Argument(metavar="LINKS", help="A link table: CSV or Parquet.")]
Method = Annotated[
    str | None,
    Option(
        metavar="M",
        help=f"{names()}. Default: guarded, or hedged where channel.report_error_db is set.",
    ),
]
Policy = Annotated[
    list[Path] | None,
    Option("--policy", metavar="RUN_DIR", help="A trained run, whose scenario becomes the default; or pretrained."),
]
With = Annotated[str | None, Option("--with", metavar="FILE.py:FUNCTION", help="Use your own method.")]
Explore = Annotated[str, Option(metavar="OS,RE", help="One-step and random candidates to try as well.")]
TimeLimit = Annotated[
    float | None, Option(metavar="S", help=f"Per snapshot. Default: a count of work, or {EXACT_LIMIT_S:g} for exact.")
]
NoPolish = Annotated[bool, Option("--no-polish", help="Stop once the worst user's energy is settled.")]
MaxHandovers = Annotated[
    int | None, Option(min=0, metavar="N", help="Start from the column ap, and move at most N users.")
]
Only = Annotated[str | None, Option(metavar="NAME", help="Solve only this snapshot.")]
ShowAll = Annotated[bool, Option("--all", help="List every AP and user, not only the ten worst.")]
Map = Annotated[Path | None, Option("--map", metavar="FILE", help="Draw the first plan: PNG, PDF, SVG.")]


def the_one(policies: list[Path] | None) -> Path | None:
    if policies and len(set(policies)) > 1:
        raise InputError("A plan comes from one --policy. To compare several, give them to evaluate.")
    return policies[0] if policies else None


def _own_method(reference: str, method: str | None, policy: Path | None) -> "OwnMethod":
    from edgetwin.pipeline.comparison.own_methods import check_names
    from edgetwin.twin.files.plugins import load_functions

    ((name, function),) = load_functions([reference]).items()
    check_names([name], METHODS)
    if method not in (None, name):
        raise InputError(f"--with does nothing with --method {method}. Drop one of them.")
    if policy:
        raise InputError("--policy does nothing with --with. Drop one of them.")
    return function


def solving_from(
    settings: "Settings",
    method: str | None,
    own: str | None,
    policy: Path | None,
    explore: str,
    time_limit: float | None,
    no_polish: bool,
    max_handovers: int | None,
    assignments: list[str] | None,
) -> "Solving":
    from edgetwin.api import load_policy
    from edgetwin.pipeline.planning.solving import Solving
    from edgetwin.solver.methods import default_method
    from edgetwin.twin.files.loading import parse_overrides

    chosen = _own_method(own, method, policy) if own else default_method(settings) if method is None else method
    trained = load_policy(policy) if policy else None
    budget, keys = options.parse_budget(explore), tuple(parse_overrides(assignments or []))
    return Solving(settings, chosen, trained, budget, time_limit, not no_polish, max_handovers, keys)


def output_from(as_json: bool, show_all: bool, out: Path | None, map_file: Path | None, sites: Path | None) -> "Output":
    from edgetwin.pipeline.planning.solving import Output

    if sites and not map_file:
        log.warning("--sites only places the APs on a --map.")
    return Output(as_json, show_all, out and lasting(out), map_file and lasting(map_file))


def solve(
    links: Links,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    allocator: options.Allocator = None,
    method: Method = None,
    own: With = None,
    policies: Policy = None,
    explore: Explore = "0,0",
    time_limit: TimeLimit = None,
    no_polish: NoPolish = False,
    max_handovers: MaxHandovers = None,
    seed: Annotated[int | None, options.seed_of("exploration, the searches and the drawn true losses")] = None,
    snapshot: Only = None,
    show_all: ShowAll = False,
    as_json: options.Json = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the plan as CSV or Parquet.")] = None,
    map_file: Map = None,
    sites: options.Sites = None,
    trust_code: options.TrustCode = False,
) -> None:
    """Choose each user's AP, subcarriers and offloading."""
    from edgetwin.pipeline.planning.solving import solve_table

    policy = the_one(policies)
    options.trust(trust_code, policy)
    settings = settings_from(scenario, assignments, policy, allocator=allocator, seed=seed, layout__sites=sites)
    solving = solving_from(settings, method, own, policy, explore, time_limit, no_polish, max_handovers, assignments)
    solve_table(solving, links, snapshot, output_from(as_json, show_all, out, map_file, sites))
