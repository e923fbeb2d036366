"""Order-preserving quantisation, in the manner of DROO (Huang, Bi and Zhang, 2020), between a user's two best APs."""

import numpy as np


def order_preserving(scores, rng, candidates=10):
    """DROO rounds at one half, and then at the values nearest to it. A gap of 0 stands for that half here."""
    users = np.arange(len(scores))
    low, high = np.sort(np.argsort(-scores, axis=1)[:, :2], axis=1).T[[0, -1]]
    gap = scores[users, high] - scores[users, low]  # Infinite for a user with one AP in reach
    cuts = gap[np.argsort(np.abs(gap))[: min(candidates, np.isfinite(gap).sum())], None]
    return np.where(np.where(cuts > 0, gap > cuts, gap >= cuts), high, low)
