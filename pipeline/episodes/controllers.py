"""Each controller, from an episode's true steps to what it made of them."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from edgetwin.model.settings import Settings
from edgetwin.pipeline.cluster.warmup import load_kernels, load_timed_kernels
from edgetwin.pipeline.episodes.run import Run, Step
from edgetwin.solver.association.guarded import FEW_USERS
from edgetwin.solver.handover.a3 import A3
from edgetwin.solver.handover.hindsight import hindsight
from edgetwin.solver.methods import OwnMethod, Request, associate
from edgetwin.solver.problem import Network, strongest
from edgetwin.solver.sharing.settling import settle
from edgetwin.solver.stay import Stay
from edgetwin.twin.errors import InputError, suggest
from edgetwin.twin.snapshot import NO_AP, Ints, Snapshot

if TYPE_CHECKING:
    from edgetwin.model.policy import Policy

CONTROLLERS = ("a3", "guarded", "hedged", "policy", "hindsight")
# What each has that can be tuned, and its value where it is neither set nor tuned.
USUAL: dict[str, dict[str, float]] = {
    "a3": {"hysteresis_db": 3.0, "time_to_trigger_s": 0.256},
    "guarded": {"price_share": 0.5},
    "hedged": {"price_share": 0.5},
    "policy": {"price_share": 0.5},
}
KNOBS = ("hysteresis_db", "time_to_trigger_s", "price_share")
# Few users never need their limit, so their runs depend on the seed alone. Many must keep up with the steps.
_LIMIT_FOR_FEW_S, _LIMIT_FOR_MANY_S = 1.0, 0.1


def check_controller(method: str, with_policy: bool) -> None:
    if method not in CONTROLLERS:
        raise InputError(f"--method {method}: no such controller. {suggest(method, CONTROLLERS)}")
    if method == "policy" and not with_policy:
        raise InputError("--method policy needs a policy. Add --policy RUN_DIR.")
    if with_policy and method != "policy":
        raise InputError(f"--policy does nothing with --method {method}. Drop one of them.")


def _heeding_interference(request: Request, stay: Stay, blind: Ints) -> Ints:
    """The search from the present APs is blind to interference, so its answer must beat two that may cause less."""
    problem = request.problem
    if (stay.present == NO_AP).all():
        return associate("guarded", replace(request, stay=None)).association
    candidates = {a.tobytes(): a for a in (stay.kept(blind), blind, strongest(problem))}
    return min(
        candidates.values(),
        key=lambda a: min(settle(problem, a).energy_j_per_mbit, problem.outage_j_per_mbit) + stay.toll_j_per_mbit(a),
    )


@dataclass(frozen=True)
class Controller:
    method: str | OwnMethod
    settings: Settings
    policy: "Policy | None" = None
    time_limit_s: float | None = None

    @property
    def knobs(self) -> dict[str, float]:
        usual = USUAL.get(self.method, {}) if isinstance(self.method, str) else {}
        stated = self.settings.handover.model_dump(exclude_none=True)
        return {name: stated.get(name, value) for name, value in usual.items()}

    def _limit_s(self, snapshot: Snapshot) -> float:
        if self.time_limit_s is not None:
            return self.time_limit_s
        return _LIMIT_FOR_FEW_S if len(snapshot.first_flow) <= FEW_USERS else _LIMIT_FOR_MANY_S

    def _decide(self, network: Network, run: Run, reports: Snapshot, index: int) -> Ints:
        settings, coupled = self.settings, network.problem(reports)
        problem = coupled.with_own_bands()
        stay = Stay.of(reports, settings.handover.price_j_per_mbit * self.knobs.get("price_share", 1.0))
        if self.method == "policy":
            assert self.policy is not None
            low_db, high_db = self.policy.settings.training_errors_db
            return self.policy.decide_one(reports, problem.with_error(min(max(run.error_db, low_db), high_db)), stay)
        problem = problem.with_error(run.error_db if self.method == "hedged" else 0.0)
        request = Request(
            reports, settings, problem, settings.seed, index, time_limit_s=self._limit_s(reports), stay=stay
        )
        association = associate(self.method, request).association
        if self.method in ("guarded", "hedged") and coupled.shared_channels:
            return _heeding_interference(replace(request, problem=coupled), stay, association)
        return association

    def _in_hindsight(self, network: Network, first: Snapshot, episode: Iterable[Snapshot]) -> Iterator[Step]:
        run, broken = Run(network), False
        cases = ((truth, network.problem(truth)) for truth in episode)
        for (truth, problem), found, exact in hindsight(
            cases, self.settings.handover.price_j_per_mbit, self._limit_s(first)
        ):
            step = run.act(truth, found.association, own_bands=True)
            energy = step.found.energy_j_per_mbit if exact else found.lower_bound_j_per_mbit or 0.0
            if broken or not exact:
                free = step.stay._replace(present=np.full(len(problem.users), NO_AP))
                step = step._replace(
                    stay=free, handovers=0, ping_pongs=0, cost_j_per_mbit=min(energy, problem.outage_j_per_mbit)
                )
            yield step._replace(bound_only=broken or not exact or bool(problem.shared_channels))
            broken = not exact

    def play(self, episode: Iterable[Snapshot]) -> Iterator[Step]:
        steps = iter(episode)
        first = next(steps)
        network, whole = Network(self.settings, first.aps), chain([first], steps)
        problem = network.problem(first)
        if self.method in ("guarded", "hedged", "hindsight"):
            load_timed_kernels("exact" if self.method == "hindsight" else "hedged", problem.with_own_bands())
        if problem.shared_channels and self.method != "hindsight":
            load_kernels("sharing")
        if self.method == "hindsight":
            load_kernels("hindsight")
            yield from self._in_hindsight(network, first, whole)
            return
        run, a3 = Run(network), A3(**self.knobs) if self.method == "a3" else None
        for index, truth in enumerate(whole):
            reports, started = run.see(truth), time.perf_counter()
            association = a3.decide(reports) if a3 else self._decide(network, run, reports, index)
            decision_s = time.perf_counter() - started
            yield run.act(truth, association)._replace(decision_s=decision_s)
