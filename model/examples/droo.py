"""Order-preserving quantisation, in the manner of DROO (Huang, Bi and Zhang, 2020), for any number of APs."""

import numpy as np


def order_preserving(scores, rng, candidates=30):
    """Shift one AP's threshold until one user joins or leaves it. All users who were less sure of that follow."""
    aps = np.eye(scores.shape[1], dtype=bool)
    rival = np.where(aps, -np.inf, scores[:, None]).max(axis=2)
    lead = scores - rival  # Above 0 at a user's own AP, and infinite where it has no choice
    nearest = np.argsort(np.abs(lead), axis=None)[: min(candidates, np.isfinite(lead).sum())]
    user, ap = np.unravel_index(nearest, lead.shape)
    shifts = -1.000001 * lead[user, ap, None] * aps[ap]
    return np.unique((scores + shifts[:, None]).argmax(axis=2), axis=0)
