"""Drawn cells of today's hardware, and their optima from a general solver on the raw equations.

No code of the product is used. Settings are read from the dotted keys that the product is given.
"""

import itertools
import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.special import gammainc, gammaincc, gammaincinv
from scipy.stats import norm

from tests.helpers import snapshot_of

SLOT_S, HZ, MAX_POWER_W, SHORT_BITS, SHORT_K1, LOSS, DEADLINE_SLOTS = 0.5e-3, 30e3, 10**-0.7, 512.0, 40.0, 1e-6, 8
NOISE = 10 ** ((-174 + 5) / 10 - 3)


def drawn_cell(seed, kinds="uddb", most_users=5):
    """A snapshot and settings with every key of docs/explanation/hardware.md, from idle to infeasible."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    kinds = rng.choice(list(kinds), rng.integers(1, most_users + 1))
    urllc = snapshot_of(kinds, np.zeros(len(kinds))).urllc
    # A URLLC packet in every slot, which makes the device's clock one packet a slot.
    rate_pps = np.where(urllc, 1 / SLOT_S, rng.uniform(5, 30, len(urllc)) * spread(0.2, 2))
    loss_db = rng.uniform(75, 100, len(kinds)) + rng.uniform(0, 25)
    snapshot = snapshot_of(kinds, loss_db, rate_pps, np.where(urllc, SHORT_BITS, 3e5))
    return snapshot, {
        "radio.slot_ms": 1e3 * SLOT_S,
        "radio.max_bits_per_hz": float(rng.choice([1.5, 2.73, 5.55, 7.41])),
        "ap.subcarrier_khz": HZ / 1e3,
        "ap.resource_blocks": int(rng.choice([11, 24, 51, 106])),
        "ap.noise_figure_db": 5,
        "ap.antennas": int(rng.choice([2, 3, 4, 8, 32])),
        "ap.cores": int(rng.integers(2, 6)),
        "ap.cpu_ghz": spread(0.05, 0.8),
        "device.cycles_per_byte": 8 * SHORT_K1,
        "device.j_per_cycle_at_1ghz": spread(1e-7, 3e-5),
        # Down to where it no longer hides the rest of the energy.
        "device.radio_w": spread(0.003, 1.3),
        "device.amplifier_efficiency": rng.uniform(0.15, 0.6),
        "urllc.offload": str(rng.choice(["required", "optional"])),
        "urllc.deadline_ms": 1e3 * SLOT_S * DEADLINE_SLOTS,
        "urllc.loss_probability": LOSS,
        "delay_tolerant.offload": str(rng.choice(["required", "optional"])),
        "delay_tolerant.cycles_per_byte": spread(80, 600),
        "delay_tolerant.max_cpu_ghz": spread(0.03, 0.5),
    }


def _rate_curve(antennas, top_bits):
    """ln E[min(ln(1 + s g), top)] against ln s, as the integral of the chance that the rate is above u."""
    log_snr = np.linspace(-25, 45, 1401)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    top = np.minimum(np.log1p(np.exp(log_snr) * (40 + 4 * antennas)), top_bits * math.log(2))[:, None]
    above = gammaincc(antennas, np.expm1(top * (nodes + 1) / 2) / np.exp(log_snr)[:, None])
    return CubicSpline(log_snr, np.log((top * above) @ weights / 2))


class Cell:
    def __init__(self, snapshot, keys):
        self.keys, self.urllc, self.owner = keys, snapshot.urllc, snapshot.owner
        self.bps, self.gain = snapshot.rate_pps * snapshot.packet_bits, 10 ** (-snapshot.loss_db[:, 0] / 10)
        self.subcarriers, self.antennas = 12 * keys["ap.resource_blocks"], keys["ap.antennas"]
        self.k1 = np.where(self.urllc, SHORT_K1, keys["delay_tolerant.cycles_per_byte"] / 8)
        self.required = np.where(self.urllc, keys["urllc.offload"], keys["delay_tolerant.offload"]) == "required"
        self.rate = _rate_curve(self.antennas, keys["radio.max_bits_per_hz"])
        sharers = keys["ap.cpu_ghz"] * 1e9 * SLOT_S * (DEADLINE_SLOTS - 1) / (SHORT_BITS * SHORT_K1) - 1
        self.max_load = (LOSS / 2) ** (1 / sharers)
        self.errors = LOSS / 4 if keys["urllc.offload"] == "required" else LOSS / 2
        self.inverse_q = norm.isf(self.errors)

    def margins(self, z, sends):
        """Each is at least 0 where a constraint holds. A flow's second variable is x, or for URLLC ln(threshold)."""
        keys, short, flows = self.keys, self.urllc, len(self.urllc)
        n, second, power_w = np.exp(z[:flows]), z[flows : 2 * flows], np.exp(z[2 * flows : -1])
        threshold = np.exp(second)
        kept = np.where(sends, np.where(short, gammainc(self.antennas, threshold), 1 - second), 1.0) * ~self.required
        x = 1 - kept
        clock_ghz = np.where(short, SHORT_BITS / SLOT_S * ~self.required, kept * self.bps) * self.k1 / 1e9
        computing = (
            kept * self.k1 * keys["device.j_per_cycle_at_1ghz"] * np.bincount(self.owner, clock_ghz)[self.owner] ** 2
        )
        on_air = sends * np.where(short, x * SLOT_S / SHORT_BITS, 1 / self.bps)
        energies = [
            computing + on_air * (power_w / keys["device.amplifier_efficiency"] + keys["device.radio_w"] * awake)
            for awake in (np.where(short, 1, n / self.subcarriers), np.where(short, 1, power_w / MAX_POWER_W))
        ]
        snr, uses = self.gain * power_w / (n * HZ * NOISE), n * HZ * SLOT_S
        needed = np.expm1(np.minimum(SHORT_BITS * math.log(2) / uses + self.inverse_q / np.sqrt(uses), 200))
        carried = n * HZ * np.exp(self.rate(np.log(snr))) / (self.bps * math.log(2))
        link = np.where(short, np.log(snr * threshold / needed), carried - x)
        load = (x * self.bps) @ self.k1 / (keys["ap.cpu_ghz"] * 1e9 * keys["ap.cores"])
        return np.r_[
            z[-1] - np.log(1e6 * np.concatenate(energies)),
            link[sends],
            1 - np.bincount(self.owner, power_w * sends) / MAX_POWER_W,
            1 - n[sends].sum() / self.subcarriers,
            (self.max_load if (sends & short).any() else 1.0) - load,
        ]

    def optimum(self, starts=3):
        """SLSQP from drawn starts, for each choice of which URLLC flows offload. Infinite if none ends feasible."""
        choices = [(True, False) if free else (True,) for free in self.urllc & ~self.required]
        return min(
            self._descend(np.array(sends), seed) for sends in itertools.product(*choices) for seed in range(starts)
        )

    def _descend(self, sends, seed):
        keys, short, flows, rng = self.keys, self.urllc, len(self.urllc), np.random.default_rng(seed)
        fewest = np.where(short, SHORT_BITS / (keys["radio.max_bits_per_hz"] * HZ * SLOT_S), 1e-5)
        least_x = np.where(
            self.required, 1, np.maximum(1 - keys["delay_tolerant.max_cpu_ghz"] * 1e9 / (self.bps * self.k1), 0)
        )
        fade = math.log(gammaincinv(self.antennas, self.errors))
        low = np.r_[
            np.log(fewest), np.where(short, np.where(self.required, fade, -12), least_x), np.full(flows, -30), -15
        ]
        high = np.r_[
            np.full(flows, math.log(self.subcarriers)),
            np.where(short, np.where(self.required, fade, 5), 1),
            np.full(flows, math.log(MAX_POWER_W)),
            12,
        ]
        shares = np.where(short, 0.3, 1) * rng.uniform(0.5, 1, flows)
        start = np.r_[
            np.log(self.subcarriers * shares / shares.sum()),
            np.where(short, math.log(self.antennas) - rng.uniform(0, 1.5, flows), rng.uniform(0.3, 0.95, flows)),
            rng.uniform(-6, -2.5, flows),
            rng.uniform(0, 3),
        ]
        result = minimize(
            lambda z: z[-1],
            np.clip(start, low, high),
            jac=lambda z: np.eye(len(z))[-1],
            bounds=list(zip(low, high, strict=True)),
            constraints={"type": "ineq", "fun": self.margins, "args": (sends,)},
            method="SLSQP",
            options={"maxiter": 150, "ftol": 1e-10},
        )
        return math.exp(result.x[-1]) if self.margins(result.x, sends).min() > -1e-7 else math.inf
