"""The one descent: make moves that pay until none does, and confirm them on the objective itself.

On shared channels a move is priced at the present noise, plus the price of the interference that its links would
cause. That is an estimate, so moves are confirmed at the fixed point in batches, which shrink when one fails.
"""

import math

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget
from edgetwin.solver.cell.allocator import allocate
from edgetwin.solver.interference.fixed_point import eased
from edgetwin.solver.interference.state import InterferenceState
from edgetwin.solver.objective.cells import CellCache
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.ranking import TIE
from edgetwin.solver.search.gains import RULES, SAMPLE, TOUCHED, Assignment, rescore, take_turns
from edgetwin.solver.search.moves import CHAIN, NONE, RELOCATE, SWAP, room_for_moves
from edgetwin.solver.solution import Solution, Watch
from edgetwin.twin.snapshot import Floats, Ints

# What stands for an outage where it has no cost of its own, in J/Mbit.
_INFEASIBLE = 1e4
# The work between looks at the budget.
_STRIDE_US = 2000


def _interference_costs(state: InterferenceState, choices: Ints) -> Floats:
    """[users, choices]: the share of the score that each link's interference would cost.

    A user is taken to send as now, but louder or quieter as the link's loss and noise are higher or lower.
    """
    sites, links, users = state.sites, state.links, np.arange(len(choices))[:, None]
    price = tuning.ENERGY_PER_NOISE * sites["price"] / ((sites["price"] - sites["relay"]) @ sites["rise"] or 1.0)
    on_channel = state.gain @ (price[:, None] * (state.channel[:, None] == np.arange(state.channel.max() + 1)))
    emission_price = np.maximum(
        on_channel[users, state.channel[choices]] - price[choices] * state.gain[users, choices], 0.0
    )
    home = state.association[:, None]
    needed = sites["rise"][choices] / (state.gain[users, choices] + 1e-100)
    sent = state.emissions[:, None] * needed * (state.gain[users, home] + 1e-100) / sites["rise"][home]
    most = sites["level"][choices] * (links["short_bits_per_slot"] + links["long_bits_per_slot"])[:, None]
    return emission_price * np.minimum(sent, most)


class _Descent:
    def __init__(self, objective: Objective, choices: Ints, budget: Budget, polishing: bool) -> None:
        self.objective, self.choices, self.budget, self.polishing = objective, choices, budget, polishing
        many_risks = objective.sampled and len(objective.problem.aps) > tuning.FEW_APS
        self.power = 1.0 if polishing else tuning.SOFT_POWER if objective.shared or many_risks else tuning.SHARP_POWER
        self.refused, self.kind = np.empty(0, np.int64), RELOCATE

    def assignment(self, solution: Solution, cells: CellCache) -> Assignment:
        objective, serving, choices = self.objective, self.objective.serving, self.choices
        draws, aps = cells.rise_db.shape
        spare = serving.most - len(serving.moved(solution.association)) if serving and not self.polishing else 0
        assignment = Assignment(
            solution.association.copy(),
            choices,
            np.zeros(choices.shape),
            np.ascontiguousarray(serving.away(choices.T).T, np.int64) if serving else np.zeros_like(choices),
            np.empty(aps, np.int64),
            np.empty(aps, np.int64),
            np.empty((draws, aps)),
            np.empty((draws, aps)),
            np.zeros(draws, SAMPLE),
            np.array([(self.power, self.polishing, min(objective.cap_j_per_mbit, _INFEASIBLE), spare)], RULES),
            np.zeros(3, TOUCHED),
            room_for_moves(choices),
        )
        rescore(objective.problem, cells, assignment)
        samples = assignment.samples
        samples["ceiling"] = solution.worst_j_per_mbit if self.polishing else math.inf
        samples["ceiling"] *= tuning.POLISH_CEILING if objective.shared else 1.0
        if serving:
            # Even a free handover must gain a little. Polish takes back every one that the worst user can do without.
            least_price = (1.0 if self.polishing else tuning.LEAST_PRICE_SHARE) * samples["score"].mean()
            assignment.link_costs[:] = max(serving.price_j_per_mbit, least_price) * assignment.away
        dear = tuning.POLISH_PRICE if self.polishing else 1.0
        for state, score in zip(solution.fixed_points, samples["score"], strict=False):
            assignment.link_costs[:] += dear * score / draws * _interference_costs(state, choices) if state else 0.0
        return assignment

    def _most_to_gain_first(self, assignment: Assignment) -> Ints:
        samples, association = assignment.samples, assignment.association
        blame = (samples["score"] / samples["total"]) @ assignment.terms / len(samples) / self.power
        costs = np.where(self.choices == NONE, math.inf, assignment.link_costs)
        saving = (assignment.link_costs * (self.choices == association[:, None])).sum(axis=1) - costs.min(axis=1)
        return np.argsort(-(blame / np.maximum(assignment.sizes, 1))[association] - saving, kind="stable")

    def make_moves(self, assignment: Assignment, cells: CellCache, most: float, budget: Budget) -> int:
        """Passes over the users, with a costlier kind of move once a pass finds nothing. Gives the number made."""
        objective, link_us, made = self.objective, self.objective.link_us, 0
        deepest = CHAIN if len(assignment.keys) > 2 and not self.polishing else SWAP
        while self.kind <= deepest:
            before, waiting = made, self._most_to_gain_first(assignment)
            while len(waiting):
                if made >= most or not budget.lasts():
                    return made
                limits = np.array([most - made, _STRIDE_US / link_us, 1e6 * budget.left_s / link_us])
                turns, moves = take_turns(
                    objective.problem, cells, assignment, waiting, self.kind, self.refused, limits
                )
                waiting, made = waiting[turns:], made + moves
                budget.spend(cells.collect_work_us(link_us) + tuning.CALL_US)
            self.kind += made == before
        return made

    def mean_j_per_mbit(self, solution: Solution) -> float:
        """Over the users: what polish lowers."""
        objective, association = self.objective, solution.association
        if objective.sampled:
            energies = objective.cell_energies(association, objective.at_present_noise(solution))[0]
            return float(np.minimum(energies, objective.cap_j_per_mbit)[:, association].mean())
        if objective.shared and (state := solution.fixed_points[0]):
            return float(eased(objective.problem, state, self.budget).sites["met"][association].mean())
        # Beside a user that is held at its floor or its cliff the others spend less, which the score does not see.
        links = allocate(objective.problem, association)[0]
        return float(np.minimum(links["level"], links["ceiling"]).mean())

    def confirmed(self, best: Solution, association: Ints) -> Solution | None:
        objective = self.objective
        channel = best.channel if len(objective.problem.aps) > tuning.FEW_APS else None
        found = objective.challenge(best, association, channel, tuning.POLISH_SLACK if self.polishing else 1.0)
        before = objective.cost_j_per_mbit(best)
        if found is None or (cost := objective.cost_j_per_mbit(found)) > before * (1 + TIE):
            return None
        if not self.polishing:
            return found if cost < before * (1 - TIE) or not objective.shared else None
        fewer = objective.serving and len(objective.serving.moved(association)) < len(
            objective.serving.moved(best.association)
        )
        return found if fewer or self.mean_j_per_mbit(found) < self.mean_j_per_mbit(best) else None

    def run(self, best: Solution, watch: Watch | None) -> Solution:
        objective = self.objective
        batch = max(len(self.choices) // tuning.USERS_PER_BATCH, 1) if objective.shared else math.inf
        cells, confirming_s = objective.at_present_noise(best), 0.0
        while self.budget.lasts():
            assignment = self.assignment(best, cells)
            keys = np.bitwise_xor.reduce(assignment.keys)
            # Moves are of no use unless there is enough left to confirm them.
            for_moves = self.budget.part(1.0, self.budget.left_s - confirming_s)
            if not (made := self.make_moves(assignment, cells, batch, for_moves)):
                break
            started_s = self.budget.now_s()
            found = self.confirmed(best, assignment.association)
            confirming_s = self.budget.now_s() - started_s
            if found:
                best, cells, self.refused = found, objective.at_present_noise(found), self.refused[:0]
                if watch:
                    watch(best)
            elif made == 1:
                self.refused = np.append(self.refused, keys ^ np.bitwise_xor.reduce(assignment.keys))
            if not objective.shared or len(self.refused) > tuning.MOST_REFUSALS:
                break
            self.kind = RELOCATE if found or made > 1 else self.kind
            batch = max(made // 3, 1) if not found else batch + batch // 2
        return best


def descend(
    objective: Objective, start: Solution, choices: Ints, budget: Budget, watch: Watch | None = None
) -> Solution:
    """A solution that costs no more than `start`. Each user's `choices` must hold its AP in `start`."""
    return _Descent(objective, choices, budget, polishing=False).run(start, watch)


def polish(objective: Objective, start: Solution, choices: Ints, budget: Budget) -> Solution:
    """With the worst user's energy held under every sample, lower everyone else's.

    A cell's users nearly all spend its level, so this lowers the sum over the APs of (users x level).
    """
    return _Descent(objective, choices, budget, polishing=True).run(start, None)
