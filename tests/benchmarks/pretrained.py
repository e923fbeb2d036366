"""The shipped policy against the methods that do not learn: python -m tests.benchmarks.pretrained COMMAND.

    compare DATA OUT [NETWORK ...]   judge every method; what OUT holds already is kept
    draw OUT FIGURE                  cost against the time to decide, from those results
    seeds DATA OUT RUN ...           trained runs beside pretrained-1
    presets | moving [POLICY ...] | city DATA [POLICY ...] | speed DATA
    ship RUN                         copy a run's policy into the package, and write its card

DATA is the folder that has eua/ and munich/.
"""

import json
import math
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from edgetwin import api
from edgetwin.model import policy as policies
from edgetwin.model.card import conditions
from edgetwin.model.pretraining import draw_any_network
from edgetwin.model.settings import NEWEST, SHIPPED
from edgetwin.model.stored import StoredPolicy
from edgetwin.pipeline.comparison import judging
from edgetwin.pipeline.comparison.judging import COST, INFEASIBLE, TIME, Contender
from edgetwin.pipeline.display import plotting
from edgetwin.pipeline.display.labels import STYLES
from edgetwin.pipeline.episodes import comparison, simulating
from edgetwin.pipeline.episodes.controllers import Controller
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.results.statistics import mean_interval, ratio_interval
from edgetwin.twin.errors import quietly
from edgetwin.twin.files.loading import PRESETS
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import open_source
from tests.benchmarks.compared import compared
from tests.benchmarks.networks import ALONE, city
from tests.helpers import problem_of

# For each row: its contender, and what it changes in the scenario.
ROWS = {
    **{name: (Contender(name, name), {}) for name in ("nearest", "strongest", "matching", "balancing", "game")},
    **{name: (Contender(name, name), {}) for name in ("guarded", "exact")},
    "guarded_margin": (Contender("guarded_margin", "guarded", margin_db=None), {}),
    "hedged": (Contender("hedged", "hedged"), ALONE),
    "pretrained-1": (Contender("pretrained-1", "policy", propose=policies.ShippedProposals(1)), {}),
    "pretrained": (Contender("pretrained", "policy", propose=policies.ShippedProposals(NEWEST)), {}),
    "policy_hedged": (Contender("policy_hedged", "hedged"), {}),
}
RIVALS = list(ROWS)[:-3]
PANELS = {
    "eua-125": "Melbourne: 125 APs, 816 users",
    "munich": "Munich, ray-traced: 24 APs, 132 users",
    "nr-hall": "A hall on 5G: 24 APs, one carrier",
    "warehouse-4": "The warehouse with four antennas",
}
# The sites of `design --scenario plant`, less the one that is missed least.
PLANT_SITES = 0, 2, 13, 15, 18, 22


def eua(data):
    return city(f"{data}/eua/site-optus-melbCBD.csv", f"{data}/eua/users-melbcbd-generated.csv")


def users(each):
    return {"users.urllc": each, "users.delay_tolerant": each}


def networks(data):
    """For each: its preset and settings, and how many snapshots to judge and to tune on."""
    munich = {"channel.radio_map": f"{data}/munich/munich.npz", "channel.extra_loss_db": 25}
    sites_m, on_nr = api.load_scenario("plant").layout.aps_m, {"channel.report_error_db": 3, "evaluate.truths": 32}
    # Cameras that stand anywhere, at the rate at which the strongest AP fails about half of the time.
    cameras = {"devices.cameras.area_m": [200, 90], "devices.cameras.count": 40, "devices.cameras.rate_mbps": 5.2}
    hall = on_nr | cameras | {"nr.tdd": "DDDSU", "layout.walls": ""}
    hopping = {"radio.link": "nr", "nr.tdd": "DDSUU", "nr.repetitions": 2, "ap.bandwidth_mhz": 40, "ap.antennas": 4}
    hopping |= {"urllc.deadline_ms": 10, "urllc.rate_pps": 100, "evaluate.truths": 8}
    return {
        "eua-125": ("uncertain-3ap", eua(data) | users(408), 20, 5),
        "munich": ("uncertain-3ap", munich | users(66), 40, 6),
        "plant-6": ("plant", on_nr | {"layout.aps_m": [sites_m[i] for i in PLANT_SITES]}, 40, 10),
        "nr-hall": ("plant", hall, 40, 10),
        "warehouse-4": ("warehouse", {"ap.antennas": 4, "evaluate.truths": 16}, 20, 3),
        "warehouse-nr": ("warehouse", hopping, 12, 3),
        "ten-users": ("uncertain-3ap", {}, 300, 100),
        "eua-4": ("uncertain-3ap", eua(data) | {"layout.site_count": 4} | users(13), 60, 15),
        "eua-7-channels": ("uncertain-3ap", eua(data) | {"radio.channels": 7, "evaluate.truths": 8}, 6, 2),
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


def kept(out, name, network, contender, more):
    if not (file := Path(out, f"{name}.{contender.name}.npy")).exists():
        file.parent.mkdir(exist_ok=True)
        np.save(file, compared(scenario_of(network, **more), [contender])[contender.name])
    return np.load(file)


def shown(interval, digits=3):
    return f"{interval.value:.{digits}f} ± {interval.high - interval.value:.{digits}f}"


def print_rows(name, rows, against):
    print(f"{name}: cost, outages, seconds; cost over {against}, outages less those of {against}")
    for row, own in rows.items():
        figures = shown(mean_interval(own[:, COST])), shown(mean_interval(100 * own[:, INFEASIBLE]), 1)
        over = shown(ratio_interval(own[:, COST], rows[against][:, COST]))
        more = shown(mean_interval(100 * (own[:, INFEASIBLE] - rows[against][:, INFEASIBLE])), 1)
        print(f"  {row:15s}", *figures, f"{np.median(own[:, TIME]):.4f};", over, more, sep="   ", flush=True)


def compare(data, out, *names):
    """A name may end in the rows that it wants: munich:matching,hedged."""
    for name, _, chosen in (name.partition(":") for name in names or networks(data)):
        few = "strongest", "matching", "balancing", "hedged", "pretrained-1", "pretrained"
        wanted = chosen.split(",") if chosen else ROWS if name in PANELS else few
        rows = {row: kept(out, name, networks(data)[name], *ROWS[row]) for row in wanted}
        print_rows(name, rows, min(rows.keys() & RIVALS or rows, key=lambda row: rows[row][:, COST].mean()))


def draw(out, path):
    labels = {"guarded_margin": "guarded with a margin", "hedged": "hedged, without the policy"}
    labels |= {"pretrained": "the shipped policy (pretrained)", "policy_hedged": "hedged, from the policy"}
    with plotting.figure([Path(path)], plotting.PAGE_WIDTH_IN, 5.6, 2, 2, sharex=True) as panels:
        for axes, (name, title) in zip(np.ravel(panels), PANELS.items(), strict=True):
            for row in (row for row in ROWS if row != "pretrained-1"):
                own = np.load(f"{out}/{name}.{row}.npy")
                look = STYLES[row] | {"linestyle": "", "markersize": 10 if row == "pretrained" else 6}
                cost = plotting.error_bars([mean_interval(own[:, COST])])
                axes.errorbar([np.median(own[:, TIME])], *cost, label=labels.get(row, row), **look)
            axes.set(title=title, xlabel="Time to decide (s)", ylabel="Cost, outages included (J/Mbit)")
            axes.tick_params(labelbottom=True)
            plotting.log_scale(axes.yaxis)
            plotting.log_scale(axes.xaxis)
        plotting.legend_below(np.ravel(panels)[0], 3)


def seeds(data, out, *runs):
    for name, network in networks(data).items():
        rows = {"pretrained-1": kept(out, name, network, *ROWS["pretrained-1"])}
        for run in runs:
            contender = Contender(Path(run).name, "policy", propose=api.load_policy(run).propose)
            rows[contender.name] = kept(out, name, network, contender, {})
        print_rows(name, rows, "pretrained-1")


def presets(*names):
    for preset in names or PRESETS:
        scenario = api.load_scenario(
            preset, {"channel.report_error_db": 3, "evaluate": {"truths": 8, "snapshots": 200}}
        )
        print_rows(preset, compared(scenario, [ROWS[row][0] for row in ("strongest", "pretrained")]), "strongest")


def _controllers(scenario, methods, episodes, tuning_steps):
    """A method may also be a policy."""
    source, rows = open_source(scenario), {}
    tuning = simulating.first_steps(source.episodes(1000, 0, Stream.VALIDATION), tuning_steps)
    for method in methods:
        policy = None if method in ("a3", "a3-load", "hedged") else api.load_policy(method)
        controller = Controller("policy" if policy else method, scenario, policy)
        # The searches are too slow to tune on a city, so all but the rules keep their usual price there.
        if method.startswith("a3") or not scenario.layout.sites:
            controller = simulating._tuned(Runner(), controller.method, controller, tuning)
        played = (comparison.Tally.of(controller.play(each)) for each in source.episodes(episodes, 0, Stream.UNSEEN))
        rows[method] = np.array([tally.figures() for tally in played])
        ratio = ratio_interval(rows[method][:, 0], rows[methods[0]][:, 0])
        figures = shown(mean_interval(rows[method][:, 0])), f"outages {shown(mean_interval(rows[method][:, 3]))}"
        print(f"{method:13s}", *figures, f"over {methods[0]} {shown(ratio)}", controller.knobs, sep="   ", flush=True)


def moving(*methods):
    _controllers(api.load_scenario("moving-2ap"), methods or ("pretrained-1", "a3-load", "pretrained"), 60, 1200)


def moving_city(data, *methods):
    values = {"mobility": {"steps": 30, "speed_mps": 12}, "handover": {"cost_j_per_mbit": 0.002, "delay_steps": 1}}
    _controllers(api.load_scenario(overrides=eua(data) | values), methods or ("pretrained-1", "pretrained"), 10, 15)


def speed(data):
    """Cities side by side that do not hear one another, so that only their number changes."""
    scenario, policy = scenario_of(networks(data)["eua-125"]), api.load_policy("pretrained")
    snapshots = api.sample(scenario, 10)
    cities = [problem_of(snapshot, scenario) for snapshot in snapshots]
    for count in (1, 10, 1, 10):
        some, loss_db = cities[:count], np.full((816 * count, 125 * count), math.inf)
        for i, each in enumerate(some):
            loss_db[816 * i : 816 * (i + 1), 125 * i : 125 * (i + 1)] = each.loss_db
        whole = {name: np.concatenate([getattr(each, name) for each in some]) for name in ("users", "aps")}
        problem, times_s = some[0]._replace(loss_db=loss_db, **whole), []
        for _ in range(5):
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
        "data": "Simulated networks of 2 to 12 APs: the paper's devices and today's, both links, any channels.",
        "report_error_db": stored.settings.training_errors_db,
        "most": most,
    }
    stored.save(SHIPPED[NEWEST])
    (SHIPPED[NEWEST] / "card.json").write_text(json.dumps(card, indent=2) + "\n")


if __name__ == "__main__":
    # Processor time, which other work on the machine does not change.
    judging.time = policies.time = SimpleNamespace(perf_counter=time.process_time)
    commands = {"compare": compare, "draw": draw, "seeds": seeds, "moving": moving, "city": moving_city}
    with quietly():
        (commands | {"presets": presets, "speed": speed, "ship": ship})[sys.argv[1]](*sys.argv[2:])
