"""`edgetwin convert`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edgetwin.cli import options
from edgetwin.cli.options import settings_from
from edgetwin.pipeline.cluster.environment import lasting
from edgetwin.twin.errors import InputError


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
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    seed: options.Seed = None,
) -> None:
    """Turn measured received power or path loss into a link table."""
    from edgetwin.pipeline.planning.link_files import offset_assignments, write_converted

    if missing and len(missing) > 1:
        raise InputError("--missing takes one marker. Replace the others with empty cells.")
    settings = settings_from(
        scenario,
        [*(assignments or []), *offset_assignments(offset_db or [])],
        seed=seed,
        measurements__file=measurements,
        measurements__columns=[name.strip() for name in ",".join(columns).split(",")] if columns else None,
        measurements__quantity=quantity,
        measurements__tx_power_dbm=tx_power_dbm,
        measurements__missing=missing[0] if missing else None,
    )
    write_converted(settings, lasting(out))
