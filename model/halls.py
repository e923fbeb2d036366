"""Made-up halls with today's hardware and groups of devices, on either link. None of them is a preset."""

import math
from typing import Any, TypeVar

import numpy as np

from edgetwin.model.settings import Settings
from edgetwin.twin.errors import quietly
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.world.simulated import Simulated

Choice = TypeVar("Choice")

# So many users fit in one training example, which holds a whole channel.
_USERS_ON_A_CHANNEL = 24


def one_of(choices: tuple[Choice, ...], rng: np.random.Generator) -> Choice:
    return choices[rng.integers(len(choices))]


def _spread(low: float, high: float, rng: np.random.Generator) -> float:
    """Evenly in its logarithm."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _nr(rng: np.random.Generator) -> dict[str, Any]:
    reserved = {"reserved_mcs": int(rng.integers(8, 24))} if rng.random() < 0.6 else {}
    return {"tdd": one_of(("DDDSU", "DDSUU", "DSUUU"), rng), "repetitions": one_of((1, 1, 2), rng)} | reserved


def _controls(count: int, on_nr: bool, rng: np.random.Generator) -> dict[str, Any]:
    deadline_ms = one_of((8, 10, 15, 20) if on_nr else (1.5, 2, 3, 5), rng)
    return {
        "service": "urllc",
        "count": count,
        "packet_bits": 8 * round(_spread(24, 160, rng)),
        "rate_pps": round(_spread(0.5, 2 if on_nr else 1.2, rng) * 1e3 / deadline_ms),
        "deadline_ms": deadline_ms,
        "loss_probability": _spread(3e-7, 1e-3, rng),
    }


def _streams(count: int, rate_mbps: float, rng: np.random.Generator) -> dict[str, Any]:
    """Each takes up to most of a core."""
    return {
        "service": "delay_tolerant",
        "count": count,
        "rate_mbps": [0.8 * rate_mbps, 1.2 * rate_mbps],
        "packet_bits": round(1e6 * rate_mbps / 25),
        "cycles_per_byte": min(_spread(0.1, 1.2, rng) * 2e4 / rate_mbps, 4000),
    }


def _groups(users: int, aps: int, uplink_mhz: float, on_nr: bool, rng: np.random.Generator) -> dict[str, Any]:
    """The heavy streams fill a drawn share of the band."""
    robots, machines, cameras, sensors = rng.multinomial(users - 1, rng.dirichlet((1.5, 0.4, 1.5, 0.4))).tolist()
    rate_mbps = _spread(0.15, 3.2, rng) * uplink_mhz * min(aps / (cameras + 1), 0.6)
    return {
        "robots": _controls(robots, on_nr, rng),
        "machines": _controls(machines, on_nr, rng),
        "cameras": _streams(cameras + 1, rate_mbps, rng),
        "sensors": _streams(sensors, _spread(0.03, 1, rng), rng),
    }


def draw_hall(sites_m: Floats, rng: np.random.Generator) -> Simulated:
    aps, on_nr, mhz = len(sites_m), rng.random() < 0.6, one_of((10, 20, 40, 60, 100), rng)
    channels = math.ceil(aps / _spread(2, 9, rng)) if rng.random() < 0.7 else None
    users = max(min(round(aps * rng.uniform(2, 10)), _USERS_ON_A_CHANNEL * (channels or aps)), 4)
    nr, required = _nr(rng), {"offload": "required"}
    uplink_mhz = mhz * (nr["tdd"].count("U") / 6.5 if on_nr else 0.6)
    corner_m = sites_m.min(axis=0) - (edge_m := rng.uniform(5, 25))
    values: dict[str, Any] = {
        "layout": {
            "aps_m": (sites_m - corner_m).tolist(),
            "area_m": (sites_m.max(axis=0) + edge_m - corner_m).tolist(),
        },
        "channel": {
            "model": one_of(("inf-dh", "inf-dh", "inf-sh", "inf-dl", "inf-sl"), rng),
            "line_of_sight": one_of(("drawn", False), rng),
            "extra_loss_db": rng.uniform(0, 32),
        },
        "radio": {"channels": channels, "slot_ms": 0.5, "max_bits_per_hz": 5.55, "link": "nr" if on_nr else "ideal"},
        "ap": {
            "subcarrier_khz": 30,
            "bandwidth_mhz": mhz,
            "noise_figure_db": 5,
            "antennas": one_of((2, 4, 4, 4, 8, 8), rng),
            "cores": int(rng.integers(4, 25)),
            "cpu_ghz": rng.uniform(2, 3.5),
            "max_load": rng.uniform(0.7, 1),
        },
        "device": {"radio_w": _spread(0.2, 1.5, rng), "amplifier_efficiency": rng.uniform(0.25, 0.5)},
        "urllc": required,
        "delay_tolerant": required | {"burst_packets": one_of((1, 1, 2, 4), rng)},
        "devices": _groups(users, aps, uplink_mhz, on_nr, rng),
        "outage": {"cost_j_per_mbit": 100},
    } | ({"nr": nr} if on_nr else {})
    if (chance := rng.random()) < 0.1:
        # A processor that could do the work.
        values["device"] |= {"j_per_cycle_at_1ghz": _spread(3e-10, 1e-7, rng), "radio_w": one_of((0.0, 0.2, 1.0), rng)}
        values[one_of(("urllc", "delay_tolerant"), rng)] = {"offload": "optional", "max_cpu_ghz": 2.0}
    elif chance < 0.35:
        values["server"] = {"shared": True}
        del values["ap"]["cores"]
    with quietly():
        return Simulated(Settings.model_validate(values))
