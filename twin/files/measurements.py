"""A drive test or a simulator's output, in any layout and quantity, as path losses at places."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log, suggest
from edgetwin.twin.files.drive import guessing, plausibility
from edgetwin.twin.files.drive.advice import Call, with_advice
from edgetwin.twin.files.drive.columns import Columns
from edgetwin.twin.files.drive.doubts import Report
from edgetwin.twin.files.drive.identity import Identities
from edgetwin.twin.files.drive.joining import along_tracks, join_places, split_tracks
from edgetwin.twin.files.drive.positions import positions
from edgetwin.twin.files.drive.quantities import check_quantity, saying
from edgetwin.twin.files.drive.record import DriveTest, Links
from edgetwin.twin.files.drive.runs import deal_runs
from edgetwin.twin.files.drive.survey import Readings, Survey
from edgetwin.twin.files.links import warn_of_no_choice
from edgetwin.twin.files.text import ap_name, printable
from edgetwin.twin.places import Measurements
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Ints


def _file_names(settings: Measurements) -> list[str]:
    names = [ap_name(Path(re.sub(r"(?i)\.gz$", "", file)).stem) for file in settings.files]
    if len(set(names)) < len(names):
        raise InputError(f"{settings.source}: two files have one name, which is all that tells them apart. Rename one.")
    return names


def _describe(settings: Measurements, report: Report) -> tuple[list[Columns], bool]:
    """Each file's columns, checked against its data, and whether repeated readings are of different beams."""
    logs = [Columns(file, settings) for file in settings.files]
    first = logs[0]
    for columns in logs:
        if not columns.readings:
            raise guessing.no_columns(columns)
        guessing.check_cell_ids(columns, report)
        same_traffic = (columns.service is None, columns.rate is None) == (first.service is None, first.rate is None)
        if not settings.file_per_ap and not same_traffic:
            raise columns.table.error(f"its traffic columns differ from those of {settings.files[0]}. Make them alike.")
    guessing.check_undecoded(logs, report)
    identities = Identities(logs)
    identities.check(report)
    guessing.check_position(first, report)
    check_quantity(first, report)
    several = len(first.readings) > 1
    return logs, identities.has_beams or (
        several and bool(settings.file_per_ap or (first.cells and saying(first, "beam")))
    )


def _read_files(survey: Survey, logs: list[Columns]) -> Readings:
    """Every reading in reach."""
    first, settings = logs[0], logs[0].settings
    names = _file_names(settings)
    parts = [survey.read(own, name if settings.file_per_ap else None) for own, name in zip(logs, names, strict=True)]
    in_reach = np.isfinite(np.concatenate([part.loss_db for part in parts]))
    if not in_reach.any():
        raise first.table.error(
            f"no row has a reading{' and a cell id' * bool(first.cells)} in the chosen columns. Choose others."
        )
    readings = Readings(*(np.concatenate(field)[in_reach] for field in zip(*parts, strict=True)))
    return join_places(survey, readings, settings.files) if len(logs) > 1 and first.cells else readings


def _ap_order(names: list[str], readings: Readings, by_id: bool) -> Ints:
    """Cells that were heard are sorted by id, so that their order does not depend on the route."""
    if not by_id:
        return np.arange(len(names))
    return np.array(sorted(np.unique(readings.ap), key=lambda ap: re.sub(r"\d+", lambda n: n[0].zfill(30), names[ap])))


def _links(place: Ints, ap: Ints, readings: Readings, beams: bool) -> tuple[Links, int]:
    """One loss for each place and AP, and how many had several: the best of beams, the median of repeated scans."""
    pair, loss_db = place.astype(np.int64) * (ap.max() + 1) + ap, readings.loss_db
    order = np.lexsort((loss_db, pair))
    _, first, count = np.unique(pair[order], return_index=True, return_counts=True)
    lower, upper = (first, first) if beams else (first + (count - 1) // 2, first + count // 2)
    start = np.searchsorted(place[order[first]], np.arange(place.max() + 2))
    links = Links(start, ap[order[first]], (loss_db[order[lower]] + loss_db[order[upper]]) / 2)
    return links, int(np.sum(count > 1))


def _assemble(
    survey: Survey,
    columns: Columns,
    tracks: list[Columns],
    heard: Ints,
    aps: tuple[str, ...],
    links: Links,
    report: Report,
) -> DriveTest:
    settings = columns.settings
    metres, degrees = (np.reshape(points, (-1, 2))[heard] for points in (survey.metres, survey.degrees))
    measured_at = [survey.times[place] for place in heard] if columns.time else None
    if tracks:
        metres, degrees = along_tracks(tracks, measured_at or [], settings)
    position_m, position_deg = positions(tracks[0] if tracks else columns, metres, degrees, report)
    traffic = np.reshape(survey.traffic, (-1, 3))[heard]
    if columns.service is not None and np.isnan(traffic[:, 0]).any():
        raise columns.table.error("only some of the files have a column service. Give it to all or none.")
    names, several_logs = _file_names(settings), len(settings.files) > 1 and not settings.file_per_ap
    files = [names[survey.file[place]] for place in heard] if several_logs else None
    logs = [names[survey.run_of_file.get(own := survey.file[place], own)] for place in heard] if files else None
    runs = [survey.runs[place] for place in heard] if columns.run else None
    return DriveTest(
        source=settings.source,
        aps=aps,
        links=links,
        line=np.asarray(survey.line)[heard],
        file=files,
        urllc=None if columns.service is None else traffic[:, 0] > 0,
        rate_pps=None if columns.rate is None else traffic[:, 1],
        packet_bits=None if columns.service is None else traffic[:, 2],
        position_m=position_m,
        position_deg=position_deg,
        measured_at=measured_at,
        run=list(map("-".join, zip(logs, runs, strict=True))) if logs and runs else logs or runs,
    )


def _say_what_was_read(test: DriveTest, survey: Survey, columns: Columns, merged: str) -> None:
    loss_db = test.links.loss_db
    extras = {"positions": test.position_m, "times": test.measured_at, "traffic": test.urllc}
    kept = " and ".join(name for name, values in extras.items() if values is not None)
    log.info(
        printable(
            f"Read {len(test.aps):,} AP{'s' * (len(test.aps) > 1)} ({', '.join(test.aps[:8])}"
            f"{', ...' * (len(test.aps) > 8)}) at {len(test):,} place{'s' * (len(test) > 1)}"
            f"{f', with {kept}' if kept else ''}. Losses run from {loss_db.min():.1f} to {loss_db.max():.1f} dB, with "
            f"a median of {np.median(loss_db):.1f}.{merged}"
        )
    )
    roles = "; ".join(f"{role}: {columns.titles(own)}" for role, own in columns.roles().items() if own)
    log.info(printable(f"Read the columns as {roles}."))
    if unread := [column for column in columns.unread() if column not in columns.without_id]:
        log.info(printable(f"Columns not read: {columns.titles(unread)}"))
    if test.position_m is not None and (unplaced := np.isnan(test.position_m).any(axis=1).sum()):
        log.info(f"{unplaced:,} of {len(test):,} places have no readable position.")
    if test.position_m is None and test.measured_at:
        log.info("Read no positions, which a map needs. If another file has them by time, name it beside this one.")
    noun, count = "places" if columns.place else "rows", len(survey.line) - survey.joined
    silent = count - len(test)
    left_out = {
        f"{silent:,} of {count:,} {noun} have no reading": silent,
        f"{survey.readings_without_id:,} readings have no cell id": survey.readings_without_id,
        f"{columns.titles(columns.without_id)} has no column of cell ids, and a neighbour with no id cannot be an AP": (
            len(columns.without_id)
        ),
    }
    if reasons := [reason for reason, count in left_out.items() if count]:
        log.warning(printable(f"Left out of {test.source}: {'; '.join(reasons)}."))


def _read(scenario: Scenario, episodes: bool, report: Report) -> DriveTest:
    (settings, tracks), survey = split_tracks(scenario.measurements), Survey(scenario)
    logs, beams = _describe(settings, report)
    columns, readings = logs[0], _read_files(survey, logs)
    met = list(survey.aps)
    order = _ap_order(met, readings, by_id=bool(columns.cells))
    aps = tuple(met[ap] for ap in order)
    if len(aps) > limits.APS:
        raise columns.table.error(
            f"{len(aps):,} APs is past the limit of {limits.APS:,}. Check that the columns and the cell ids are the "
            "right ones and that an array has a row for each place, or split the network into districts."
        )
    if unknown := sorted(settings.own_offset_db.keys() - set(met)):
        raise columns.table.error(f"{unknown[0]} has an offset of its own but is not an AP. {suggest(unknown[0], aps)}")

    heard, place = np.unique(readings.place, return_inverse=True)
    number = np.zeros(len(met), np.int64)
    number[order] = np.arange(len(order))
    links, repeated = _links(place, number[readings.ap], readings, beams)
    test = _assemble(survey, columns, tracks, heard, aps, links, report)

    plausibility.check_headings(columns, report)
    for own in logs:
        plausibility.check_technology(own)
    plausibility.check_numbered_headings(columns, readings)
    plausibility.check_losses(columns, readings, links.best_db(), met, report)
    plausibility.check_markers(readings, survey.markers.matched, settings, report)
    if columns.table.array_columns > len(test):
        plausibility.warn(settings, "more APs than places. If the array has a row for each AP, transpose it.")
    merged = f" The {'best' if beams else 'median'} of several readings gives {repeated:,} of them." if repeated else ""
    _say_what_was_read(test, survey, columns, merged)
    return replace(test, episodes=deal_runs(test, columns, scenario.users.count, report)) if episodes else test


def read_drive_test(scenario: Scenario, call: Call | None = None) -> DriveTest:
    """Read the files of [measurements] and say what was understood. Where that is in doubt, suggest a command."""
    own = call or Call()

    def read(settings: Measurements, report: Report) -> DriveTest:
        return _read(scenario.model_copy(update={"measurements": settings}), own.episodes, report)

    test = with_advice(read, scenario.measurements, own)
    alone, placed = int(np.sum(np.diff(test.links.start) == 1)), call and test.position_m is not None
    warn_of_no_choice(test.source, alone, len(test), "places", own.out if placed else None)
    return test
