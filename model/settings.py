"""The settings of learning, on top of a scenario's. Defaults are the paper's; the graph network has its own."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field, JsonValue, model_validator

from edgetwin.twin import limits
from edgetwin.twin.fields import (
    Count,
    ErrorDb,
    NonNegative,
    Number,
    Positive,
    PositiveCount,
    Section,
    SectionWithStatedKey,
    ordered,
)
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.world.reports import ErrorLaw

PRETRAINED, NEWEST = "pretrained", 2
# The policies that come with edgetwin, by their version.
SHIPPED = {1: Path(__file__).parent / "pretrained-1", NEWEST: Path(__file__).parent / PRETRAINED}
SHIPPED_NAMES = {PRETRAINED: SHIPPED[NEWEST]} | {f"{PRETRAINED}-{number}": path for number, path in SHIPPED.items()}

Candidates = Annotated[Count, Field(le=limits.EXPLORED_CANDIDATES)]

# Where an architecture's defaults differ from the paper's.
_DEFAULTS: dict[str, dict[str, dict[str, Any]]] = {
    "graph": {
        "model": {"hidden_layers": 3, "hidden_units": 32, "links_per_user": 6},
        "explore": {"budget": (6, 1)},
        "train": {
            "epochs": 6000,
            "snapshots_per_epoch": 3,
            "batch_size": 192,
            "replay_size": 16_384,
            "learning_rate": 1e-2,
            "final_learning_rate": 2e-5,
            "checkpoint_epochs": 1000,
            "mixed_share": 0.5,
            "district_share": 0.2,
        },
    },
    "link_scoring": {
        "model": {"hidden_layers": 6, "hidden_units": 48},
        "explore": {"budget": (20, 12)},
        "train": {
            "epochs": 5000,
            "snapshots_per_epoch": 6,
            "batch_size": 64,
            "replay_size": 4096,
            "learning_rate": 3e-3,
            "final_learning_rate": 2e-5,
            "mixed_share": 0.6,
        },
    },
}
# The shipped policy needs only a nudge towards a site.
_ADAPTING = {"epochs": 1000, "learning_rate": 1e-3, "checkpoint_epochs": 250}
_USUAL_ERRORS_DB, _STALE_ERRORS_DB = (0.0, 8.0), (0.0, 10.0)


def _names_code(reference: str) -> str:
    if reference and not re.fullmatch(r".*\.py:\w+", reference):
        raise ValueError("should be FILE.py:NAME, such as mine.py:Mine")
    return reference


Code = Annotated[str, AfterValidator(_names_code)]


class Explore(Section):
    """The associations that training tries beside the network's own proposal."""

    budget: tuple[Candidates, Candidates] = (10, 100)
    """Two counts: candidates that change one user's AP, and random candidates."""
    rule: Code | None = None
    """`FILE.py:FUNCTION`: [your own rule](own-network.md), which gives a network's candidates in place of those."""
    options: dict[str, JsonValue] | None = None
    """A table of the rule's further arguments."""


class Model(Section):
    """The neural network."""

    kind: Literal["mlp", "graph"] = "mlp"
    """`mlp` is the paper's network, for one size of network. `graph` serves any size, and has its own defaults."""
    hidden_layers: Annotated[PositiveCount, Field(le=64)] = 4
    """The number of hidden layers."""
    hidden_units: Annotated[PositiveCount, Field(le=4096)] = 100
    """The width of each hidden layer."""
    links_per_user: Annotated[PositiveCount, Field(le=64)] = 4
    """How many of a user's strongest links the graph network chooses among."""
    readout: Literal["channels", "aps", "links"] = "aps"
    """What the graph network predicts. `channels` is each cell's energy and each shared channel's outages. `aps` is the
    network of releases 0.2 and 0.3, which knows only cells. `links` is that of release 0.1, with its defaults."""
    network: Code | None = None
    """`FILE.py:CLASS`: [your own network](own-network.md), in place of all that the keys above describe. It trains
    with the paper's defaults."""
    options: dict[str, JsonValue] | None = None
    """A table of its further arguments."""

    @property
    def architecture(self) -> str:
        if self.network:
            return "own"
        return "link_scoring" if self.kind == "graph" and self.readout == "links" else self.kind


class Train(Section):
    """The training loop."""

    epochs: PositiveCount = 4000
    """The length of the run. Each epoch draws snapshots and takes one step of the optimiser."""
    snapshots_per_epoch: Annotated[PositiveCount, Field(le=1024)] = 1
    """The snapshots drawn in each epoch."""
    batch_size: Annotated[PositiveCount, Field(le=65_536)] = 128
    """The examples in each step: snapshots, or cells for the graph network."""
    replay_size: PositiveCount = 1024
    """The examples that the replay memory holds."""
    learning_rate: Annotated[Positive, Field(le=1)] = 1e-3
    """The learning rate of Adam."""
    final_learning_rate: NonNegative | None = None
    """If set, the rate rises for 2% of the run and then falls to this."""
    stop_loss: Positive | None = None
    """Stop when the mean loss of 50 epochs is below this."""
    round_epochs: PositiveCount = 50
    """The epochs that are sent to the solver actors together, as one round."""
    lag_rounds: Count = 1
    """The age of the weights that score a round, in rounds. A lag lets solving overlap learning."""
    checkpoint_epochs: Annotated[PositiveCount, Field(le=100_000)] = 250
    """The epochs between checkpoints. The network is validated at each."""
    validation_snapshots: PositiveCount = 200
    """The snapshots on which it is validated."""
    mixed_share: Annotated[NonNegative, Field(le=1)] = 0.0
    """The share of snapshots, districts aside, that have other crowds and capacities than the scenario's."""
    district_share: Annotated[NonNegative, Field(le=1)] = 0.0
    """The share of snapshots that are simulated districts of several APs."""
    district_aps: Annotated[Count, Field(ge=2, le=100)] = 10
    """The APs of the largest district."""
    district_users: Annotated[PositiveCount, Field(le=1000)] = 60
    """The users of the largest district."""
    any_network_share: Annotated[NonNegative, Field(le=1)] = 0.0
    """The share of snapshots from networks of any size, hardware and channels, whatever the scenario's. The shipped
    policy learns from these."""
    error_range_db: Annotated[tuple[ErrorDb, ErrorDb], AfterValidator(ordered)] | None = None
    """The errors in the reports that the graph network, or your own, trains for, as `[low, high]` in dB. It widens to
    hold `channel.report_error_db`. Unset, it is [0, 10] where users move. Otherwise it is [0, 8] for the graph network
    with wrong reports, or else none."""
    draws: Annotated[Count, Field(ge=2, le=1024)] = 32
    """The samples of the true losses that are drawn for each training snapshot with an error."""
    start_from: str | None = None
    """An earlier run whose weights this one begins with, or `pretrained` for the shipped policy. Also
    `--start-from`."""


class Evaluate(SectionWithStatedKey):
    """The comparison of methods on unseen snapshots."""

    STATED_KEY = "time_limit_s"

    snapshots: PositiveCount = 500
    """How many unseen snapshots every method meets."""
    seed: Count = 0
    """The seed of those snapshots, which do not depend on the run's `seed`."""
    time_limit_s: NonNegative = 2.0
    """The seconds that `exact` has for each snapshot. `guarded` and `hedged` get as much counted work, or go by the
    clock too if this key is set or stored."""
    truths: Annotated[PositiveCount, Field(le=10_000)] = 16
    """The samples of the true losses on which each snapshot is judged, where reports are wrong."""
    true_error_db: ErrorDb | None = None
    """The real error of the reports, in dB. Unset, it is `channel.report_error_db`, which the methods are told."""
    error_tail_degrees: Annotated[Number, Field(gt=2)] | None = None
    """Real errors follow Student's law with so many degrees of freedom. Unset, they are Gaussian."""
    error_shared_share: Annotated[NonNegative, Field(le=1)] = 0.0
    """The share of the real errors' variance that all of a user's links have in common."""

    @property
    def stated_time_limit_s(self) -> float | None:
        """Only a limit that the user gave or stored puts `guarded` and `hedged` on the clock."""
        return self._if_stated()


class Settings(Scenario):
    """Everything that decides a run's result."""

    FILE_KEYS: ClassVar[tuple[str, ...]] = (*Scenario.FILE_KEYS, "train.start_from", "model.network", "explore.rule")

    seed: Count = 0
    """The seed of drawn snapshots, searches and training. Comparisons use `evaluate.seed` instead."""
    pretrained_version: Literal[1, 2] = 2
    """Which shipped policy `hedged` starts from, and the name `pretrained` stands for among methods and in
    `train.start_from`. What earlier releases stored has 1. `--policy` takes `pretrained-1` instead."""
    explore: Explore = Field(default_factory=Explore)
    model: Model = Field(default_factory=Model)
    train: Train = Field(default_factory=Train)
    evaluate: Evaluate = Field(default_factory=Evaluate)

    @property
    def true_errors(self) -> ErrorLaw:
        """What comparisons judge on. Unless [evaluate] says otherwise, it is what the methods are told."""
        spread_db = self.evaluate.true_error_db
        return ErrorLaw(
            self.channel.report_error_db if spread_db is None else spread_db,
            self.evaluate.error_tail_degrees,
            self.evaluate.error_shared_share,
        )

    @property
    def uncertain(self) -> bool:
        """Whether the reports are wrong, or are taken to be."""
        return bool(self.channel.report_error_db or self.evaluate.true_error_db)

    @property
    def training_errors_db(self) -> tuple[float, float]:
        """The paper's network is not told the error, so it cannot serve a range."""
        error_db, architecture = self.channel.report_error_db, self.model.architecture
        ranged = self.train.error_range_db or self.moving or (error_db and architecture == "graph")
        if architecture not in ("graph", "own") or not ranged:
            return error_db, error_db
        low, high = self.train.error_range_db or (_STALE_ERRORS_DB if self.moving else _USUAL_ERRORS_DB)
        return min(low, error_db), max(high, error_db)

    @classmethod
    def migrated(cls, values: dict[str, Any], version: int) -> dict[str, Any]:
        # Since there are two shipped policies, all that is stored says which it used.
        values = {"pretrained_version": 1} | super().migrated(values, version)
        if version == 1 and values.get("model.kind") == "graph":
            return {"model.readout": "links"} | values
        return values

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_architecture(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not isinstance(model := values.get("model", {}), dict):
            return values
        start = train.get("start_from") if isinstance(train := values.get("train"), dict) else None
        if start == PRETRAINED and values.get("pretrained_version") == 1:
            start = f"{PRETRAINED}-1"
        if folder := SHIPPED_NAMES.get(str(start)):
            model = _stored_model(folder) | model
            values = values | {"train": _ADAPTING | values["train"] | {"start_from": str(folder)}}
        if model.get("kind") != "graph" or model.get("network"):
            return values
        model = {"readout": _readout_to_start_from(values.get("train"))} | model
        defaults = _DEFAULTS["link_scoring" if model["readout"] == "links" else "graph"]
        given = {name: values.get(name, {}) for name in defaults} | {"model": model}
        return values | {name: defaults[name] | keys for name, keys in given.items() if isinstance(keys, dict)}


def names_pretrained(policy: object) -> bool:
    """A user's own folder of that name wins."""
    return str(policy) in SHIPPED_NAMES and not Path(str(policy)).is_dir()


def policy_folder(policy: str | Path) -> Path:
    return SHIPPED_NAMES[str(policy)] if names_pretrained(policy) else Path(policy)


def _stored_model(folder: Path) -> dict[str, Any]:
    folder = folder / "policy" if (folder / "policy").is_dir() else folder
    return dict(json.loads((folder / "policy.json").read_bytes())["settings"]["model"])


def _readout_to_start_from(train: Any) -> str:
    """A run that begins with an earlier one's weights takes its readout. Faults in that run are reported later."""
    with suppress(OSError, LookupError, TypeError, ValueError):
        return str(_stored_model(Path(train["start_from"])).get("readout", "links"))
    return "channels"
