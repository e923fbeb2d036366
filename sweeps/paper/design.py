"""How large the reproduction is, and which training runs it needs. Everything uses the paper's allocator."""

from dataclasses import dataclass
from itertools import product

from edgetwin.model.settings import Settings
from edgetwin.sweeps.spec import Trial
from edgetwin.twin.files.loading import Values, load

FAMILIES = ("paper", "congested")
FULL_BUDGET = (10, 100)
BUDGETS = ((10, 0), (0, 100), FULL_BUDGET)
LAYERS = (1, 2, 3, 4)
BEFORE, AFTER = (5, 5), (9, 1)
# The presets' own region weights.
WEIGHTS = {2: (6, 4), 3: (6, 2, 2)}


@dataclass(frozen=True)
class Scale:
    seeds: int
    epochs: int
    checkpoint_epochs: int
    snapshots: int
    ratios: tuple[tuple[int, int], ...]
    single_ap_snapshots: int
    # Short packets simulated for each one that the formula expects to be late, and the most in one replication.
    packets_per_loss: int
    max_packets: int


FULL = Scale(3, 4000, 250, 500, ((5, 5), (6, 4), (7, 3), (8, 2), (9, 1)), 200, 10_000, 40_000_000)
QUICK = Scale(3, 300, 150, 60, ((5, 5), (9, 1)), 40, 500, 1_000_000)


def point(preset: str, weights: tuple[int, ...], budget: tuple[int, int] = FULL_BUDGET, layers: int = 4) -> Values:
    """What tells one training run from another, but for its seed."""
    return {"scenario": preset, "ratio": list(weights), "budget": list(budget), "layers": layers}


# The two runs that show what a warm start saves. They are validated often, since the network learns within a few
# hundred epochs.
ADAPTING = point("congested-2ap", BEFORE) | {"shift": "adapting"}
ANEW = point("congested-2ap", AFTER) | {"shift": "anew"}
SHIFT_CHECKPOINT_EPOCHS = 50


def _settings(varied: Values, seed: int, scale: Scale) -> Settings:
    values = {
        "allocator": "paper",
        # Each seed has unseen snapshots of its own, so that an interval over seeds covers their variation too.
        "seed": seed,
        "evaluate.seed": seed,
        "evaluate.snapshots": scale.snapshots,
        "users.region_weights": varied["ratio"],
        "explore.budget": varied["budget"],
        "model.hidden_layers": varied["layers"],
        "train.epochs": scale.epochs * (2 if varied == ADAPTING else 1),
        "train.checkpoint_epochs": SHIFT_CHECKPOINT_EPOCHS if "shift" in varied else scale.checkpoint_epochs,
        "train.validation_snapshots": scale.snapshots,
    }
    if varied == ADAPTING:
        values["drift.changes"] = [{"at_epoch": scale.epochs, "region_weights": AFTER}]
        values["drift.retrain_epochs"] = scale.checkpoint_epochs
    return load(Settings, varied["scenario"], values, "reproduce")


def trials(scale: Scale) -> list[Trial]:
    """The longest first, so that no core is left with one at the end. Experiments share runs where they can."""
    points = [ADAPTING, ANEW]
    points += [point(f"congested-{aps}ap", WEIGHTS[aps], layers=layers) for aps, layers in product(WEIGHTS, LAYERS)]
    points += [point("paper-3ap", WEIGHTS[3])]
    points += [point(f"{name}-2ap", ratio, budget) for name, ratio, budget in product(FAMILIES, scale.ratios, BUDGETS)]
    distinct = [varied for number, varied in enumerate(points) if varied not in points[:number]]
    return [Trial(varied, _settings(varied, seed, scale)) for varied in distinct for seed in range(scale.seeds)]
