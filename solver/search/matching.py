"""The best simple rule that we know: match users to places on the servers, by their path losses alone."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from edgetwin.solver import tuning
from edgetwin.solver.problem import Problem
from edgetwin.solver.search.moves import NONE, choices_of
from edgetwin.solver.servers import Servers
from edgetwin.twin.snapshot import Floats, Ints

# Costs are matched as whole numbers up to this, since rounding can send SciPy's solver round in circles.
_DEAREST = 1e12


def _gathered(loss_db: Floats, within_db: float) -> Ints:
    """URLLC lowers a server's load limit. So an AP is freed of it if all of those users can go elsewhere so cheaply."""
    ap, best_db = loss_db.argmin(axis=1), loss_db.min(axis=1)
    counts = np.bincount(ap, minlength=loss_db.shape[1])
    for m in counts.argsort(kind="stable") if within_db else ():
        counts[m], users = 0, np.flatnonzero(ap == m)
        elsewhere_db = np.where(counts > 0, loss_db[users], np.inf)
        if (elsewhere_db.min(axis=1) < best_db[users] + within_db).all():
            ap[users] = elsewhere_db.argmin(axis=1)
        counts = np.bincount(ap, minlength=len(counts))
    return ap


def _matched(choices: Ints, cost: Floats, room: Floats) -> Ints:
    """An AP for each row, at the least sum of `cost` [rows, aps] and of the prices of places past each AP's `room`."""
    row, slot = np.nonzero(choices != NONE)
    ap = choices[row, slot]
    # Every user could keep its first choice, so a matching exists.
    wanted = np.maximum(np.bincount(choices[:, 0], minlength=len(room)), room + tuning.CHOICES)
    places = np.minimum(wanted, np.bincount(ap, minlength=len(room))).astype(np.int64)
    first_place, link = places.cumsum() - places, np.repeat(np.arange(len(ap)), places[ap])
    place = np.arange(len(link)) - (places[ap].cumsum() - places[ap])[link]
    # A place that fits in part pays that part of the first price.
    past = (place + 1 - room[ap[link]]).clip(0, 10)
    price = np.where(past < 1, past**2, tuning.OVERFLOW_GROWTH ** (past - 1))
    whole = np.ceil(np.minimum(1e5 * (cost[row, ap][link] + price), _DEAREST)) + 1
    graph = csr_array((whole, (row[link], first_place[ap[link]] + place)), shape=(len(choices), places.sum()))
    return np.repeat(np.arange(len(room)), places)[min_weight_full_bipartite_matching(graph)[1]]


def matching(problem: Problem, overflow_db: float, fill: float, gather_db: float) -> Ints:
    """URLLC users go first, to strong APs. The others share out the room that is left on the servers."""
    # An AP with less noise or a higher fading order hears a link as though it were stronger.
    noise_db = 10 * np.log10(problem.aps["noise_j_per_mbit"] / problem.aps["fading_order"])
    reached = np.isfinite(problem.loss_db).any(axis=0)
    loss_db = problem.loss_db + (noise_db - np.median(noise_db[reached] if reached.any() else noise_db))
    association, heard = loss_db.argmin(axis=1), np.isfinite(loss_db).any(axis=1)
    has_urllc = problem.users["short_bits"] > 0
    urllc, others = np.flatnonzero(heard & has_urllc), np.flatnonzero(heard & ~has_urllc)
    association[urllc] = _gathered(loss_db[urllc], gather_db)
    if len(others):
        servers = Servers.of(problem)
        load, limit = servers.at(urllc, association[urllc])
        room = np.maximum(fill * limit - load, 0) / servers.load[others].mean(axis=0)
        choices = choices_of(problem._replace(loss_db=loss_db[others]), tuning.CHOICES)
        cost = 10 ** (tuning.MATCHING_POWER * (loss_db[others] - overflow_db) / 10)
        association[others] = _matched(choices, cost, room)
    return association
