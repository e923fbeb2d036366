"""The graph network in training. It predicts, for a set of users on an AP, the chance that they meet an energy level.

Each link sends its AP a message: how much of a few learned resources it uses at that level. The AP adds them up and
reads off a hazard: see hazards.py. policy.py is the same network without torch.
"""

import math
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from edgetwin.model.earlier import widened
from edgetwin.model.features import Arrays, Encoder
from edgetwin.model.graph.description import CEILING, CELL
from edgetwin.model.graph.hazards import RESOURCES
from edgetwin.model.graph.inputs import ERROR_SCALE_DB, INPUTS, LOAD, RESERVE, inputs_at
from edgetwin.model.graph.policy import BLUR, OWN_SCALE, USE_SCALE, GraphPolicy
from edgetwin.model.network import Network, Tensors, draw_weights, weights_of
from edgetwin.twin.snapshot import Floats, Ints

# Each part of a batch is asked about so many levels near its own energies, and so many anywhere in the ladder's range.
_NEAR, _FAR = 3, 3
# Cross-entropy hardly tells a chance of 1e-3 from 0, but a city adds up a hundred of them. So the loss has a second
# proper scoring rule, with this weight, that minds chances down to _NEGLIGIBLE.
_RARE_WEIGHT, _NEGLIGIBLE = 1.0, 1e-5


def _hazard(logit: Tensor) -> Tensor:
    """As hazards.hazard_of."""
    above = logit.relu()
    return torch.exp(-16 * torch.log1p((above - logit) / 16)) + above + above**2 / 2


def _levels_to_ask(log_energies: Floats, top: Floats, rng: np.random.Generator) -> Floats:
    parts, draws = log_energies.shape
    energies = np.minimum(log_energies, top)
    near = np.take_along_axis(energies, rng.integers(draws, size=(parts, _NEAR)), axis=1)
    near = near + rng.laplace(0, 3 * BLUR, near.shape)
    lowest = energies.min(axis=1, keepdims=True) - 2
    return np.hstack([near, lowest + (top + 0.5 - lowest) * rng.random((parts, _FAR))])


class Graph(Network):
    max_gradient_norm = 1.0

    def __init__(self, encoder: Encoder) -> None:
        super().__init__()
        widths = [INPUTS, *[encoder.model.hidden_units] * encoder.model.hidden_layers, RESOURCES + 1]
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))
        self.per_load = nn.Parameter(torch.zeros(RESOURCES))
        self.offset = nn.Linear(2, RESOURCES)
        self.log_sharpness = nn.Parameter(torch.zeros(RESOURCES))
        self._users_and_aps = np.array([sum(encoder.users), len(encoder.aps)])

    @torch.no_grad()
    def initialise(self, rng: np.random.Generator, sample: Tensors) -> None:
        for layer in self.layers:
            assert isinstance(layer, nn.Linear)
            draw_weights(layer, rng, 0.01 if layer is self.layers[-1] else 2.0)
        draw_weights(self.offset, rng, 0.01)
        # Begin with resources that range from soft ones to the server's hard limit, and with links that seldom fail.
        self.per_load.copy_(torch.linspace(0, 2, RESOURCES).clamp(max=1))
        self.log_sharpness.copy_(torch.linspace(math.log(20), math.log(200), RESOURCES))
        self.offset.bias.copy_(-8 * (1 - self.per_load) - 0.5)
        self.get_parameter(f"layers.{len(self.layers) - 1}.bias")[RESOURCES] = -2.0

    def load(self, weights: Arrays) -> None:
        first = "layers.0.weight"
        super().load(weights | {first: widened(weights[first], self.get_parameter(first).shape)})

    def forward(self, described: Tensor, users: Tensor, log_levels: Tensor, error_db: Tensor) -> Tensor:
        """Hazards [parts, levels] of parts that are the first `users` rows of `described` [parts, rows, ...]."""
        part, row = (torch.arange(described.shape[1]) < users[:, None]).nonzero(as_tuple=True)
        links = described[part, row]
        names, cell = torch.unique(links[:, CELL].long() * len(users) + part, return_inverse=True)
        part_of_cell = names % len(users)
        inputs = inputs_at(links.numpy(), log_levels[part].numpy(), error_db[part].numpy())
        x = given = torch.from_numpy(inputs).transpose(1, 2).contiguous()
        *hidden, output = self.layers
        for layer in hidden:
            x = layer(x).relu_()
        uses = output(x)

        zeros = torch.zeros(len(names), log_levels.shape[1])
        used = torch.zeros(*zeros.shape, RESOURCES + 1).index_add(0, cell, uses)[..., :RESOURCES]
        own = zeros.index_add(0, cell, _hazard(OWN_SCALE * uses[..., RESOURCES]))
        reserve = zeros.scatter_reduce(0, cell[:, None].expand(-1, zeros.shape[1]), given[..., RESERVE], "amax")
        overload = zeros.index_add(0, cell, given[..., LOAD]) + reserve - 1
        error = error_db[part_of_cell, None, None] / ERROR_SCALE_DB
        offset = self.offset(torch.cat([error, error**2], dim=2))
        excess = self.per_load * overload[..., None] + USE_SCALE * (used + offset)
        hazard = _hazard(self.log_sharpness.exp() * excess).sum(dim=2) + own
        return torch.zeros(log_levels.shape).index_add(0, part_of_cell, hazard)

    def loss(self, batch: Tensors, rng: np.random.Generator) -> Tensor:
        """Against the share of truths under which a part met each level; 0 if it predicts every share."""
        top = batch["described"][..., CEILING].amax(dim=1, keepdim=True).clamp(min=0.5)
        levels = torch.from_numpy(_levels_to_ask(batch["log_energies"].numpy(), top.numpy(), rng)).float()
        above = (batch["log_energies"][:, None, :] - levels[:, :, None]) / BLUR
        met = torch.exp(-torch.exp(above.clamp(-15, 4))).mean(dim=2)
        hazard = self(batch["described"], batch["users"], levels, batch["error_db"]) + 1e-20
        missed = -torch.expm1(-hazard)
        entropy = torch.special.entr(met) + torch.special.entr(1 - met)
        cross_entropy = met * hazard - (1 - met) * missed.log() - entropy
        said, seen = (missed + _NEGLIGIBLE).sqrt(), (1 - met + _NEGLIGIBLE).sqrt()
        return (cross_entropy + _RARE_WEIGHT * (said - seen) ** 2 / said).mean()

    def for_solvers(self, examples: Arrays) -> Arrays:
        """The weights. Decoding is a search, so the solvers do it."""
        return weights_of(self) | {"users_and_aps": self._users_and_aps}

    def decide(self, examples: Arrays) -> list[Ints]:
        return GraphPolicy(weights_of(self)).decide(examples)
