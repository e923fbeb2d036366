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
    header: Annotated[
        list[str] | None, Option(metavar="A,B,C", help="Names for the columns of a file that has no header.")
    ] = None,
    columns: Annotated[
        list[str] | None, Option(metavar="A,B*", help="The readings' columns; * and ? are wildcards.")
    ] = None,
    cell_column: Annotated[
        list[str] | None,
        Option(metavar="A[+B]", help="The cell ids: one for each of --columns. A+B joins two columns."),
    ] = None,
    place_column: Annotated[
        list[str] | None, Option(metavar="A[+B]", help="Rows with one value are one place. Default: each row is.")
    ] = None,
    x_column: Annotated[str | None, Option(metavar="NAME", help="Metres east. Default: x_m, x or easting.")] = None,
    y_column: Annotated[str | None, Option(metavar="NAME", help="Metres north. Default: y_m, y or northing.")] = None,
    longitude_column: Annotated[str | None, Option(metavar="NAME", help="Default: found by its heading.")] = None,
    latitude_column: Annotated[str | None, Option(metavar="NAME", help="Default: found by its heading.")] = None,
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
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="Of a time that is a count: ns, us, ms, s, min, h or d.")
    ] = None,
    time_format: Annotated[
        str | None, Option(metavar="FORMAT", help="Of a clock or a date, as for strptime: %H%M%S, %M:%S, %d/%m/%Y.")
    ] = None,
    run_column: Annotated[list[str] | None, Option(metavar="NAME", help="Tells runs or devices apart.")] = None,
    run_gap_s: Annotated[
        float | None, Option(metavar="S", help="A longer pause ends a run. Default: ten median spacings.")
    ] = None,
    step_s: Annotated[float | None, Option(metavar="S", help="Default: the readings' median spacing.")] = None,
    episode_s: Annotated[float | None, Option(metavar="S", help="Cut runs into pieces of this length.")] = None,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    seed: Annotated[
        int | None, options.seed_of("the users' traffic, --shuffle and the laying of runs over one another")
    ] = None,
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
        measurements__header=_names(header),
        measurements__x_column=x_column,
        measurements__y_column=y_column,
        measurements__longitude_column=longitude_column,
        measurements__latitude_column=latitude_column,
        measurements__time_unit=time_unit,
        measurements__time_format=time_format,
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
    # A suggestion spells out the description, so a --set of it would be said twice.
    others = [("--set", text) for text in assignments or [] if not text.lower().lstrip().startswith("measurements.")]
    given = [("--scenario", scenario), *others, ("--seed", seed), ("--out", out)]
    flags = ["--shuffle"] * shuffle + [str(word) for pair in given if pair[1] is not None for word in pair]
    write_converted(settings, lasting(out), episodes, shuffle, flags)
