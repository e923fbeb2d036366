"""A trained network, ready to answer."""

from collections.abc import Callable
from pathlib import Path

import torch

from edgetwin.model.features import Arrays, Encoder, association_of
from edgetwin.model.graph import Graph
from edgetwin.model.mlp import Mlp
from edgetwin.model.network import Network, tensors
from edgetwin.model.stored import StoredPolicy
from edgetwin.twin.errors import InputError
from edgetwin.twin.snapshot import Ints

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


class Policy:
    """From a run folder, or from the policy folder inside one. `settings` are those that it was trained under."""

    def __init__(self, folder: str | Path) -> None:
        stored = StoredPolicy.load(Path(folder))
        self.encoder, self.settings = stored.encoder, stored.settings
        try:
            self._network = build_network(stored.encoder, stored.weights)
        except RuntimeError:
            raise InputError(f"{folder}: the weights do not fit policy.json. Copy both again from their run.") from None

    def decide(self, examples: Arrays) -> list[Ints]:
        return decide(self._network, examples)
