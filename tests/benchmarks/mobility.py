"""Users who move: python -m tests.benchmarks.mobility NAME ARGUMENTS. docs/explanation/mobility.md has each.

`ppo` needs stable-baselines3, which nothing else does.
"""

import sys
import tempfile
import time

import numpy as np

from edgetwin import api
from edgetwin.pipeline.episodes.controllers import Controller
from edgetwin.pipeline.results.statistics import ratio_interval
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import open_source
from tests.benchmarks.measure import run_command
from tests.benchmarks.networks import ALONE
from tests.helpers import as_flags


def _costs(method, scenario, count, policy=None):
    episodes = open_source(scenario).episodes(count, 0, Stream.UNSEEN)
    return np.array(
        [np.mean([step.cost_j_per_mbit for step in Controller(method, scenario, policy).play(e)]) for e in episodes]
    )


def fresh():
    """`guarded` as it comes, untuned."""
    for speed_mps in (2, 6, 12, 30):
        scenario = api.load_scenario(overrides={"mobility.speed_mps": speed_mps})
        ratio = ratio_interval(*(_costs(method, scenario, 20) for method in ("guarded", "hindsight")))
        print(f"{speed_mps} m/s: guarded / hindsight", np.round(ratio, 3), flush=True)


def stale(run):
    """Outages are rare and dear, so these ratios need many episodes."""
    policy = api.load_policy(run)
    for speed_mps, delay_steps, count in ((12, 1, 200), (2, 1, 40), (12, 3, 40)):
        values = {"mobility.speed_mps": speed_mps, "handover.delay_steps": delay_steps}
        shares = [
            api.load_scenario(overrides=values | ALONE | {"handover.price_share": share}) for share in (0.25, 0.5, 1)
        ]
        # Only the baseline is tuned, and on the very episodes that it is judged on.
        guarded = min((_costs("guarded", scenario, count) for scenario in shares), key=np.mean)
        for method in ("policy", "hedged"):
            ratio = ratio_interval(_costs(method, shares[1], count, policy), guarded)
            print(
                f"{speed_mps} m/s, {delay_steps} old, {count} episodes: {method} / guarded",
                np.round(ratio, 3),
                flush=True,
            )


def memory():
    for method, each in (("guarded", 5), ("hindsight", 3)):
        users = {"users.urllc": each, "users.delay_tolerant": each}
        for steps in (1000, 10_000):
            flags = as_flags({"mobility.steps": steps, "mobility.episodes": 1, "mobility.speed_mps": 12} | users)
            with tempfile.TemporaryDirectory() as folder:
                usage = run_command(folder, "simulate", "--method", method, *flags, "--out", "steps.csv")
            print(f"{method}, {2 * each} users, {steps:,} steps: {usage.driver_mb:.0f} MB", flush=True)


def ppo(steps, run):
    """Stable-Baselines3's defaults, then the comparison with it as one more controller."""
    import gymnasium
    import torch
    from stable_baselines3 import PPO

    from edgetwin.gym import observe

    torch.set_num_threads(1)
    scenario, started = api.load_scenario("moving-2ap", ALONE | {"mobility.episodes": 40}), time.process_time()
    agent = PPO("MlpPolicy", gymnasium.make("edgetwin/Handover-v0", scenario=scenario, hindsight=False), seed=0)
    agent.learn(int(steps))
    print(f"PPO trained for {time.process_time() - started:.0f} s", flush=True)
    own = {"PPO": lambda snapshot, _: agent.predict(observe(snapshot), deterministic=True)[0][snapshot.owner]}
    api.simulate(scenario, policy=api.load_policy(run), controllers=own).show()


if __name__ == "__main__":
    {"fresh": fresh, "stale": stale, "memory": memory, "ppo": ppo}[sys.argv[1]](*sys.argv[2:])
