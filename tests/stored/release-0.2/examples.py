import edgetwin

scenario = edgetwin.load_scenario("congested-3ap", {"ap.whole_subcarriers": True})
snapshot = edgetwin.sample(scenario, count=1, seed=7)[0]

plan = edgetwin.solve(snapshot, scenario, "exact")
print(plan.energy_j_per_mbit, plan.lower_bound_j_per_mbit, plan.allocation.subcarriers)
assert edgetwin.check(snapshot, plan.allocation, scenario) == []

policy = edgetwin.load_policy("runs/first")
for snapshot in edgetwin.read_links("links.csv", policy.settings):
    plan = edgetwin.solve(snapshot, policy.settings, "policy", policy=policy, explore=(10, 100))
    print(snapshot.name, plan.energy_j_per_mbit if plan.feasible else plan.reason)

import numpy as np


def indoor(distance_m, rng):
    return 43.3 + 31.9 * np.log10(distance_m) + rng.normal(0, 4, distance_m.shape)


snapshots = edgetwin.sample(scenario, 10, path_loss=indoor)

def round_robin(snapshot, scenario):
    return np.arange(len(snapshot.users)) % len(snapshot.aps)


small = edgetwin.load_scenario(overrides={"evaluate.snapshots": 50})
for row in edgetwin.evaluate(small, methods={"round robin": round_robin}):
    print(row["method"], row["ratio_to_optimum"], row["infeasible_share"])

import numpy as np

import edgetwin


def lazy(snapshot, scenario):
    return np.where(snapshot.given_ap < 0, snapshot.loss_db.argmin(axis=1), snapshot.given_ap)


scenario = edgetwin.load_scenario("moving-2ap", {"mobility.episodes": 5})
for row in edgetwin.simulate(scenario, controllers={"lazy": lazy}):
    print(row["method"], row["ratio_to_hindsight"], row["handovers_per_user_minute"])

import gymnasium

import edgetwin.gym

env = gymnasium.make("edgetwin/Handover-v0", scenario=scenario, render_mode="rgb_array")
observation, info = env.reset(seed=0)
over = False
while not over:
    observation, reward, _, over, info = env.step(env.action_space.sample())
print(info["episode_cost_j_per_mbit"] / info["hindsight_cost_j_per_mbit"], env.render().shape)

