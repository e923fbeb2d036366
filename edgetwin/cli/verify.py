"""`edgetwin verify`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from edgetwin.cli import options, solve
from edgetwin.cli.options import settings_from


def verify(
    links: solve.Links,
    real: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="A setting of the simulation that the plan does not know.")
    ] = None,
    simulate_for: Annotated[
        float | None, Option(metavar="S", help="The most seconds of simulation for each plan. Default: 120.")
    ] = None,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    allocator: options.Allocator = None,
    method: solve.Method = None,
    own: solve.With = None,
    policies: solve.Policy = None,
    explore: solve.Explore = "0,0",
    time_limit: solve.TimeLimit = None,
    no_polish: solve.NoPolish = False,
    max_handovers: solve.MaxHandovers = None,
    seed: Annotated[int | None, options.seed_of("the plan's search and the simulated packets")] = None,
    snapshot: solve.Only = None,
    show_all: solve.ShowAll = False,
    as_json: options.Json = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write each flow's result as CSV or Parquet.")] = None,
    map_file: solve.Map = None,
    sites: options.Sites = None,
    trust_code: options.TrustCode = False,
) -> None:
    """Solve, then run the plan packet by packet. Exits with 1 unless it passes."""
    from edgetwin.pipeline.planning.verifying import simulated_scenario, verify_table

    policy = solve.the_one(policies)
    options.trust(trust_code, policy)
    settings = settings_from(scenario, assignments, policy, allocator=allocator, seed=seed, layout__sites=sites)
    simulated = simulated_scenario(settings, real or [])
    solving = solve.solving_from(
        settings, method, own, policy, explore, time_limit, no_polish, max_handovers, assignments
    )
    output = solve.output_from(as_json, show_all, out, map_file, sites)
    if not verify_table(solving, links, snapshot, output, simulated, simulate_for):
        raise Exit(1)
