"""A timed drive test as runs on a common step, dealt into episodes."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.drive import headings, times
from edgetwin.twin.files.drive.columns import Columns
from edgetwin.twin.files.drive.doubts import Doubt, Report
from edgetwin.twin.files.drive.record import DriveTest, Episodes, Run
from edgetwin.twin.snapshot import Floats, Ints

_GAP_SPACINGS = 10


def _times_s(test: DriveTest, columns: Columns, report: Report) -> Floats:
    table, settings = columns.table, columns.settings
    if test.measured_at is None:
        raise table.error("episodes need the time of each reading. Name its column with --time-column.")
    if "" in test.measured_at:
        raise table.error(f"{test.name(test.measured_at.index(''))} has no time. Fill it in.")
    stated = columns.time_unit
    try:
        readings = times.read_times(test.measured_at, stated, settings.time_unit, settings.time_format)
    except ValueError as error:
        raise table.error(f"{error}, or name another column with --time-column.", column=columns.time[-1]) from None
    if not (settings.time_unit or settings.time_format or times.is_understood(stated)):
        table.warn(f"the unit {stated} is not known. State it with --time-unit.", column=columns.time[-1])
    if len(readings) > 1:
        said = [f"{r.value} ({np.median(r.spacings_s):.4g} s apart, over {np.ptp(r.time_s):,.6g} s)" for r in readings]
        flags = " or ".join(sorted({f"--{reading.key.replace('_', '-')}" for reading in readings}))
        message = f"{test.measured_at[0]!r} could be in {' or in '.join(said)}. Say which with {flags}."
        ways = {f"the time is in {reading.value}": {reading.key: reading.value} for reading in readings}
        # Nothing makes one order of day and month the likelier.
        if readings[0].value.startswith("%d"):
            raise Doubt(table.error(f"{message} It does not show which is the day and which the month."), ways)
        report(Doubt(table.error(f"{message} The first is used.", column=columns.time[-1]), ways))
    return readings[0].time_s


def _logs(test: DriveTest, time_s: Floats, columns: Columns) -> dict[str, Ints]:
    """The places of each device, or of the only one, in rising time."""
    places: dict[str, list[int]] = {}
    for place, name in enumerate(test.run or [""] * len(test)):
        places.setdefault(name, []).append(place)
    logs = {name: np.array(own)[time_s[own].argsort(kind="stable")] for name, own in places.items()}
    for own in logs.values():
        if len(repeats := np.flatnonzero(np.diff(time_s[own]) == 0)):
            first, second = map(test.name, own[repeats[0] : repeats[0] + 2])
            devices = [i for i in columns.unread() if headings.names_devices(columns.table.headings[i])]
            raise Doubt(
                f"{test.source}: {first} and {second} have the same time. If they are of different runs or devices, "
                "name that column with --run-column. If they are one place, give the time's column to --place-column.",
                {"": {"run_column": (*columns.settings.run_column, columns.pattern(devices[:1]))}} if devices else {},
            )
    return logs


def _split_at_gaps(logs: dict[str, Ints], time_s: Floats, gap_s: float) -> list[Run]:
    """In the order in which the runs first appear in the file."""
    stretches = [
        (name, places)
        for name, own in logs.items()
        for places in np.split(own, 1 + np.flatnonzero(np.diff(time_s[own]) > gap_s))
    ]
    stretches.sort(key=lambda stretch: stretch[1].min())
    counts, seen, runs = Counter(name for name, _ in stretches), Counter[str](), []
    for name, places in stretches:
        seen[name] += 1
        numbered = f"{name}-run-{seen[name]}" if name else f"run-{seen[name]}"
        runs.append(Run(name if name and counts[name] == 1 else numbered, places))
    return runs


def _resampled(run: Run, time_s: Floats, step_s: float) -> Run:
    """Each step takes the nearest reading. Interpolating would smooth the fading, and invent links half in reach."""
    clock_s = time_s[run.places] - time_s[run.places[0]]
    steps_s = step_s * np.arange(int(clock_s[-1] / step_s + 1e-3) + 1)
    return Run(run.name, run.places[np.searchsorted((clock_s[1:] + clock_s[:-1]) / 2, steps_s)])


def _pieces(run: Run, steps: int) -> Iterator[Run]:
    count = len(run.places) // steps
    for piece in range(count):
        name = f"{run.name}-part-{piece + 1}" if count > 1 else run.name
        yield Run(name, run.places[piece * steps : (piece + 1) * steps])


def deal_runs(test: DriveTest, columns: Columns, users: int, report: Report) -> Episodes:
    """With `episode_s`, all episodes are of one size."""
    settings, time_s = columns.settings, _times_s(test, columns, report)
    logs = _logs(test, time_s, columns)
    spacings_s = np.concatenate([np.diff(time_s[own]) for own in logs.values()])
    if not len(spacings_s):
        raise InputError(f"{test.source}: no run has two readings. Check --run-column and --place-column.")
    spacing_s = float(f"{np.median(spacings_s):.4g}")
    step_s, gap_s = settings.step_s or spacing_s, settings.run_gap_s or _GAP_SPACINGS * spacing_s
    if spacings_s[spacings_s <= gap_s].sum() / step_s > limits.RESAMPLED_READINGS:
        raise InputError(f"{test.source}: over {limits.RESAMPLED_READINGS:,} steps of {step_s:g} s. Raise --step-s.")
    whole = [_resampled(run, time_s, step_s) for run in _split_at_gaps(logs, time_s, gap_s)]

    runs = [run for run in whole if len(run.places) > 1]
    if settings.episode_s:
        if (steps := round(settings.episode_s / step_s)) < 2:
            raise InputError(f"--episode-s {settings.episode_s:g} is less than two steps of {step_s:g} s. Raise it.")
        runs = [piece for run in whole for piece in _pieces(run, steps)]
        runs = runs[: len(runs) // users * users] or runs
    if not runs:
        raise InputError(
            f"{test.source}: the longest run has {max(len(run.places) for run in whole)} steps of {step_s:g} s, too "
            "few for an episode. Lower --episode-s or --step-s, or raise --run-gap-s."
        )
    episodes = [runs[start : start + users] for start in range(0, len(runs), users)]

    log.info(
        f"Runs: {len(whole):,}, ended by gaps of over {gap_s:g} s. Episodes: {len(episodes):,}, of up to "
        f"{len(episodes[0])} users and {max(len(run.places) for run in runs):,} steps of {step_s:g} s."
    )
    if unused := sum(len(run.places) for run in whole) - sum(len(run.places) for run in runs):
        log.warning(f"Left out: {unused * step_s:,g} s of driving, in stretches that do not fill an episode.")
    if len(runs) < users:
        log.warning(f"Only {len(runs)} of {users} users have a run. A short --episode-s cuts the runs into more.")
    return Episodes(step_s, episodes)
