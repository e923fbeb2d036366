"""A trained network with all that it needs to answer, stored as safetensors and JSON."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import safetensors.numpy
import torch
from pydantic import ValidationError

from model.features import Arrays, Encoder, association_of, stack
from model.graph import Graph
from model.mlp import Mlp
from model.network import Network, tensors
from model.settings import Settings
from solver.problem import Problem
from twin.errors import InputError
from twin.files import read_json, write_bytes, write_json
from twin.snapshot import Ints, Snapshot

NETWORKS: dict[str, Callable[[Encoder], Network]] = {"mlp": Mlp, "graph": Graph}


def weights_of(network: Network) -> Arrays:
    return {name: value.numpy().copy() for name, value in network.state_dict().items()}


def build_network(encoder: Encoder, weights: Arrays) -> Network:
    network = NETWORKS[encoder.model.kind](encoder)
    network.load_state_dict(tensors(weights))
    return network


@torch.no_grad()
def decide(network: Network, examples: Arrays) -> list[Ints]:
    """Each user's AP, for each of a stack of encodings."""
    slots = network.decide(tensors(examples)).numpy()
    return [association_of(*parts) for parts in zip(examples["ap"], examples["user"], slots, strict=True)]


@dataclass(frozen=True, eq=False)
class Policy:
    """`settings` are those that it was trained under."""

    encoder: Encoder
    network: Network
    settings: Settings

    def propose(self, snapshots: Sequence[Snapshot], problems: Sequence[Problem]) -> list[Ints]:
        """Each user's AP, from the network alone, for snapshots of one set of APs."""
        rows = max(len(problem.users) for problem in problems)
        return decide(self.network, stack([self.encoder.encode(*pair, rows) for pair in zip(snapshots, problems, strict=True)]))

    def save(self, folder: Path) -> None:
        write_bytes(folder / "weights.safetensors", safetensors.numpy.save(weights_of(self.network)))
        size = {"aps": self.encoder.aps, "users": self.encoder.users}
        write_json(folder / "policy.json", {**size, "settings": self.settings.model_dump(mode="json")})


def load_policy(folder: str | Path) -> Policy:
    """From a run folder, or from the policy folder inside one."""
    folder = Path(folder)
    if (folder / "policy").is_dir():
        folder /= "policy"
    if not (folder / "policy.json").is_file():
        unfinished = (folder / "config.toml").is_file()
        mend = f"Finish the run with edgetwin train --resume {folder}." if unfinished else "Name a run's folder."
        raise InputError(f"{folder}: no policy here. {mend}")
    stored = read_json(folder / "policy.json")
    try:
        settings = Settings.model_validate(stored["settings"])
        encoder = Encoder(settings.model, tuple(stored["aps"]), tuple(stored["users"]), settings.radio.slot_s)
        weights = safetensors.numpy.load((folder / "weights.safetensors").read_bytes())
        if not all(np.isfinite(value).all() for value in weights.values()):
            raise RuntimeError("some weights are not finite")
        return Policy(encoder, build_network(encoder, weights), settings)
    except (KeyError, OSError, RuntimeError, ValidationError, safetensors.SafetensorError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{folder}: the policy is damaged ({cause}). Copy it again from its run.") from None
