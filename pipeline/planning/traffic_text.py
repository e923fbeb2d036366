"""What a planner asks first of a network that must carry everything: its traffic, its band and its latency."""

from collections.abc import Mapping, Sequence
from typing import Any

from edgetwin.pipeline.display.terminal import print_table
from edgetwin.pipeline.planning.report import longest_latency, offloaded_mbps
from edgetwin.solver.plan import Plan
from edgetwin.twin.physics.link import Latency, LinkModel
from edgetwin.twin.scenario import Scenario

Row = Mapping[str, Any]
_PARTS = tuple(name.removesuffix("_ms") for name in Latency._fields)


def traffic_line(plan: Plan, scenario: Scenario) -> str:
    assert plan.allocation is not None
    latency = longest_latency(plan.snapshot, plan.allocation, LinkModel.of(scenario))
    within = f", URLLC within {latency['latency_ms']:.3g} ms of its {latency['deadline_ms']:g}" if latency else ""
    server = f" The shared server needs {cores:,} cores." if (cores := plan.allocation.server_cores) else ""
    return (
        f"the network carries all {offloaded_mbps(plan.snapshot, plan.allocation).sum():,.4g} Mbit/s{within}.{server}"
    )


def _times(latency: Row | None) -> list[str]:
    return [f"{latency[name]:.2f} ms" if latency else "-" for name in ("latency_ms", *Latency._fields)]


def print_traffic(report: Row, most_aps: int | None) -> None:
    """The APs that need most of their band go first."""
    aps = sorted(
        (row for row in report["usage"] if row["mbps"]), key=lambda row: (-row["least_band_share"], -row["mbps"])
    )
    print()
    print_table(
        ("AP", "carries", "least share of its band"),
        ((row["ap"], f"{row['mbps']:,.4g} Mbit/s", f"{row['least_band_share']:.0%}") for row in aps[:most_aps]),
    )
    print()
    print_table(
        ("service", "carries", "longest latency", *_PARTS),
        ((row["service"], f"{row['mbps']:,.4g} Mbit/s", *_times(row["latency"])) for row in report["services"]),
    )
    print()


def print_grants(flows: Sequence[Row]) -> None:
    if granted := [flow for flow in flows if flow.get("grant_blocks")]:
        print_table(
            ("user", "grant, blocks", "every", "MCS", "latency", *_PARTS),
            (
                (
                    flow["user"],
                    str(flow["grant_blocks"]),
                    f"{flow['grant_period_ms']:g} ms",
                    str(flow["mcs"]),
                    *_times(flow),
                )
                for flow in granted
            ),
        )
        print()
