"""Sizes past which a command refuses at once, rather than run out of memory or time."""

import math

from edgetwin.twin.errors import InputError

FLOWS = 50_000
APS = 5_000
FLOW_AP_PAIRS = 50_000_000
STREAMED_FILE_BYTES = 20 * 10**9
LOADED_FILE_BYTES = 500 * 10**6
SETTINGS_FILE_BYTES = 10**6
LINE_BYTES = 10**7
COLUMNS = 100_000
NESTING_LEVELS = 32
COUNT = 10**7  # Of snapshots, steps, episodes, epochs and the like
UNSORTED_ROWS = 500_000
RESAMPLED_READINGS = 50_000_000
WORKBOOK_CELLS = 25_000_000
EXHAUSTIVE_ASSOCIATIONS = 2**22
EXPLORED_CANDIDATES = 100_000
MLP_INPUTS = 200_000
REPLAY_BYTES = 2 * 10**9
TRIALS = 5_000
FITTED_APS = 500
FITTED_PAIRS = 60_000_000  # Of a row and an AP
MAP_PAIRS = 50_000_000  # Of a cell and an AP
CANDIDATES = 200
GROUPS = 100
WALLS = 10_000
LINK_WALL_PAIRS = 2 * 10**9  # In one snapshot
GRID_POINTS = 100_000
DESIGN_FAILURES = 500
DESIGN_LINKS = 50_000_000  # In all of a search's snapshots


def check_count(count: int, what: str) -> None:
    if count > COUNT:
        raise InputError(f"{what} is {count:,}, past the limit of {COUNT:,}. Lower it, or split the work by seed.")


def check_columns(count: int, where: object) -> None:
    if count > COLUMNS:
        raise InputError(
            f"{where}: {count:,} columns is past the limit of {COLUMNS:,}. Give each place or reading a row of its own."
        )


def too_deep(where: object) -> InputError:
    return InputError(f"{where}: values are nested past the limit of {NESTING_LEVELS} levels. Flatten them.")


def check_network_size(flows: int, aps: int, where: str) -> None:
    if flows > FLOWS or aps > APS or flows * aps > FLOW_AP_PAIRS:
        raise InputError(
            f"{where}: {flows:,} or more flows on {aps:,} APs is past the limit of {FLOWS:,} flows, {APS:,} APs or "
            f"{FLOW_AP_PAIRS:,} pairs of them in one snapshot. Split the network into districts."
        )


def check_walls(links: int, walls: int, where: object) -> None:
    if links * walls > LINK_WALL_PAIRS:
        raise InputError(
            f"{where}: {walls:,} walls and {links:,} links is past the limit of {LINK_WALL_PAIRS:,} pairs in one "
            "snapshot. Split the network into halls."
        )


def check_map_size(cells: int, aps: int, where: object, mend: str) -> None:
    if cells * aps > MAP_PAIRS:
        raise InputError(
            f"{where}: a map of {cells:,} cells and {aps:,} APs is past the limit of {MAP_PAIRS:,} pairs. {mend}"
        )


def check_fit_size(rows: int, aps: int, where: object) -> None:
    if aps > FITTED_APS or rows * aps > FITTED_PAIRS:
        raise InputError(
            f"{where}: {rows:,} or more rows of {aps:,} APs is past the limit of {FITTED_APS:,} APs or "
            f"{FITTED_PAIRS:,} pairs in one fit. Split the log into districts."
        )


def check_design_size(sites: int, links: int, spare: int, snapshots: int) -> None:
    if sites > CANDIDATES or links * snapshots > DESIGN_LINKS:
        raise InputError(
            f"A design of {sites:,} candidates, on {snapshots:,} snapshots of {links:,} links, is past the limit of "
            f"{CANDIDATES} candidates or {DESIGN_LINKS:,} links in all. Design a district at a time."
        )
    if (failures := math.comb(sites, spare)) > DESIGN_FAILURES:
        raise InputError(
            f"--spare {spare}: {sites} candidates can fail in {failures:,} ways, past the limit of {DESIGN_FAILURES}. "
            "Lower it, or list fewer candidates."
        )
