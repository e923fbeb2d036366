"""Sionna's PUSCH chain as one call: LDPC, QAM, pilots, least-squares channel estimation and LMMSE combining.

It needs `pip install sionna-no-rt`. Nothing that edgetwin installs imports this.
"""

import warnings
from functools import cache
from typing import Any

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.nr import PUSCHConfig, PUSCHReceiver, PUSCHTransmitter

from edgetwin.twin.physics.ts38214 import Mcs

_BLOCKS_AT_ONCE = 512


@cache
def _chain(mcs: Mcs, blocks: int) -> tuple[Any, Any]:
    pusch = PUSCHConfig()
    pusch.carrier.subcarrier_spacing, pusch.carrier.n_size_grid = 30, blocks
    # Two of a slot's 14 symbols are pilots.
    pusch.dmrs.additional_position = 1
    pusch.tb.mcs_table, pusch.tb.mcs_index = mcs.table, mcs.number
    with warnings.catch_warnings(action="ignore"):
        transmitter = PUSCHTransmitter(pusch)
        return transmitter, PUSCHReceiver(transmitter)


def block_bits(mcs: Mcs, blocks: int) -> int:
    return int(_chain(mcs, blocks)[0](1)[1].shape[-1])


@torch.no_grad()
def decodes(mcs: Mcs, blocks: int, channel: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Send a transport block through each row of `channel` [sends, antennas], and say which came through whole.

    The channel is flat over the slot, and the noise has unit power, so an entry's square is that antenna's SNR.
    """
    (transmitter, receiver), results = _chain(mcs, blocks), []
    config.seed = int(rng.integers(2**31))
    for part in np.array_split(channel, -(-len(channel) * blocks // _BLOCKS_AT_ONCE)):
        grid, bits = transmitter(len(part))
        heard = torch.tensor(part, dtype=grid.dtype)[:, None, :, None, None] * grid
        noise = rng.normal(0, 0.5**0.5, (*heard.shape, 2)).astype(np.float32)
        decoded = receiver(heard + torch.view_as_complex(torch.from_numpy(noise)), torch.tensor(1.0))
        results.append((decoded == bits).all(dim=-1).reshape(-1).numpy())
    return np.concatenate(results)
