"""How often a real receiver loses a transport block, as tools/block_errors.py measured it with Sionna.

The chance is Q((SNR - half) / spread) with all in dB, so each block meets a threshold that is normal about `half`.
"""

import csv
from functools import cache
from pathlib import Path

from edgetwin.twin.physics.ts38214 import Mcs

# In resource blocks. A wider transmission takes the curve of the next narrower, which is never better.
WIDTHS = (1, 2, 4, 8)


@cache
def _curves() -> dict[tuple[int, float, int], tuple[float, float]]:
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
        return {
            (int(row["bits_per_symbol"]), float(row["code_rate_x1024"]) / 1024, int(row["blocks"])): (
                float(row["half_snr_db"]),
                float(row["spread_db"]),
            )
            for row in csv.DictReader(file)
        }


def error_curve(mcs: Mcs, blocks: int) -> tuple[float, float]:
    """The combined SNR at which half of the blocks are lost, and the spread, in dB."""
    # The highest schemes cannot be used on one block of the usual size.
    widths = [width for width in WIDTHS if (mcs.bits_per_symbol, mcs.code_rate, width) in _curves()]
    measured = max((width for width in widths if width <= blocks), default=widths[0])
    return _curves()[mcs.bits_per_symbol, mcs.code_rate, measured]
