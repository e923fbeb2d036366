"""`edgetwin monitor`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from edgetwin.cli import options
from edgetwin.cli.options import settings_from


def monitor(
    links: Annotated[Path | None, Argument(metavar="[LINKS]", help="Default: the scenario's measurements.")] = None,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Read snapshots in order and report where the network changed."""
    from edgetwin.pipeline.planning.link_files import report_drift

    report_drift(settings_from(scenario, assignments), links, as_json)
