"""What the learner and a saved policy need from any kind of network."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn

from edgetwin.model.features import Arrays, association_of
from edgetwin.twin.snapshot import Ints

Tensors = dict[str, Tensor]

# The score of an empty slot. Finite, so that a row of padding still has a softmax.
EXCLUDED = -1e4


def tensors(arrays: Arrays) -> Tensors:
    # Arrays from Ray are read-only, which torch does not accept.
    return {name: torch.from_numpy(np.require(value, requirements="W")) for name, value in arrays.items()}


class Network(nn.Module, ABC):
    """`examples` are stacked encodings: see features.py."""

    max_gradient_norm: float | None = None

    @abstractmethod
    def initialise(self, rng: np.random.Generator, sample: Tensors) -> None:
        """Draw the first weights, and take whatever the inputs' scale needs from a sample of them."""

    @abstractmethod
    def loss(self, batch: Tensors, rng: np.random.Generator) -> Tensor:
        """For a batch from the replay memory."""

    @abstractmethod
    def for_solvers(self, examples: Arrays) -> Arrays:
        """What the solvers need to explore around its answers: see targets.py."""

    @abstractmethod
    def decide(self, examples: Arrays) -> list[Ints]:
        """Each user's AP, for each example."""

    def gradients(self, loss: Tensor, parameters: list[nn.Parameter]) -> list[Tensor]:
        return list(torch.autograd.grad(loss, parameters))

    def load(self, weights: Arrays) -> None:
        self.load_state_dict(tensors(weights))


class Scoring(Network):
    """A network that gives each of a user's slots a score."""

    @abstractmethod
    def forward(self, batch: Tensors) -> Tensor:
        """Scores [batch, rows, slots], EXCLUDED or less in empty slots."""

    def slots(self, batch: Tensors) -> Tensor:
        """The one that each row takes."""
        return self(batch).argmax(dim=2)

    @torch.no_grad()
    def for_solvers(self, examples: Arrays) -> Arrays:
        layout: Arrays = {name: examples[name] for name in ("ap", "user", "present") if name in examples}
        return {"scores": self(tensors(examples)).numpy(), **layout}

    @torch.no_grad()
    def decide(self, examples: Arrays) -> list[Ints]:
        slots = self.slots(tensors(examples)).numpy()
        return [association_of(*parts) for parts in zip(examples["ap"], examples["user"], slots, strict=True)]


def weights_of(network: Network) -> Arrays:
    return {name: value.numpy().copy() for name, value in network.state_dict().items()}


def draw_weights(layer: nn.Linear, rng: np.random.Generator, gain: float) -> None:
    """Zero-mean normal weights with variance gain / inputs, and no bias."""
    with torch.no_grad():
        layer.weight.copy_(torch.from_numpy(rng.normal(0, (gain / layer.in_features) ** 0.5, layer.weight.shape)))
        if layer.bias is not None:
            layer.bias.zero_()
