"""The networks that the benchmarks share, as settings on top of congested-2ap."""

# Ten APs on the presets' triangular grid.
GRID_M = [[200.0 * i + 100 * (j % 2), 173.2 * j] for j, count in enumerate((4, 3, 3)) for i in range(count)]
# `hedged` as a search in its own right.
ALONE = {"hedging.pretrained_start": False}
DISTRICT = {"layout.aps_m": GRID_M, "users.urllc": 30, "users.delay_tolerant": 30}


def city(sites, positions):
    """Without positions, users stand within 60 m of a site."""
    places = {"layout.positions": positions} if positions else {"layout.region_radius_m": 60}
    return {"layout.sites": sites, "users.urllc": 408, "users.delay_tolerant": 408} | places


def networks(sites, positions):
    """For each: its preset, how many snapshots to take, and its settings."""
    return {
        "2 x 10": ("congested-2ap", 2000, {}),
        "2 x 10, 9:1": ("congested-2ap", 2000, {"users.region_weights": [9, 1]}),
        "3 x 10": ("congested-3ap", 2000, {}),
        "10 x 60": ("congested-2ap", 200, DISTRICT),
        "125 x 816": ("congested-2ap", 30, city(sites, positions)),
    }
