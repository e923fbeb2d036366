"""The graph network's answer, in NumPy and Numba. For ten users, torch's overhead would be most of the time."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edgetwin.model.earlier import EARLIER_INPUTS, SCHEDULES, inputs_of
from edgetwin.model.features import Arrays, unpacked
from edgetwin.model.graph.channels import (
    MARGIN_INPUTS,
    MARGIN_UNITS,
    MOST_MARGIN,
    Channels,
    loud_users,
    margin_inputs,
    mark_risks,
    required_flows_interfere,
)
from edgetwin.model.graph.decoding import Schedule, decode
from edgetwin.model.graph.description import (
    AT_RISK,
    BASE,
    CEILING,
    FLOOR,
    HAS_SHORT,
    Singles,
    handover_costs,
    strongest_links,
)
from edgetwin.model.graph.hazards import CHANNELS, LEVELS, RESOURCES, Predictions, finish_uses
from edgetwin.model.graph.inputs import ERROR_SCALE_DB, INPUTS, inputs_at
from edgetwin.solver.budget import Budget
from edgetwin.solver.interference.fixed_point import choose_channels
from edgetwin.solver.interference.neighbours import channels_apart
from edgetwin.solver.interference.risk import Risks
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.order import Order
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import kernel
from edgetwin.twin.snapshot import Floats, Ints

# The network learns a hazard as though each energy were blurred by this much, in its logarithm. That is about a third
# of the gap between levels, so the ladder tells energies between its rungs apart.
BLUR = 0.05
# The last layer's outputs, in shares of a resource and in logits of a link's own hazard.
USE_SCALE, OWN_SCALE = 0.05, 4.0
# An error of one standard deviation moves a link's floor by about this much for each dB, in its logarithm.
_FLOOR_PER_DB = 0.12
_LINKS_AT_ONCE = 256
# Without a risk, a cell knows little of the interference that a move causes. So leaving a first choice has a price,
# which for all users together is this share of an outage's cost.
_DOUBT = 0.01


@kernel
def ladder(described: Singles, ap: Ints, error_db: float, outage_j_per_mbit: float) -> tuple[Singles, Floats]:
    """The logarithms of the levels above the base [1, LEVELS], and their widths in J/Mbit.

    They run from the snapshot's lower bound to where no user's demand falls further. One more stands for an outage.
    """
    bound = ceiling = -math.inf
    for k in range(len(ap)):
        floor = math.inf
        for slot in range(ap.shape[1]):
            if ap[k, slot] >= 0:
                floor, ceiling = min(floor, described[k, slot, FLOOR]), max(ceiling, described[k, slot, CEILING])
        bound = max(bound, floor)
    outage = math.log(max(outage_j_per_mbit - described[0, 0, BASE], 1e-12))
    top = min(ceiling + 2 * BLUR, outage)
    bottom = low = min(bound - _FLOOR_PER_DB * error_db - 2 * BLUR, top - 1)
    levels, width = np.empty((1, LEVELS), np.float32), np.empty(LEVELS)
    for i in range(LEVELS):
        # The rungs are closest near the bound, where the optimum usually lies.
        high = bottom + (top - bottom) * ((i + 1) / (LEVELS - 1)) ** 1.25 if i < LEVELS - 1 else outage
        levels[0, i], width[i] = min((low + high) / 2, top + 4 * BLUR), math.exp(high) - math.exp(low)
        low = high
    return levels, width


@kernel
def _activate(x: Singles, bias: Singles) -> None:
    for link in x:
        for j in range(len(bias)):
            unit, shift = link[j], bias[j]
            for level in range(LEVELS):
                unit[level] = max(unit[level] + shift, np.float32(0))


def weight_shapes(hidden_layers: int, hidden_units: int, inputs: int = INPUTS) -> dict[str, tuple[int, ...]]:
    widths = [inputs, *[hidden_units] * hidden_layers, RESOURCES + 1]
    linear = {f"layers.{i}": pair for i, pair in enumerate(pairwise(widths))}
    if inputs == INPUTS:
        linear |= {"margins.0": (MARGIN_INPUTS, MARGIN_UNITS), "margins.2": (MARGIN_UNITS, 2), "risk_law": (2, 2)}
    shapes: dict[str, tuple[int, ...]] = {"per_load": (RESOURCES,), "log_sharpness": (RESOURCES,)}
    for name, (columns, rows) in (linear | {"offset": (2, RESOURCES)}).items():
        shapes |= {f"{name}.weight": (rows, columns), f"{name}.bias": (rows,)}
    return shapes


class Links(NamedTuple):
    """Those that the network chooses among."""

    described: Singles  # As `strongest_links` gives these two
    ap: Ints
    risks: Risks | None  # Where the network counts a channel's risk


class GraphPolicy:
    """From the weights of `Graph`."""

    def __init__(self, weights: Arrays, links_per_user: int) -> None:
        self._weights, self._links_per_user, inputs = weights, links_per_user, inputs_of(weights)
        self.knows_channels = inputs == INPUTS
        count = sum(name.startswith("layers.") for name in weights) // 2
        self._layers = [(weights[f"layers.{i}.weight"], weights[f"layers.{i}.bias"]) for i in range(count)]
        self._schedule, self._monotone = SCHEDULES.get(inputs, Schedule()), inputs != EARLIER_INPUTS
        # The constant factors go into the weights.
        sharpness = np.exp(weights["log_sharpness"])
        scale = np.append(USE_SCALE * sharpness, np.float32(OWN_SCALE))
        self._layers[-1] = scale[:, None] * self._layers[-1][0], scale * self._layers[-1][1]
        self._per_load = sharpness * weights["per_load"]
        self._offset = USE_SCALE * sharpness * weights["offset.bias"] - self._per_load
        self._offset_per_error = USE_SCALE * sharpness[:, None] * weights["offset.weight"]

    @classmethod
    def blank(cls) -> "GraphPolicy":
        """One that knows nothing, to compile with."""
        return cls({name: np.zeros(shape, np.float32) for name, shape in weight_shapes(0, 0).items()}, 2)

    def _uses(self, inputs: Singles, out: Singles) -> None:
        x = inputs[:, : self._layers[0][0].shape[1]]
        for weight, bias in self._layers[:-1]:
            x = weight @ x
            _activate(x, bias)
        weight, bias = self._layers[-1]
        finish_uses(weight @ x, inputs, bias, self._per_load, out)

    def predict(
        self,
        described: Singles,
        ap: Ints,
        error_db: float,
        outage_j_per_mbit: float,
        handover_cost: Floats | None = None,
    ) -> Predictions:
        """For the arrays of `strongest_links`."""
        filled = ap >= 0
        levels, width = ladder(described, ap, error_db, outage_j_per_mbit)
        links, at = described[filled], (levels, np.array([error_db], np.float32))
        uses = np.zeros((len(links) + 1, CHANNELS, LEVELS), np.float32)
        for start in range(0, len(links), _LINKS_AT_ONCE):
            some = links[start : start + _LINKS_AT_ONCE]
            self._uses(inputs_at(some, *at), uses[start : start + len(some)])
        error = error_db / ERROR_SCALE_DB
        offset = self._offset + self._offset_per_error @ np.array([error, error**2], np.float32)
        first = np.append(0, filled.sum(axis=1).cumsum())
        by_link = np.zeros(len(uses)) if handover_cost is None else np.append(handover_cost[filled], 0.0)
        return Predictions(
            first, ap[filled], uses.reshape(len(uses), -1), offset, self._per_load, width, by_link, self._monotone
        )

    def links(self, problem: Problem, serving: Serving | None = None) -> Links:
        channel = channels_apart(problem) if problem.shared_channels else None
        described, ap = strongest_links(problem, self._links_per_user, serving, channel)
        if channel is None or not (self.knows_channels and required_flows_interfere(problem)):
            return Links(described, ap, None)
        return Links(described, ap, mark_risks(problem, described, ap, channel))

    def _linear(self, name: str, x: Singles) -> Singles:
        return x @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]

    def predict_channels(self, links: Links, error_db: float) -> Channels | None:
        """Users of a kind share the mean of their margins, or the search would seek out the links on which one errs."""
        if links.risks is None:
            return None
        first, error, loud = links.described[:, 0], error_db / ERROR_SCALE_DB, loud_users(links.risks)
        hidden = self._linear("margins.0", margin_inputs(first, np.array([error_db], np.float32)))
        log_margins = MOST_MARGIN * np.tanh(self._linear("margins.2", np.tanh(hidden)) / MOST_MARGIN)
        margins, kinds = links.risks.margins.copy(), first[:, HAS_SHORT] + 2 * first[:, AT_RISK] + 4 * loud
        for kind in np.unique(kinds):
            margins[:, kinds == kind] = np.exp(log_margins[kinds == kind].mean(axis=0))[:, None, None]
        log_slope, offset = self._linear("risk_law", np.array([error, math.sqrt(error)], np.float32)).tolist()
        return Channels(links.risks._replace(margins=margins), math.exp(log_slope), offset, loud)

    def choose(self, problem: Problem, links: Links, serving: Serving | None = None) -> Ints:
        """Each user's AP."""
        handover_cost = handover_costs(links.ap, serving)
        if self.knows_channels and problem.shared_channels and links.risks is None:
            handover_cost[:, 0] -= _DOUBT * problem.outage_j_per_mbit / len(links.ap)
        predicted = self.predict(links.described, links.ap, problem.error_db, problem.outage_j_per_mbit, handover_cost)
        channels = self.predict_channels(links, problem.error_db)
        aps = len(problem.aps) if channels else int(links.ap.max()) + 1
        return predicted.ap[decode(predicted, channels, aps, self._schedule)]

    def associate(self, problem: Problem, serving: Serving | None = None) -> Ints:
        """The annealing's luck follows the order of users and APs, so they are put in one of their own."""
        if not self.knows_channels:
            return self.choose(problem, self.links(problem, serving), serving)
        order = Order.of(problem)
        problem, serving = order.problem(problem), order.serving(serving)
        return order.as_listed(self.choose(problem, self.links(problem, serving), serving))

    def channels(self, problem: Problem, association: Ints) -> Ints | None:
        """Those that its answer counted on; or, where it counts no risk, the solver's choice in its own order."""
        if not (self.knows_channels and problem.shared_channels > 1):
            return None
        problem = (order := Order.of(problem)).problem(problem)
        if required_flows_interfere(problem):
            return order.by_listed_ap(channels_apart(problem))
        return order.by_listed_ap(choose_channels(problem, order.association(association), Budget()))

    def decide(self, examples: Arrays) -> list[Ints]:
        """For each of a stack of encodings."""
        return [self.associate(*unpacked(examples, i)) for i in range(len(examples["user"]))]
