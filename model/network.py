"""What the learner and a saved policy need from any kind of network."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn

from edgetwin.model.features import Arrays

Tensors = dict[str, Tensor]

# The score of an empty slot. Finite, so that a row of padding still has a softmax.
EXCLUDED = -1e4


def tensors(arrays: Arrays) -> Tensors:
    # Arrays from Ray are read-only, which torch does not accept.
    return {name: torch.from_numpy(np.require(value, requirements="W")) for name, value in arrays.items()}


class Network(nn.Module, ABC):
    """Every method takes a batch of stacked encodings: see features.py."""

    max_gradient_norm: float | None = None

    @abstractmethod
    def forward(self, batch: Tensors) -> Tensor:
        """Scores [batch, rows, slots], EXCLUDED in empty slots."""

    @abstractmethod
    def loss(self, batch: Tensors, rng: np.random.Generator) -> Tensor:
        """For a batch that also holds its targets."""

    @abstractmethod
    def initialise(self, rng: np.random.Generator, sample: Tensors) -> None:
        """Draw the first weights, and take whatever the inputs' scale needs from a sample of them."""

    def decide(self, batch: Tensors) -> Tensor:
        """The slot of each row."""
        return self(batch).argmax(dim=2)


def draw_weights(layer: nn.Linear, rng: np.random.Generator, gain: float) -> None:
    """Zero-mean normal weights with variance gain / inputs, and no bias."""
    with torch.no_grad():
        layer.weight.copy_(torch.from_numpy(rng.normal(0, (gain / layer.in_features) ** 0.5, layer.weight.shape)))
        if layer.bias is not None:
            layer.bias.zero_()
