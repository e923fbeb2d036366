"""A network on the (user, AP) links, for any number of either. Reordering users or APs only reorders its answer.

Each layer reads a soft association off the links, adds up what that would demand of each AP, and shows every link the
demand that its AP would carry with this user on it. Work and memory are linear in the links.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from edgetwin.model.features import Encoder
from edgetwin.model.link_scoring.features import ADDITIVE, FEATURES
from edgetwin.model.network import EXCLUDED, Scoring, Tensors, draw_weights

# A candidate that costs 1 + e times the best counts as exp(-_SHARPNESS * e) of a right answer.
_SHARPNESS = 20.0
_PASSES = 4


class _Links(NamedTuple):
    """The filled slots of a batch, flat. `user` and `ap` number the rows and APs across the whole batch."""

    slot: Tensor
    user: Tensor
    ap: Tensor
    shape: torch.Size
    aps: int

    @classmethod
    def of(cls, ap: Tensor) -> "_Links":
        _, rows, slots = ap.shape
        slot = (ap >= 0).flatten().nonzero()[:, 0]
        aps = int(ap.max()) + 1
        return cls(slot, slot // slots, ap.flatten()[slot] + slot // (rows * slots) * aps, ap.shape, len(ap) * aps)

    def by_user(self, scores: Tensor) -> Tensor:
        return scores.new_full((self.shape.numel(),), EXCLUDED).index_copy(0, self.slot, scores).view(self.shape)

    def chance(self, scores: Tensor) -> Tensor:
        # Softmax is several times quicker along the leading axis than along a short last one.
        by_slot = self.by_user(scores).flatten(0, 1).T.contiguous()
        return by_slot.softmax(dim=0).T.flatten().index_select(0, self.slot)[:, None]


def _sum_by(index: Tensor, values: Tensor, groups: int) -> Tensor:
    return values.new_zeros(groups, values.shape[1]).scatter_add_(0, index[:, None].expand_as(values), values)


class _Layer(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.score = nn.Linear(width, 1, bias=False)
        self.own = nn.Linear(width + ADDITIVE, width)
        self.from_ap = nn.Linear(width, width, bias=False)
        self.from_user = nn.Linear(width, width, bias=False)
        self.out = nn.Linear(width, width)

    def forward(self, state: Tensor, usage: Tensor, links: _Links) -> Tensor:
        chance = links.chance(self.score(state)[:, 0])
        expected, weighted = chance * usage, chance * state
        with_this_user = _sum_by(links.ap, expected, links.aps).index_select(0, links.ap) + (usage - expected)
        message = self.own(torch.cat([state, 2 * with_this_user.clamp(max=2.0) - 1], dim=1))
        message = message + self.from_ap(_sum_by(links.ap, weighted, links.aps) / 4).index_select(0, links.ap)
        users = links.shape[0] * links.shape[1]
        message = message + self.from_user(_sum_by(links.user, weighted, users)).index_select(0, links.user)
        return state + self.out(message.relu())


class LinkScoring(Scoring):
    max_gradient_norm = 5.0

    def __init__(self, encoder: Encoder) -> None:
        super().__init__()
        width = encoder.model.hidden_units
        self.embed = nn.Linear(FEATURES, width)
        self.layers = nn.ModuleList(_Layer(width) for _ in range(encoder.model.hidden_layers))
        self.score = nn.Linear(width, 1, bias=False)

    def initialise(self, rng: np.random.Generator, sample: Tensors) -> None:
        for name, layer in self.named_modules():
            if isinstance(layer, nn.Linear):
                draw_weights(layer, rng, 0.1 if name.endswith("out") else 1.0)

    def forward(self, batch: Tensors) -> Tensor:
        links = _Links.of(batch["ap"])
        features = batch["features"].flatten(0, 2).index_select(0, links.slot)
        state, usage = self.embed(features), features[:, :ADDITIVE].contiguous()
        for layer in self.layers:
            state = layer(state, usage, links)
        return links.by_user(self.score(state)[:, 0])

    def _committed(self, batch: Tensors, rows: Tensor, slots: Tensor) -> Tensors:
        """The batch with these rows left only their given slot."""
        others = torch.arange(batch["ap"].shape[2]) != slots[:, :, None]
        return batch | {"ap": batch["ap"].masked_fill(rows[:, :, None] & others, -1)}

    def slots(self, batch: Tensors) -> Tensor:
        """Commit the surer half of the undecided users and look again, so doubtful users see the others' choices."""
        for _ in range(_PASSES - 1):
            sureness, slots = self(batch).softmax(dim=2).max(dim=2)
            undecided = (batch["ap"] >= 0).sum(dim=2) > 1
            middle = sureness.masked_fill(~undecided, math.nan).nanquantile(0.5, dim=1, keepdim=True)
            batch = self._committed(batch, sureness >= middle, slots)
        return super().slots(batch)

    def loss(self, batch: Tensors, rng: np.random.Generator) -> Tensor:
        """Minus the log of the chance of drawing a nearly best candidate.

        Any of several good associations will do, so the network is not torn between them as it is by one label. Some
        users are first committed to a good candidate, as `slots` will do.
        """
        candidates, cost = batch["candidates"].long(), batch["cost"]
        merit = (-_SHARPNESS * (cost - 1)).nan_to_num(EXCLUDED, neginf=EXCLUDED)
        size, _, rows = candidates.shape
        anchor = (merit + torch.from_numpy(rng.gumbel(size=merit.shape))).argmax(dim=1)
        committed = rng.random((size, rows)) < rng.uniform(-0.5, 0.8, (size, 1))
        scores = self(self._committed(batch, torch.from_numpy(committed), candidates[torch.arange(size), anchor]))
        log_chance = scores.log_softmax(dim=2).gather(2, candidates.transpose(1, 2))
        log_chance = (log_chance * (batch["user"] >= 0)[:, :, None]).sum(dim=1)
        return -(log_chance + merit).logsumexp(dim=1).mean()
