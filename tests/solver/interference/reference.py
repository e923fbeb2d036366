"""A whole network on shared channels for a general solver, from the raw constraints. No code of the product is used."""

import math

import numpy as np
from scipy.optimize import minimize

from tests.solver.cell.reference import HZ, K1, MAX_POWER_W, NOISE, SLOT_S, Cell


class Coupled(Cell):
    """Every URLLC flow offloads, so this covers optima below the energy of computing one locally."""

    def __init__(self, snapshot, ap, channel, subcarriers=48, cpu_ghz=0.4):
        super().__init__(snapshot, subcarriers, cpu_ghz)
        gains = 10 ** (-snapshot.loss_db / 10)
        self.ap, self.member = ap, ap == np.arange(len(channel))[:, None]
        self.own_gain = gains[np.arange(len(ap)), ap]
        self.cross = gains.T * (~self.member & (channel[:, None] == channel[ap]))
        self.limits = np.where((self.member & self.urllc).any(axis=1), self.max_load, 1.0)

    def margins(self, z):
        flows = len(self.ap)
        n, x, power_w = np.exp(z[:flows]), z[flows : 2 * flows], np.exp(z[2 * flows : -1])
        duty = np.where(self.urllc, 500 * SLOT_S * x, 1)
        self.gain = self.own_gain / (1 + self.cross @ (duty * power_w) / (self.subcarriers * HZ * NOISE))[self.ap]
        return np.r_[
            1 - self.energies(x, power_w) / math.exp(z[-1]),
            self.rate_margins(n, x, power_w),
            1 - np.bincount(self.owner, power_w) / MAX_POWER_W,
            1 - self.member @ n / self.subcarriers,
            self.limits - self.member @ (x * self.bps) * K1 / self.cpu_hz,
        ]

    def _from(self, start):
        flows = len(self.ap)
        bounds = [(-8, math.log(self.subcarriers))] * flows
        bounds += [(low, 1 - 1e-7 if urllc else 1) for low, urllc in zip(self.least_x, self.urllc, strict=True)]
        bounds += [(-25, math.log(MAX_POWER_W))] * flows + [(-12, 4)]
        result = minimize(
            lambda z: z[-1],
            start,
            jac=lambda z: np.eye(len(z))[-1],
            bounds=bounds,
            constraints={"type": "ineq", "fun": self.margins},
            method="SLSQP",
            options={"maxiter": 300, "ftol": 1e-10},
        )
        return math.exp(result.x[-1]) if self.margins(result.x).min() > -1e-7 else math.inf

    def optimum(self, allocation=None, starts=2):
        """The best of SLSQP from seeded starts, and from an allocation if there is one."""
        flows, rng = len(self.ap), np.random.default_rng(0)
        share = np.log(self.subcarriers / self.member.sum(axis=1)[self.ap])
        points = [np.r_[share, rng.uniform(0.7, 0.9, flows), rng.uniform(-6, -3, flows), 0.0] for _ in range(starts)]
        if allocation:
            n, power_w = np.maximum(allocation.subcarriers, 1e-3), np.maximum(allocation.tx_power_w, 1e-10)
            energy = math.log(allocation.energy_j_per_mbit.max())
            points.append(np.r_[np.log(n), allocation.offload_probability, np.log(power_w), energy])
        return min(map(self._from, points))
