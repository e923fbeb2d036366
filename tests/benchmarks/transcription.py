"""Table II of the paper as it is written: bisections on the level, the subcarriers and the offloading, compiled.

It uses the paper's precisions (1e-10 J/bit and 1e-3 subcarriers) and 1e-4 for the one that the paper leaves open. The
paper does not say how to find the power for an ergodic rate; here it is a table look-up, the cheapest way there is.
It shares no code with the solver.
"""

import math

import numba
import numpy as np
from scipy.special import exp1
from scipy.stats import norm

SLOT_S, SUBCARRIER_HZ, NOISE_W_PER_HZ, MAX_POWER_W = 0.125e-3, 120e3, 10**-20.4, 10**-0.7
K0, CYCLES_PER_BIT, MAX_CLOCK, URLLC_CLOCK, USEFUL_SUBCARRIERS = 1e-15, 330 / 8, 5000.0, 5280.0, 41.178
INVERSE_Q = norm.isf(0.5e-7)
SIGMA_ETA, SIGMA_N, SIGMA_X = 1e-10, 1e-3, 1e-4

_SNR = np.geomspace(2e-3, 1e18, 20_000)
_NATS = np.exp(1 / _SNR) * exp1(1 / _SNR)
_LOG_NATS = np.linspace(math.log(_NATS[0]), math.log(_NATS[-1]), 20_000)
_LOG_SNR_PER_NAT = np.interp(_LOG_NATS, np.log(_NATS), np.log(_SNR / _NATS))


@numba.njit
def long_power_w(x, subcarriers, gain, bits_per_s):
    if x <= 0:
        return 0.0
    nats = x * bits_per_s * math.log(2) / (subcarriers * SUBCARRIER_HZ)
    position = max((math.log(nats) - _LOG_NATS[0]) / (_LOG_NATS[1] - _LOG_NATS[0]), 0.0)
    i = int(position)
    if i >= len(_LOG_NATS) - 1:
        return 1e30 * nats
    per_nat = math.exp(_LOG_SNR_PER_NAT[i] + (position - i) * (_LOG_SNR_PER_NAT[i + 1] - _LOG_SNR_PER_NAT[i]))
    return nats * per_nat * subcarriers * SUBCARRIER_HZ * NOISE_W_PER_HZ / gain


@numba.njit
def long_energy(x, subcarriers, gain, bits_per_s):
    clock = (1 - x) * bits_per_s * SLOT_S * CYCLES_PER_BIT
    return (1 - x) * K0 * clock**2 * CYCLES_PER_BIT + long_power_w(x, subcarriers, gain, bits_per_s) / bits_per_s


@numba.njit
def best_long(subcarriers, gain, bits_per_s):
    least = max(0.0, 1 - MAX_CLOCK / (bits_per_s * SLOT_S * CYCLES_PER_BIT))
    if long_power_w(least, subcarriers, gain, bits_per_s) > MAX_POWER_W:
        return math.inf, 1.0
    low, high = least, 1.0
    while high - low > SIGMA_X:
        middle = (low + high) / 2
        if long_power_w(middle, subcarriers, gain, bits_per_s) <= MAX_POWER_W:
            low = middle
        else:
            high = middle
    low, high = least, low
    while high - low > SIGMA_X:
        middle = (low + high) / 2
        if long_energy(middle + 1e-7, subcarriers, gain, bits_per_s) < long_energy(
            middle, subcarriers, gain, bits_per_s
        ):
            low = middle
        else:
            high = middle
    return long_energy(low, subcarriers, gain, bits_per_s), low


@numba.njit
def best_short(subcarriers, gain, bits):
    uses, local_j = subcarriers * SUBCARRIER_HZ * SLOT_S, K0 * URLLC_CLOCK**2 * bits * CYCLES_PER_BIT
    exponent = min(INVERSE_Q / math.sqrt(uses) + bits * math.log(2) / uses, 200.0)
    varrho = subcarriers * SUBCARRIER_HZ * NOISE_W_PER_HZ / gain * math.expm1(exponent)
    ratio = varrho * SLOT_S / local_j
    threshold = max(varrho / MAX_POWER_W, (ratio + math.sqrt(ratio**2 + 4 * ratio)) / 2)
    x = math.exp(-threshold)
    return ((1 - x) * local_j + x * varrho / threshold * SLOT_S) / bits, x


@numba.njit
def best_at(subcarriers, urllc, gain, rate_pps, bits):
    return best_short(subcarriers, gain, bits) if urllc else best_long(subcarriers, gain, rate_pps * bits)


@numba.njit
def solve_cell(urllc, rate_pps, bits, loss_db, max_subcarriers, cpu_hz):
    """The cell's energy in J/Mbit."""
    if len(urllc) == 0:
        return 0.0
    gain, short_cycles = 10 ** (-loss_db / 10), 256 * CYCLES_PER_BIT
    max_load = 0.5e-7 ** (short_cycles / (cpu_hz * SLOT_S * 7 - short_cycles))
    clocks = np.where(urllc, URLLC_CLOCK, MAX_CLOCK)
    top = (K0 * clocks**2 * CYCLES_PER_BIT + MAX_POWER_W / np.where(urllc, bits / SLOT_S, rate_pps * bits)).max()
    low, high = 0.0, top
    while high - low > SIGMA_ETA:
        level, used, load, limit, met = (low + high) / 2, 0.0, 0.0, 1.0, True
        for k in range(len(urllc)):
            clock = URLLC_CLOCK if urllc[k] else rate_pps[k] * bits[k] * SLOT_S * CYCLES_PER_BIT
            if K0 * clock**2 * CYCLES_PER_BIT <= level and (urllc[k] or clock <= MAX_CLOCK):
                continue
            few, many = 0.0, min(USEFUL_SUBCARRIERS, max_subcarriers) if urllc[k] else max_subcarriers
            while many - few > SIGMA_N:
                middle = (few + many) / 2
                if best_at(middle, urllc[k], gain[k], rate_pps[k], bits[k])[0] < level:
                    many = middle
                else:
                    few = middle
            energy, x = best_at(many, urllc[k], gain[k], rate_pps[k], bits[k])
            if energy > level:
                met = False
                break
            used, load = used + many, load + x * rate_pps[k] * bits[k] * CYCLES_PER_BIT / cpu_hz
            limit = max_load if urllc[k] else limit
        if met and used <= max_subcarriers and load <= limit:
            high = level
        else:
            low = level
    return 1e6 * high if high < top else math.inf


def evaluate(snapshot, association, scenario):
    """One evaluation of an association: every AP's cell."""
    energies = []
    for m in range(len(snapshot.aps)):
        own = association == m
        flows = snapshot.urllc[own], snapshot.rate_pps[own], snapshot.packet_bits[own], snapshot.loss_db[own, m]
        energies.append(solve_cell(*flows, float(scenario.ap.subcarriers), scenario.ap.cpu_ghz * 1e9))
    return max(energies)
