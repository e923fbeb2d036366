"""The graph network's hazard of an outage by interference, which belongs to a whole channel and to none of its cells.

The twin gives a channel's risk: see solver/interference/risk.py. The network learns the margins with which users
enter it, and how the risk becomes a hazard at each size of the reports' error.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.model.graph import description as d
from edgetwin.model.graph.hazards import hazard_of
from edgetwin.model.graph.inputs import ERROR_SCALE_DB
from edgetwin.solver.interference.risk import Risks
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import inner
from edgetwin.twin.snapshot import NO_AP, Flags, Ints

ORDER, MARGIN_INPUTS, MARGIN_UNITS = 8, 9, 16
# No margin's logarithm passes this, so that a link unlike any in training keeps most of its physics.
MOST_MARGIN = 1.5
# A user is quiet if its AP must hear it at less than this share of what the loudest needs.
_QUIET = 0.02


class Channels(NamedTuple):
    risks: Risks
    slope: float  # Of a channel's logit, against the logarithm of its risk
    offset: float
    loud: Flags  # The users whose moves matter to the risk


@inner
def channel_hazard(channels: Channels) -> float:
    hazard = 0.0
    for risk in channels.risks.risk:
        hazard += hazard_of(channels.slope * math.log(risk) + channels.offset) if risk > 0 else 0.0
    return hazard


def required_flows_interfere(problem: Problem) -> bool:
    """On shared channels, and outside reserved blocks."""
    users = problem.users
    streams = (users["long_bits_per_slot"] > 0) & (users["max_long_clock"] == 0)
    packets = (users["short_bits"] > 0) & (users["short_clock"] == 0) & (users["grant_reserved"] == 0)
    return bool(problem.shared_channels and (streams | packets).any())


def mark_risks(problem: Problem, described: d.Singles, ap: Ints, channel: Ints) -> Risks:
    """The risks of these links, which `described` is told of."""
    risks = Risks.of(problem, ap, channel, ORDER)
    described[..., d.AT_RISK] = (np.take_along_axis(risks.air.size, ap, axis=1) > 0) & (ap != NO_AP)
    # A radio's own power makes its energy flat, so interference shows only as an outage, and no cell is told of it.
    if problem.rules["awake_j_per_slot"][0]:
        described[..., d.SHARED] *= (1 - described[..., d.AT_RISK]) * (1 - described[..., d.RESERVED])
    return risks


def loud_users(risks: Risks) -> Flags:
    needed = (risks.air.least * risks.air.gain).max(axis=1)
    return np.asarray(needed >= _QUIET * needed.max())


def margin_inputs(links: d.Singles, error_db: d.Singles) -> d.Singles:
    """[links, MARGIN_INPUTS], for errors that have a row a link or one for all."""
    short = links[:, d.HAS_SHORT] > links[:, d.HAS_LONG]
    size, needed, most = (
        np.where(short, links[:, of_short], links[:, of_long])
        for of_short, of_long in (
            (d.SHORT_SIZE, d.LONG_SIZE),
            (d.SHORT_NEEDED, d.LONG_NEEDED),
            (d.SHORT_MOST, d.LONG_MOST),
        )
    )
    columns = (
        np.broadcast_to(error_db / ERROR_SCALE_DB, len(links)),
        short,
        links[:, d.GRANTED],
        size.clip(-8, 1) / 2 + 1.5,
        (needed - most).clip(-14, 2) / 4 + 1.5,
        np.log(links[:, d.LEAK].clip(1e-4, 1e2)) / 3 + 0.5,
        np.log1p(links[:, d.DIVERSITY]) - 1.3,
        3 * links[:, d.USES_PER_NAT],
        links[:, d.BLOCK] > 0,
    )
    return np.column_stack(columns).astype(np.float32)
