"""Delay laws of the local queue and of the AP's server. Time is in slots."""

import math
from decimal import Decimal, localcontext
from functools import lru_cache


def local_wait_tail(arrivals_per_slot: float, service_slots: int, wait_slots: int) -> float:
    """Pr{wait > wait_slots} in a Geo/D/1 queue served in order: equation (6) of the paper.

    The sum alternates and the tail is tiny, so floats would cancel to noise.
    """
    if service_slots == 1:
        return 0.0
    if arrivals_per_slot * service_slots >= 1:
        return 1.0
    with localcontext(prec=60 + wait_slots):
        p = Decimal(arrivals_per_slot)
        ratio = -p * (1 - p) ** (service_slots - 1)
        total = sum(
            ratio**n * math.comb(wait_slots + n - n * service_slots, n) for n in range(wait_slots // service_slots + 1)
        )
        return max(0.0, float(1 - (1 - p * service_slots) / (1 - p) ** (wait_slots + 1) * total))


@lru_cache(maxsize=4096)
def slowest_service_slots(arrivals_per_slot: float, deadline_slots: int, loss_probability: float) -> int:
    """Most whole slots per packet at which the local queue still meets the deadline. One always does."""
    meets, misses = 1, deadline_slots + 1
    while misses - meets > 1:
        slots = (meets + misses) // 2
        if local_wait_tail(arrivals_per_slot, slots, deadline_slots - slots) <= loss_probability:
            meets = slots
        else:
            misses = slots
    return meets


def server_delay_tail(load: float, server_cycles_per_slot: float, packet_cycles: float, delay_slots: float) -> float:
    """Pr{delay > delay_slots} of a short packet in a processor-sharing server: equation (9), an approximation."""
    sharers = server_cycles_per_slot * delay_slots / packet_cycles - 1
    return 1.0 if sharers <= 0 or load >= 1 else float(load**sharers)


def load_under_bursts(short_load: float, long_load: float, burst_packets: int) -> float:
    """The load of smooth traffic whose queue has the same tail as this one's. See docs/explanation/verification.md."""
    if burst_packets == 1 or short_load + long_load >= 1:
        return short_load + long_load
    return short_load + (1 - short_load) * (long_load / (1 - short_load)) ** (1 / burst_packets)
