"""Problem P2 from the paper's equations, for a general solver and for brute force. No code of the product is used."""

import itertools
import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import exp1
from scipy.stats import norm

SLOT_S, HZ, NOISE, MAX_POWER_W, K0, K1, MAX_CLOCK = 0.125e-3, 120e3, 10**-20.4, 10**-0.7, 1e-15, 330 / 8, 5000.0
INVERSE_Q = norm.isf(0.5e-7)


def nats(snr):
    z = 1 / np.maximum(snr, 1e-300)
    return np.where(z < 500, np.exp(np.minimum(z, 500)) * exp1(np.minimum(z, 500)), 1 / (z + 1))


class Cell:
    """URLLC flows are 500 packets of 256 bits a second, which two slots a packet serve."""

    def __init__(self, snapshot, subcarriers, cpu_ghz):
        self.urllc, self.owner, self.bits = snapshot.urllc, snapshot.owner, snapshot.packet_bits
        self.bps, self.gain = snapshot.rate_pps * self.bits, 10 ** (-snapshot.loss_db[:, 0] / 10)
        self.subcarriers, self.cpu_hz = subcarriers, cpu_ghz * 1e9
        self.max_load = 0.5e-7 ** (256 * K1 / (self.cpu_hz * SLOT_S * 7 - 256 * K1))
        self.least_x = np.where(self.urllc, 0, np.maximum(0, 1 - MAX_CLOCK / (self.bps * SLOT_S * K1)))

    def energies(self, x, power_w):
        clock = np.bincount(self.owner, np.where(self.urllc, 5280, (1 - x) * self.bps * SLOT_S * K1))[self.owner]
        sending = np.where(self.urllc, x * power_w * SLOT_S / self.bits, power_w / self.bps)
        return 1e6 * ((1 - x) * K0 * clock**2 * K1 + sending)

    def rate_margins(self, n, x, power_w):
        """At least 0 where the link carries the flow. URLLC takes the dispersion as 1, as the paper's solution does."""
        snr, uses = self.gain * power_w / (n * HZ * NOISE), n * HZ * SLOT_S
        short = uses * np.log1p(-np.log(np.clip(x, 1e-300, 1)) * snr) - np.sqrt(uses) * INVERSE_Q
        return np.where(
            self.urllc, short / (self.bits * math.log(2)) - 1, n * HZ * nats(snr) / (self.bps * math.log(2)) - x
        )

    def load(self, x):
        return x @ self.bps * K1 / self.cpu_hz

    def optimum(self, starts=3):
        """SLSQP on the raw constraints, for each choice of which URLLC flows offload."""
        short = np.flatnonzero(self.urllc)
        alone = [flow for flow in short if np.sum(self.owner == self.owner[flow]) == 1]
        shared = [flow for flow in short if flow not in alone]
        choices = [
            [*group, *rest]
            for group in ([], alone)
            for r in range(len(shared) + 1)
            for rest in itertools.combinations(shared, r)
        ]
        return min(
            self._local_optimum(keeping, seed)
            for keeping in map(list, set(map(tuple, choices)))
            for seed in range(starts)
        )

    def _local_optimum(self, keeping, seed):
        flows, rng = len(self.urllc), np.random.default_rng(seed)
        sends = ~np.isin(np.arange(flows), keeping)
        limit = self.max_load if (sends & self.urllc).any() else 1.0

        def unpack(z):
            return np.exp(z[:flows]), z[flows : 2 * flows] * sends, np.exp(z[2 * flows : -1]) * sends

        def constraints(z):
            n, x, power_w = unpack(z)
            shared = [1 - n[sends].sum() / self.subcarriers, limit - self.load(x)]
            power = 1 - np.bincount(self.owner, power_w) / MAX_POWER_W
            return np.r_[
                1 - self.energies(x, power_w) / math.exp(z[-1]), self.rate_margins(n, x, power_w)[sends], power, shared
            ]

        bounds = [(-8, math.log(self.subcarriers))] * flows
        bounds += [(low, 1 - 1e-7 if urllc else 1) for low, urllc in zip(self.least_x, self.urllc, strict=True)]
        bounds += [(-25, math.log(MAX_POWER_W))] * flows + [(-12, 4)]
        start = np.r_[
            np.full(flows, math.log(self.subcarriers / flows)),
            rng.uniform(0.7, 0.95, flows),
            rng.uniform(-4, -2.5, flows),
            0.5,
        ]
        options = {"maxiter": 300, "ftol": 1e-12}
        result = minimize(
            lambda z: z[-1],
            start,
            jac=lambda z: np.eye(len(z))[-1],
            bounds=bounds,
            constraints={"type": "ineq", "fun": constraints},
            method="SLSQP",
            options=options,
        )
        return math.exp(result.x[-1]) if constraints(result.x).min() > -1e-7 else math.inf


_LOG_SNR = np.linspace(-12, 40, 40_000)
_NATS = nats(np.exp(_LOG_SNR))


def least_power_w(cell, flow, n, x):
    """For an array of offloading probabilities on n subcarriers."""
    if n == 0:
        return np.where(x == 0, 0.0, np.inf)
    noise_w, uses = n * HZ * NOISE / cell.gain[flow], n * HZ * SLOT_S
    with np.errstate(divide="ignore"):
        if cell.urllc[flow]:
            snr = math.expm1(INVERSE_Q / uses**0.5 + cell.bits[flow] * math.log(2) / uses) / abs(np.log(x))
        else:
            snr = np.exp(np.interp(x * cell.bps[flow] * math.log(2) / (n * HZ), _NATS, _LOG_SNR, right=np.inf))
    return np.where(x == 0, 0.0, snr * noise_w)


def _user_options(cell, flows, counts, points):
    """Arrays of (worst energy, load, whether URLLC offloads) over a grid of offloading, for one user."""
    axes = [np.linspace(cell.least_x[flow], 1, points) for flow in flows]
    axes = [
        np.r_[0, 1 - np.geomspace(1e-4, 1, points)] if cell.urllc[f] else a for f, a in zip(flows, axes, strict=True)
    ]
    x = np.array([axis.ravel() for axis in np.meshgrid(*axes)])
    power_w = np.array([least_power_w(cell, *each) for each in zip(flows, counts, x, strict=True)])
    allowed = power_w.sum(axis=0) <= MAX_POWER_W
    x, power_w, urllc, bps = x[:, allowed], power_w[:, allowed], cell.urllc[flows, None], cell.bps[flows, None]
    clock = np.where(urllc, 5280, (1 - x) * bps * SLOT_S * K1).sum(axis=0)
    energy = 1e6 * ((1 - x) * K0 * clock**2 * K1 + np.where(urllc, x * power_w * SLOT_S / 256, power_w / bps))
    return energy.max(axis=0), (x * bps).sum(axis=0) * K1 / cell.cpu_hz, ((x > 0) & urllc).any(axis=0)


def whole_optimum(cell, energy_minimising_x=False):
    """Every split of whole subcarriers, with offloading on a fine grid. The grid can only err upwards."""
    users = [np.flatnonzero(cell.owner == user) for user in range(cell.owner.max() + 1)]
    levels = np.r_[np.geomspace(1e-4, 50, 30_000), 1.149984 * (1 + 1e-9)]
    levels.sort()
    least_load = {}
    for k, flows in enumerate(users):
        for counts in itertools.product(range(cell.subcarriers + 1), repeat=len(flows)):
            energy, load, offloads = _user_options(cell, flows, counts, 20_000 if len(flows) == 1 else 500)
            order = energy.argsort()[: 1 if energy_minimising_x else None]
            for strict in (False, True):
                usable = order[strict | ~offloads[order]]
                frontier = np.r_[np.inf, np.minimum.accumulate(load[usable])]
                least_load[k, counts, strict] = frontier[energy[usable].searchsorted(levels, side="right")]
    best = math.inf
    for split in itertools.product(range(cell.subcarriers + 1), repeat=len(cell.urllc)):
        for strict in (False, True) if sum(split) <= cell.subcarriers else ():
            load = sum(least_load[k, tuple(split[f] for f in flows), strict] for k, flows in enumerate(users))
            best = min(best, levels[load <= (cell.max_load if strict else 1)].min(initial=math.inf))
    return best
