"""The graph network in training. It predicts, for a set of users on an AP, the chance that they meet an energy level.

Each link sends its AP a message: how much of a few learned resources it uses at that level. The AP adds them up and
reads off a hazard: see hazards.py. policy.py is the same network without torch.
"""

import math
from itertools import pairwise
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from edgetwin.model.earlier import CELL_INPUTS, widened
from edgetwin.model.features import Arrays, Encoder
from edgetwin.model.graph.channels import MARGIN_INPUTS, MARGIN_UNITS, MOST_MARGIN, ORDER, margin_inputs
from edgetwin.model.graph.description import CEILING, CELL, NOISE_RISK, POWER_RISK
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
        self._knows_channels, self._links_per_user = encoder.model.readout == "channels", encoder.model.links_per_user
        self._inputs = INPUTS if self._knows_channels else CELL_INPUTS
        widths = [self._inputs, *[encoder.model.hidden_units] * encoder.model.hidden_layers, RESOURCES + 1]
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))
        self.per_load = nn.Parameter(torch.zeros(RESOURCES))
        self.offset = nn.Linear(2, RESOURCES)
        self.log_sharpness = nn.Parameter(torch.zeros(RESOURCES))
        if self._knows_channels:
            self.margins = nn.Sequential(nn.Linear(MARGIN_INPUTS, MARGIN_UNITS), nn.Tanh(), nn.Linear(MARGIN_UNITS, 2))
            self.risk_law = nn.Linear(2, 2)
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
        if self._knows_channels:
            for name, gain in (("margins.0", 1.0), ("margins.2", 0.01), ("risk_law", 0.01)):
                draw_weights(cast(nn.Linear, self.get_submodule(name)), rng, gain)
            # Begin with an outage at a risk of about 1, which errors blur.
            self.risk_law.weight[0, 1] = -1.0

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
        x = given = torch.from_numpy(inputs[:, : self._inputs]).transpose(1, 2).contiguous()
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

    def channel_hazards(self, described: Tensor, risk: Tensor, error_db: Tensor) -> Tensor:
        """[parts], from their risks without margins. The rises are at a minimum, so to first order they stay."""
        part, row = (described[..., POWER_RISK] + described[..., NOISE_RISK] > 0).nonzero(as_tuple=True)
        links, zeros = described[part, row].double(), torch.zeros(len(risk), dtype=torch.float64)
        outputs = self.margins(torch.from_numpy(margin_inputs(links.numpy(), error_db[part].numpy())))
        log_margins = MOST_MARGIN * torch.tanh(outputs / MOST_MARGIN).double()
        # The links' columns are shares of the risk. What they leave is thermal noise, and bands that overflow.
        noise, power = (zeros.index_add(0, part, links[:, column]) for column in (NOISE_RISK, POWER_RISK))
        louder = zeros.index_add(0, part, links[:, NOISE_RISK] * torch.expm1(log_margins[:, 0]))
        of_cells = (1 - power).maximum(noise) + 1e-12
        of_users = zeros.index_add(0, part, links[:, POWER_RISK] * torch.exp(ORDER * log_margins[:, 1]))
        log_risk = (risk.clamp(min=1e-300) * (of_cells * (1 + louder / of_cells) ** ORDER + of_users)).log().float()
        error = error_db[:, None] / ERROR_SCALE_DB
        log_slope, offset = self.risk_law(torch.cat([error, error.sqrt()], dim=1)).unbind(dim=1)
        return _hazard(log_slope.exp() * log_risk + offset) * (risk > 0)

    def loss(self, batch: Tensors, rng: np.random.Generator) -> Tensor:
        """Against the share of truths under which a part met each level; 0 if it predicts every share."""
        top = batch["described"][..., CEILING].amax(dim=1, keepdim=True).clamp(min=0.5)
        levels = torch.from_numpy(_levels_to_ask(batch["log_energies"].numpy(), top.numpy(), rng)).float()
        above = (batch["log_energies"][:, None, :] - levels[:, :, None]) / BLUR
        met = torch.exp(-torch.exp(above.clamp(-15, 4))).mean(dim=2)
        hazard = self(batch["described"], batch["users"], levels, batch["error_db"]) + 1e-20
        if self._knows_channels:
            hazard = hazard + self.channel_hazards(batch["described"], batch["risk"], batch["error_db"])[:, None]
        missed = -torch.expm1(-hazard)
        entropy = torch.special.entr(met) + torch.special.entr(1 - met)
        cross_entropy = met * hazard - (1 - met) * missed.log() - entropy
        said, seen = (missed + _NEGLIGIBLE).sqrt(), (1 - met + _NEGLIGIBLE).sqrt()
        return (cross_entropy + _RARE_WEIGHT * (said - seen) ** 2 / said).mean()

    def for_solvers(self, examples: Arrays) -> Arrays:
        """The weights. Decoding is a search, so the solvers do it."""
        return weights_of(self) | {"users_and_aps": self._users_and_aps}

    def decide(self, examples: Arrays) -> list[Ints]:
        return GraphPolicy(weights_of(self), self._links_per_user).decide(examples)
