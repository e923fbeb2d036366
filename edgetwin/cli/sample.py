"""`edgetwin sample`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from edgetwin.cli import options
from edgetwin.cli.options import settings_from
from edgetwin.pipeline.cluster.environment import lasting


def sample(
    out: Annotated[Path, Option(metavar="LINKS", help="The link table to write: CSV or Parquet.")],
    count: Annotated[int, Option(min=1, metavar="N", help="How many snapshots.")] = 1,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    seed: Annotated[int | None, options.seed_of("the users' places, their traffic and their shadowing")] = None,
    sites: options.Sites = None,
    positions: options.Positions = None,
    radio_map: options.RadioMap = None,
) -> None:
    """Draw snapshots from the twin into a link table."""
    from edgetwin.pipeline.planning.link_files import write_sample

    files = {"layout__sites": sites, "layout__positions": positions, "channel__radio_map": radio_map}
    settings = settings_from(scenario, assignments, seed=seed, **files)
    write_sample(settings, count, lasting(out))
