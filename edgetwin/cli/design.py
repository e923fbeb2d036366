"""`edgetwin design`."""

import math
from typing import Annotated

from typer import Option

from edgetwin.cli import cluster_options, options
from edgetwin.cli.options import settings_from
from edgetwin.pipeline.cluster.environment import DEFAULT_WAIT_S


def design(
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    radio_map: options.RadioMap = None,
    sites: options.Sites = None,
    positions: options.Positions = None,
    grid_m: Annotated[
        float | None, Option(metavar="M", help="Candidates on a grid of this spacing over layout.area_m.")
    ] = None,
    max_energy: Annotated[
        float | None, Option(metavar="J_PER_MBIT", help="The most that any user may spend. Default: any feasible plan.")
    ] = None,
    share: Annotated[float, Option(metavar="S", help="Of the snapshots, which must meet the target.")] = 0.95,
    spare: Annotated[int, Option(min=0, metavar="N", help="This must hold after the loss of any N APs.")] = 0,
    count: Annotated[
        int | None,
        Option(
            min=20,
            metavar="N",
            help="Snapshots to search on; at least twice as many confirm. Default: 500 at a share of 0.95.",
        ),
    ] = None,
    seed: Annotated[int | None, options.seed_of("the snapshots that search and confirm")] = None,
    actors: cluster_options.Actors = None,
    address: options.Address = None,
    cpus: cluster_options.Cpus = None,
    wait: cluster_options.Wait = DEFAULT_WAIT_S,
    out: options.OutFolder = None,
    as_json: options.Json = False,
) -> None:
    """Choose the fewest sites, and their channels, that meet a target."""
    from edgetwin.model.settings import Settings
    from edgetwin.pipeline.cluster.runtime import Resources
    from edgetwin.pipeline.site import design
    from edgetwin.pipeline.site.specification import Target, without_listed_aps
    from edgetwin.pipeline.site.text import print_design, verdict
    from edgetwin.twin.errors import InputError
    from edgetwin.twin.files.loading import DEFAULT_PRESET, is_stated, parse_overrides

    files = {"layout__sites": sites, "layout__positions": positions, "channel__radio_map": radio_map}
    settings = settings_from(scenario, assignments, seed=seed, **files)
    target = Target(math.inf if max_energy is None else max_energy, share, spare)
    if not is_stated("layout.aps_m", Settings, scenario or DEFAULT_PRESET, parse_overrides(assignments or [])):
        settings = without_listed_aps(settings)
    path, found = design.design(settings, target, count, grid_m, out, Resources(actors, address, cpus, wait))
    print_design(path, found, as_json)
    if path is None:
        raise OSError("no folder could be written, so keep the design that was printed")
    if found["passed"] is False:
        raise InputError(verdict(found))
