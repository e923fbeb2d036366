"""A researcher's files: a network with dropout, whose first layer is frozen and comes from beside it, and a rule."""

from pathlib import Path

import numpy as np

from tests.helpers import SHORT_RUN

NETWORK = """
import functools
import numpy as np, torch
from parts.blocks import block

@functools.cache
def projection():
    return torch.from_numpy(np.load("projection.npy"))

class Mine(torch.nn.Module):
    def __init__(self, features, Width):
        super().__init__()
        self.fixed, self.noise = torch.nn.Parameter(projection()[:features], requires_grad=False), torch.randn(8)
        self.layers, self.unused = block(Width), torch.nn.Linear(1, 1)

    def forward(self, links, in_reach):
        assert in_reach.any(dim=2).all(), "padding"
        x = links @ self.fixed + self.noise
        return self.layers(x + x.mean(dim=1, keepdim=True))[..., 0]

def sampled(scores, rng, K):
    return (scores + rng.gumbel(size=(K, *scores.shape))).argmax(axis=2)
"""
BLOCKS = """
from torch import nn

def block(width):
    return nn.Sequential(nn.LazyLinear(width), nn.ReLU(), nn.Dropout(0.3), nn.Linear(width, 1))
"""
OWN_RUN = SHORT_RUN | {"train.epochs": 90, "evaluate.snapshots": 4}
OWN_RUN |= {"model.network": "code/mine.py:Mine", "model.options.Width": 12}
OWN_RUN |= {"explore.rule": "code/mine.py:sampled", "explore.options.K": 5}


def write_own_code(folder=Path()):
    (folder / "code/parts").mkdir(parents=True)
    (folder / "code/mine.py").write_text(NETWORK)
    (folder / "code/parts/blocks.py").write_text(BLOCKS)
    np.save(folder / "code/projection.npy", np.random.default_rng(0).normal(size=(99, 8)).astype(np.float32))
