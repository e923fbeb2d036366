"""Where snapshots come from: a simulated geometry, a radio map, a drive test, or a recorded link table."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, groupby, islice
from pathlib import Path

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log, suggest
from edgetwin.twin.files.links import LinkTable
from edgetwin.twin.files.text import ap_name, check_file
from edgetwin.twin.physics.channel import PathLoss
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.floor import check_areas
from edgetwin.twin.world.measured import Measured
from edgetwin.twin.world.simulated import Simulated
from edgetwin.twin.world.source import Source, stretch

_FEWEST_EPISODES = 3


def check_own_aps(scenario: Scenario, aps: tuple[str, ...], origin: str = "") -> None:
    for name in scenario.ap.own.keys() - set(map(ap_name, aps)):
        raise InputError(f"ap.own.{name}{origin}: there is no such AP. {suggest(name, aps)}")


def check_timed(timed: bool, path: object) -> None:
    if not timed:
        raise InputError(
            f"{path}: no time_s tells its steps apart, so it is no episode. Add that column, or make episodes of a "
            "drive test with edgetwin convert --episodes."
        )


def by_episode(steps: Iterable[Snapshot]) -> Iterator[Iterator[Snapshot]]:
    return (group for _, group in groupby(steps, lambda step: step.episode))


class Recorded(Source):
    """Whole snapshots of a link table, as they are."""

    def __init__(self, scenario: Scenario, path: str) -> None:
        self.scenario = scenario
        check_file(Path(path), limits.LOADED_FILE_BYTES)
        table = LinkTable(path, scenario)
        self.aps, self.all = table.aps, list(table)
        self._timed = table.timed
        self._starts = [0, *accumulate(len(list(steps)) for steps in by_episode(self.all))]

    def _of(self, stream: Stream) -> range:
        """Episodes are kept whole, where there are enough for every purpose."""
        starts = self._starts if len(self._starts) > _FEWEST_EPISODES else range(len(self.all) + 1)
        units = stretch(len(starts) - 1, stream, self.scenario.data.unseen_share)
        if part := range(starts[units.start], starts[units.stop]):
            return part
        raise InputError(
            f"{self.scenario.data.links}: {len(self.all)} snapshots leave none for {stream.name.lower()}. "
            "Record more, or lower data.unseen_share."
        )

    def episodes(self, count: int, seed: int, stream: Stream) -> Iterator[Iterable[Snapshot]]:
        check_timed(self._timed, self.scenario.data.links)
        return islice((list(steps) for steps in by_episode(self.all[index] for index in self._of(stream))), count)

    def draw(self, rng: np.random.Generator, stream: Stream, name: int = 0) -> Snapshot:
        part = self._of(stream)
        return replace(self.all[part[rng.integers(len(part))]], name=name)

    def snapshots(self, count: int, seed: int, stream: Stream) -> Iterator[Snapshot]:
        """At most `count`: a snapshot met twice would make intervals look narrower than they are."""
        part = self._of(stream)
        return (self.all[index] for index in part[:count])

    def numbered(self, count: int, seed: int, stream: Stream) -> Sequence[Snapshot]:
        return list(self.snapshots(count, seed, stream))


def open_source(scenario: Scenario, path_loss: PathLoss | None = None) -> Source:
    """Read the scenario's files and check that its settings fit the APs that they define."""
    source: Source
    if path_loss and (recorded := scenario.data.links or scenario.measurements.file or scenario.channel.radio_map):
        raise InputError(f"{recorded} gives the losses, so a path-loss model would do nothing. Drop one of them.")
    if scenario.channel.extra_loss_db and (recorded := scenario.data.links or scenario.measurements.file):
        log.warning(f"channel.extra_loss_db is not added to the recorded losses of {recorded}.")
    given = scenario.data.links or scenario.measurements.file or scenario.channel.radio_map
    if scenario.layout.walls and given:
        log.warning(f"layout.walls adds no loss to {given}, whose losses include the walls. Maps still draw them.")
    check_areas(scenario)
    if scenario.data.links:
        source = Recorded(scenario, scenario.data.links)
    elif scenario.measurements.file:
        source = Measured(scenario)
    elif scenario.channel.radio_map:
        # Imported here, since every command loads this module and a map needs SciPy.
        from edgetwin.twin.world.mapped import Mapped

        source = Mapped(scenario)
    else:
        source = Simulated(scenario, path_loss)
    limits.check_network_size(source.flows, len(source.aps), "users")
    check_own_aps(scenario, source.aps)
    weights = {"users.region_weights": scenario.users.region_weights}
    weights |= {f"drift.changes at epoch {c.at_epoch}": c.region_weights for c in scenario.drift.changes}
    for key, values in weights.items():
        if values is not None and len(values) != len(source.aps):
            raise InputError(f"{key}: {len(values)} region weights for {len(source.aps)} APs. Give one for each AP.")
    return source
