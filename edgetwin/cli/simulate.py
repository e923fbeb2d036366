"""`edgetwin simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edgetwin.cli import options
from edgetwin.cli.options import policies_from, settings_from
from edgetwin.pipeline.cluster.environment import lasting
from edgetwin.solver.catalogue import CONTROLLERS
from edgetwin.twin.errors import InputError


def simulate(
    links: Annotated[
        Path | None, Argument(metavar="[LINKS]", help="A link table with time_s. Default: random waypoints.")
    ] = None,
    method: Annotated[str | None, Option(metavar="M", help=f"One of {', '.join(CONTROLLERS)}. Default: all.")] = None,
    policy: options.Policies = None,
    own: Annotated[
        list[str] | None, Option("--with", metavar="FILE.py:FUNCTION", help="A controller of your own.")
    ] = None,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    allocator: options.Allocator = None,
    time_limit: Annotated[
        float | None, Option(metavar="S", help="For a search at each step. Default: 1, or 0.1 past 24 users.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Of the episodes and the searches. Default: 0.")] = None,
    sites: options.Sites = None,
    positions: options.Positions = None,
    radio_map: options.RadioMap = None,
    as_json: options.Json = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the steps, or the comparison: CSV, Parquet.")
    ] = None,
    figure: Annotated[Path | None, Option(metavar="FILE", help="Draw energy against handovers: PNG, PDF, SVG.")] = None,
    animation: Annotated[Path | None, Option(metavar="FILE", help="Draw one method's first episode as a GIF.")] = None,
) -> None:
    """Run controllers while users move, and count energy, outages and handovers."""
    from edgetwin.pipeline.episodes.simulating import Output, Simulating, simulate_all, simulate_one
    from edgetwin.twin.files.plugins import load_functions

    flags = {"allocator": allocator, "seed": seed, "evaluate__seed": seed}
    files = {"layout__sites": sites, "layout__positions": positions, "channel__radio_map": radio_map}
    settings = settings_from(scenario, assignments, policy[0] if policy else None, **files, **flags)
    functions = load_functions(own or [])
    network = policies_from(policy or [])
    several, one = (network, None) if isinstance(network, dict) else ({}, network)
    if several and method:
        raise InputError("--method runs one controller. Drop it to compare several policies.")
    simulating = Simulating(settings, links, one, functions, time_limit, several)
    output = Output(as_json, *(path and lasting(path) for path in (out, figure, animation)))
    if method is None:
        simulate_all(simulating, output)
    else:
        simulate_one(simulating, method, output)
