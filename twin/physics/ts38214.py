"""The modulation and coding schemes (MCS) and the transport block sizes of 3GPP TS 38.214, for one layer."""

import math
from functools import cache
from typing import NamedTuple

# Each table's code rates x 1024, for each number of bits in a symbol: Tables 5.1.3.1-1 (to 64QAM) and -2 (to 256QAM).
_CODE_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}
# Table 5.1.3.2-1, in bytes.
_SMALL_BLOCK_BYTES = (
    *range(3, 25), *range(26, 49, 2), 51, 54, 57, 60, 63, 66, 69, 72, 76, 80, 84, 88, 92, 96, 101, 106, 111, 116, 123,
    129, 133, 141, 145, 149, 153, 157, 161, 165, 169, 177, 185, 193, 201, 209, 217, 225, 233, 241, 253, 261, 269, 277,
    285, 301, 309, 317, 325, 333, 341, 349, 357, 372, 388, 405, 421, 437, 453, 469, 478,
)  # fmt: skip
# Sionna's encoder takes no lower code rate, so no block errors were measured there, and those schemes are not used.
_LOWEST_CODE_RATE = 0.2
_HIGHEST_CODE_RATE = 0.95
# A cap is written to two decimals, so 5.55 allows the scheme that carries 5.5547.
_CAP_ROUNDING = 0.005


class Mcs(NamedTuple):
    table: int
    number: int  # Its index in that table
    bits_per_symbol: int
    code_rate: float

    @property
    def bits_per_element(self) -> float:
        return self.bits_per_symbol * self.code_rate


def mcs_table(table: int) -> tuple[Mcs, ...]:
    rows = ((bits, rate / 1024) for bits, rates in _CODE_RATES[table].items() for rate in rates)
    return tuple(Mcs(table, number, *row) for number, row in enumerate(rows))


@cache
def schemes_up_to(max_bits_per_element: float) -> tuple[Mcs, ...]:
    """Those that a link with this cap uses, lowest first. Above 64QAM they are of the second table."""
    most = max_bits_per_element + _CAP_ROUNDING
    table = mcs_table(2 if most >= mcs_table(2)[22].bits_per_element else 1)
    return tuple(mcs for mcs in table if mcs.code_rate >= _LOWEST_CODE_RATE and mcs.bits_per_element <= most)


def transport_block_bits(mcs: Mcs, elements: int) -> int:
    """What so many data elements carry, after the checksums: clause 5.1.3.2."""
    bits = elements * mcs.bits_per_element
    if bits <= 3824:
        step = 2 ** max(3, math.floor(math.log2(max(bits, 1))) - 6)
        return next(8 * size for size in _SMALL_BLOCK_BYTES if 8 * size >= step * (bits // step))
    step = 2 ** (math.floor(math.log2(bits - 24)) - 5)
    checked = max(3840, step * math.floor((bits - 24) / step + 0.5)) + 24
    code_blocks = math.ceil(checked / (3816 if mcs.code_rate <= 1 / 4 else 8424)) if checked > 3840 else 1
    return 8 * code_blocks * math.ceil(checked / (8 * code_blocks)) - 24


def usable_block_bits(mcs: Mcs, elements: int) -> int:
    """0 where the block and its checksum pass the code rate above which a receiver need not decode: clause 5.1.3."""
    bits = transport_block_bits(mcs, elements)
    return bits if bits + (16 if bits <= 3824 else 24) <= _HIGHEST_CODE_RATE * elements * mcs.bits_per_symbol else 0
