"""Drawn NR cells, and their optima from a general solver on the equations of docs/explanation/nr.md.

No code of the product is used, but the grants' periods are taken as given.
"""

import itertools
import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaincinv
from scipy.stats import norm

from tests.helpers import snapshot_of
from tests.solver.cell import hardware_reference as ideal
from tests.solver.cell.hardware_reference import HZ, LOSS, MAX_POWER_W, NOISE, SHORT_BITS, SHORT_K1, SLOT_S

# Bits on a data element: MCS 3, the lowest in use; the least mean of a stream; and the top for each stated cap.
LOWEST, LEAST_MEAN = 2 * 251 / 1024, 0.877
TOPS = {2.73: 6 * 466 / 1024, 5.55: 6 * 948 / 1024, 7.41: 8 * 948 / 1024}
GAP_DB, DEADLINE_SLOTS, PROCESSING_SLOTS = 4.0, 30, 2
INVERSE_Q = norm.isf(LOSS / 4)


def drawn_cell(seed, kinds="uuddb", most_users=5):
    rng, (snapshot, keys) = np.random.default_rng([seed, 5]), ideal.drawn_cell(seed, kinds, most_users)
    rate_pps = np.where(snapshot.urllc, snapshot.rate_pps, snapshot.rate_pps / 4)
    if keys["urllc.offload"] == "required":
        rate_pps[snapshot.urllc] = rng.choice([50, 100, 250, 500], snapshot.urllc.sum())
    letters = [
        {1: "ud"[not snapshot.urllc[f]], 2: "b"}[np.sum(snapshot.owner == snapshot.owner[f])]
        for f in snapshot.first_flow
    ]
    snapshot = snapshot_of(letters, snapshot.loss_db[snapshot.first_flow], rate_pps, snapshot.packet_bits)
    pattern = str(rng.choice(["DDDSU", "DDSUU", "U"]))
    return snapshot, keys | {
        "radio.link": "nr",
        "radio.max_bits_per_hz": float(rng.choice(list(TOPS))),
        "nr.tdd": pattern,
        "nr.special_ul_symbols": int(rng.choice([0, 2, 4])),
        "nr.gap_db": GAP_DB,
        "nr.repetitions": 1 if pattern == "DDDSU" else int(rng.integers(1, 3)),
        "urllc.deadline_ms": 1e3 * SLOT_S * DEADLINE_SLOTS,
    }


class Cell:
    """`period` is each flow's, in slots. With `curved`, the server has its own law in place of the straight limit."""

    def __init__(self, snapshot, keys, period, curved=False):
        self.keys, self.short, self.owner, self.period, self.curved = (
            keys,
            snapshot.urllc,
            snapshot.owner,
            period,
            curved,
        )
        self.bps, self.gain = snapshot.rate_pps * snapshot.packet_bits, 10 ** (-snapshot.loss_db[:, 0] / 10)
        self.subcarriers, self.top = 12 * keys["ap.resource_blocks"], TOPS[keys["radio.max_bits_per_hz"]]
        self.k1 = np.where(self.short, SHORT_K1, keys["delay_tolerant.cycles_per_byte"] / 8)
        self.required = np.where(self.short, keys["urllc.offload"], keys["delay_tolerant.offload"]) == "required"
        self.rate = ideal._rate_curve(keys["ap.antennas"], self.top)
        pattern, copies = keys["nr.tdd"], keys["nr.repetitions"]
        self.up = (pattern.count("U") + pattern.count("S") * keys["nr.special_ul_symbols"] / 14) / len(pattern)
        self.places = np.where(self.short, period * pattern.count("U") // len(pattern) // copies, 1)
        self.packets = np.ceil(snapshot.rate_pps * period * SLOT_S - 1e-9)
        self.bits = np.maximum(self.packets * SHORT_BITS, 144 * LOWEST)
        grants_per_s = np.minimum(snapshot.rate_pps, 1 / (period * SLOT_S))
        self.on_air = np.where(self.short, grants_per_s * copies * SLOT_S, self.up)
        apart = self.subcarriers * HZ >= 4e6 * copies
        self.fade = gammaincinv(keys["ap.antennas"] * (copies if apart else 1), LOSS / 4) * (1 if apart else copies)
        self.server_slots = DEADLINE_SLOTS - period - copies - PROCESSING_SLOTS

    def _server_margin(self, long_load, sends):
        work, granted = SHORT_BITS * SHORT_K1 / (self.keys["ap.cpu_ghz"] * 1e9 * SLOT_S), sends & self.short
        if not granted.any():
            return 1 - long_load
        batches = self.packets[granted] * work / self.keys["ap.cores"]
        full, slots, log_tail = (
            np.sum(batches / self.period[granted]),
            self.server_slots[granted].min(),
            math.log(LOSS / 2),
        )
        if self.curved:
            spare = slots * (1 - full) - work - batches.sum()
            return (1 - full) * math.exp(log_tail * work / spare) - long_load if spare > 0 else -1
        least = self.server_slots[self.short].min()
        if least <= work:
            return -1
        fills = (least - work) / (least + self.period[self.short].max())
        most = fills * np.roots([fills, -(1 + fills - log_tail * work / (least - work)), 1]).min()
        limits = np.exp(log_tail * work / (self.server_slots[granted] - work))
        return limits.min() - long_load - np.sum(limits * batches / self.period[granted]) / most

    def _packed(self, n, granted):
        """The band that the grants' strips take, by the bound for placing the widest first."""
        band = 0.0
        for period in set(self.period[granted]):
            widths, places = np.sort(n[own := granted & (self.period == period)])[::-1], int(self.places[own][0])
            band += max([widths[0], *(last + (widths.sum() - last) / places for last in widths[places : places + 1])])
        return band

    def margins(self, z, sends):
        """Each is at least 0 where a constraint holds. The variables are ln(width), x, ln(power) and ln(energy)."""
        keys, short, flows = self.keys, self.short, len(self.short)
        n, x, power_w = np.exp(z[:flows]), z[flows : 2 * flows] * sends, np.exp(z[2 * flows : -1])
        clock_ghz = np.where(short, SHORT_BITS / SLOT_S * ~self.required, (1 - x) * self.bps) * self.k1 / 1e9
        per_cycle = keys["device.j_per_cycle_at_1ghz"] * np.bincount(self.owner, clock_ghz)[self.owner] ** 2
        energies = [
            (1 - x) * self.k1 * per_cycle
            + sends
            * self.on_air
            / self.bps
            * (power_w / keys["device.amplifier_efficiency"] + keys["device.radio_w"] * on)
            for on in (np.where(short, 1, n / self.subcarriers), np.where(short, 1, power_w / MAX_POWER_W))
        ]
        snr, elements = self.gain * power_w / (n * HZ * NOISE * 10 ** (GAP_DB / 10)), 12 * n
        nats = np.minimum(self.bits * math.log(2) / elements + INVERSE_Q / np.sqrt(elements), 200)
        mean_bits = np.exp(self.rate(np.log(snr))) / math.log(2)
        carried = elements * self.up / SLOT_S * mean_bits / self.bps
        streams = sends & ~short
        long_load = (x * self.bps * self.k1)[~short].sum() / (keys["ap.cpu_ghz"] * 1e9 * keys["ap.cores"])
        return np.r_[
            z[-1] - np.log(1e6 * np.concatenate(energies)),
            np.where(short, np.log(snr * self.fade / np.expm1(nats)), carried - x)[sends],
            np.log(mean_bits / LEAST_MEAN)[streams],
            np.log(MAX_POWER_W * n / (12 * power_w))[streams],
            (1 - (n / self.places)[sends & short].sum() / self.subcarriers - power_w / MAX_POWER_W)[streams],
            1 - np.bincount(self.owner, power_w * sends) / MAX_POWER_W,
            1 - (n / self.places)[sends].sum() / self.subcarriers,
            1 - self._packed(n, sends & short) / self.subcarriers,
            self._server_margin(long_load, sends),
        ]

    def widths(self):
        """The least and the most subcarriers of each grant, before rounding."""
        return self.bits / (12 * self.top), np.minimum(self.bits / (12 * LOWEST), self.subcarriers)

    def optimum(self, starts=2, widths=None):
        """SLSQP from drawn starts, for each choice of which flows send at all. Infinite if none ends feasible."""
        fits = ~self.short | (self.widths()[0] <= self.widths()[1])
        all_local = self.keys["delay_tolerant.max_cpu_ghz"] * 1e9 >= self.bps * self.k1
        may_keep = ~self.required & (self.short | all_local)
        choices = [(True,) * int(fit) + (False,) * int(keep) for fit, keep in zip(fits, may_keep, strict=True)]
        runs = itertools.product(itertools.product(*choices), range(starts))
        return min(
            (self._descend(np.array(sends), seed, widths or self.widths()) for sends, seed in runs), default=math.inf
        )

    def _descend(self, sends, seed, widths):
        short, flows, rng = self.short, len(self.short), np.random.default_rng(seed)
        kept = self.keys["delay_tolerant.max_cpu_ghz"] * 1e9 / (self.bps * self.k1)
        least_x = np.where(self.required | short, 1, np.maximum(1 - kept, 0))
        low = np.r_[np.log(np.where(short & sends, widths[0], 1e-5)), least_x, np.full(flows, -30), -15]
        high = np.r_[
            np.log(np.where(short, widths[1], self.subcarriers)),
            np.ones(flows),
            np.full(flows, math.log(MAX_POWER_W)),
            12,
        ]
        start = np.r_[
            np.log(self.subcarriers * rng.uniform(0.2, 1, flows) / flows),
            rng.uniform(0.3, 0.95, flows),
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
