"""A user's exploration rule, between a network's scores and the objective."""

import numpy as np

from edgetwin.model.settings import Model
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.plugins import UserCode
from edgetwin.twin.snapshot import Floats, Ints


def scores_by_ap(ap: Ints, user: Ints, scores: Floats) -> Floats:
    """From one example's rows and slots to [users, aps] in the snapshot's order, with -inf out of reach."""
    found = np.full((np.count_nonzero(user >= 0), ap.shape[1]), -np.inf)
    rows, slots = np.nonzero((ap >= 0) & (user >= 0)[:, None])
    found[user[rows], ap[rows, slots]] = scores[rows, slots]
    return found


def candidates_of(rule: UserCode, scores: Floats, proposal: Ints, rng: np.random.Generator) -> Ints:
    """The network's proposal first, so that it wins ties, and then the rule's associations."""
    (users, aps), given = scores.shape, rule(scores.copy(), rng)
    wanted = f"{rule}: explore.rule should return AP indices of shape [n, users], here [n, {users}]"
    try:
        chosen = np.asarray(given)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}, but its rows differ.") from None
    chosen = chosen.reshape(0, users) if chosen.shape == (0,) else chosen
    if chosen.ndim != 2 or chosen.shape[1] != users or chosen.dtype.kind not in "biuf":
        raise InputError(f"{wanted}, not {chosen.dtype} of shape {list(chosen.shape)}.")
    for value in chosen[~((chosen >= 0) & (chosen < aps) & (np.floor(chosen) == chosen))]:
        raise InputError(f"{rule}: explore.rule gave {value}, which is no AP's index. They go from 0 to {aps - 1}.")
    candidates = np.concatenate([proposal[None], chosen.astype(np.int64)])
    for row, k in np.argwhere(np.isneginf(scores)[np.arange(users), candidates]):
        raise InputError(
            f"{rule}: it put user {k} on AP {candidates[row, k]}, which is out of its reach and scores -inf."
        )
    return candidates


def check_gives_scores(model: Model) -> None:
    if model.architecture not in ("mlp", "own"):
        raise InputError(
            "explore.rule needs a score for each link, which the graph network does not give. Use it with "
            'model.kind=mlp or with model.network, or set explore.rule="".'
        )
