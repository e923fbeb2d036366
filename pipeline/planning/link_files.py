"""The commands that make or read link tables without solving them: sample, convert and monitor."""

import json
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

from edgetwin.model.settings import Settings
from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.drive.advice import Call
from edgetwin.twin.files.links import LinkTable, write_links
from edgetwin.twin.files.loading import named_files
from edgetwin.twin.files.storage import check_output
from edgetwin.twin.files.text import printable
from edgetwin.twin.snapshot import Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.drift import Estimate, Monitor, scheduled_snapshots
from edgetwin.twin.world.measured import Measured
from edgetwin.twin.world.sources import check_own_aps, open_source


def _check_output(settings: Settings, out: Path) -> None:
    check_output(out, (".csv", ".parquet"), named_files(settings))


def _write(out: Path, snapshots: Iterable[Snapshot]) -> None:
    count = write_links(out, snapshots)
    log.info(f"Wrote {count:,} snapshot{'s' * (count > 1)} to {out}")


def write_sample(settings: Settings, count: int, out: Path) -> None:
    """With scheduled changes, snapshot i is the real network at epoch i."""
    limits.check_count(count, "--count")
    _check_output(settings, out)
    source = open_source(settings)
    if settings.drift.changes:
        _write(out, islice(scheduled_snapshots(source, settings.seed), count))
    else:
        _write(out, source.snapshots(count, settings.seed, Stream.SAMPLE))


def offset_assignments(offsets: list[str]) -> list[str]:
    """--offset-db values as --set assignments."""
    parts = (offset.rpartition("=") for offset in offsets)
    return [
        f"measurements.own_offset_db={{{json.dumps(ap)}={json.dumps(value)}}}"
        if ap
        else f"measurements.offset_db={value}"
        for ap, _, value in parts
    ]


def _measured(settings: Settings, call: Call | None = None) -> Measured:
    if not settings.measurements.file:
        raise InputError("Name the file to read, or a scenario with measurements.file.")
    source = Measured(settings, call)
    limits.check_network_size(source.flows, len(source.aps), "users")
    check_own_aps(settings, source.aps)
    return source


def write_converted(
    settings: Settings, out: Path, episodes: bool = False, shuffle: bool = False, flags: Sequence[str] = ()
) -> None:
    """`flags` are those of the user that are no part of the description, for a suggested command to repeat."""
    _check_output(settings, out)
    source = _measured(settings, Call(tuple(flags) or ("--out", str(out)), episodes))
    if not episodes and not shuffle:
        source.warn_of_one_spot()
    _write(out, source.overlaid(settings.seed) if episodes else source.in_order(settings.seed, shuffle))


def _describe(estimate: Estimate, aps: tuple[str, ...]) -> str:
    largest = sorted(zip(estimate.strongest_share, aps, strict=True), reverse=True)[:4]
    parts = ["heard best: " + ", ".join(f"{ap} {share:.0%}" for share, ap in largest)]
    for service, rates in (("URLLC", estimate.urllc_rate_pps), ("delay-tolerant", estimate.delay_tolerant_rate_pps)):
        parts += [f"{service} {sum(rates) / 2:.3g} packets/s"] if rates else []
    return printable("; ".join(parts))


def report_drift(settings: Settings, links: Path | None, as_json: bool) -> None:
    """A line for each alarm, and one for the estimate at the end."""
    table = LinkTable(links, settings) if links else _measured(settings)
    monitor = Monitor(len(table.aps), settings.drift)

    def report(snapshot: Snapshot, alarm: bool) -> None:
        estimate = monitor.estimate
        shares = dict(zip(table.aps, estimate.strongest_share.tolist(), strict=True))
        event = "changed" if alarm else f"the last, steady for {estimate.snapshots}"
        fields = {"snapshot": snapshot.name, "alarm": alarm, **vars(estimate), "strongest_share": shares}
        print(
            json.dumps(fields)
            if as_json
            else f"Snapshot {printable(str(snapshot.name))}: {event}. Users {_describe(estimate, table.aps)}."
        )

    for snapshot in table.in_order(settings.seed) if isinstance(table, Measured) else table:
        if monitor.observe(snapshot):
            report(snapshot, alarm=True)
    report(snapshot, alarm=False)
