"""Judge every method on the same unseen snapshots, against the proved optimum."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from edgetwin.model.card import Card
from edgetwin.model.own.rule import check_gives_scores
from edgetwin.model.policy import Policies, ShippedProposals
from edgetwin.model.settings import PRETRAINED, SHIPPED, Settings
from edgetwin.pipeline.comparison.judging import Contender, Judging
from edgetwin.pipeline.comparison.own_methods import Entered, OwnMethods, check_choice, check_names
from edgetwin.pipeline.comparison.rows import Comparison
from edgetwin.pipeline.comparison.summary import Point, in_order
from edgetwin.pipeline.comparison.text import training_notes
from edgetwin.pipeline.comparison.tuning import Knobs, best_knobs
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.results.table import COST, Results
from edgetwin.solver.catalogue import COMPARED, MARGIN_CHOICES, RULE_CHOICES, In
from edgetwin.solver.problem import Network
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.loading import Values, override
from edgetwin.twin.files.plugins import UserCode
from edgetwin.twin.snapshot import Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.drift import after_changes
from edgetwin.twin.world.source import Source

# A rule's few coarse choices need no more snapshots than this, and every comparison pays for them.
_MOST_FOR_RULES = 50


def unseen(settings: Settings, source: Source, stream: Stream = Stream.UNSEEN, most: int = 0) -> Sequence[Snapshot]:
    """They depend on `evaluate.seed` and not on `seed`, so all runs of one scenario meet the same ones."""
    count = min(settings.evaluate.snapshots, most or settings.evaluate.snapshots)
    return after_changes(source, settings.train.epochs - 1).numbered(count, settings.evaluate.seed, stream)


def is_trained(name: str) -> bool:
    return name.startswith("policy")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One comparison, with all that it needs, so that it can run where the files are not. `only` chooses among ours."""

    settings: Settings
    source: Source
    policies: Policies = field(default_factory=dict)
    own: OwnMethods = field(default_factory=dict)
    only: Sequence[str] | None = None
    known_rule: UserCode | None = None  # That of the settings, where its file cannot be read

    @cached_property
    def rule(self) -> UserCode | None:
        explore = self.settings.explore
        return self.known_rule or (UserCode.read(explore.rule, explore.options) if explore.rule else None)

    def _contender(self, name: str) -> Contender:
        return Contender(
            name,
            COMPARED[name].runs or name,
            self.settings.explore.budget if name.endswith("_explored") else (0, 0),
            ShippedProposals(self.settings.pretrained_version) if name == PRETRAINED else None,
            knows_truth=name == "optimum",
            margin_db=None if name.endswith("_margin") else 0.0,
        )

    @cached_property
    def usual(self) -> list[str]:
        """Our methods that suit these snapshots, or else those that were chosen and can run."""
        distance_m, names = unseen(self.settings, self.source)[0].distance_m, []
        for name, method in COMPARED.items():
            suits = self.settings.uncertain or In.EVALUATE in method.used_in
            suits &= name != "balancing" or self.settings.has_required_flows
            can_run = name != "nearest" or (distance_m is not None and np.isfinite(distance_m).all())
            names += [name] if can_run and (suits if self.only is None else name in self.only) else []
        return names

    def _with_policies(self) -> Iterator[Contender]:
        """Each of several policies has a row alone, unless others of its rows were chosen."""
        names = list(filter(is_trained, self.usual))
        for suffix, seeds in self.policies.items():
            for seed, policy in enumerate(seeds):
                for name in ["policy"] if suffix and not (self.only and names) else names:
                    row = f"{name}:{suffix}" if suffix else name
                    contender = self._contender(name)._replace(name=row, propose=policy.propose, seed=seed)
                    if name == "policy_explored" and (rule := self.rule):
                        check_gives_scores(policy.settings.model)
                        by_rule = partial(policy.propose_by_rule, rule, self.settings)
                        contender = contender._replace(propose=by_rule, budget=(0, 0))
                    yield contender

    @cached_property
    def contenders(self) -> list[Contender]:
        ours = [self._contender(name) for name in self.usual if not is_trained(name)] + list(self._with_policies())
        always = (name for name, method in COMPARED.items() if In.EVALUATE in method.used_in and not is_trained(name))
        check_names(self.own, {*always, *(contender.name for contender in ours)})
        ours = [contender for contender in ours if contender.name not in self.own]
        if not ours and not self.own:
            raise InputError("None of the chosen methods runs here, for want of distances or a policy. Choose others.")
        return ours + [Contender(name, Entered(name, method)) for name, method in self.own.items()]

    def _tuned(self, runner: Runner, contender: Contender) -> Contender:
        """With the knobs that cost least on validation snapshots. These have the real errors, whatever was stated."""
        settings, most = self.settings, self.settings.train.validation_snapshots
        choices: dict[str, Sequence[float]] = {}
        rule: Any = None
        if contender.margin_db is None:
            choices = {"margin_db": np.unique(np.array(MARGIN_CHOICES) * settings.true_errors.spread_db).tolist()}
        elif isinstance(contender.method, str) and contender.method in RULE_CHOICES:
            rule, most = getattr(settings, contender.method), min(most, _MOST_FOR_RULES)
            choices = {
                key: values for key, values in RULE_CHOICES[contender.method].items() if getattr(rule, key) is None
            }

        def trial(knobs: Knobs, name: str) -> Contender:
            if rule is None:
                return contender._replace(name=name, margin_db=knobs.get("margin_db", contender.margin_db))
            return contender._replace(name=name, tuned=rule.model_copy(update=knobs) if knobs else None)

        def costs(trials: list[Knobs]) -> list[float]:
            snapshots = unseen(settings, self.source, Stream.VALIDATION, most)
            work = Judging(settings, snapshots, [trial(knobs, str(knobs)) for knobs in trials])
            stage = f"tuning-{contender.name}-{zlib.crc32(str(trials).encode()):08x}"
            results = runner.run(stage, work, len(snapshots), f"snapshots have tuned {contender.name}")
            return [results.figure(str(knobs), COST).mean() for knobs in trials]

        return trial(best_knobs(rule.knobs if rule else {}, choices, costs), contender.name)

    def check(self) -> None:
        """What can be told before the work, and would be lost on an actor."""
        first = unseen(self.settings, self.source)[0]
        problem = Network(self.settings, first.aps).problem(first)
        if any(isinstance(contender.propose, ShippedProposals) for contender in self.contenders):
            Card(SHIPPED[self.settings.pretrained_version]).warn_outside(problem)
        for policy in (policy for seeds in self.policies.values() for policy in seeds):
            policy.warn_of_untrained_error(self.settings)
            policy.encoder.check(first)

    def run(self, runner: Runner) -> Results:
        snapshots, ready = unseen(self.settings, self.source), [self._tuned(runner, c) for c in self.contenders]
        results = runner.run("judged", Judging(self.settings, snapshots, ready), len(snapshots), "snapshots are judged")
        for contender in ready:
            stated = getattr(self.settings, contender.name) if contender.tuned else None
            chosen = [f"{contender.name}.{k}={v:g}" for k, v in contender.tuned or () if getattr(stated, k) is None]
            if chosen:
                log.info(f"Tuned: {', '.join(chosen)}.")
        return results

    def so_far(self, runner: Runner) -> Results | None:
        return runner.so_far("judged")

    @property
    def notes(self) -> list[str]:
        named = {
            f"policy:{name}" if name else "this network": seeds[0].settings for name, seeds in self.policies.items()
        }
        return training_notes(named)

    def report(self, results: Results, against: str | None = None) -> Comparison:
        return Comparison([Point({}, self.settings, results, against)], self.own, self.notes)


def _grid(across: Mapping[str, Sequence[Any]]) -> list[Values]:
    """One point, at which nothing varies, if there are no axes."""
    axes = {}
    for key, values in across.items() if isinstance(across, Mapping) else [("", None)]:
        if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray) or not len(values):
            raise InputError('across: give a setting and its values, such as {"users.urllc": [3, 5, 7]}.')
        axes[key] = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in values]
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def compare_across(
    scenario: Settings,
    across: Mapping[str, Sequence[Any]],
    build: Callable[[Settings], Evaluation],
    against: str | None,
) -> Comparison:
    """In this process. Every value's settings are checked before the first is run."""
    grid = [(varied, build(override(scenario, varied, "across") if varied else scenario)) for varied in _grid(across)]
    check_all([evaluation for _, evaluation in grid], against)
    return Comparison(
        [Point(varied, e.settings, e.run(Runner()), against) for varied, e in grid], grid[0][1].own, grid[0][1].notes
    )


def check_all(evaluations: Sequence[Evaluation], against: str | None) -> None:
    """Of one choice of methods, in several scenarios."""
    only, own = evaluations[0].only or (), evaluations[0].own
    check_choice(only, [*COMPARED, *own])
    names = in_order(contender.name for evaluation in evaluations for contender in evaluation.contenders)
    check_choice([against] if against else [], names, "against ")
    if absent := [name for name in only if name not in {*names, *(row.partition(":")[0] for row in names)}]:
        log.warning(f"Not compared, for want of distances or a policy: {', '.join(absent)}.")
    for evaluation in evaluations:
        evaluation.check()
