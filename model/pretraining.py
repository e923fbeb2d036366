"""Simulated networks of every kind that the twin knows, for a policy that is to serve them all."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from edgetwin.model.halls import draw_hall, one_of
from edgetwin.model.settings import Settings
from edgetwin.solver.problem import Case, Network
from edgetwin.twin.files.loading import load
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.simulated import Simulated


class Family(NamedTuple):
    """Networks with the devices of one preset. Each pair is a range to draw from."""

    share: float
    shared_share: float  # Of its networks, those on shared channels
    most_aps: int
    spacing_m: tuple[float, float]  # Between neighbouring APs
    users_per_ap: tuple[float, float]
    extra_loss_db: tuple[float, float]
    traffic: tuple[float, float]  # A factor on the delay-tolerant rates
    antennas: tuple[int, ...]


FAMILIES = {
    "congested-2ap": Family(0.66, 0.45, 12, (60, 220), (3, 7.5), (-3, 6), (0.8, 1.2), (1,) * 10 + (2, 4)),
    "paper-2ap": Family(0.03, 0.3, 3, (100, 220), (4, 9), (0, 10), (0.6, 1.6), (1, 1, 1, 4)),
    "factory": Family(0.03, 0.6, 6, (25, 50), (3, 6), (0, 30), (0.6, 1.6), (1, 1, 2, 4)),
}
_HALL_SHARE = 1 - sum(family.share for family in FAMILIES.values())
CAPACITY_SPREAD = 1.5
# The share of the networks that has each of these. Dual-service users and whole subcarriers are slow to solve.
_UNEQUAL, _GATHERED, _BURSTS, _WHOLE, _DUAL, _OTHER_DEVICE = 0.4, 0.4, 0.08, 0.04, 0.015, 0.1


@cache
def _source(preset: str) -> Simulated:
    return Simulated(load(Settings, preset, {}, preset).with_own_bands())


def _sites_m(aps: int, spacing_m: float, rng: np.random.Generator) -> Floats:
    """A triangular grid, more or less shaken."""
    row, column = np.divmod(np.arange(aps), math.ceil(math.sqrt(aps)))
    grid = np.column_stack([column + row % 2 / 2, row * math.sqrt(3) / 2])
    return spacing_m * (grid + rng.normal(0, rng.uniform(0, 0.35), grid.shape))


def _users(source: Simulated, count: float, rng: np.random.Generator) -> dict[str, Any]:
    own, aps = source.scenario.users, len(source.aps)
    short = min(max(own.urllc / own.count + rng.normal(0, 0.07), 0.0), 0.9)
    # A city gathers its URLLC users on a few APs, to lift the load limit from the rest.
    gathered = rng.uniform(1, 2.5) if aps > 3 and rng.random() < _GATHERED else 1
    return {
        "urllc": round(count * short * gathered),
        "delay_tolerant": max(round(count * (1 - short)), 1),
        "dual": int(rng.random() < _DUAL),
        "region_weights": tuple(rng.dirichlet(np.full(aps, 4.0 if aps > 3 else 2.0))),
    }


def _other_device(source: Simulated, rng: np.random.Generator) -> Simulated:
    """The paper's, with a part of today's."""
    return source.under(
        device={"radio_w": one_of((0.0, 0.01, 0.1, 1.0), rng), "amplifier_efficiency": rng.uniform(0.25, 1)},
        radio={"max_bits_per_hz": one_of((None, 5.55), rng)},
        delay_tolerant={"offload": one_of(("optional", "required"), rng)},
    )


def _draw_source(rng: np.random.Generator) -> Simulated:
    chosen = rng.choice(len(FAMILIES) + 1, p=[*(family.share for family in FAMILIES.values()), _HALL_SHARE])
    if chosen == len(FAMILIES):
        return draw_hall(_sites_m(int(rng.integers(2, 10)), rng.uniform(20, 70), rng), rng)
    preset = list(FAMILIES)[chosen]
    family, own = FAMILIES[preset], _source(preset).scenario
    aps, spacing_m = int(rng.integers(2, family.most_aps + 1)), rng.uniform(*family.spacing_m)
    source = _source(preset).with_aps(_sites_m(aps, spacing_m, rng))
    source = _other_device(source, rng) if rng.random() < _OTHER_DEVICE else source
    channels = math.ceil(aps / rng.uniform(2, 4)) if rng.random() < family.shared_share else None
    # Few APs that are as full as a city's would seldom have a plan at all.
    count = aps * rng.uniform(*family.users_per_ap) * (1 if aps > 4 else 0.8)
    traffic = rng.uniform(*family.traffic)
    return source.under(
        users=_users(source, count, rng),
        layout={"region_radius_m": spacing_m * rng.uniform(0.5, 0.7)},
        channel={"extra_loss_db": rng.uniform(*family.extra_loss_db)},
        radio={"channels": channels},
        ap={"antennas": one_of(family.antennas, rng), "whole_subcarriers": rng.random() < _WHOLE},
        delay_tolerant={
            "rate_pps": tuple(traffic * rate for rate in own.delay_tolerant.rate_pps),
            "burst_packets": one_of((1, 2, 4), rng) if rng.random() < _BURSTS else own.delay_tolerant.burst_packets,
        },
    )


def draw_any_network(rng: np.random.Generator) -> Case:
    """One snapshot of a network that is drawn with it."""
    snapshot = (source := _draw_source(rng)).draw(rng, Stream.TRAINING)
    problem = Network(source.scenario, source.aps).problem(snapshot)
    if rng.random() < _UNEQUAL and not problem.rules["block_subcarriers"][0]:
        make_unequal(problem.aps, rng)
    return snapshot, problem


def make_unequal(aps: np.ndarray, rng: np.random.Generator) -> None:
    """Give each AP's record its own share of the bandwidth and of the server's speed."""
    scale = CAPACITY_SPREAD ** rng.uniform(-1, 1, (2, len(aps)))
    aps["subcarriers"] = np.ceil(aps["subcarriers"] * scale[0])
    aps["cycles_per_slot"] *= scale[1]
