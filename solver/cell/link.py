"""One user on one AP: the constants of its laws, and what it demands of the AP at an energy level."""

import math

import numpy as np

from edgetwin.solver.cell.dual_user import EITHER, dual_demand, short_cost
from edgetwin.solver.cell.fading import own_depth
from edgetwin.solver.cell.grant import describe_grant
from edgetwin.solver.cell.long_flow import computing, long_best_energy, long_demand, radio_cost, set_long
from edgetwin.solver.cell.records import Link
from edgetwin.solver.cell.server import limit_under_bursts, max_server_load, room_beside_grants
from edgetwin.solver.cell.short_flow import rho, set_short, short_best_energy, short_demand, useful_subcarriers
from edgetwin.solver.problem import Ap, Problem, Rules, User
from edgetwin.twin.jit import inner, linked

# Floors are raised by this much, so that rounding cannot put a user's own optimum out of its reach.
_FLOOR_MARGIN = 1 + 1e-9


@inner
def server_terms(user: User, ap: Ap, rules: Rules) -> tuple[float, float]:
    """R and w of the limit long load + w (this user's URLLC load) <= R, which keeps its deadline."""
    cycles = user.short_bits * user.short_cycles_per_bit
    if user.grant_period == 0:
        smooth = max_server_load(ap.cycles_per_slot * user.server_slots, cycles, user.half_loss)
        return limit_under_bursts(smooth, rules.burst_packets)
    # Dealing packets to the cores may leave one of them with the largest on top of its even share.
    largest = user.largest_cycles / ap.cycles_per_slot
    spare = user.least_server_slots - largest
    if spare <= 0:
        return 0.0, 1.0
    limit = user.half_loss ** (rules.burst_packets * cycles / ap.cycles_per_slot / (user.server_slots - largest))
    strictness = -rules.burst_packets * math.log(user.least_half_loss) * largest / spare
    most = room_beside_grants(spare, user.least_server_slots + user.longest_period, strictness)
    return limit, limit / most * user.grant_packets / (user.grant_period * user.short_per_slot)


@inner
def _describe_short(link: Link, user: User, ap: Ap, rules: Rules, noise: float) -> None:
    cycles = user.short_bits * user.short_cycles_per_bit
    limit, weight = server_terms(user, ap, rules)
    link.short_max_load = min(limit / ap.max_load, 1.0)
    # A weight below that share would let the true load pass the AP's cap.
    weight = max(weight, link.short_max_load)
    link.short_load = weight * user.short_per_slot * cycles / (ap.cycles_per_slot * ap.cores * ap.max_load)
    # The bits that are decoded at once, those that a slot on air stands for, and what a subcarrier of the band holds.
    bits, sent_bits, uses = user.short_bits, user.short_bits, ap.uses_per_subcarrier * rules.data_share
    if user.grant_period > 0:
        bits, sent_bits = user.grant_bits, user.short_bits / user.grant_airtime
        uses *= user.grant_places / rules.uplink_share
    link.short_max_t = 1e6 * rules.max_j_per_slot / sent_bits
    link.short_awake = 1e6 * rules.awake_j_per_slot / sent_bits
    link.short_fewest = bits / (uses * rules.max_bits_per_hz)
    link.short_noise = ap.short_margin * noise * uses / sent_bits
    if user.fade_chance != rules.fade_chance:
        link.short_noise *= ap.short_depth / own_depth(link, user.fade_chance, ap.short_order)
    link.short_a = user.inverse_q / math.sqrt(uses)
    link.short_b = bits * math.log(2) / uses
    link.short_useful = useful_subcarriers(link)
    link.short_least_rho = rho(link, link.short_useful)
    if user.grant_period > 0:
        describe_grant(link, user, user.grant_reserved or ap.subcarriers)
    link.floor = link.short_local
    link.ceiling = link.short_local if link.short_clock else (link.short_max_t + link.short_awake) * _FLOOR_MARGIN**2
    if link.short_max_load > 0:
        best = short_best_energy(link, link.short_useful if link.short_step else min(link.short_useful, ap.subcarriers))
        link.floor = min(best * _FLOOR_MARGIN, link.short_local)


@inner
def _describe_long(link: Link, user: User, ap: Ap, rules: Rules, noise: float) -> None:
    link.long_load = link.long_cycles / (ap.cycles_per_slot * ap.cores * ap.max_load)
    link.long_least_x = max(0.0, 1 - user.max_long_clock / link.long_cycles)
    link.long_max_t = 1e6 * rules.max_j_per_slot * rules.uplink_share / user.long_bits_per_slot
    link.long_peak_t = link.long_max_t
    link.long_densest = link.long_max_t / rules.block_subcarriers if rules.block_subcarriers else 0.0
    link.long_lowest_v = ap.lowest_v
    link.long_e0 = noise * math.log(2) / ap.fading_order
    link.long_awake_n = 1e6 * rules.awake_j_per_slot * rules.uplink_share / (user.long_bits_per_slot * ap.subcarriers)
    link.long_awake_t = rules.awake_j_per_slot / rules.max_j_per_slot
    link.long_amplified = 1 / (1 + link.long_awake_t)
    link.long_n0 = user.long_bits_per_slot * math.log(2) / (ap.uses_per_subcarrier * rules.data_share)
    unaided = computing(link, link.long_least_x) + radio_cost(link, 0.0, link.long_max_t * (link.long_least_x > 0))
    link.ceiling = (
        max(unaided, short_cost(link, link.long_least_x) if link.short_clock else link.ceiling) * _FLOOR_MARGIN
    )
    link.floor = max(link.floor, long_best_energy(link, ap.subcarriers, 0.0) * _FLOOR_MARGIN)


@inner
def forget(link: Link) -> None:
    """Drop the warm starts, so that an answer depends on its question alone."""
    link.short_guess_n = link.short_guess_t = link.long_guess_x = link.share_guess = link.split_guess = 0.0
    link.short_guess_g = link.long_guess_v = 0.0
    link.mode = EITHER
    set_short(link, 0.0, 0.0, 0.0)
    set_long(link, 0.0, 0.0, 0.0)


@linked
def describe_at(link: Link, problem: Problem, k: int, m: int, loss_db: float) -> None:
    """Make `link` that of user k on AP m, if their path loss were this."""
    user, ap, rules = problem.users[k], problem.aps[m], problem.rules[0]
    # A link out of reach gets a loss that nothing overcomes, which keeps infinities out of the searches.
    noise = ap.noise_j_per_mbit * math.exp(min(loss_db, 500.0) * math.log(10) / 10) / rules.efficiency
    noise *= rules.gap / rules.data_share
    link.user, link.ap, link.rise, link.crest = k, m, 1.0, 1.0
    link.short_bits_per_slot, link.long_bits_per_slot = user.short_per_slot * user.short_bits, user.long_bits_per_slot
    link.efficiency, link.fading_order = rules.efficiency, ap.fading_order
    link.short_per_slot, link.duty_exponent = user.short_per_slot, rules.duty_exponent
    tables = problem.rate_tables
    link.rate_table = np.int64(tables.ctypes.data) + ap.rate_table * tables.strides[0] if len(tables) else 0
    link.clock_cost, link.short_clock_cost = user.long_clock_cost, user.short_clock_cost
    link.short_clock, link.short_local = user.short_clock, link.short_clock_cost * user.short_clock**2
    if has_short(link) and link.short_clock == 0:
        link.short_local = math.inf
    link.long_cycles = user.long_bits_per_slot * user.long_cycles_per_bit
    link.floor = link.ceiling = link.held = link.short_load = link.long_load = link.long_least_x = 0.0
    link.long_awake_n = link.long_awake_t = link.long_least_v = link.long_densest = link.short_step = 0.0
    link.short_max_load, link.short_shared = 1.0, 0.0 if user.grant_reserved else 1.0
    # The paper's rule says nothing about coupled flows, so a dual-service user always gets the optimum.
    link.follows_price = rules.exact or is_dual(link)
    if link.short_clock == math.inf:
        link.floor = link.ceiling = math.inf
        return
    if has_short(link):
        _describe_short(link, user, ap, rules, noise)
    if link.long_cycles > 0:
        _describe_long(link, user, ap, rules, noise)
    forget(link)


@inner
def describe(link: Link, problem: Problem, k: int, m: int) -> None:
    describe_at(link, problem, k, m, problem.loss_db[k, m])


@inner
def has_short(link: Link) -> bool:
    return link.short_bits_per_slot > 0


@inner
def is_dual(link: Link) -> bool:
    return has_short(link) and link.long_cycles > 0


@inner
def subcarriers(link: Link) -> float:
    return link.short_shared * link.short_n + link.long_n


@inner
def load(link: Link) -> float:
    return link.short_x * link.short_load + link.long_x * link.long_load


@inner
def forced_max_load(link: Link) -> float:
    """The limit that this user puts on the server at its level, whatever it chooses."""
    return link.short_max_load if link.level < link.short_local else 1.0


@linked
def demand(link: Link, price: float) -> bool:
    """Meet `link.level` at the least subcarriers + price * load. At price 0 this is the paper's rule."""
    if link.level < link.floor:
        return False
    if not link.follows_price:
        price = 0.0
    if is_dual(link):
        return dual_demand(link, price)
    if has_short(link):
        return short_demand(link, price, link.short_local, link.short_max_t)
    return long_demand(link, price, link.long_least_x)
