"""Every controller on the same episodes, each tuned first on others. docs/reference/metrics.md has the columns."""

import math
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.own_methods import check_names
from edgetwin.pipeline.comparison.tuning import Knobs, best_knobs
from edgetwin.pipeline.episodes.controllers import CONTROLLERS, KNOBS, Controller
from edgetwin.pipeline.episodes.run import Step
from edgetwin.pipeline.results.statistics import mean_interval, ratio_interval
from edgetwin.solver.methods import OwnMethod
from edgetwin.twin.errors import log
from edgetwin.twin.files.links import LinkTable
from edgetwin.twin.snapshot import Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.source import Source, stretch
from edgetwin.twin.world.sources import by_episode, check_timed

if TYPE_CHECKING:
    from edgetwin.model.policy import Policy

# Each call starts the same episodes afresh, so none need be kept.
Episodes = Callable[[], Iterable[Iterable[Snapshot]]]
Row = dict[str, Any]

FIGURES = (
    "cost_j_per_mbit",
    "energy_j_per_mbit",
    "energy_with_outages_j_per_mbit",
    "outage_share",
    "handovers_per_user_minute",
    "ping_pongs_per_user_minute",
)
_CHOICES = {
    "price_share": (0.25, 0.5, 1.0, 2.0),
    "hysteresis_db": (0.0, 1.0, 2.0, 3.0, 4.5, 6.0, 8.0, 10.0, 13.0, 17.0),
    "filter_coefficient": (0.0, 2.0, 4.0, 8.0),
    "load_offset_db": (0.0, 3.0, 6.0, 12.0, 18.0, 24.0),
    "admission_load": (0.85, 1.0, 1.15, 1.3, 1.5, 2.0),
    "rescue_db": (10.0, 20.0, 30.0, 60.0),
}
_TRIGGER_STEPS = (0, 1, 2, 4)
# Tuning takes half as many steps as judging, within these bounds.
_FEWEST_TUNING_STEPS, _MOST_TUNING_STEPS = 10, 2000


@dataclass
class Tally:
    """One controller's sums over one episode."""

    steps: int = 0
    served_steps: int = 0
    cost_j_per_mbit: float = 0.0
    energy_j_per_mbit: float = 0.0
    handover_cost_j_per_mbit: float = 0.0
    handovers: int = 0
    ping_pongs: int = 0
    user_minutes: float = 0.0
    decision_s: float = 0.0
    bound_only: bool = False
    cut_short_steps: int = 0

    @classmethod
    def of(cls, steps: Iterable[Step]) -> "Tally":
        tally = cls()
        for step in steps:
            tally.add(step)
        return tally

    def add(self, step: Step) -> None:
        served = step.found.energy_j_per_mbit < math.inf
        self.steps += 1
        self.served_steps += served
        self.cost_j_per_mbit += step.cost_j_per_mbit
        self.energy_j_per_mbit += step.found.energy_j_per_mbit if served else 0.0
        self.handover_cost_j_per_mbit += step.handovers * step.serving.price_j_per_mbit
        self.handovers += step.handovers
        self.ping_pongs += step.ping_pongs
        self.user_minutes += step.user_minutes
        self.decision_s += step.decision_s
        self.bound_only |= step.bound_only
        self.cut_short_steps += step.found.cut_short

    def figures(self) -> list[float]:
        """In the order of FIGURES. A bound is on the cost alone."""
        cost, minutes = self.cost_j_per_mbit / self.steps, self.user_minutes or math.nan
        if self.bound_only:
            return [cost, *[math.nan] * (len(FIGURES) - 1)]
        energy = self.energy_j_per_mbit / (self.served_steps or math.nan)
        with_outages, outage_share = (
            cost - self.handover_cost_j_per_mbit / self.steps,
            1 - self.served_steps / self.steps,
        )
        return [cost, energy, with_outages, outage_share, self.handovers / minutes, self.ping_pongs / minutes]


def episodes_of_source(source: Source, settings: Settings) -> tuple[Episodes, Episodes]:
    """Those to judge on and those to tune on. They depend on `evaluate.seed`, so all runs meet the same."""
    count, tuning, seed = settings.mobility.episodes, Stream.VALIDATION, settings.evaluate.seed
    if settings.data.links:
        # A recording has no episode to spare, and few for validation.
        count, tuning = sys.maxsize, Stream.TRAINING
    return lambda: source.episodes(count, seed, Stream.UNSEEN), lambda: source.episodes(
        _MOST_TUNING_STEPS, seed, tuning
    )


def episodes_of_table(table: LinkTable, path: object, settings: Settings) -> tuple[Episodes, Episodes | None]:
    """The last are judged, as after training, and the rest tune."""
    check_timed(table.timed, path)
    if (count := sum(1 for _ in by_episode(table))) < 2:
        log.warning(f"{path} has one episode, so there is none to tune on and no interval.")
        return lambda: by_episode(table), None
    first = max(stretch(count, Stream.UNSEEN, settings.data.unseen_share).start, 1)
    return lambda: islice(by_episode(table), first, None), lambda: islice(by_episode(table), first)


def _some(episodes: Episodes, steps: int) -> list[list[Snapshot]]:
    """Whole episodes while they fit, and at least part of one."""
    kept: list[list[Snapshot]] = []
    for episode in episodes():
        if (room := steps - sum(map(len, kept))) <= 0:
            break
        kept.append(list(islice(episode, room)))
    return kept


def _tuned(controller: Controller, episodes: list[list[Snapshot]]) -> Controller:
    times_s = [step.time_s or 0.0 for step in episodes[0][:50]]
    step_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0
    choices = _CHOICES | {"time_to_trigger_s": tuple(dict.fromkeys(steps * step_s for steps in _TRIGGER_STEPS))}
    settings = controller.settings

    def trial(knobs: Knobs) -> Controller:
        handover = settings.handover.model_copy(update=knobs)
        return replace(controller, settings=settings.model_copy(update={"handover": handover}))

    def costs(trials: list[Knobs]) -> list[float]:
        return [
            sum(step.cost_j_per_mbit for episode in episodes for step in each.play(episode))
            for each in map(trial, trials)
        ]

    free = {name: choices[name] for name in controller.knobs if getattr(settings.handover, name) is None}
    return trial(best_knobs(controller.knobs, free, costs))


def summarise(tallies: Mapping[str, list[Tally]], knobs: Mapping[str, Mapping[str, float]]) -> list[Row]:
    figures = {name: np.array([tally.figures() for tally in own]) for name, own in tallies.items()}
    rows = []
    for name, own in tallies.items():
        row: Row = {"method": name}
        for column, values in zip(FIGURES, figures[name].T, strict=True):
            row |= mean_interval(values).named(column)
        for control in ("hindsight", "guarded"):
            if control in figures:
                row |= ratio_interval(figures[name][:, 0], figures[control][:, 0]).named(f"ratio_to_{control}")
        steps = sum(tally.steps for tally in own)
        if cut_short := sum(tally.cut_short_steps for tally in own):
            log.warning(
                f"The time limit cut {name} short in {cut_short:,} of {steps:,} steps, so another run may differ."
            )
        row |= {"time_ms": 1e3 * sum(tally.decision_s for tally in own) / steps, "episodes": len(own), "steps": steps}
        rows.append(row | {"bound_only": any(tally.bound_only for tally in own), **dict.fromkeys(KNOBS), **knobs[name]})
    return rows


def compare(
    settings: Settings,
    judged: Episodes,
    tuning: Episodes | None,
    policy: "Policy | None" = None,
    own: Mapping[str, OwnMethod] | None = None,
    time_limit_s: float | None = None,
    several: "Mapping[str, Policy] | None" = None,
) -> list[Row]:
    methods: dict[str, str | OwnMethod] = {name: name for name in CONTROLLERS if policy or name != "policy"}
    check_names(own or {}, CONTROLLERS, "controller")
    methods = {name: method for name, method in methods.items() if name not in (own or {})}
    policies = {f"policy:{name}": each for name, each in (several or {}).items()}
    methods |= dict.fromkeys(policies, "policy")
    judged_steps = sum(1 for episode in judged() for _ in episode)
    half = max(judged_steps, settings.mobility.episodes * settings.mobility.steps) // 2
    steps = min(max(half, _FEWEST_TUNING_STEPS), _MOST_TUNING_STEPS)
    for_tuning, tallies, knobs = _some(tuning, steps) if tuning else None, {}, {}
    # A user's own go first, so that a fault in one shows at once.
    for name, method in (dict(own or {}) | methods).items():
        log.info(f"Running {name}.")
        controller = Controller(
            method, settings, policies.get(name, policy) if method == "policy" else None, time_limit_s
        )
        controller = _tuned(controller, for_tuning) if for_tuning else controller
        tallies[name], knobs[name] = [Tally.of(controller.play(episode)) for episode in judged()], controller.knobs
    return summarise({name: tallies[name] for name in sorted(tallies, key=lambda name: name == "hindsight")}, knobs)
