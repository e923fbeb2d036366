"""The paper's network: fully connected, for one number of users and APs."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from edgetwin.model.features import Encoder
from edgetwin.model.network import EXCLUDED, Scoring, Tensors, draw_weights


class Mlp(Scoring):
    mean: Tensor
    spread: Tensor

    def __init__(self, encoder: Encoder) -> None:
        super().__init__()
        users, aps, model = sum(encoder.users), len(encoder.aps), encoder.model
        inputs = (users + encoder.users[2]) * aps
        widths = [inputs, *[model.hidden_units] * model.hidden_layers, users * aps]
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("spread", torch.ones(inputs))

    def initialise(self, rng: np.random.Generator, sample: Tensors) -> None:
        features = sample["features"].flatten(1)
        self.mean.copy_(features.mean(dim=0))
        self.spread.copy_(features.std(dim=0, correction=0).clamp(min=1.0))
        for layer in self.layers:
            assert isinstance(layer, nn.Linear)
            draw_weights(layer, rng, 1.0)

    def _logits(self, batch: Tensors) -> Tensor:
        *hidden, output = self.layers
        x = (batch["features"].flatten(1) - self.mean) / self.spread
        for layer in hidden:
            x = layer(x).relu()
        return output(x).view(batch["ap"].shape)

    def forward(self, batch: Tensors) -> Tensor:
        return self._logits(batch).masked_fill(batch["ap"] < 0, EXCLUDED)

    def loss(self, batch: Tensors, rng: np.random.Generator) -> Tensor:
        """The paper's cross-entropy between sigmoid outputs and the best association, averaged over the outputs."""
        logits = self._logits(batch)
        label = functional.one_hot(batch["label"], logits.shape[2]).float()
        return functional.binary_cross_entropy_with_logits(logits, label)
