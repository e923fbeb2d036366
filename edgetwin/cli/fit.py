"""`edgetwin fit`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from edgetwin.cli import options
from edgetwin.cli.options import settings_from
from edgetwin.pipeline.cluster.environment import lasting


def fit(
    links: Annotated[Path, Argument(metavar="LINKS", help="A link table with positions, such as `convert` writes.")],
    out: Annotated[Path, Option(metavar="MAP.npz", help="The radio map to write.")],
    sites: Annotated[
        Path | None, Option(metavar="FILE", help="Where the APs are, and any sites not yet built. Default: estimated.")
    ] = None,
    censored: Annotated[
        Literal["none", "serving", "floor"],
        Option(
            metavar="none|serving|floor",
            help="Why a cell is empty: unknown, the AP was weaker than those listed, or below the receiver's floor.",
        ),
    ] = "none",
    blocked_db: Annotated[
        float | None,
        Option(
            min=0,
            max=100,
            metavar="DB",
            help="More loss far from where an AP was heard. Default: up to 25 for serving links in sight, else 0.",
        ),
    ] = None,
    cell_m: Annotated[float | None, Option(metavar="M", help="The map's cells. Default: about 25,000 of them.")] = None,
    square_m: Annotated[
        float | None, Option(min=1e-3, metavar="M", help="The squares held out. Default: 100, or less in a small area.")
    ] = None,
    figure: Annotated[Path | None, Option(metavar="FILE", help="Draw the map and its spread: PNG, PDF or SVG.")] = None,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    seed: Annotated[int | None, options.seed_of("the squares that validation holds out")] = None,
    as_json: options.Json = False,
) -> None:
    """Fit a radio map to measurements, and check it on unseen squares."""
    from edgetwin.pipeline.site.fit import write_map

    settings = settings_from(scenario, assignments, seed=seed, layout__sites=sites)
    write_map(
        settings, links, lasting(out), censored, blocked_db, cell_m, square_m, figure and lasting(figure), as_json
    )
