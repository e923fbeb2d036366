"""The settings of learning, on top of a scenario's. Defaults are the paper's; the graph network has its own."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from edgetwin.twin import limits
from edgetwin.twin.scenario import Count, NonNegative, Positive, PositiveCount, Scenario, Section

Candidates = Annotated[Count, Field(le=limits.EXPLORED_CANDIDATES)]

_GRAPH_DEFAULTS: dict[str, dict[str, Any]] = {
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
}


class Explore(Section):
    budget: tuple[Candidates, Candidates] = (10, 100)


class Model(Section):
    kind: Literal["mlp", "graph"] = "mlp"
    hidden_layers: Annotated[PositiveCount, Field(le=64)] = 4
    hidden_units: Annotated[PositiveCount, Field(le=4096)] = 100
    links_per_user: Annotated[PositiveCount, Field(le=64)] = 4


class Train(Section):
    epochs: PositiveCount = 4000
    snapshots_per_epoch: Annotated[PositiveCount, Field(le=1024)] = 1
    batch_size: Annotated[PositiveCount, Field(le=65_536)] = 128
    replay_size: PositiveCount = 1024
    learning_rate: Annotated[Positive, Field(le=1)] = 1e-3
    final_learning_rate: NonNegative | None = None
    stop_loss: Positive | None = None
    round_epochs: PositiveCount = 50
    lag_rounds: Count = 1
    checkpoint_epochs: Annotated[PositiveCount, Field(le=100_000)] = 250
    validation_snapshots: PositiveCount = 200
    mixed_share: Annotated[NonNegative, Field(le=1)] = 0.0
    start_from: str | None = None


class Evaluate(Section):
    snapshots: PositiveCount = 500
    seed: Count = 0
    time_limit_s: NonNegative = 2.0


class Settings(Scenario):
    """Everything that decides a run's result."""

    FILE_KEYS: ClassVar[tuple[str, ...]] = (*Scenario.FILE_KEYS, "train.start_from")

    seed: Count = 0
    explore: Explore = Field(default_factory=Explore)
    model: Model = Field(default_factory=Model)
    train: Train = Field(default_factory=Train)
    evaluate: Evaluate = Field(default_factory=Evaluate)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_kind(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not isinstance(model := values.get("model"), dict):
            return values
        if model.get("kind") != "graph":
            return values
        given = {name: values.get(name, {}) for name in _GRAPH_DEFAULTS}
        return values | {name: _GRAPH_DEFAULTS[name] | keys for name, keys in given.items() if isinstance(keys, dict)}
