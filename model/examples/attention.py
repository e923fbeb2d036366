"""A small attention network: a link attends to its rivals at the same AP, and then hears its user's other links."""

import torch
from torch import nn


class Attention(nn.Module):
    def __init__(self, features, width=24, layers=2, dropout=0.0):
        super().__init__()
        self.embed, self.score, self.drop = nn.Linear(features, width), nn.Linear(width, 1), nn.Dropout(dropout)
        self.asks = nn.ModuleList(nn.Linear(width, width) for _ in range(layers))
        self.mixes = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(layers))

    def forward(self, links, in_reach):
        x, heard = self.embed(links).relu().transpose(1, 2), in_reach.transpose(1, 2)  # [batch, aps, users, ...]
        for ask, mix in zip(self.asks, self.mixes, strict=True):
            affinity = ask(x) @ x.mT / x.shape[-1] ** 0.5
            rivals = affinity.masked_fill(~heard[:, :, None], -1e4).softmax(dim=-1) @ x
            best_link = (x * heard[..., None]).amax(dim=1, keepdim=True).expand_as(x)
            x = x + self.drop(mix(torch.cat([x, rivals, best_link], dim=-1)).relu())
        return self.score(x)[..., 0].transpose(1, 2)
