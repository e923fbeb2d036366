"""A sweep's spec file, and the trials that it stands for."""

import json
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError

from edgetwin.model.settings import Settings, names_pretrained
from edgetwin.pipeline.comparison.evaluation import is_trained
from edgetwin.pipeline.display.labels import point_label
from edgetwin.pipeline.records.inputs import Inputs, write_toml
from edgetwin.solver.catalogue import COMPARED
from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, suggest
from edgetwin.twin.fields import Count, PositiveCount, Section
from edgetwin.twin.files.loading import DEFAULT_PRESET, PRESETS, Values, anchor_files, explain, flatten, load, nest
from edgetwin.twin.files.storage import FORMAT, check_format
from edgetwin.twin.files.text import key_name, read_toml
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.streams import Stream, generator

SHIPPED = {path.stem: path for path in sorted((Path(__file__).parent / "specs").glob("*.toml"))}
_RANGES = ("uniform", "log_uniform", "integers")


class Search(Section):
    samples: PositiveCount = 1
    seed: Count = 0
    asha: bool = False


class Spec(Section):
    scenario: Annotated[str, Field(min_length=1)] = DEFAULT_PRESET
    seeds: Annotated[tuple[Count, ...], Field(min_length=1)] = (0,)
    rank_by: str = "policy_explored"
    methods: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    policies: dict[str, Annotated[tuple[str, ...], Field(min_length=1)]] = Field(default_factory=dict)
    against: str | None = None
    set: dict[str, Any] = Field(default_factory=dict)
    grid: dict[str, Any] = Field(default_factory=dict)
    sample: dict[str, Any] = Field(default_factory=dict)
    search: Search = Field(default_factory=Search)

    @property
    def trains(self) -> bool:
        """A spec that names its methods trains only if one of them needs a policy, and it names none."""
        return not self.policies and (self.methods is None or any(map(is_trained, self.methods)))


@dataclass(frozen=True)
class Trial:
    """`varied` has a value for each axis of the sweep."""

    varied: Values
    settings: Settings

    @property
    def name(self) -> str:
        return f"{point_label(self.varied)} seed={self.settings.seed}".strip()


def scenario_key(settings: Settings) -> str:
    """Equal for trials that simulate the same network."""
    return settings.model_dump_json(include=set(Scenario.model_fields))


def find_spec(name: str) -> Path:
    path = Path(name)
    if not path.is_file() and not path.suffix:
        if name not in SHIPPED:
            raise InputError(f"{name}: not a shipped spec or a file. {suggest(name, SHIPPED)}")
        return SHIPPED[name]
    return path


def _check_methods(spec: Spec, path: Path, own: Collection[str]) -> None:
    for name in spec.methods or ():
        if name not in (known := [*COMPARED, *own]):
            raise InputError(f"{path}: methods has {name}. {suggest(name, known)} Add your own with --with.")
    if spec.rank_by not in (known := [*filter(is_trained, COMPARED), *own]):
        raise InputError(f"{path}: rank_by = {spec.rank_by!r}. {suggest(spec.rank_by, known)}")
    if (spec.methods or spec.policies) and (spec.sample or spec.search.asha):
        raise InputError(
            f"{path}: methods are compared along a [grid], or at one point. Drop [sample] and search.asha."
        )
    if not spec.trains and len(spec.seeds) > 1 and (not own or any(runs[1:] for runs in spec.policies.values())):
        raise InputError(
            f"{path}: none of these methods is trained here, so seeds would repeat one result. Drop them, and raise "
            "evaluate.snapshots for narrower intervals."
        )


def _named_runs(policies: Any, folder: Path) -> Any:
    """Runs in a list go by their own names. Anything odd is left for the validation."""
    if isinstance(policies, list):
        policies = {str(run): run for run in policies}
    if not isinstance(policies, dict):
        return policies
    listed = {name: runs if isinstance(runs, list) else [runs] for name, runs in policies.items()}
    return {name: [r if names_pretrained(r) else str(folder / str(r)) for r in runs] for name, runs in listed.items()}


def read_spec(path: Path, runs: Sequence[Path] = (), against: str | None = None) -> Spec:
    """`runs` and `against` are those of the command line."""
    tree = {key_name(key): value for key, value in read_toml(path).items()}
    check_format(tree.pop("format", 1), path)
    policies = _named_runs(tree.pop("policies", {}), path.parent)
    tree |= {key: flatten(value, str(path)) for key, value in tree.items() if isinstance(value, dict)}
    tree |= {"against": against} if against else {}
    tree["policies"] = policies | _named_runs(list(map(str, runs)), Path()) if isinstance(policies, dict) else policies
    try:
        spec = Spec.model_validate(tree)
    except ValidationError as error:
        raise InputError(explain(error, Spec, {}, str(path))) from None
    for key, values in {**spec.grid, **spec.sample, "seeds": list(spec.seeds)}.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{path}: {key} should be a list of the values to try. A fixed value goes in [set].")
        if key.rpartition(".")[2] not in _RANGES and any(values.count(value) > 1 for value in values):
            raise InputError(f"{path}: {key} has a value twice. Keep one.")
    if "seed" in spec.set | spec.grid | spec.sample:
        raise InputError(f"{path}: list the seeds at the top, as seeds = [0, 1, 2].")
    if not spec.sample and spec.search.samples > 1:
        raise InputError(f"{path}: search.samples needs a [sample] table to draw from.")
    return spec


def _draw(key: str, values: list[Any], rng: np.random.Generator, path: Path) -> tuple[str, Any]:
    axis, _, law = key.rpartition(".")
    if law not in _RANGES:
        return key, values[rng.integers(len(values))]
    numbers = len(values) == 2 and all(type(v) is int or (type(v) is float and law != "integers") for v in values)
    if not numbers or not (0 if law == "log_uniform" else -math.inf) < values[0] <= values[1] < math.inf:
        raise InputError(f"{path}: {key} should be [lowest, highest], above 0 for log_uniform and whole for integers.")
    if law == "integers":
        return axis, int(rng.integers(values[0], values[1] + 1))
    value = rng.uniform(*values) if law == "uniform" else math.exp(rng.uniform(*np.log(values)))
    return axis, float(f"{value:.4g}")


def _points(spec: Spec, path: Path) -> Iterator[Values]:
    """The whole grid for each distinct draw."""
    rng = generator(spec.search.seed, Stream.SEARCH)
    draws = [dict(_draw(*item, rng, path) for item in spec.sample.items()) for _ in range(spec.search.samples)]
    for drawn in {json.dumps(drawn, default=str): drawn for drawn in draws}.values():
        for values in product(*spec.grid.values()):
            if both := drawn.keys() & spec.grid.keys():
                raise InputError(f"{path}: {min(both)} is in both [grid] and [sample]. Keep one.")
            yield dict(zip(spec.grid, values, strict=True)) | drawn


def expand(spec: Spec, path: Path, overrides: Values, own: Collection[str] = ()) -> list[Trial]:
    """Every trial, with its settings validated. `overrides` go on top of the spec's [set]."""
    _check_methods(spec, path, own)
    count = math.prod(map(len, spec.grid.values())) * spec.search.samples * len(spec.seeds)
    if count > limits.TRIALS:
        raise InputError(
            f"{path}: {count:,} trials is past the limit of {limits.TRIALS:,}. Move axes from [grid] to [sample]."
        )
    where, trials = f"{path} or --set" if overrides else str(path), []
    for point in _points(spec, path):
        changes = flatten(point, str(path))
        if both := changes.keys() & (spec.set.keys() | overrides.keys()):
            raise InputError(f"{where}: {min(both)} is both fixed and swept. Keep one.")
        scenario = str(changes.pop("scenario", spec.scenario))
        values = anchor_files(spec.set | changes, path.parent, Settings.FILE_KEYS) | overrides
        if "seed" in values:
            raise InputError(f"{where}: a sweep takes its seeds from the spec's list, seeds = [0, 1, 2].")
        source = scenario if scenario in PRESETS else path.parent / scenario
        trials += [Trial(point, load(Settings, source, values | {"seed": seed}, where)) for seed in spec.seeds]
    if spec.rank_by == "policy_hedged" and not all(trial.settings.uncertain for trial in trials):
        raise InputError(f"{path}: policy_hedged runs only where channel.report_error_db is above 0. Rank by another.")
    if spec.search.asha and len({scenario_key(trial.settings) for trial in trials}) > 1:
        raise InputError(f"{path}: ASHA compares trials by energy, so they need one scenario. Turn search.asha off.")
    return trials


def keep_spec(spec: Spec, path: Path, overrides: Values, inputs: Inputs) -> Values:
    """Write spec.toml into a record, with --set in it and copies of all that it names. Gives the kept policies."""

    def kept(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {part: kept(f"{key}.{part}".lstrip("."), item) for part, item in value.items()}
        if (key := next(iter(flatten({key: 0})))) == "scenario":
            return inputs.keep_scenario(value, path.parent)
        return inputs.keep_named({key: value}, path.parent)[key]

    policies = {name: [inputs.keep(run, "policy") for run in runs] for name, runs in spec.policies.items()}
    tree = spec.model_dump(exclude_none=True) | {"policies": policies, "scenario": kept("scenario", spec.scenario)}
    tree["set"] = nest(inputs.keep_named(spec.set | anchor_files(overrides, Path(), Settings.FILE_KEYS), path.parent))
    for table in ("grid", "sample"):
        tree[table] = {key: [kept(key, value) for value in values] for key, values in tree[table].items()}
    write_toml(inputs.record / "spec.toml", {"format": FORMAT, **tree})
    return {"policies": policies} if policies else {}
