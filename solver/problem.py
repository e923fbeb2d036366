"""A snapshot and its scenario as plain arrays, which is all that the kernels and the actors see."""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from edgetwin.solver.cell.ergodic import log_excess_at, rate_table
from edgetwin.solver.grants import GrantChooser
from edgetwin.solver.obstacles import Obstacle, find_obstacle
from edgetwin.solver.records import Records, dtype_of, record_of
from edgetwin.twin.devices import MOST_CORES
from edgetwin.twin.errors import InputError
from edgetwin.twin.physics.channel import inverse_q
from edgetwin.twin.physics.interference import FREE, Channels
from edgetwin.twin.physics.link import LinkModel
from edgetwin.twin.physics.queues import slowest_service_slots
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.sections import Ap as ApSettings
from edgetwin.twin.snapshot import NO_AP, OWN_DEMANDS, Floats, Ints, Snapshot


class User:
    """As in the paper, URLLC packets are "short" and delay-tolerant ones "long". A service that it lacks is all 0."""

    short_per_slot: float  # URLLC packets a slot
    short_bits: float  # Bits in one of them
    short_clock: float  # Cycles a slot that compute them in time; infinite if it is too slow, 0 if it must offload
    long_bits_per_slot: float  # Delay-tolerant traffic

    # What its flows demand.
    short_cycles_per_bit: float  # k1
    short_clock_cost: float  # k0 k1 10^6: computing costs this many J/Mbit times (cycles a slot)^2
    half_loss: float  # The chance of loss allowed to the radio, and again to the server: epsilon / 2
    inverse_q: float  # The normal quantile of the part of it that is left for decoding
    fade_chance: float  # The part that is left for fades; 0 if the flow waits them out
    server_slots: float  # What the radio leaves of the deadline
    long_cycles_per_bit: float
    long_clock_cost: float
    max_long_clock: float  # Cycles a slot that it may spend on delay-tolerant work
    blocked: float  # 1 where the snapshot has an obstacle that no association overcomes: see obstacles.py

    # Its configured grant: see grants.py. All are 0 for a flow that may send in any slot.
    grant_period: float  # In slots
    grant_places: float  # How many such grants take turns on the same subcarriers
    grant_packets: float  # The most that one carries
    grant_bits: float  # Its transport block
    grant_airtime: float  # Slots on air for each packet
    grant_fewest: float  # Its narrowest width, in subcarriers
    grant_most: float  # Its widest
    grant_step: float  # Its width is a multiple of this
    grant_reserved: float  # The subcarriers that are set aside for all of the snapshot's grants, if any are
    least_server_slots: float  # The least among the snapshot's grants, which meet at the server
    least_half_loss: float  # Likewise
    longest_period: float
    largest_cycles: float  # Of a packet


class Ap:
    subcarriers: float  # How many it can hand out
    cycles_per_slot: float  # The speed of one core, S
    cores: float  # They share the load evenly
    max_load: float  # The share of the server that may be used
    fading_order: int  # M: a link's fading gain is Gamma(M, 1)
    rate_table: int  # Its place in `Problem.rate_tables`
    short_margin: float  # The factor on the SNR that URLLC needs: Phi, and what it allows for fades and interference
    short_order: int  # The fading order of a URLLC packet
    short_depth: float  # The fading gain that the margin allows for, at the rules' `fade_chance`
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

    efficiency: float  # The amplifier's
    max_j_per_slot: float  # What that draws at a device's power limit, times the slot
    awake_j_per_slot: float  # What the rest of the radio draws while it sends, likewise
    max_bits_per_hz: float  # Of the top modulation; infinite if there is none
    duty_exponent: float  # This and the next four are those of twin/physics/link.py
    uplink_share: float
    data_share: float
    gap: float
    block_subcarriers: float
    fade_chance: float  # That of the scenario's URLLC
    report_error_db: float  # The standard deviation of a true loss about the reported one
    outage_j_per_mbit: float  # What an association is taken to cost where it has no allocation
    burst_packets: float  # Long packets that arrive together
    shared_channels: int  # How many channels there are; 0 if no two APs need share one
    exact: int  # 1 for the exact allocator, 0 for the paper's


USER, AP, RULES = dtype_of(User), dtype_of(Ap), dtype_of(Rules)
_SHORT_DEMANDS, _LONG_DEMANDS = slice(4, 10), slice(10, 13)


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
    def blocked(self) -> bool:
        return bool(self.users["blocked"].any())

    @property
    def reserved_subcarriers(self) -> float:
        return float(self.users["grant_reserved"].max())

    @property
    def only_streams_interfere(self) -> bool:
        """On whole blocks, and all of them must be sent. Then interference/spectral.py tells whether a network fits."""
        if not (self.rules["block_subcarriers"][0] and self.shared_channels):
            return False
        users, short = self.users, self.users["short_bits"] > 0
        apart = (users["grant_reserved"] > 0) & (users["short_clock"] == 0) & (users["long_bits_per_slot"] == 0)
        return bool(np.where(short, apart, users["max_long_clock"] == 0).all())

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
        aps["short_margin"] *= 1 / rises if self.reserved_subcarriers else crests
        return self.with_own_bands()._replace(aps=aps)

    def with_error(self, error_db: float) -> "Problem":
        rules = self.rules.copy()
        rules["report_error_db"] = error_db
        return self._replace(rules=rules)


# A snapshot to associate, and its problem.
Case = tuple[Snapshot, Problem]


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
        radio, device = scenario.radio, scenario.device
        self.channels = channels = Channels.of(scenario, ap_names)
        if shared := channels.shared:
            _check_sharing(scenario)
        fixed = np.where(channels.fixed == FREE, FREE, channels.fixed - channels.numbers.start)
        aps = [scenario.with_server(name) for name in ap_names]
        self.link = link = LinkModel.of(scenario)
        self._last_traffic: tuple[object, Records] = None, np.empty(0, USER)
        self._fade_chance = link.error_chances(scenario.urllc.loss_probability, scenario.urllc.must_offload)[1]
        orders = tuple(sorted({link.fading_order(ap) for ap in aps}))
        self.rate_tables = _rate_tables(orders, link.max_bits_per_element)
        rows = [
            record_of(
                AP,
                subcarriers=ap.subcarriers,
                cycles_per_slot=ap.cycles_per_slot(radio),
                cores=MOST_CORES if scenario.server.shared else ap.cores,
                max_load=ap.max_load,
                fading_order=link.fading_order(ap),
                rate_table=orders.index(link.fading_order(ap)),
                **self._urllc_fields(ap, shared),
                uses_per_subcarrier=ap.subcarrier_hz * radio.slot_s * link.uplink_share,
                lowest_v=log_excess_at(link.fading_order(ap), link.max_bits_per_element, link.least_bits_per_element),
                noise_j_per_mbit=ap.noise_w_per_hz * 1e6,
                whole=ap.whole_subcarriers and not link.block_subcarriers,
                channel=channel,
            )
            for ap, channel in zip(aps, fixed.tolist(), strict=True)
        ]
        rules = record_of(
            RULES,
            efficiency=device.amplifier_efficiency,
            max_j_per_slot=device.max_power_w * radio.slot_s / device.amplifier_efficiency,
            awake_j_per_slot=device.radio_w * radio.slot_s,
            max_bits_per_hz=link.max_bits_per_element or math.inf,
            duty_exponent=link.duty_exponent(ap_names),
            uplink_share=link.uplink_share,
            data_share=link.data_share,
            gap=link.gap,
            block_subcarriers=link.block_subcarriers,
            fade_chance=self._fade_chance,
            report_error_db=scenario.channel.report_error_db,
            outage_j_per_mbit=scenario.outage.cost_j_per_mbit,
            burst_packets=scenario.burst_packets,
            shared_channels=len(channels.numbers) if shared else 0,
            exact=scenario.allocator == "exact",
        )
        self.aps, self.rules = np.array(rows, AP), np.array([rules], RULES)
        self.grants = GrantChooser.of(link, ap_names)
        self._usual = [scenario.demands_of(scenario.service(urllc)) for urllc in (False, True)]
        self._short, self._long = lru_cache(1024)(self._short_fields), lru_cache(1024)(self._long_fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.scenario, self.ap_names)

    def _urllc_fields(self, ap: ApSettings, shared: bool) -> dict[str, float]:
        link, chance = self.link, self._fade_chance
        margins = {"short_margin": link.urllc_margin(ap, shared, chance), "short_depth": link.fade_depth(ap, chance)}
        return margins | {"short_order": link.urllc_order(ap), "peak_order": link.peak_order(ap)}

    def _short_fields(self, per_slot: float, bits: float, demands: tuple[Any, ...]) -> tuple[float, ...]:
        """The clock is sized for every packet, because a deep fade outlasts the deadline."""
        deadline_ms, loss, work, must_offload, most_clock = demands
        slots, (errors, fades) = (
            int(self.scenario.whole_slots(np.array(deadline_ms))),
            self.link.error_chances(loss, must_offload),
        )
        clock = 0.0 if must_offload else bits * work / slowest_service_slots(per_slot, max(slots, 1), loss)
        if clock > most_clock or (clock and not slots):
            clock = 0.0 if self.link.always_sends else math.inf
        return clock, work, self.scenario.energy_coefficient * work * 1e6, loss / 2, inverse_q(errors), fades, slots - 1

    def _long_fields(self, demands: tuple[Any, ...]) -> tuple[float, ...]:
        return demands[2], self.scenario.energy_coefficient * demands[2] * 1e6, demands[4]

    @property
    def shared_channels(self) -> int:
        return int(self.rules["shared_channels"][0])

    def with_bands(self, part: Problem, aps: Ints, subcarriers: Floats) -> Problem:
        """A problem over these of its APs, with other bands. A grant's copies fade less apart on a narrower one."""
        rows = part.aps.copy()
        for row, m, count in zip(rows, aps.tolist(), subcarriers.tolist(), strict=True):
            ap, shared = self.scenario.ap.named(self.ap_names[m]), bool(self.shared_channels)
            narrowed = ap.model_copy(update={"subcarriers": count + part.reserved_subcarriers})
            fields = self._urllc_fields(narrowed, shared) | {"subcarriers": count}
            # The part's margin may hold more than the network's.
            fields["short_margin"] *= row["short_margin"] / self.aps["short_margin"][m]
            for name, value in fields.items():
                row[name] = value
        return part._replace(aps=rows)

    def _users(self, snapshot: Snapshot) -> Records:
        scenario, urllc = self.scenario, snapshot.urllc.tolist()
        own = scenario.demands(snapshot) if snapshot.has_own_demands or self.grants else None
        demands = zip(*(column.tolist() for column in own), strict=True) if own else map(self._usual.__getitem__, urllc)
        columns = (
            snapshot.owner.tolist(),
            urllc,
            (snapshot.rate_pps * scenario.radio.slot_s).tolist(),
            snapshot.packet_bits.tolist(),
        )
        # A service that a user lacks has the scenario's work, which divides nothing by zero.
        blank = [0.0] * 4 + [*self._short(1.0, 1.0, self._usual[1])[1:], *self._long(self._usual[0])]
        flows = [blank.copy() for _ in snapshot.first_flow]
        for user, short, per_slot, bits, demand in zip(*columns, demands, strict=True):
            if short:
                clock, *flows[user][_SHORT_DEMANDS] = self._short(per_slot, bits, demand)
                flows[user][:3] = per_slot, bits, clock
            else:
                flows[user][3], flows[user][_LONG_DEMANDS] = per_slot * bits, self._long(demand)
        rows = np.zeros((len(flows), USER.itemsize // 8))
        rows[:, : len(blank)] = flows
        users = rows.ravel().view(USER)
        if self.grants and own and any(urllc):
            for name, values in self.grants.fields(snapshot, own).items():
                users[name][snapshot.owner[snapshot.urllc]] = values
        return users

    def obstacle(self, snapshot: Snapshot) -> Obstacle | None:
        return find_obstacle(self.link, snapshot, self._users(snapshot))

    def problem_of(self, users: Records, loss_db: Floats) -> Problem:
        """Reserved grants leave the rest of each band to the streams."""
        aps = self.aps.view(np.uint8).copy().view(AP)
        if self.link.reserves_grants:
            aps["subcarriers"] = np.maximum(aps["subcarriers"] - users["grant_reserved"].max(), 1e-9)
        return Problem(users, aps, self.rules, loss_db, self.rate_tables)

    def _checked_users(self, snapshot: Snapshot) -> Records:
        """Grants and a shared server take long to work out, and the last snapshot often had the same traffic."""
        fields = (getattr(snapshot, name) for name in ("owner", "urllc", "rate_pps", "packet_bits", *OWN_DEMANDS))
        traffic = snapshot.aps, snapshot.group, *(None if field is None else field.tolist() for field in fields)
        known, users = self._last_traffic
        if traffic != known:
            if find_obstacle(self.link, snapshot, users := self._users(snapshot)):
                users["blocked"], users["short_clock"] = 1.0, math.inf
            self._last_traffic = traffic, users
        return users.copy()

    def problem(self, snapshot: Snapshot) -> Problem:
        users = self._checked_users(snapshot) if self.grants or self.scenario.server.shared else self._users(snapshot)
        loss_db = self.scenario.as_heard(snapshot).loss_db[snapshot.first_flow]
        return self.problem_of(users, np.ascontiguousarray(loss_db, dtype=np.float64))


def strongest(problem: Problem) -> Ints:
    return problem.loss_db.argmin(axis=1)


def seated(problem: Problem, ap: Ints) -> Ints:
    """Undo `reachable_or_none`: a user with no AP sits at one that is out of its reach."""
    return np.where(ap == NO_AP, problem.loss_db.argmax(axis=1), ap)


def reachable_or_none(problem: Problem, association: Ints) -> Ints:
    """Kernels let a user sit at an AP out of its reach, where it computes alone. Users see that as no AP."""
    return np.where(np.isfinite(problem.loss_db[np.arange(len(association)), association]), association, NO_AP)
