"""The lowest energy level at which an association's cells all hold against the noise that they cause one another."""

import math
import time
from typing import NamedTuple

import numpy as np

from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.problem import Problem
from edgetwin.solver.sharing.air import EASY, Air, find_headrooms, iterate
from edgetwin.solver.sharing.colouring import first_channels, recolour
from edgetwin.twin.physics.interference import FREE
from edgetwin.twin.snapshot import Floats, Ints

TOLERANCE = 1e-4
_ACCURACY = 0.02
_STEPS_PER_CHOICE, _HEAT = 12, 0.03
# Channels for many APs are chosen while the interference is turned up from this share, since a bad start shouts.
FEW_APS, FAINTEST = 6, 1 / 32
# A plan's cells are tried at these multiples of their own optima, lowest first.
_EASINGS = (1.002, 1.1, 1.3, 1.7, 2.5)


class Settled(NamedTuple):
    energy_j_per_mbit: float  # The level; infinite if none is met
    air: Air  # Its channels and allocations


def strain_at(problem: Problem, air: Air, level: float | Floats) -> float:
    """The logarithm of the worst strain. At 0 or below, `air` holds a plan that meets the level."""
    air.sites["level"] = level
    find_headrooms(problem, air)
    return iterate(problem, air, _ACCURACY)


def ceiling(air: Air) -> float:
    """Above this level nobody offloads or sends any less."""
    return float(air.links["ceiling"].max()) * (1 + 1e-9)


def lowest_level(problem: Problem, known: Settled, floor: float, start: float, tolerance: float = TOLERANCE) -> Settled:
    """With the channels of `known`, and no worse than it, by secant steps from `start`. None below `floor` is met."""
    best, top = known, math.log(max(ceiling(known.air), floor))
    low, high = math.log(floor), math.log(known.energy_j_per_mbit)
    level, last, slope = min(math.log(max(start, floor)), top), None, -2.0
    for attempt in range(60):
        if high - low <= tolerance or low >= top:
            break
        if high < math.inf and (not low < level < high or (attempt > 6 and attempt % 2)):
            at_floor = level <= low == math.log(floor)
            level = low + 0.9 * tolerance if at_floor else (low + high) / 2
        # Each attempt starts from the best plan, since noise that has once built up sustains itself.
        strain = strain_at(problem, air := best.air.copy(), math.exp(level))
        if strain <= 0:
            high, best = level, Settled(math.exp(level), air)
        else:
            low = level
        if last:
            slope = min((strain - last[1]) / (level - last[0]), -0.02)
        last = level, strain
        # A step goes a little past the root, so that it closes the bracket.
        level = min(level + min(-strain / slope, 0.3 * 2**attempt) + math.copysign(0.3 * tolerance, strain), top)
        if high == math.inf:
            level = min(max(level, low + 4**attempt * tolerance), top)
    return best


def sharpened(problem: Problem, settled: Settled, floor: float, deadline: float = math.inf) -> Settled:
    """With every cell's whole headroom, and with prices that heed the cells which set the level."""
    for _ in range(4):
        energy, air = settled.energy_j_per_mbit, settled.air.copy()
        if not floor * (1 + TOLERANCE) < energy < math.inf:
            break
        air.sites["usable"] = 1.0
        air.sites["weight"] *= np.where(air.strains > 0.98, 4.0, 1.0)
        lower = lowest_level(problem, Settled(energy, air), floor, 0.99 * energy)
        if lower.energy_j_per_mbit > energy * (1 - TOLERANCE):
            break
        settled = lower
        if time.monotonic() > deadline:
            break
    return settled


def choose_channels(problem: Problem, air: Air, level: float, rng: np.random.Generator) -> float:
    """For the emissions of `air`, which is then brought up to date. Gives `strain_at`."""
    if problem.shared_channels > 1 and (problem.aps["channel"] == FREE).any():
        recolour(problem, air, rng, _STEPS_PER_CHOICE * len(air.sites) * problem.shared_channels, _HEAT)
    return strain_at(problem, air, level)


def coloured(problem: Problem, association: Ints, level: float) -> Air:
    """With channels that suit this level, and nobody sending. The same question always gets the same answer."""
    silent = Air.silent(problem, association, first_channels(problem))
    if problem.shared_channels == 1 or (problem.aps["channel"] != FREE).all():
        return silent
    air, rng = silent.amplified(FAINTEST), np.random.default_rng(0)
    air.sites["usable"] = EASY
    strain_at(problem, air, level)
    for factor in (1 / FAINTEST,) if len(air.sites) <= FEW_APS else (2, 2, 2, 2, 2, 1):
        air = air.amplified(factor)
        air.sites["rise"] = 1 + factor * (air.sites["rise"] - 1)
        choose_channels(problem, air, level, rng)
    return silent._replace(channel=air.channel)


def settle(problem: Problem, association: Ints, to_beat: float = math.inf) -> Settled:
    """An association's channels and level. One that does not meet `to_beat` is dropped, as if infeasible."""
    floor = float(ap_energies(problem, association).max())
    if floor >= to_beat or floor == math.inf:
        return Settled(math.inf, Air.silent(problem, association, first_channels(problem)))
    unmet = Settled(math.inf, coloured(problem, association, 1.3 * floor))
    if to_beat < math.inf and strain_at(problem, unmet.air.copy(), to_beat) > 0:
        return unmet
    return sharpened(problem, lowest_level(problem, unmet, floor, 1.05 * floor), floor)


def eased(problem: Problem, settled: Settled) -> Air:
    """The same worst user, with the cells of other channels as near their own optima as they allow one another."""
    energy, air = settled.energy_j_per_mbit, settled.air.copy()
    own = ap_energies(problem.with_noise(air.sites["rise"]), air.association)
    waiting = np.ones(len(own), bool)
    for easing in _EASINGS:
        trial = settled.air.copy()
        trial.sites["usable"] = 1.0
        strain_at(problem, trial, np.where(waiting & (own > 0), np.minimum(easing * own, energy), energy))
        # Channels do not hear one another, so each takes the first trial that holds for all of its cells.
        holds = waiting & ~np.isin(air.channel, air.channel[trial.sites["rise"] > trial.sites["assumed"]])
        users = holds[air.association]
        air.sites[holds], air.heard[holds], air.links[users] = (
            trial.sites[holds],
            trial.heard[holds],
            trial.links[users],
        )
        if not (waiting := waiting & ~holds).any():
            break
    return air
