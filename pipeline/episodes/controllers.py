"""Each controller, from an episode's true steps to what it made of them."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np

from edgetwin.model.graph.channels import required_flows_interfere
from edgetwin.model.planner import prepared
from edgetwin.model.policy import Policy
from edgetwin.model.settings import PRETRAINED, SHIPPED, Settings
from edgetwin.model.warmup import load_timed_kernels
from edgetwin.pipeline.display.heartbeat import Heartbeat
from edgetwin.pipeline.episodes.run import Run, Step
from edgetwin.solver import tuning
from edgetwin.solver.catalogue import CONTROLLERS
from edgetwin.solver.handover.a3 import A3
from edgetwin.solver.handover.a3_load import A3Load
from edgetwin.solver.handover.hindsight import hindsight
from edgetwin.solver.methods import OwnMethod, Request, associate
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Network
from edgetwin.solver.solution import Solution
from edgetwin.twin.errors import InputError, suggest
from edgetwin.twin.snapshot import NO_AP, Snapshot

KNOBS = tuple(dict.fromkeys(knob for name in ("a3", "guarded", "a3-load") for knob in CONTROLLERS[name].knobs))


def check_controller(method: str, with_policy: bool) -> None:
    if method not in CONTROLLERS:
        raise InputError(f"--method {method}: no such controller. {suggest(method, CONTROLLERS)}")
    if method == "policy" and not with_policy:
        raise InputError("--method policy needs a policy. Add --policy RUN_DIR.")
    if with_policy and method != "policy":
        raise InputError(f"--policy does nothing with --method {method}. Drop one of them.")


def _work_s(snapshot: Snapshot) -> float:
    return tuning.STEP_WORK_FOR_FEW_S if len(snapshot.first_flow) <= tuning.FEW_USERS else tuning.STEP_WORK_FOR_MANY_S


@dataclass(frozen=True)
class Controller:
    method: str | OwnMethod
    settings: Settings
    policy: Policy | None = None
    time_limit_s: float | None = None
    heartbeat: Heartbeat = field(default_factory=Heartbeat, compare=False)

    @property
    def knobs(self) -> dict[str, float]:
        knobs = CONTROLLERS[self.method].knobs if isinstance(self.method, str) else {}
        stated = self.settings.handover.model_dump(exclude_none=True)
        return {name: stated.get(name, knob.usual) for name, knob in knobs.items()}

    @cached_property
    def _deciding(self) -> Policy | None:
        if self.method == PRETRAINED:
            return Policy(SHIPPED[self.settings.pretrained_version])
        return self.policy if self.method == "policy" else None

    def _beat(self, snapshot: Snapshot) -> None:
        knobs = "".join(f", {name} {value:g}" for name, value in self.knobs.items())
        name = getattr(self.method, "__name__", self.method)
        self.heartbeat.beat(f"{name}{knobs}, in episode {snapshot.episode} at {snapshot.time_s:g} s")

    def _rule(self, network: Network) -> A3 | A3Load | None:
        if self.method == "a3-load":
            return A3Load(network, **self.knobs)
        return A3(**self.knobs) if self.method == "a3" else None

    def _decide(self, network: Network, run: Run, reports: Snapshot, index: int) -> Solution:
        settings, problem = self.settings, network.problem(reports)
        serving = Serving.of(reports, settings.handover.price_j_per_mbit * self.knobs.get("price_share", 1.0))
        if policy := self._deciding:
            low_db, high_db = policy.settings.training_errors_db
            problem = problem.with_error(min(max(run.error_db(guessing=not policy._earlier), low_db), high_db))
            association = policy.decide_one(reports, problem, serving)
            if required_flows_interfere(problem):
                return policy._with_channels(problem, association)
            return Solution(association, math.nan)
        first = bool((serving.ap == NO_AP).all())
        times = tuning.FIRST_STEP_WORK if first else 1
        request = Request(
            reports,
            settings,
            problem.with_error(run.error_db() if self.method == "hedged" else 0.0),
            settings.seed,
            index,
            time_limit_s=self.time_limit_s and times * self.time_limit_s,
            work_s=times * _work_s(reports) * (tuning.SHARED_STEP_WORK if problem.shared_channels else 1),
            watch=lambda _: self._beat(reports),
            serving=serving,
            draws=max(int(tuning.STEP_DRAWS_SHARE * settings.hedging.draws), 2),
            # Users on strong links stay longest.
            polishing=first,
        )
        return associate(self.method, prepared(self.method, request))

    def _in_hindsight(self, network: Network, first: Snapshot, episode: Iterable[Snapshot]) -> Iterator[Step]:
        run, broken = Run(network), False
        cases = ((truth, network.problem(truth)) for truth in episode)
        for (truth, problem), found, exact in hindsight(
            cases,
            self.settings.handover.price_j_per_mbit,
            _work_s(first) if self.time_limit_s is None else self.time_limit_s,
        ):
            self._beat(truth)
            step = run.act(truth, found.association, own_bands=True)
            energy = step.found.energy_j_per_mbit if exact else found.lower_bound_j_per_mbit or 0.0
            if broken or not exact:
                free = step.serving._replace(ap=np.full(len(problem.users), NO_AP))
                step = step._replace(
                    serving=free, handovers=0, ping_pongs=0, cost_j_per_mbit=min(energy, problem.outage_j_per_mbit)
                )
            yield step._replace(bound_only=broken or not exact or bool(problem.shared_channels))
            broken = not exact

    def play(self, episode: Iterable[Snapshot]) -> Iterator[Step]:
        steps = iter(episode)
        first = next(steps)
        network, whole = Network(self.settings, first.aps), chain([first], steps)
        # Old reports will be wrong, by how much is not known yet.
        problem = network.problem(first).with_error(self.settings.handover.delay_steps)
        load_timed_kernels("exact" if self.method == "hindsight" else self.method, problem)
        if self.method == "hindsight":
            yield from self._in_hindsight(network, first, whole)
            return
        run, rule = Run(network), self._rule(network)
        for index, truth in enumerate(whole):
            self._beat(truth)
            reports, started = run.see(truth), time.perf_counter()
            decided = Solution(rule.decide(reports), math.nan) if rule else self._decide(network, run, reports, index)
            decision_s = time.perf_counter() - started
            step = run.act(truth, decided.association, decided.channel if self._deciding else None)
            yield step._replace(decision_s=decision_s, found=step.found._replace(cut_short=decided.cut_short))
