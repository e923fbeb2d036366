"""`edgetwin simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edgetwin.cli import cluster_options, options
from edgetwin.cli.options import refuse_with_resume, settings_from
from edgetwin.pipeline.cluster.environment import DEFAULT_WAIT_S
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
    seed: Annotated[
        int | None, options.seed_of("the episodes and the searches: it sets seed and evaluate.seed")
    ] = None,
    sites: options.Sites = None,
    positions: options.Positions = None,
    radio_map: options.RadioMap = None,
    as_json: options.Json = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the steps, or the comparison: CSV, Parquet.")
    ] = None,
    figure: Annotated[Path | None, Option(metavar="FILE", help="Draw energy against handovers: PNG, PDF, SVG.")] = None,
    animation: Annotated[Path | None, Option(metavar="FILE", help="Draw one method's first episode as a GIF.")] = None,
    against: options.Against = None,
    table: options.Table = None,
    actors: cluster_options.Actors = None,
    address: options.Address = None,
    cpus: cluster_options.Cpus = None,
    wait: cluster_options.Wait = DEFAULT_WAIT_S,
    record: options.Record = None,
    resume: options.Resume = None,
    trust_code: options.TrustCode = False,
) -> None:
    """Run controllers while users move, and count energy, outages and handovers."""
    from edgetwin.cli.comparing import Asked
    from edgetwin.cli.simulating import play
    from edgetwin.pipeline.cluster.runtime import Resources

    options.trust(trust_code, *policy or (), resume)
    if resume:
        refuse_with_resume(LINKS=links, method=method, policy=policy, scenario=scenario, set=assignments, seed=seed)
        refuse_with_resume(allocator=allocator, time_limit=time_limit, sites=sites, positions=positions)
        refuse_with_resume(radio_map=radio_map, record=record, **{"--with": own})
        asked = Asked.resumed("simulate", resume, against)
    else:
        keys = {"allocator": allocator, "seed": seed, "evaluate__seed": seed}
        files = {"layout__sites": sites, "layout__positions": positions, "channel__radio_map": radio_map}
        settings = settings_from(scenario, assignments, policy[0] if policy else None, **files, **keys)
        flags = {"links": links, "time_limit": time_limit, "method": method, "against": against}
        asked = Asked.anew("simulate", settings, policy or [], own or [], record, **flags)
    if animation and not asked.flags["method"]:
        raise InputError("--animation shows one controller. Add --method.")
    play(asked, Resources(actors, address, cpus, wait), as_json, asked.outputs(out, figure, table, animation))
