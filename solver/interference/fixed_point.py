"""The lowest energy level at which an association's cells all hold against the noise that they cause one another."""

import math

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget, link_us
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.interference.colouring import recolour
from edgetwin.solver.interference.neighbours import channels_apart, first_channels
from edgetwin.solver.interference.state import FINE_MARGINS, USUAL_MARGINS, InterferenceState, Margins, iterate
from edgetwin.solver.problem import Problem
from edgetwin.twin.physics.interference import FREE
from edgetwin.twin.snapshot import Flags, Floats, Ints

TOLERANCE = 1e-4
# An AP whose noise ratio is above this sets the level.
_AT_LIMIT = 0.98


def log_noise_ratio_at(
    problem: Problem,
    state: InterferenceState,
    level: float | Floats,
    budget: Budget,
    awake: Flags | bool = True,
    tolerance: float = TOLERANCE,
    margins: Margins = USUAL_MARGINS,
) -> float:
    """The logarithm of the worst noise ratio. At 0 or below, `state` holds allocations that meet the level."""
    state.sites["awake"], state.sites["level"] = awake, level
    priced_sweeps = tuning.PRICED_SWEEPS[tolerance >= tuning.SAMPLED_TOLERANCE]
    log_ratio = iterate(problem, state, tolerance / 10, margins, priced_sweeps)
    budget.spend(state.demands[0] * link_us(problem) + 3 * tuning.CALL_US)
    state.demands[0] = 0
    return log_ratio


def ceiling(state: InterferenceState) -> float:
    """Above this level nobody offloads or sends any less."""
    return float(state.links["ceiling"].max()) * (1 + 1e-9)


def fixed_point(
    problem: Problem,
    known: InterferenceState,
    floor: float,
    budget: Budget,
    tolerance: float = TOLERANCE,
    start: float | None = None,
    most: float = math.inf,
    margins: Margins = USUAL_MARGINS,
) -> InterferenceState:
    """The lowest level from `floor` up, by secant steps from `start`, and no worse than `known`.

    Channels do not hear one another, so one that holds at a level is left alone at all higher ones. If no level up to
    `most` is met, the state given is that of the last attempt.
    """
    if most < math.inf and log_noise_ratio_at(problem, trial := known.copy(), most, budget) > 0:
        trial.sites["met"] = math.inf
        return trial
    best, trial, top = known.copy(), known, math.log(max(ceiling(known), floor))
    low, high = math.log(floor), math.log(known.level_j_per_mbit)
    level, last, slope = min(math.log(max(start or 1.05 * floor, floor)), top), None, -2.0
    rough = tolerance >= tuning.SAMPLED_TOLERANCE
    for attempt in range(60):
        if high - low <= tolerance or low >= top:
            break
        if high < math.inf and (not low < level < high or (attempt > 6 and attempt % 2)):
            at_floor = level <= low == math.log(floor)
            level = low + 0.9 * tolerance if at_floor else (low + high) / 2
        # Each attempt starts from the best plan, since noise that has once built up sustains itself.
        trial, asked = best.copy(), math.exp(level)
        awake = best.sites["met"] > asked
        log_ratio = log_noise_ratio_at(problem, trial, asked, budget, awake, tolerance, margins)
        if (holds := trial.sites["met"] <= asked).all():
            best, high, log_ratio = trial, math.log(trial.level_j_per_mbit), min(log_ratio, 0.0)
        else:
            low, log_ratio = level, max(log_ratio, tolerance / 10)
            if (holds & awake).any():
                best.adopt(trial, holds & awake)
        if last:
            slope = min((log_ratio - last[1]) / (level - last[0]), -0.02) if level != last[0] else slope
        last = level, log_ratio
        if rough and 0 <= -log_ratio < tolerance * min(-slope, 2.0):
            break
        # A step goes a little past the root, so that it closes the bracket. A rough search only needs to land above it.
        past = 0.5 * tolerance if rough else 0.3 * tolerance if log_ratio > 0 else -0.3 * tolerance
        level = min(level + min(-log_ratio / slope, 0.3 * 2**attempt) + past, top)
        if high == math.inf:
            level = min(max(level, low + 4**attempt * tolerance), top)
    return best if high < math.inf else trial


def sharpened(problem: Problem, state: InterferenceState, floor: float, budget: Budget) -> InterferenceState:
    """With all the noise that each cell tolerates, and with prices that heed the cells which set the level."""
    for _ in range(tuning.SHARPENINGS):
        level, start = state.level_j_per_mbit, state.copy()
        if not floor * (1 + TOLERANCE) < level < math.inf:
            break
        start.sites["usable"] = 1.0
        start.sites["weight"] *= np.where(start.noise_ratios > _AT_LIMIT, 4.0, 1.0)
        lower = fixed_point(problem, start, floor, budget, start=0.99 * level)
        if lower.level_j_per_mbit > level * (1 - TOLERANCE):
            break
        state = lower
    level = state.level_j_per_mbit
    # Where no AP is at its limit, an avalanche of noise sets the level, and the usual margins start it too soon.
    on_edge = floor * (1 + TOLERANCE) < level < math.inf and state.noise_ratios.max() < _AT_LIMIT
    if on_edge and len(problem.aps) <= tuning.FEW_APS:
        return fixed_point(problem, state, max(floor, 0.98 * level), budget, start=0.998 * level, margins=FINE_MARGINS)
    return state


def improve_channels(
    problem: Problem, state: InterferenceState, level: float, budget: Budget, rng: np.random.Generator
) -> None:
    """For the emissions of `state`, which is then brought up to date."""
    if problem.shared_channels > 1 and (problem.aps["channel"] == FREE).any():
        steps = tuning.COLOURING_STEPS * len(state.sites) * problem.shared_channels
        recolour(problem, state, rng, steps, tuning.COLOURING_HEAT)
        budget.spend(steps * len(state.sites) * tuning.COLOURING_US)
    log_noise_ratio_at(problem, state, level, budget)


def choose_channels(problem: Problem, association: Ints, budget: Budget, level: float | None = None) -> Ints:
    """Channels that suit this level, or one a little above the association's own. One question has one answer."""
    if not (heard := problem.loss_db.min(axis=0) < math.inf).all() and heard.any():
        # An AP that nobody reaches must not sway the others' channels. Its users compute alone, and send nothing.
        channel, aps, users = np.maximum(problem.aps["channel"], 0), np.flatnonzero(heard), heard[association]
        if users.any():
            part = problem.part(np.flatnonzero(users), aps)
            channel[aps] = choose_channels(part, aps.searchsorted(association[users]), budget, level)
        return channel
    # Many APs start from the channels that a policy counts on, which also leaves less to mend.
    channel = channels_apart(problem) if len(problem.aps) > tuning.FEW_APS else first_channels(problem)
    if problem.shared_channels == 1 or (problem.aps["channel"] != FREE).all():
        return channel
    if (level := level or 1.3 * float(ap_energies(problem, association).max())) == math.inf:
        return channel
    state = InterferenceState.silent(problem, association, channel).amplified(tuning.FAINTEST)
    state.sites["usable"], rng = tuning.USABLE_NOISE, np.random.default_rng(0)
    log_noise_ratio_at(problem, state, level, budget)
    for factor in (1 / tuning.FAINTEST,) if len(channel) <= tuning.FEW_APS else (2, 2, 2, 2, 2, 1):
        state = state.amplified(factor)
        state.sites["rise"] = 1 + factor * (state.sites["rise"] - 1)
        improve_channels(problem, state, level, budget, rng)
    return state.channel


def eased(problem: Problem, state: InterferenceState, budget: Budget) -> InterferenceState:
    """The same worst user, with the cells of other channels as near their own optima as they allow one another."""
    level, easiest = state.level_j_per_mbit, state.copy()
    own = ap_energies(state.apart(problem), state.association)
    waiting = np.ones(len(own), bool)
    for easing in tuning.EASINGS:
        trial = state.copy()
        trial.sites["usable"] = 1.0
        log_noise_ratio_at(problem, trial, np.where(own > 0, np.minimum(easing * own, level), level), budget, waiting)
        easiest.adopt(trial, holds := waiting & (trial.sites["met"] < math.inf))
        if not (waiting := waiting & ~holds).any():
            break
    return _in_short_bursts(problem, easiest, budget) if problem.rules["awake_j_per_slot"][0] else easiest


def _in_short_bursts(problem: Problem, state: InterferenceState, budget: Budget) -> InterferenceState:
    """A flow that fills the band to be quiet keeps its radio awake. So each channel is only as quiet as it must be."""
    level, waiting = state.sites["level"] * (1 + tuning.BURST_PRICE), np.ones(len(state.sites), bool)
    for log_excess in tuning.BURST_LOG_EXCESSES:
        trial = state.copy()
        trial.sites["usable"], trial.links["long_least_v"] = 1.0, log_excess
        log_noise_ratio_at(problem, trial, level, budget, waiting)
        state.adopt(trial, holds := waiting & (trial.sites["met"] < math.inf))
        if not (waiting := waiting & ~holds).any():
            break
    return state
