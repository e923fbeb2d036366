"""The shipped policy against the best simple rules: python -m tests.benchmarks.pretrained COMMAND.

    compare DATA OUT [NETWORK ...]   judge every method; what OUT holds already is kept
    draw OUT FIGURE                  cost against size and load, from those results
    seeds DATA RUN ...               trained runs side by side
    moving | city DATA | speed DATA
    ship RUN                         copy a run's policy into the package, and write its card

DATA is the folder that has eua/ and munich/.
"""

import json
import math
import sys
import time
from pathlib import Path

import numpy as np

from edgetwin import api
from edgetwin.model.card import conditions
from edgetwin.model.policy import ShippedProposals
from edgetwin.model.pretraining import draw_any_network
from edgetwin.model.settings import NEWEST, SHIPPED
from edgetwin.model.stored import StoredPolicy
from edgetwin.pipeline.comparison.judging import COST, INFEASIBLE, TIME, Contender
from edgetwin.pipeline.display import plotting
from edgetwin.pipeline.display.labels import STYLES
from edgetwin.pipeline.episodes import comparison, simulating
from edgetwin.pipeline.episodes.controllers import Controller
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.results.statistics import mean_interval, ratio_interval
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import open_source
from tests.benchmarks.compared import compared
from tests.benchmarks.networks import city
from tests.helpers import problem_of

SITES, MUNICH_USERS = (4, 12, 40, 125), (36, 48, 57, 66, 72)
HEADLINE = "ten-users", "eua-125", "munich-66", "eua-7-channels", "warehouse"
RIVALS = "matching", "guarded_margin"


def eua(data):
    return city(f"{data}/eua/site-optus-melbCBD.csv", f"{data}/eua/users-melbcbd-generated.csv")


def users(each):
    return {"users.urllc": each, "users.delay_tolerant": each}


def networks(data):
    """For each: its preset and settings, and how many snapshots to judge and to tune on."""
    munich = {"channel.radio_map": f"{data}/munich/munich.npz", "channel.extra_loss_db": 25}
    warehouse = {"urllc.rate_pps": 750, "delay_tolerant.rate_mbps": [9, 15]}
    found = {"ten-users": ("uncertain-3ap", {}, 300, 100)}
    for sites, count in zip(SITES, (60, 24, 16, 20), strict=True):
        some = {"layout.site_count": sites} | users(round(408 * sites / 125))
        found[f"eua-{sites}"] = "uncertain-3ap", eua(data) | some, count, count // 4
    for each in MUNICH_USERS:
        found[f"munich-{each}"] = "uncertain-3ap", munich | users(each), 40 if each == 66 else 16, 6
    return found | {
        "eua-exact-reports": ("congested-3ap", eua(data), 10, 4),
        "eua-7-channels": ("uncertain-3ap", eua(data) | {"radio.channels": 7, "evaluate.truths": 8}, 6, 2),
        "ten-users-1-channel": ("uncertain-3ap", {"radio.channels": 1}, 80, 20),
        "warehouse": ("warehouse", warehouse | {"evaluate.truths": 16}, 20, 5),
    }


def scenario_of(network, **more):
    preset, values, judged, tuned = network
    scenario = api.load_scenario(
        preset, values | {"evaluate.snapshots": judged, "train.validation_snapshots": tuned} | more
    )
    if scenario.radio.channels == 7:
        # As much counted work as `solve` gives a shared city. Stating the key would put the searches on the clock.
        scenario.evaluate.__dict__["time_limit_s"] = 10.0
    return scenario


def judged(scenario, contender, policy=None):
    if contender.method == "pretrained":
        contender = contender._replace(method="policy", propose=pretrained_proposals)
    return compared(scenario, [contender._replace(propose=policy.propose) if policy else contender])[contender.name]


def shown(interval, digits=3):
    return f"{interval.value:.{digits}f} ± {interval.high - interval.value:.{digits}f}"


def compare(data, out, *names):
    Path(out).mkdir(exist_ok=True)
    for name in names or networks(data):
        network, rows = networks(data)[name], {}
        for row, method, more in (
            ("strongest", "strongest", {}),
            ("matching", "matching", {}),
            ("guarded_margin", "guarded", {}),
            ("hedged_alone", "hedged", {"hedging.pretrained_start": False}),
            ("pretrained", "pretrained", {}),
            *[("hedged", "hedged", {})] * (name in HEADLINE),
        ):
            if not (file := Path(out, f"{name}.{row}.npy")).exists():
                # `together city` tunes the shared city's margin.
                margin_db = 12.5 if name == "eua-7-channels" else None
                contender = Contender(row, method, margin_db=margin_db if row == "guarded_margin" else 0.0)
                np.save(file, judged(scenario_of(network, **more), contender))
            rows[row] = np.load(file)
        rival = min(RIVALS, key=lambda row: rows[row][:, COST].mean())
        print(f"{name}, {network[2]} snapshots: cost, outages, over {rival}, over hedged alone, seconds")
        for row, own in rows.items():
            ratios = (shown(ratio_interval(own[:, COST], rows[other][:, COST])) for other in (rival, "hedged_alone"))
            figures = shown(mean_interval(own[:, COST])), f"{own[:, INFEASIBLE].mean():6.1%}", *ratios
            print(f"  {row:15s}", *figures, f"{np.median(own[:, TIME]):.3f}", sep="   ", flush=True)


def draw(out, path):
    panels = (
        ("Melbourne, 6.5 users for each AP", "APs", {sites: f"eua-{sites}" for sites in SITES}),
        ("Munich, ray-traced, 24 APs", "Users", {2 * each: f"munich-{each}" for each in MUNICH_USERS}),
    )
    lines = {
        "matching": ("matching", "best simple rule (matching)"),
        "guarded_margin": ("guarded_margin", "search with a margin (guarded)"),
        "hedged_alone": ("hedged", "search over errors (hedged, without the policy)"),
        "pretrained": ("pretrained", "shipped policy (pretrained)"),
    }
    with plotting.figure([Path(path)], plotting.PAGE_WIDTH_IN, 3.4, 1, 2, sharey=True) as pair:
        for axes, (title, label, points) in zip(pair, panels, strict=True):
            for row, (look, legend) in lines.items():
                costs = [mean_interval(np.load(f"{out}/{name}.{row}.npy")[:, COST]) for name in points.values()]
                axes.errorbar(list(points), *plotting.error_bars(costs), label=legend, **STYLES[look])
            axes.set(title=title, xlabel=label)
        plotting.log_scale(pair[0].xaxis)
        plotting.log_scale(pair[0].yaxis)
        pair[0].set_xticks(SITES)
        pair[0].set_ylabel(plotting.COST_AXIS)
        plotting.legend_below(pair[0], 2)


def seeds(data, *runs):
    for name in HEADLINE:
        scenario, alone = scenario_of(networks(data)[name]), Contender("policy", "policy")
        costs = [judged(scenario, alone, api.load_policy(run))[:, COST] for run in runs]
        print(f"{name:16s}", *(shown(mean_interval(each)) for each in costs), sep="   ", flush=True)


def _controllers(scenario, methods, episodes, tuning_steps):
    source, rows = open_source(scenario), {}
    tuning = simulating.first_steps(source.episodes(1000, 0, Stream.VALIDATION), tuning_steps)
    for method in methods:
        controller = Controller(method, scenario)
        # The searches are too slow to tune on a city, so all but the rules keep their usual price there.
        if method.startswith("a3") or not scenario.layout.sites:
            controller = simulating._tuned(Runner(), method, controller, tuning)
        played = (comparison.Tally.of(controller.play(each)) for each in source.episodes(episodes, 0, Stream.UNSEEN))
        rows[method] = np.array([tally.figures() for tally in played])
        ratio = ratio_interval(rows[method][:, 0], rows[methods[0]][:, 0])
        figures = shown(mean_interval(rows[method][:, 0])), f"outages {shown(mean_interval(rows[method][:, 3]))}"
        print(f"{method:11s}", *figures, f"over {methods[0]} {shown(ratio)}", controller.knobs, sep="   ", flush=True)


def moving(*methods):
    _controllers(api.load_scenario("moving-2ap"), methods or ("a3-load", "a3", "hedged", "pretrained"), 60, 1200)


def moving_city(data, *methods):
    values = {"mobility": {"steps": 30, "speed_mps": 12}, "handover": {"cost_j_per_mbit": 0.002, "delay_steps": 1}}
    _controllers(
        api.load_scenario(overrides=eua(data) | values), methods or ("a3-load", "hedged", "pretrained"), 10, 15
    )


def speed(data):
    """Cities side by side that do not hear one another, so that only their number changes."""
    scenario, policy = scenario_of(networks(data)["eua-125"]), api.load_policy("pretrained")
    snapshots = api.sample(scenario, 10)
    cities = [problem_of(snapshot, scenario) for snapshot in snapshots]
    for count in (1, 1, 2, 5, 10):
        some, loss_db = cities[:count], np.full((816 * count, 125 * count), math.inf)
        for i, each in enumerate(some):
            loss_db[816 * i : 816 * (i + 1), 125 * i : 125 * (i + 1)] = each.loss_db
        whole = {name: np.concatenate([getattr(each, name) for each in some]) for name in ("users", "aps")}
        problem, times_s = some[0]._replace(loss_db=loss_db, **whole), []
        for _ in range(3):
            started = time.thread_time()
            policy.decide_one(snapshots[0], problem)
            times_s.append(time.thread_time() - started)
        print(f"{count} cities: {min(times_s):.3f} s of one core, {min(times_s) / count:.3f} s each", flush=True)


def ship(run):
    stored, rng = StoredPolicy.load(Path(run)), np.random.default_rng(0)
    met = [conditions(draw_any_network(rng)[1]) for _ in range(5000)]
    # What fewer than one network in a hundred had does not count as met.
    most = {name: float(f"{np.quantile([each[name] for each in met], 0.99):.2g}") for name in met[0]}
    card = {
        "command": f"edgetwin train --scenario pretraining --seed {stored.settings.seed}",
        "data": "Simulated networks of 2 to 12 APs: the paper's devices and today's, own bands and shared channels.",
        "report_error_db": stored.settings.training_errors_db,
        "most": most,
    }
    PRETRAINED_FOLDER.mkdir(exist_ok=True)
    stored.save(PRETRAINED_FOLDER)
    (PRETRAINED_FOLDER / "card.json").write_text(json.dumps(card, indent=2) + "\n")


if __name__ == "__main__":
    commands = {"compare": compare, "draw": draw, "seeds": seeds, "moving": moving, "city": moving_city}
    (commands | {"speed": speed, "ship": ship})[sys.argv[1]](*sys.argv[2:])
