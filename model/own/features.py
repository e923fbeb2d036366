"""What a user's network sees of each link. docs/reference/own-network.md describes them, in this order.

Users' stored networks depend on every one, so none may change, and their number is fixed.
"""

import math

import numpy as np
from numpy.typing import NDArray

from edgetwin.model.graph import description as d
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Problem, strongest
from edgetwin.twin.snapshot import NO_AP, Flags

FEATURES = (
    "urllc",
    "delay_tolerant",
    "strongest",
    "extra_loss",
    "energy_alone",
    "energy_unaided",
    "energy_to_send",
    "band_share",
    "server_share",
    "server_reserve",
    "ap_load",
    "noise_caused",
    "noise_heard",
    "report_error",
    "present",
    "handover_cost",
)
_LIMIT = 3.0


def link_features(problem: Problem, serving: Serving | None = None) -> tuple[NDArray[np.float32], Flags]:
    """[users, aps, FEATURES], which is 0 out of reach, and which links are in reach.

    A user who hears no AP has the first, where it computes alone.
    """
    loss_db, (users, aps) = problem.loss_db, problem.loss_db.shape
    by_slot, ap = d.strongest_links(problem, aps)
    in_reach, described = np.zeros((users, aps), bool), np.zeros((d.DESCRIPTION, users, aps), np.float32)
    at = np.nonzero(ap >= 0)[0], ap[ap >= 0]
    in_reach[at], described[:, at[0], at[1]] = True, by_slot[ap >= 0].T
    short, long = described[d.HAS_SHORT] > 0, described[d.HAS_LONG] > 0
    # No plan does better than the worst user does alone on its best AP. Against that, hardware's scale drops out.
    level = np.where(in_reach, described[d.FLOOR], np.inf).min(axis=1).max()
    is_strongest, load = np.arange(aps) == strongest(problem)[:, None], described[d.SHORT_LOAD] + described[d.LONG_LOAD]
    present = np.full((users, 1), NO_AP) if serving is None else serving.ap[:, None]
    moves, heard_db = (present != NO_AP) & (present != np.arange(aps)), np.minimum(loss_db, 1e3)

    def log_of_both(short_column: int, long_column: int) -> NDArray[np.float32]:
        return np.logaddexp(np.where(short, described[short_column], -30), np.where(long, described[long_column], -30))

    hundredfold = math.log(100)
    columns = (
        problem.users["short_bits"][:, None] > 0,
        problem.users["long_bits_per_slot"][:, None] > 0,
        is_strongest,
        (heard_db - heard_db.min(axis=1, keepdims=True)) / 20,
        (described[d.FLOOR] - level) / hundredfold,
        (described[d.CEILING] - level) / hundredfold,
        (log_of_both(d.SHORT_NEEDED, d.LONG_NEEDED) - level) / hundredfold,
        log_of_both(d.SHORT_SIZE, d.LONG_SIZE) / hundredfold,
        load,
        described[d.SHORT_RESERVE],
        (load * is_strongest).sum(axis=0),
        np.log10(1 + described[d.NOISE_CAUSED]),
        np.log10(1 + described[d.NOISE_HEARD]),
        problem.error_db / 10,
        present == np.arange(aps),
        np.log10(1 + moves * (serving.price_j_per_mbit if serving else 0.0) / math.exp(level)),
    )
    features = np.empty((users, aps, len(FEATURES)), np.float32)
    for place, column in enumerate(columns):
        features[..., place] = column
    return np.where(in_reach[..., None], features.clip(-_LIMIT, _LIMIT), np.float32(0)), in_reach
