"""`edgetwin convert`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edgetwin.cli import options
from edgetwin.cli.options import settings_from
from edgetwin.pipeline.cluster.environment import lasting
from edgetwin.twin.errors import InputError


def _names(given: list[str] | None) -> list[str] | None:
    return [name.strip() for name in ",".join(given).split(",")] if given else None


def convert(
    out: Annotated[Path, Option(metavar="LINKS", help="The link table to write: CSV or Parquet.")],
    measurements: Annotated[Path | None, Argument(help="A row per place, a column per AP.")] = None,
    columns: Annotated[
        list[str] | None, Option(metavar="A,B*", help="The APs' columns; * and ? are wildcards.")
    ] = None,
    quantity: Annotated[str | None, Option(metavar="Q", help="received_power (default) or path_loss.")] = None,
    tx_power_dbm: Annotated[float | None, Option(metavar="DBM", help="The power sent while measuring.")] = None,
    offset_db: Annotated[
        list[str] | None, Option(metavar="[AP=]DB", help="Added to the loss: all, or one AP's.")
    ] = None,
    missing: Annotated[list[str] | None, Option(metavar="VALUE", help="What marks a missing reading.")] = None,
    episodes: Annotated[bool, Option("--episodes", help="Overlay separate runs as users who move at once.")] = False,
    time_column: Annotated[list[str] | None, Option(metavar="NAME", help="Default: found by its heading.")] = None,
    run_column: Annotated[list[str] | None, Option(metavar="NAME", help="Tells runs or devices apart.")] = None,
    run_gap_s: Annotated[
        float | None, Option(metavar="S", help="A longer pause ends a run. Default: ten median spacings.")
    ] = None,
    step_s: Annotated[float | None, Option(metavar="S", help="Default: the readings' median spacing.")] = None,
    episode_s: Annotated[float | None, Option(metavar="S", help="Cut runs into pieces of this length.")] = None,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    seed: options.Seed = None,
) -> None:
    """Turn measured received power or path loss into a link table."""
    from edgetwin.pipeline.planning.link_files import offset_assignments, write_converted

    if missing and len(missing) > 1:
        raise InputError("--missing takes one marker. Replace the others with empty cells.")
    if not episodes and (run_gap_s, step_s, episode_s) != (None, None, None):
        raise InputError("--run-gap-s, --step-s and --episode-s shape episodes. Add --episodes, or drop them.")
    settings = settings_from(
        scenario,
        [*(assignments or []), *offset_assignments(offset_db or [])],
        seed=seed,
        measurements__file=measurements,
        measurements__columns=_names(columns),
        measurements__quantity=quantity,
        measurements__tx_power_dbm=tx_power_dbm,
        measurements__missing=missing[0] if missing else None,
        measurements__time_column=_names(time_column),
        measurements__run_column=_names(run_column),
        measurements__run_gap_s=run_gap_s,
        measurements__step_s=step_s,
        measurements__episode_s=episode_s,
    )
    write_converted(settings, lasting(out), episodes)
