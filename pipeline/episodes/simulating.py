"""Every controller on the same episodes, each tuned first on others; or one alone, as the settings have it."""

import json
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import groupby, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
from pydantic_core import to_json

from edgetwin.model.policy import Policies
from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.own_methods import OwnMethods, check_choice, check_names
from edgetwin.pipeline.comparison.tuning import Knobs, best_knobs
from edgetwin.pipeline.episodes.comparison import COLUMNS, ControllerComparison, Tally, summarise
from edgetwin.pipeline.episodes.controllers import Controller, check_controller
from edgetwin.pipeline.episodes.run import Step
from edgetwin.pipeline.episodes.steps import fields_of
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.results.table import COST, Results, Row
from edgetwin.solver.catalogue import CONTROLLERS
from edgetwin.solver.options import check_time_limit
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.links import LinkTable
from edgetwin.twin.snapshot import Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.source import stretch
from edgetwin.twin.world.sources import by_episode, check_own_aps, check_timed, open_source

# Each call starts the same episodes afresh, so none need be kept.
Episodes = Callable[[], Iterable[Iterable[Snapshot]]]

# Tuning takes half as many steps as judging, within these bounds.
_FEWEST_TUNING_STEPS, _MOST_TUNING_STEPS = 10, 2000


@dataclass(frozen=True, eq=False)
class _Playing:
    """A pool's work. Its numbers count every controller in one episode, and then in the next."""

    controllers: Mapping[str, Controller]
    episodes: Episodes
    with_steps: bool = False  # As JSON, in a column of their own

    def __call__(self, numbers: range) -> Results:
        names, keys, rows, texts = list(self.controllers), [], [], []
        episodes = map(list, islice(self.episodes(), numbers.start // len(names), None))
        for (index, some), episode in zip(groupby(numbers, lambda n: n // len(names)), episodes, strict=False):
            for name in (names[number % len(names)] for number in some):
                steps = list((controller := self.controllers[name]).play(episode))
                keys.append((0, name, index))
                rows.append(Tally.of(steps).row(controller.knobs))
                texts += [to_json([fields_of(step, controller.settings) for step in steps])] if self.with_steps else []
        table = Results.of(keys, COLUMNS, rows).table
        return Results(table.append_column("steps_json", pa.array(texts, pa.large_binary())) if texts else table)


def first_steps(episodes: Iterable[Iterable[Snapshot]], room: int) -> list[list[Snapshot]]:
    """Whole episodes while they fit, and at least part of one."""
    kept = []
    for episode in episodes:
        kept.append(list(islice(episode, room)))
        if not (room := room - len(kept[-1])):
            break
    return kept


def _tuned(runner: Runner, name: str, controller: Controller, episodes: list[list[Snapshot]]) -> Controller:
    settings, times_s = controller.settings, [step.time_s or 0.0 for step in episodes[0][:50]]
    step_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0
    choices = {
        key: tuple(dict.fromkeys(value * (step_s if key == "time_to_trigger_s" else 1) for value in knob.choices))
        for key, knob in CONTROLLERS[str(controller.method)].knobs.items()
        if getattr(settings.handover, key) is None
    }

    def trial(knobs: Knobs) -> Controller:
        handover = settings.handover.model_copy(update=knobs)
        return replace(controller, settings=settings.model_copy(update={"handover": handover}))

    def costs(trials: list[Knobs]) -> list[float]:
        work = _Playing({str(knobs): trial(knobs) for knobs in trials}, partial(iter, episodes))
        stage = f"tuning-{zlib.crc32(f'{name}{trials}'.encode()):08x}"
        results = runner.run(stage, work, len(trials) * len(episodes), f"episodes have tuned {name}")
        return [(results.figure(trial, COST) * results.figure(trial, "steps")).sum() for trial in work.controllers]

    return trial(best_knobs(controller.knobs, choices, costs))


@dataclass(frozen=True, eq=False)
class Simulation:
    settings: Settings
    policies: Policies = field(default_factory=dict)
    own: OwnMethods = field(default_factory=dict)
    links: str | Path | None = None
    time_limit: float | None = None
    method: str | None = None
    with_steps: bool = False

    @cached_property
    def controllers(self) -> dict[str, Controller]:
        """A user's own go first, so that a fault in one shows at once."""
        made = partial(Controller, settings=self.settings, time_limit_s=self.time_limit)
        found = {name: made(method) for name, method in self.own.items()}
        for name in (name for name in CONTROLLERS if name not in self.own and name != "policy"):
            found[name] = made(name)
        for name, (policy,) in self.policies.items():
            found[f"policy:{name}" if name else "policy"] = made("policy", policy=policy)
        return {self.method: found[self.method]} if self.method else found

    @cached_property
    def episodes(self) -> tuple[Episodes, Episodes | None]:
        """Those to judge on and those to tune on. They depend on `evaluate.seed`, so all runs meet the same."""
        settings, seed = self.settings, self.settings.evaluate.seed
        if not self.links:
            # A recording has no episode to spare, and few for validation.
            source, recorded = open_source(settings), settings.data.links
            judged = partial(
                source.episodes, sys.maxsize if recorded else settings.mobility.episodes, seed, Stream.UNSEEN
            )
            tuning = partial(
                source.episodes, _MOST_TUNING_STEPS, seed, Stream.TRAINING if recorded else Stream.VALIDATION
            )
            return judged, None if self.method else tuning
        table = LinkTable(self.links, settings, self.policies[""][0].encoder.check if "" in self.policies else None)
        check_timed(table.timed, self.links)
        check_own_aps(settings, table.aps)
        if self.method or (count := sum(1 for _ in by_episode(table))) < 2:
            if not self.method:
                log.warning(f"{self.links} has one episode, so there is none to tune on and no interval.")
            return partial(by_episode, table), None
        # The last are judged, as after training.
        first = max(stretch(count, Stream.UNSEEN, settings.data.unseen_share).start, 1)
        return lambda: islice(by_episode(table), first, None), lambda: islice(by_episode(table), first)

    def check(self, against: str | None = None) -> None:
        check_time_limit(self.time_limit)
        if not self.method:
            check_names(self.own, CONTROLLERS, "controller")
        elif len(self.policies) > 1:
            raise InputError("--method runs one controller. Drop it to compare several policies.")
        elif self.method not in self.own:
            check_controller(self.method, bool(self.policies))
        if self.method and self.own.keys() - {self.method}:
            raise InputError(
                f"--with does nothing with --method {self.method}. Drop --method, or name that function in it."
            )
        check_choice([against] if against else [], self.controllers, "against ")
        next(iter(self.episodes[0]()))
        if self.settings.channel.report_error_db and not self.settings.handover.delay_steps:
            log.warning(
                "channel.report_error_db only tells hedged and a policy what to expect. In episodes the error comes "
                "from the reports' age, so set handover.delay_steps."
            )
        if any(policy.settings.model.architecture not in ("graph", "own") for (policy,) in self.policies.values()):
            log.warning("This policy sees neither the present APs nor the price. Train one with model.kind=graph.")

    def run(self, runner: Runner) -> Results:
        (judged, for_tuning), mobility, recorded, parts = self.episodes, self.settings.mobility, [], []
        if self.links or self.settings.data.links:
            # Actors have no file to read.
            judged = partial(iter, recorded := [list(episode) for episode in judged()])
        count, half = (
            len(recorded) or mobility.episodes,
            max(sum(map(len, recorded)), mobility.episodes * mobility.steps) // 2,
        )
        tuning = first_steps(
            for_tuning() if for_tuning else (), min(max(half, _FEWEST_TUNING_STEPS), _MOST_TUNING_STEPS)
        )
        for own, group in groupby(self.controllers.items(), lambda item: item[0] in self.own):
            ready = {name: _tuned(runner, name, c, tuning) if tuning and not own else c for name, c in group}
            work = _Playing(ready, judged, self.with_steps)
            parts.append(runner.run("own" if own else "judged", work, count * len(ready), "episodes are played"))
        return Results.joined(parts)

    def so_far(self, runner: Runner) -> Results | None:
        """The episodes that every controller has finished."""
        if not (results := runner.so_far("own", "judged")):
            return None
        played = np.isfinite([results.figure(name, "steps")[0] for name in self.controllers]).all(axis=0)
        return results.only(np.compress(played, results.snapshots), "snapshot") if played.any() else None

    def report(self, results: Results, against: str | None = None) -> ControllerComparison:
        return ControllerComparison(summarise(results, against), self.settings)

    def live_steps(self, runner: Runner) -> Iterator[Step]:
        """Of `method`, each as soon as it is made, so that a table of any length needs no memory."""
        ((name, controller),) = self.controllers.items()
        for index, episode in enumerate(self.episodes[0]()):
            tally = Tally()
            for step in controller.play(episode):
                tally.add(step)
                yield step
            row = Results.of([(0, name, index)], COLUMNS, tally.row(controller.knobs))
            runner.add("judged", range(index, index + 1), row)


def stored_steps(results: Results) -> Iterator[Row]:
    return (step for text in results.table["steps_json"] for step in json.loads(text.as_py()))
