"""Price a move by its own two or three cells, and stop as soon as it cannot pay.

The worst energy is flat in every cell but the worst, so the descent lowers a smooth stand-in for it. A sample's score
is (sum of weight x energy ^ power) ^ (1 / power) over the cells. A high power is nearly the worst energy, and still
sees a gain where cells tie. A power of 1, with the users as weights, is the sum that polish lowers.
"""

import math
from typing import NamedTuple

from edgetwin.solver import tuning
from edgetwin.solver.objective.cells import (
    DEMANDS,
    LOOKUPS,
    CellCache,
    energy_within,
    make_room,
    mix,
    place_of,
    solve_cells,
)
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records, dtype_of
from edgetwin.solver.search.moves import NONE, list_moves, make_move
from edgetwin.twin.jit import inner, linked, linked_inner
from edgetwin.twin.snapshot import Floats, Ints


class Sample:
    worst: float  # J/Mbit. Energies are divided by it before they are raised to the power.
    total: float  # The sum of the cells' terms
    score: float  # J/Mbit
    ceiling: float  # J/Mbit that no cell may pass
    rest: float  # Scratch: the terms of the cells that the move leaves alone
    best_change: float  # Scratch: the least by which the move can change the score


class Touched:
    """A cell that the move changes."""

    ap: int
    place: int  # In the cell cache
    subset: int  # The place of the same cell without the user that joins it, whose optimum is no higher
    weight: float
    term: float  # Scratch: under the sample at hand


class Rules:
    power: float
    by_users: int  # 1 if a cell's weight is its number of users; else all weigh 1
    cap: float  # J/Mbit: no energy counts for more
    spare_handovers: int


SAMPLE, TOUCHED, RULES = dtype_of(Sample), dtype_of(Touched), dtype_of(Rules)


class Assignment(NamedTuple):
    """Who is where, and what that scores."""

    association: Ints  # An AP for each user
    choices: Ints  # [users, choices]: the APs that each may take
    link_costs: Floats  # [users, choices]: J/Mbit for the handover, and for the interference that the link causes
    away: Ints  # [users, choices]: 1 for a handover
    keys: Ints  # Each AP's, in the cell cache
    sizes: Ints  # How many users each AP has
    energies: Floats  # [draws, aps]: each cell's optimum in J/Mbit
    terms: Floats  # [draws, aps]: its term in the score
    samples: Records  # A Sample for each draw
    rules: Records  # One Rules
    touched: Records  # Scratch: three Touched
    moves: Ints  # Scratch: the moves of one user


@inner
def _term(rules: Rules, sample: Sample, weight: float, energy: float) -> float:
    return weight * (min(energy, rules.cap) / sample.worst) ** rules.power


@inner
def _energy(rules: Rules, sample: Sample, weight: float, term: float) -> float:
    return sample.worst * (max(term, 0.0) / weight) ** (1 / rules.power) if weight else math.inf


@linked
def rescore(problem: Problem, cache: CellCache, assignment: Assignment) -> None:
    rules, energies, sizes = assignment.rules[0], assignment.energies, assignment.sizes
    solve_cells(problem, cache, assignment.association, assignment.keys, energies)
    for m in range(len(sizes)):
        sizes[m] = 0
    for m in assignment.association:
        sizes[m] += 1
    for draw in range(len(energies)):
        sample = assignment.samples[draw]
        sample.worst = sample.total = 0.0
        for m in range(len(sizes)):
            sample.worst = max(sample.worst, min(energies[draw, m], rules.cap))
        for m in range(len(sizes)):
            assignment.terms[draw, m] = _term(rules, sample, sizes[m] if rules.by_users else 1.0, energies[draw, m])
            sample.total += assignment.terms[draw, m]
        sample.score = _energy(rules, sample, 1.0, sample.total)


@inner
def _touch(cache: CellCache, assignment: Assignment, i: int, m: int, leaving: int, joining: int) -> None:
    cell, aps = assignment.touched[i], len(assignment.keys)
    subset = assignment.keys[m] ^ (mix(leaving * aps + m) if leaving != NONE else 0)
    key = subset ^ (mix(joining * aps + m) if joining != NONE else 0)
    cell.ap, cell.subset, cell.place = m, place_of(cache, subset), place_of(cache, key)
    cell.weight = assignment.sizes[m] - (leaving != NONE) + (joining != NONE) if assignment.rules[0].by_users else 1.0


@inner
def _bound(cache: CellCache, assignment: Assignment, count: int, draw: int) -> float:
    """Give each touched cell the least term that it can have, and add those up."""
    total = 0.0
    for i in range(count):
        cell = assignment.touched[i]
        least = max(cache.bounds[cell.place, draw, 0], cache.bounds[cell.subset, draw, 0])
        cell.term = _term(assignment.rules[0], assignment.samples[draw], cell.weight, least)
        total += cell.term
    return total


@inner
def _best_possible_change(cache: CellCache, assignment: Assignment, count: int) -> tuple[float, float]:
    """The least change of the score, and the touched cells' share of it, summed over the samples."""
    rules, touched, best_change, share = assignment.rules[0], assignment.touched, 0.0, 0.0
    for draw in range(len(assignment.samples)):
        sample, terms = assignment.samples[draw], assignment.terms[draw]
        sample.rest = sample.total
        for i in range(count):
            sample.rest -= terms[touched[i].ap]
        if sample.rest < 1e-6 * sample.total:
            # The subtraction has left only rounding.
            sample.rest = 0.0
            for m in range(len(terms)):
                apart = m != touched[0].ap and m != touched[count // 2].ap and m != touched[count - 1].ap
                sample.rest += terms[m] * apart
        sample.best_change = (
            _energy(rules, sample, 1.0, sample.rest + _bound(cache, assignment, count, draw)) - sample.score
        )
        best_change += sample.best_change
        share += sample.score * (1 - sample.rest / sample.total) / rules.power
    return best_change, share


@linked_inner
def _rise(problem: Problem, cache: CellCache, assignment: Assignment, count: int, draw: int, margin: float) -> float:
    """The change of one sample's score. Infinite if that is over `margin` above the best, or past the ceiling."""
    rules, sample, touched = assignment.rules[0], assignment.samples[draw], assignment.touched
    allowed, others = ((sample.score + sample.best_change + margin) / sample.worst) ** rules.power, 0.0
    _bound(cache, assignment, count, draw)
    for i in range(count):
        cell, others = touched[i], sample.rest
        for j in range(count):
            others += touched[j].term if j != i else 0.0
        most = min(_energy(rules, sample, cell.weight, allowed - others), sample.ceiling)
        most = most if most < rules.cap else math.inf
        # A cell that fits far below the others need not be solved.
        negligible = tuning.NEGLIGIBLE * others
        least = min(_energy(rules, sample, cell.weight, negligible), most) if negligible > cell.term else 0.0
        least = least if cell.weight and not rules.by_users else 0.0
        energy = energy_within(problem, cache, assignment.association, cell.ap, cell.place, draw, least, most)
        if energy > most:
            return math.inf
        cell.term = _term(rules, sample, cell.weight, energy)
    return _energy(rules, sample, 1.0, others + touched[count - 1].term) - sample.score


@linked_inner
def _pays(problem: Problem, cache: CellCache, assignment: Assignment, move: Ints, link_cost: float) -> bool:
    """Whether the mean score falls by more than the links' costs rise. A user sent to NONE just leaves."""
    association, samples = assignment.association, assignment.samples
    k, target, other, third, home, count = move[0], move[1], move[2], move[3], association[move[0]], 0
    make_room(cache)
    # The cells that take a user go first, since they are the likelier to fail.
    for m, leaving, joining in ((target, other, k), (third, NONE, other), (home, k, other if third == home else NONE)):
        if m != NONE and (m != home or leaving == k):
            _touch(cache, assignment, count, m, leaving, joining)
            count += 1
    draws = len(samples)
    best_change, share = _best_possible_change(cache, assignment, count)
    required_gain = draws * link_cost + tuning.LEAST_GAIN * share
    margin = -best_change - required_gain
    total = squares = 0.0
    make_move(association, move)
    # The samples with most to gain go first. A move that loses steadily even there is dropped.
    for step in range(2 * draws):
        draw = step if step < draws else step - draws
        if not margin > 0 or total + min(required_gain, 0.0) > tuning.SURE_LOSS * math.sqrt(squares):
            margin = 0.0
            break
        if (samples[draw].best_change * draws <= best_change) == (step < draws):
            rise = _rise(problem, cache, assignment, count, draw, margin)
            margin = margin + samples[draw].best_change - rise
            total += rise
            squares += rise * rise
    make_move(association, move)
    return margin > tuning.SURE_GAIN * math.sqrt(max(squares - total * total / draws, 0.0))


@inner
def _link_change(assignment: Assignment, k: int, target: int) -> tuple[float, int]:
    """What user k adds to the links' costs and to the handovers by going there. NONE stands for its cheapest choice."""
    cost, away, new_cost, new_away = 0.0, 0, math.inf, 0
    for c in range(assignment.choices.shape[1]):
        m = assignment.choices[k, c]
        if m == assignment.association[k]:
            cost, away = assignment.link_costs[k, c], assignment.away[k, c]
        elif m != NONE and (m == target or target == NONE) and assignment.link_costs[k, c] < new_cost:
            new_cost, new_away = assignment.link_costs[k, c], assignment.away[k, c]
    return new_cost - cost, new_away - away


@linked_inner
def _try(problem: Problem, cache: CellCache, assignment: Assignment, move: Ints, refused: Ints) -> bool:
    """Make the move if it is allowed and pays. `refused` has moves that are not, as their change of the cells' keys."""
    cost, handovers, key, rules, aps = 0.0, 0, 0, assignment.rules[0], len(assignment.keys)
    for i in range(0, 2 if move[2] == NONE else 4, 2):
        more = _link_change(assignment, move[i], move[i + 1])
        cost, handovers = cost + more[0], handovers + more[1]
        key ^= mix(move[i] * aps + assignment.association[move[i]]) ^ mix(move[i] * aps + move[i + 1])
    allowed = move[1] == NONE or handovers <= max(rules.spare_handovers, 0)
    for no in refused:
        allowed &= no != key
    if not (allowed and _pays(problem, cache, assignment, move, cost)):
        return False
    if move[1] != NONE:
        make_move(assignment.association, move)
        rules.spare_handovers -= handovers
        rescore(problem, cache, assignment)
    return True


@linked
def take_turns(
    problem: Problem, cache: CellCache, assignment: Assignment, users: Ints, kind: int, refused: Ints, limits: Floats
) -> tuple[int, int]:
    """Each user makes its first move that pays. Gives the turns taken and the moves made.

    `limits` has the most moves, the work after which it returns, and the work after which it gives up even a turn.
    """
    moves, tally, turns, made = assignment.moves, cache.tally, 0, 0
    while turns < len(users) and made < limits[0] and tally[DEMANDS] + tally[LOOKUPS] / 4 < limits[1]:
        k, turns = users[turns], turns + 1
        moves[0, 0], moves[0, 1], moves[0, 2], moves[0, 3] = k, NONE, NONE, NONE
        # No move of a user pays if even its absence would not.
        if _try(problem, cache, assignment, moves[0], refused):
            tally[LOOKUPS] += min(kind, 1) * assignment.choices.size // 32
            for row in range(list_moves(assignment.association, assignment.choices, k, kind, moves)):
                if tally[DEMANDS] < limits[2] and _try(problem, cache, assignment, moves[row], refused):
                    made += 1
                    break
    return turns, made
