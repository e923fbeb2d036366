"""What a URLLC deadline asks of a server, as a limit on a weighted sum of the loads. Loads are shares of the server."""

from edgetwin.twin.jit import inner


@inner
def max_server_load(cycles_in_time: float, packet_cycles: float, half_loss: float) -> float:
    """Highest utilisation at which a processor-sharing server still meets the URLLC deadline: equation (13)."""
    if cycles_in_time <= packet_cycles:
        return 0.0
    return half_loss ** (packet_cycles / (cycles_in_time - packet_cycles))


@inner
def limit_under_bursts(smooth_limit: float, burst_packets: float) -> tuple[float, float]:
    """R and w such that long load + w (short load) <= R keeps the URLLC target.

    This is the tangent, at no short load, to the convex limit that `queues.load_under_bursts` sets.
    """
    if burst_packets == 1:
        return smooth_limit, 1.0
    limit = smooth_limit**burst_packets
    return limit, burst_packets * smooth_limit ** (burst_packets - 1) - (burst_packets - 1) * limit


@inner
def room_beside_grants(spare_slots: float, window_slots: float, strictness: float) -> float:
    """The load of full grants at which a straight limit leaves nothing for long packets.

    A packet has `spare_slots`, less the grants' work in `window_slots`, for sharing its core with long packets. With
    y for that work over the spare time, the long load may be (1 - short load) exp(-strictness / (1 - y)). The line from
    exp(-strictness) down to the load given here stays below that. See docs/explanation/nr.md.
    """
    full = spare_slots / window_slots
    middle = 1 + strictness + full
    return 2 * full / (middle + (middle * middle - 4 * full) ** 0.5)
