"""Several files that are one log: cells that were logged apart, and positions that were logged on their own."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from edgetwin.twin.errors import InputError, log, quietly
from edgetwin.twin.files.drive import headings, times
from edgetwin.twin.files.drive.columns import Columns
from edgetwin.twin.files.drive.survey import Readings, Survey
from edgetwin.twin.files.text import printable
from edgetwin.twin.places import Measurements, PositionColumns
from edgetwin.twin.snapshot import Floats

# How far apart two files may put one place: in metres, and in degrees.
_SAME_SPOT = np.array([1.0, 1.0, 1e-5, 1e-5])
# A place's label this long is a moment or an id. A shorter one may be a count, which each lap starts anew.
_UNIQUE_LABEL = 8
# A track places no reading in a pause of so many of its spacings.
_GAP_SPACINGS = 10


def join_places(survey: Survey, readings: Readings, files: Sequence[str]) -> Readings:
    """Two files are one log if they list different cells for the same places, as of serving and neighbour cells.

    Two laps may count their places alike too, but then the positions differ or the cells are the same.
    """
    first, pairs = dict[tuple, int](), defaultdict[tuple[int, int], list[tuple[int, int]]](list)
    unique = np.zeros(len(survey.line), bool)
    for (file, *label), place in survey.labelled_places():
        unique[place] = max(map(len, label[1:])) >= _UNIQUE_LABEL
        if (earlier := first.setdefault(tuple(label), place)) != place:
            pairs[survey.file[earlier], file].append((earlier, place))
    points = np.hstack([np.reshape(survey.metres, (-1, 2)), np.reshape(survey.degrees, (-1, 2))])
    joined, link = np.arange(len(points)), readings.place.astype(np.int64) * len(survey.aps)
    for (one, other), shared in pairs.items():
        kept, added = np.array(shared).T
        (moved := np.full(len(points), -1))[added] = kept
        own = moved[readings.place] >= 0
        again = np.isin(moved[readings.place[own]] * len(survey.aps) + readings.ap[own], link + readings.ap)
        apart = abs(points[kept] - points[added])
        same = ~(apart > _SAME_SPOT).any(axis=1)
        if 2 * again.sum() >= len(again) or same.mean() < 0.5:
            continue
        placed, also_placed = (np.isfinite(points[own]).any() for own in (kept, added))
        # Neighbours are often logged without the position, which the serving cell's row has.
        if np.isfinite(apart).any() or (placed != also_placed and unique[kept].all()):
            joined[(added if placed else kept)[same]] = (kept if placed else added)[same]
            survey.run_of_file[other] = survey.run_of_file.get(one, one)
        else:
            said = f"{files[one]} and {files[other]} name {len(kept):,} places alike, but have no positions to show"
            log.warning(printable(f"{said} that they are the same. If they are one log, join them into one file."))
    survey.joined = int(np.sum(joined != np.arange(len(joined))))
    return readings._replace(place=joined[readings.place])


def _as_track(file: str, settings: Measurements) -> Columns | None:
    named = {key: getattr(settings, key) for key in (*PositionColumns.model_fields, "time_column")}
    try:
        with quietly():
            track = Columns(file, Measurements(file=file, **named))
    except InputError:
        return None
    titles = track.table.headings
    readings = any(headings.matching(titles, name) for name in settings.columns)
    readings = readings or bool(track.readings) or any(map(headings.names_a_quantity, titles))
    return track if track.time and track.position and not readings else None


def split_tracks(settings: Measurements) -> tuple[Measurements, list[Columns]]:
    """The description without its tracks, which are files of times and positions with no readings, and those."""
    found = {file: _as_track(file, settings) for file in settings.files} if len(settings.files) > 1 else {}
    logs = tuple(file for file, track in found.items() if track is None)
    if len(logs) in (0, len(found)):
        return settings, []
    changes = dict.fromkeys(PositionColumns.model_fields) | {"file": logs}
    return settings.model_copy(update=changes), [track for track in found.values() if track]


def along_tracks(tracks: list[Columns], measured_at: list[str], settings: Measurements) -> tuple[Floats, Floats]:
    """The metres and the degrees at these times, on a straight line between the fixes. NaN where there is none."""
    texts, fixes, table = [], [], tracks[0].table
    for track in tracks:
        for row in track.table:
            both = (track.metres, track.degrees)
            fix = np.array([axes.read_if_possible(track.table, row) if axes else (np.nan, np.nan) for axes in both])
            if (text := track.time_of(row)) and fix[np.isfinite(fix).all(axis=1)].any():
                texts.append(text)
                fixes.append(fix.ravel())
    timed = [place for place, text in enumerate(measured_at) if text]
    if not timed or len(texts) < 2:
        raise table.error(f"its positions are matched to {settings.source} by time. Name that with --time-column.")
    texts += [measured_at[place] for place in timed]
    try:
        if settings.time_unit or settings.time_format or (time_s := times.in_two_forms_s(texts)) is None:
            time_s = times.read_times(texts, tracks[0].time_unit, settings.time_unit, settings.time_format)[0].time_s
    except ValueError as error:
        raise table.error(f"{error}, and write the times as {settings.source} does.") from None
    (fix_s, order), at_s = np.unique(time_s[: len(fixes)], return_index=True), time_s[len(fixes) :]
    nearest_s = abs(fix_s[np.searchsorted((fix_s[1:] + fix_s[:-1]) / 2, at_s)] - at_s)
    spacing_s, after = np.median(np.diff(fix_s)) if len(fix_s) > 1 else 0.0, fix_s.searchsorted(at_s)
    between = np.r_[np.inf, np.diff(fix_s), np.inf][after] <= _GAP_SPACINGS * spacing_s
    if not (placed := between | (nearest_s <= spacing_s)).any():
        raise table.error(f"no time of it is near one of {settings.source}. Give both one clock and one unit.")
    points, known = np.full((len(measured_at), 4), np.nan), np.array(fixes)[order]
    points[np.array(timed)[placed]] = np.column_stack([np.interp(at_s[placed], fix_s, axis) for axis in known.T])
    log.info(printable(f"Read the positions from {', '.join(str(track.table.path) for track in tracks)}, by time."))
    return points[:, :2], points[:, 2:]
