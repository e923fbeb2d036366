"""A device's own URLLC queue, by importance sampling. Time is in slots."""

import numpy as np

from edgetwin.twin.snapshot import Floats

_PACKETS = 128


def _tilts(chance: Floats, service: Floats) -> Floats:
    """The theta > 0 at which E[exp(theta (service - gap))] = 1, for geometric gaps."""
    low, high = np.zeros(len(chance)), -np.log(chance) / (service - 1) + 1
    for _ in range(50):
        theta = (low + high) / 2
        above = np.log(chance) + theta * (service - 1) > np.log1p(-(1 - chance) * np.exp(-theta))
        low, high = np.where(above, low, theta), np.where(above, theta, high)
    return high


def local_late_shares(rng: np.random.Generator, per_slot: Floats, service_slots: Floats, deadline_slots: int) -> Floats:
    """One estimate, for each flow, of the share of packets that a Geo/D/1 queue finishes late.

    A packet's wait is the highest point of a walk back in time, with steps of (service - gap). Siegmund's method draws
    the gaps so short that every walk gets too high, and weights each by how unlikely that was.
    """
    hopeless = (service_slots > deadline_slots) | ((service_slots > 1) & (per_slot * service_slots >= 1))
    late, queued = hopeless.astype(float), ~hopeless & (service_slots > 1)
    chance, service = per_slot[queued], service_slots[queued]
    theta = _tilts(chance, service)
    hurried = 1 - (1 - chance) * np.exp(-theta)
    wait, flow = np.zeros(len(chance) * _PACKETS), np.repeat(np.arange(len(chance)), _PACKETS)
    walking = np.arange(len(wait))
    while len(walking):
        wait[walking] += service[flow[walking]] - rng.geometric(hurried[flow[walking]])
        walking = walking[wait[walking] + service[flow[walking]] <= deadline_slots]
    late[queued] = np.exp(-theta[flow] * wait).reshape(-1, _PACKETS).mean(axis=1)
    return late
