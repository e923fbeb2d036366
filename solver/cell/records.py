"""The record of one user on one AP. short_flow.py and long_flow.py give the equations behind its symbols."""

from edgetwin.solver.records import dtype_of


class Link:
    """Energies are in J/Mbit, clocks in cycles a slot, and loads are shares of what the server may use.

    Energies of sending are what the amplifier draws. What the rest of the radio draws is in the `awake` fields.
    """

    user: int  # Its row in the problem
    ap: int  # Its column in the problem
    follows_price: int  # 1 if it trades subcarriers against load; 0 under the paper's rule
    clock_cost: float  # J/Mbit of delay-tolerant computing at a clock of 1; it grows with the clock squared
    efficiency: float  # The amplifier's
    fading_order: int  # The AP's
    rate_table: int  # Where its problem keeps the AP's table for ergodic.py; 0 for the paper's radio
    floor: float  # J/Mbit with the AP to itself: no allocation is lower
    ceiling: float  # J/Mbit above which its demand falls no further

    # The URLLC flow. `short_bits_per_slot` is 0 where there is none.
    short_clock: float  # The clock that meets the deadline on the device; 0 if it must offload
    short_bits_per_slot: float  # The traffic that it offers
    short_local: float  # J/Mbit of computing at that clock, L; infinite if it must offload
    short_clock_cost: float  # As `clock_cost`
    short_awake: float  # J/Mbit of the radio's own power while it sends
    short_fewest: float  # Subcarriers that hold a packet at the top modulation
    short_load: float  # Its load if it offloads every packet. Beside bursts it counts for less.
    short_max_load: float  # The highest load at which the server meets its deadline, rho_th
    short_max_t: float  # J/Mbit sent at the power limit
    short_noise: float  # J/Mbit sent for each unit of rho(n), at a fading gain of 1 or in the fade that it must bear
    short_a: float  # A in rho(n): the cost of a short block, in sqrt(subcarriers)
    short_b: float  # B in rho(n): the packet's size, in subcarriers at one nat a channel use
    short_useful: float  # Subcarriers at which rho(n), and so the power, is least
    short_least_rho: float  # rho(n) there, in subcarriers
    short_step: float  # With a configured grant, n is a multiple of this: see grant.py. Otherwise 0.
    short_shared: float  # 1; but 0 on reserved blocks, where it takes none of the band, and hears and causes nothing
    short_period: float  # The grant's, in slots
    short_places: float  # How many such grants take turns on the same subcarriers

    # The delay-tolerant flow. `long_cycles` is 0 where there is none.
    long_cycles: float  # Cycles a slot that it offers, w
    long_bits_per_slot: float  # The same traffic, in bits
    long_load: float  # Its load if it offloads everything
    long_least_x: float  # The share that it must offload to stay within its clock limit
    long_peak_t: float  # J/Mbit of sending at the power limit
    long_max_t: float  # The most of that which it can keep up beside its cell's grants
    long_e0: float  # The least J/Mbit that sending can cost, on unlimited bandwidth
    long_n0: float  # Subcarriers that carry the whole flow at one nat a channel use
    long_awake_n: float  # The radio's own J/Mbit for each subcarrier, where the band limits its bursts
    long_awake_t: float  # The same for each J/Mbit of sending, where the power limit does
    long_amplified: float  # 1 / (1 + that): the most of the radio's energy that goes into sending
    long_densest: float  # The most J/Mbit of sending for each subcarrier, where it sends whole blocks; else 0
    long_lowest_v: float  # The least ln(t / (x e0)) that its link carries

    # The question.
    level: float  # J/Mbit to meet, never below `held`
    held: float  # J/Mbit at which it stays while the rest of its cell is solved again; else 0

    # On a shared channel: see cell/least_power.py.
    rise: float  # The multiple of the thermal noise that `short_noise` and `long_e0` stand for
    crest: float  # The further factor that `short_noise` stands for
    emission_price: float  # What a unit of its emission costs the other cells
    emission_per_load: float  # How its emission grows as it offloads more at one level
    long_least_v: float  # The long flow is spread no thinner than this ln(t / (x e0))
    short_per_slot: float  # URLLC packets a slot
    duty_exponent: float  # See twin/physics/link.py

    # The answer.
    short_n: float  # URLLC subcarriers
    short_x: float  # The chance that a URLLC packet is offloaded
    short_t: float  # J/Mbit of sending one that is
    long_n: float  # Delay-tolerant subcarriers
    long_x: float  # The share of delay-tolerant packets offloaded
    long_t: float  # J/Mbit of sending, spread over the whole flow

    # Where the searches start next time; 0 for afresh.
    short_guess_n: float  # The last `short_n`
    short_guess_t: float  # The last `short_t`, as a share of the level
    short_guess_g: float  # The last fading threshold, at a fading order above 1
    long_guess_x: float  # The last `long_x`
    long_guess_v: float  # The last ln(t / (x e0)), for a radio that draws power of its own
    share_guess: float  # A dual-service user's last `long_x`
    split_guess: float  # A dual-service user's last ln(`short_t`)

    # Scratch space for branching on a dual-service user, in pricing.py.
    mode: int  # Its node in the tree of choices: see dual_user.py
    depths: int  # Bit d is set if the branch at depth d was on this link
    cheap_load: float  # Its load at the last price that was too low
    dear_load: float  # Its load at the last price that was too high


LINK = dtype_of(Link)
