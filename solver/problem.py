"""A snapshot and its scenario as plain arrays, which is all that the kernels and the actors see."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from edgetwin.solver.cell.ergodic import log_excess_at, rate_table
from edgetwin.solver.grants import GrantChooser
from edgetwin.solver.records import Records, dtype_of, record_of
from edgetwin.twin.errors import InputError
from edgetwin.twin.physics.channel import inverse_q
from edgetwin.twin.physics.interference import FREE, Channels
from edgetwin.twin.physics.link import LinkModel
from edgetwin.twin.physics.queues import slowest_service_slots
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Floats, Ints, Snapshot


class User:
    """As in the paper, URLLC packets are "short" and delay-tolerant ones "long". A service that it lacks is all 0."""

    short_per_slot: float  # URLLC packets a slot
    short_bits: float  # Bits in one of them
    short_clock: float  # Cycles a slot that compute them in time; infinite if it is too slow, 0 if it must offload
    long_bits_per_slot: float  # Delay-tolerant traffic

    # Its configured grant: see grants.py. All are 0 for a flow that may send in any slot.
    grant_period: float  # In slots
    grant_places: float  # How many such grants take turns on the same subcarriers
    grant_packets: float  # The most that one carries
    grant_bits: float  # Its transport block
    grant_airtime: float  # Slots on air for each packet
    grant_fewest: float  # Its narrowest width, in subcarriers
    grant_most: float  # Its widest
    grant_step: float  # Its width is a multiple of this
    server_slots: float  # What the radio leaves of the deadline
    least_server_slots: float  # The least of that among the snapshot's grants, which meet at the server
    longest_period: float  # Likewise
    largest_bits: float  # Of a packet, likewise


class Ap:
    subcarriers: float  # How many it can hand out
    cycles_per_slot: float  # The speed of one core, S
    cores: float  # They share the load evenly
    max_load: float  # The share of the server that may be used
    fading_order: int  # M: a link's fading gain is Gamma(M, 1)
    rate_table: int  # Its place in `Problem.rate_tables`
    short_margin: float  # The factor on the SNR that URLLC needs: Phi, and what it allows for fades and interference
    uses_per_subcarrier: float  # Hertz times seconds that one subcarrier has in the uplink for each slot: W T, or less
    lowest_v: float  # The least ln(energy of a bit / the least) at which a stream may send: see cell/long_flow.py
    peak_order: int  # See twin/physics/link.py
    noise_j_per_mbit: float  # The noise density N0, times 10^6
    weight: float  # Scratch for pricing.py: the price of load, in the AP's subcarriers per load limit
    slope: float  # Scratch: how ln(load / subcarriers used) last moved with ln(weight)
    log_price: float  # Scratch for cell/least_power.py: ln(the price of emission)
    whole: int  # 1 if a flow must have a whole number of subcarriers
    channel: int  # Its fixed channel, counted from 0, or FREE
    undecided: int  # Scratch: the place in the cell of the dual-service user to branch on, or -1


class Rules:
    """What holds for every user and AP."""

    short_cycles_per_bit: float  # k1
    long_cycles_per_bit: float
    short_clock_cost: float  # k0 k1 10^6: computing costs this many J/Mbit times (cycles a slot)^2
    long_clock_cost: float
    efficiency: float  # The amplifier's
    max_j_per_slot: float  # What that draws at a device's power limit, times the slot
    awake_j_per_slot: float  # What the rest of the radio draws while it sends, likewise
    max_bits_per_hz: float  # Of the top modulation; infinite if there is none
    duty_exponent: float  # This and the next four are those of twin/physics/link.py
    uplink_share: float
    data_share: float
    gap: float
    block_subcarriers: float
    max_long_clock: float  # Cycles a slot that a device may spend on delay-tolerant work
    half_loss: float  # The chance of loss allowed to the radio, and again to the server: epsilon / 2
    inverse_q: float  # The normal quantile of the part of it that is left for decoding
    server_slots: float  # The deadline, less the slot spent on sending; for flows without a grant
    report_error_db: float  # The standard deviation of a true loss about the reported one
    outage_j_per_mbit: float  # What an association is taken to cost where it has no allocation
    burst_packets: float  # Long packets that arrive together
    shared_channels: int  # How many channels there are; 0 if no two APs need share one
    exact: int  # 1 for the exact allocator, 0 for the paper's


USER, AP, RULES = dtype_of(User), dtype_of(Ap), dtype_of(Rules)


class Problem(NamedTuple):
    users: Records  # A User for each user, in order of first appearance
    aps: Records  # An Ap for each AP
    rules: Records  # One Rules
    loss_db: Floats  # [users, aps], as reported; infinite out of reach, and to an AP that is down
    rate_tables: Floats  # Those of cell/ergodic.py that its APs need; none for the paper's radio

    @property
    def error_db(self) -> float:
        return float(self.rules["report_error_db"][0])

    @property
    def outage_j_per_mbit(self) -> float:
        return float(self.rules["outage_j_per_mbit"][0])

    @property
    def shared_channels(self) -> int:
        return int(self.rules["shared_channels"][0])

    @property
    def misses_frame(self) -> bool:
        """Whether a flow that must send is late before it reaches the server, so that no association is feasible."""
        users = self.users
        if not self.rules["block_subcarriers"][0]:
            return False
        return bool(((users["grant_period"] > 0) & (users["server_slots"] == 0) & (users["short_clock"] == 0)).any())

    def part(self, users: Ints, aps: Ints) -> "Problem":
        return self._replace(users=self.users[users], aps=self.aps[aps], loss_db=self.loss_db[np.ix_(users, aps)])

    def cell(self, users: Ints, m: int) -> "Problem":
        return self.part(users, np.array([m]))

    def with_own_bands(self) -> "Problem":
        """The same network without interference, which is never worse."""
        rules = self.rules.copy()
        rules["shared_channels"] = 0
        return self._replace(rules=rules)

    def with_noise(self, rises: Floats, crests: Floats | float = 1.0) -> "Problem":
        """Separate cells, each with this multiple of its thermal noise, and that times its crest for URLLC."""
        aps = self.aps.copy()
        aps["noise_j_per_mbit"] *= rises
        aps["short_margin"] *= crests
        return self.with_own_bands()._replace(aps=aps)

    def with_error(self, error_db: float) -> "Problem":
        rules = self.rules.copy()
        rules["report_error_db"] = error_db
        return self._replace(rules=rules)


# A snapshot to associate, and its problem.
Case = tuple[Snapshot, Problem]


def _short_clock(link: LinkModel, per_slot: float, bits: float) -> float:
    """Sized for every packet, because a deep fade outlasts the deadline."""
    scenario, urllc = link.scenario, link.scenario.urllc
    if urllc.must_offload:
        return 0.0
    slots = slowest_service_slots(per_slot, scenario.deadline_slots, urllc.loss_probability)
    clock = bits * scenario.cycles_per_bit(urllc=True) / slots
    return clock if clock <= scenario.max_cycles_per_slot(urllc=True) else 0.0 if link.sends_in_fades else np.inf


def _check_sharing(scenario: Scenario) -> None:
    if scenario.allocator == "paper":
        raise InputError(
            "The paper's allocator has no rule for shared channels. Use allocator=exact, "
            "or give each AP a channel of its own."
        )


@cache
def _rate_tables(orders: tuple[int, ...], max_bits_per_hz: float | None) -> Floats:
    """Kept for good, since links point into them."""
    if orders == (1,) and max_bits_per_hz is None:
        return np.empty((0, *rate_table().shape))
    return np.array([rate_table(order, max_bits_per_hz) for order in orders])


class Network:
    """What the snapshots of one scenario share, worked out once."""

    _last: "Network | None" = None

    @classmethod
    def of(cls, scenario: Scenario, ap_names: tuple[str, ...]) -> "Network":
        """For a caller that gets one snapshot at a time. A scenario is frozen, so the last network may serve again."""
        if not ((last := cls._last) and last.scenario is scenario and last.ap_names == ap_names):
            last = cls._last = cls(scenario, ap_names)
        return last

    def __init__(self, scenario: Scenario, ap_names: tuple[str, ...]) -> None:
        self.scenario, self.ap_names = scenario, ap_names
        radio, device, half_loss = scenario.radio, scenario.device, scenario.urllc.loss_probability / 2
        self.channels = channels = Channels.of(scenario, ap_names)
        if shared := channels.shared:
            _check_sharing(scenario)
        fixed = np.where(channels.fixed == FREE, FREE, channels.fixed - channels.numbers.start)
        aps = [scenario.ap.named(name) for name in ap_names]
        self.link = link = LinkModel.of(scenario)
        orders = tuple(sorted({link.fading_order(ap) for ap in aps}))
        self.rate_tables = _rate_tables(orders, link.max_bits_per_element)
        rows = [
            record_of(
                AP,
                subcarriers=ap.subcarriers,
                cycles_per_slot=ap.cycles_per_slot(radio),
                cores=ap.cores,
                max_load=ap.max_load,
                fading_order=link.fading_order(ap),
                rate_table=orders.index(link.fading_order(ap)),
                short_margin=link.urllc_margin(ap, shared),
                uses_per_subcarrier=ap.subcarrier_hz * radio.slot_s * link.uplink_share,
                lowest_v=log_excess_at(link.fading_order(ap), link.max_bits_per_element, link.least_bits_per_element),
                peak_order=link.peak_order(ap),
                noise_j_per_mbit=ap.noise_w_per_hz * 1e6,
                whole=ap.whole_subcarriers and not link.block_subcarriers,
                channel=channel,
            )
            for ap, channel in zip(aps, fixed.tolist(), strict=True)
        ]
        rules = record_of(
            RULES,
            short_cycles_per_bit=scenario.cycles_per_bit(urllc=True),
            long_cycles_per_bit=scenario.cycles_per_bit(urllc=False),
            short_clock_cost=scenario.energy_coefficient * scenario.cycles_per_bit(urllc=True) * 1e6,
            long_clock_cost=scenario.energy_coefficient * scenario.cycles_per_bit(urllc=False) * 1e6,
            efficiency=device.amplifier_efficiency,
            max_j_per_slot=device.max_power_w * radio.slot_s / device.amplifier_efficiency,
            awake_j_per_slot=device.radio_w * radio.slot_s,
            max_bits_per_hz=link.max_bits_per_element or math.inf,
            duty_exponent=link.duty_exponent(ap_names),
            uplink_share=link.uplink_share,
            data_share=link.data_share,
            gap=link.gap,
            block_subcarriers=link.block_subcarriers,
            max_long_clock=scenario.max_cycles_per_slot(urllc=False),
            half_loss=half_loss,
            inverse_q=inverse_q(link.decoding_errors),
            server_slots=scenario.deadline_slots - 1,
            report_error_db=scenario.channel.report_error_db,
            outage_j_per_mbit=scenario.outage.cost_j_per_mbit,
            burst_packets=scenario.delay_tolerant.burst_packets,
            shared_channels=len(channels.numbers) if shared else 0,
            exact=scenario.allocator == "exact",
        )
        self.aps, self.rules = np.array(rows, AP), np.array([rules], RULES)
        self.grants = GrantChooser.of(link, ap_names)

    @property
    def shared_channels(self) -> int:
        return int(self.rules["shared_channels"][0])

    def with_bands(self, part: Problem, aps: Ints, subcarriers: Floats) -> Problem:
        """A problem over these of its APs, with other bands. A grant's copies fade less apart on a narrower one."""
        rows = part.aps.copy()
        for row, m, count in zip(rows, aps.tolist(), subcarriers.tolist(), strict=True):
            ap = self.scenario.ap.named(self.ap_names[m]).model_copy(update={"subcarriers": count})
            row["subcarriers"], row["peak_order"] = count, self.link.peak_order(ap)
            row["short_margin"] = self.link.urllc_margin(ap, bool(self.shared_channels))
        return part._replace(aps=rows)

    def problem(self, snapshot: Snapshot) -> Problem:
        traffic = [[0.0, 0.0, 0.0, 0.0] for _ in snapshot.first_flow]
        per_slot = snapshot.rate_pps * self.scenario.radio.slot_s
        columns = (snapshot.owner, snapshot.urllc, per_slot, snapshot.packet_bits)
        for user, urllc, rate, bits in zip(*(column.tolist() for column in columns), strict=True):
            if urllc:
                traffic[user][:3] = rate, bits, _short_clock(self.link, rate, bits)
            else:
                traffic[user][3] = rate * bits
        rows = np.zeros((len(traffic), USER.itemsize // 8))
        rows[:, :4] = traffic
        users = rows.ravel().view(USER)
        if self.grants and snapshot.urllc.any():
            for name, values in self.grants.fields(snapshot).items():
                users[name][snapshot.owner[snapshot.urllc]] = values
        loss_db = np.ascontiguousarray(self.scenario.as_heard(snapshot).loss_db[snapshot.first_flow], dtype=np.float64)
        aps = self.aps.view(np.uint8).copy().view(AP)
        return Problem(users, aps, self.rules, loss_db, self.rate_tables)


def strongest(problem: Problem) -> Ints:
    return problem.loss_db.argmin(axis=1)


def seated(problem: Problem, ap: Ints) -> Ints:
    """Undo `reachable_or_none`: a user with no AP sits at one that is out of its reach."""
    return np.where(ap == NO_AP, problem.loss_db.argmax(axis=1), ap)


def reachable_or_none(problem: Problem, association: Ints) -> Ints:
    """Kernels let a user sit at an AP out of its reach, where it computes alone. Users see that as no AP."""
    return np.where(np.isfinite(problem.loss_db[np.arange(len(association)), association]), association, NO_AP)
