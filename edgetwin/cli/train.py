"""`edgetwin train`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from edgetwin.cli import cluster_options, options
from edgetwin.cli.options import refuse_with_resume, settings_from
from edgetwin.pipeline.cluster.environment import DEFAULT_WAIT_S, lasting


def train(
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    allocator: options.Allocator = None,
    seed: options.Seed = None,
    sites: options.Sites = None,
    positions: options.Positions = None,
    radio_map: options.RadioMap = None,
    links: options.Links = None,
    start_from: Annotated[Path | None, Option(metavar="RUN_DIR", help="Begin with this run's weights.")] = None,
    actors: Annotated[int | None, Option(min=0, max=1024, metavar="N", help="Solver actors; 0 needs no Ray.")] = None,
    address: options.Address = None,
    cpus: cluster_options.Cpus = None,
    wait: cluster_options.Wait = DEFAULT_WAIT_S,
    out: options.OutFolder = None,
    resume: options.Resume = None,
) -> None:
    """Train a policy, then compare it with the other methods."""
    from edgetwin.pipeline.cluster.runtime import Resources
    from edgetwin.pipeline.display.comparison_text import print_comparison
    from edgetwin.pipeline.display.episode_text import print_controllers
    from edgetwin.pipeline.training import run

    resources = Resources(actors, address, cpus, wait)
    if resume:
        refuse_with_resume(scenario=scenario, set=assignments, allocator=allocator, seed=seed, sites=sites)
        refuse_with_resume(positions=positions, links=links, radio_map=radio_map, start_from=start_from, out=out)
        folder = run.resume(lasting(resume), resources)
    else:
        files = {"layout__sites": sites, "layout__positions": positions, "data__links": links}
        files |= {"channel__radio_map": radio_map}
        settings = settings_from(
            scenario, assignments, allocator=allocator, seed=seed, train__start_from=start_from, **files
        )
        folder = run.start(
            settings, Path(sites or links or radio_map or scenario or "congested-2ap").stem, out, resources
        )
    if controllers := folder.summary.get("controllers"):
        print_controllers(controllers, folder.settings)
    else:
        print_comparison(folder.summary["methods"], folder.settings)
    print(f"\nRun folder: {folder.path}")
