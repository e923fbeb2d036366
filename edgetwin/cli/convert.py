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
    files: Annotated[
        list[Path] | None,
        Argument(metavar="FILE", help="A table or array, a file for each AP, or several logs."),
    ] = None,
    columns: Annotated[
        list[str] | None, Option(metavar="A,B*", help="The readings' columns; * and ? are wildcards.")
    ] = None,
    cell_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="The cell ids: a column for each of --columns, in order.")
    ] = None,
    place_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="Rows with one value are one place. Default: each row is.")
    ] = None,
    quantity: Annotated[
        str | None,
        Option(metavar="Q", help="received_power (dBm or RSRP; default), received_watts, path_loss, gain or gain_db."),
    ] = None,
    tx_power_dbm: Annotated[
        float | None, Option(metavar="DBM", help="The power sent while measuring. For RSRP: per resource element.")
    ] = None,
    offset_db: Annotated[
        list[str] | None, Option(metavar="[AP=]DB", help="Added to the loss: all, or one AP's.")
    ] = None,
    missing: Annotated[
        list[str] | None, Option(metavar="VALUE", help="What marks a missing reading. Repeat for several.")
    ] = None,
    shuffle: Annotated[bool, Option("--shuffle", help="Mix the places before making snapshots of them.")] = False,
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
    """Turn drive tests or simulator output into a link table."""
    from edgetwin.pipeline.planning.link_files import offset_assignments, write_converted

    if episodes and shuffle:
        raise InputError("--episodes keeps the order in time, and --shuffle destroys it. Drop one of them.")
    if not episodes and (run_gap_s, step_s, episode_s) != (None, None, None):
        raise InputError("--run-gap-s, --step-s and --episode-s shape episodes. Add --episodes, or drop them.")
    settings = settings_from(
        scenario,
        [*(assignments or []), *offset_assignments(offset_db or [])],
        seed=seed,
        measurements__file=files or None,
        measurements__columns=_names(columns),
        measurements__cell_column=_names(cell_column),
        measurements__place_column=_names(place_column),
        measurements__quantity=quantity,
        measurements__tx_power_dbm=tx_power_dbm,
        measurements__missing=missing or None,
        measurements__time_column=_names(time_column),
        measurements__run_column=_names(run_column),
        measurements__run_gap_s=run_gap_s,
        measurements__step_s=step_s,
        measurements__episode_s=episode_s,
    )
    write_converted(settings, lasting(out), episodes, shuffle)
