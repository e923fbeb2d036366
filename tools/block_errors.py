"""Measure the block error curves that `verify` uses, with Sionna's PUSCH chain.

    python -m tools.block_errors > twin/simulation/block_errors.csv # a quarter of an hour on one core
    python -m tools.block_errors tails                              # the shipped curves, below where they were fitted

Each curve is a normal distribution function of the SNR in dB, fitted by maximum likelihood to single blocks. The SNR is
the sum over four antennas.
"""

import sys

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.stats import norm

from edgetwin.twin.physics.ts38214 import Mcs, schemes_up_to, usable_block_bits
from edgetwin.twin.simulation.block_errors import WIDTHS, error_curve
from tools.pusch import block_bits, decodes

ANTENNAS, _BLOCK_ELEMENTS = 4, 144
_SCOUTS, _ROUNDS = 64, (128, 256)


def _lost(mcs: Mcs, blocks: int, snr_db: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    phases = np.exp(2j * np.pi * rng.random((len(snr_db), ANTENNAS)))
    return ~decodes(mcs, blocks, np.sqrt(10 ** (snr_db[:, None] / 10) / ANTENNAS) * phases, rng)


def _fitted(snr_db: np.ndarray, lost: np.ndarray) -> tuple[float, float]:
    def surprise(curve: np.ndarray) -> float:
        return -norm.logcdf(np.where(lost, 1, -1) * (curve[0] - snr_db) / curve[1]).sum()

    half_db, spread_db = minimize(surprise, [np.quantile(snr_db, lost.mean()), 0.5], bounds=[(-20, 50), (0.08, 5)]).x
    return half_db, spread_db


def curve(mcs: Mcs, blocks: int, rng: np.random.Generator) -> tuple[float, float, int]:
    """The SNR at which half of the blocks are lost, the spread, and the blocks sent. Later rounds aim at the slope."""
    snr_db = 10 * np.log10(2**mcs.bits_per_element - 1) + np.linspace(0.5, 6.5, _SCOUTS)
    lost = _lost(mcs, blocks, snr_db, rng)
    for count in _ROUNDS:
        half_db, spread_db = _fitted(snr_db, lost)
        more_db = half_db + max(spread_db, 0.15) * np.linspace(-1.5, 2.5, count)
        snr_db, lost = np.r_[snr_db, more_db], np.r_[lost, _lost(mcs, blocks, more_db, rng)]
    return *_fitted(snr_db, lost), len(lost)


def measure() -> None:
    print("bits_per_symbol,code_rate_x1024,blocks,block_bits,half_snr_db,spread_db,blocks_sent")
    # The two tables share most schemes.
    schemes = {mcs[2:]: mcs for mcs in (*schemes_up_to(7.41), *schemes_up_to(5.55))}
    for _, mcs in sorted(schemes.items()):
        for blocks in (width for width in WIDTHS if usable_block_bits(mcs, width * _BLOCK_ELEMENTS)):
            half_db, spread_db, sent = curve(mcs, blocks, np.random.default_rng([mcs.table, mcs.number, blocks]))
            scheme = f"{mcs.bits_per_symbol},{1024 * mcs.code_rate:g},{blocks},{block_bits(mcs, blocks)}"
            print(f"{scheme},{half_db:.2f},{spread_db:.3f},{sent}", flush=True)


def tails(sends: int = 4000, expected: float = 1e-3) -> None:
    for mcs in schemes_up_to(5.55)[::12]:
        for blocks in (1, 4):
            half_db, spread_db = error_curve(mcs, blocks)
            snr_db = np.full(sends, half_db + spread_db * norm.isf(expected))
            lost = [_lost(mcs, blocks, snr_db + more_db, np.random.default_rng(0)).sum() for more_db in (0, 0.5)]
            print(
                f"MCS {mcs.number} on {blocks}: where the curve says {expected * sends:g} of {sends}, {lost[0]} were "
                f"lost, and {lost[1]} at 0.5 dB more",
                flush=True,
            )


if __name__ == "__main__":
    torch.set_num_threads(1)
    tails() if sys.argv[1:] == ["tails"] else measure()
