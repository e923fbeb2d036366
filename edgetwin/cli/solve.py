"""`edgetwin solve`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edgetwin.cli import options
from edgetwin.cli.options import settings_from
from edgetwin.pipeline.cluster.environment import lasting
from edgetwin.twin.errors import log


def solve(
    links: Annotated[Path, Argument(metavar="LINKS", help="A link table: CSV or Parquet.")],
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    allocator: options.Allocator = None,
    method: Annotated[
        str | None,
        Option(
            metavar="M",
            help="guarded, hedged, exact, policy, strongest, nearest, given, game or exhaustive. "
            "Default: guarded, or hedged where channel.report_error_db is set.",
        ),
    ] = None,
    policy: options.Policy = None,
    explore: Annotated[str, Option(metavar="OS,RE", help="One-step and random candidates to try as well.")] = "0,0",
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Per snapshot. guarded, hedged: 1; exact: 30.")
    ] = None,
    no_polish: Annotated[bool, Option("--no-polish", help="Stop once the worst user's energy is settled.")] = False,
    seed: options.Seed = None,
    snapshot: Annotated[str | None, Option(metavar="NAME", help="Solve only this snapshot.")] = None,
    show_all: Annotated[bool, Option("--all", help="List every AP and user, not only the ten worst.")] = False,
    as_json: options.Json = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the plan as CSV or Parquet.")] = None,
    map_file: Annotated[
        Path | None, Option("--map", metavar="FILE", help="Draw the first plan: PNG, PDF, SVG.")
    ] = None,
    sites: options.Sites = None,
) -> None:
    """Choose each user's AP, subcarriers and offloading."""
    from edgetwin.api import load_policy
    from edgetwin.pipeline.planning.solving import Output, Solving, solve_table
    from edgetwin.solver.methods import default_method

    if sites and not map_file:
        log.warning("--sites only places the APs on a --map.")
    settings = settings_from(scenario, assignments, policy, allocator=allocator, seed=seed, layout__sites=sites)
    method = default_method(settings) if method is None else method
    solving = Solving(
        settings,
        method,
        load_policy(policy) if policy else None,
        options.parse_budget(explore),
        time_limit,
        not no_polish,
    )
    solve_table(
        solving, links, snapshot, Output(as_json, show_all, out and lasting(out), map_file and lasting(map_file))
    )
