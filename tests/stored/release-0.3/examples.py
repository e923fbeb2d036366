import gymnasium
import numpy as np

import edgetwin
import edgetwin.gym

scenario = edgetwin.load_scenario("mlp.toml", {"urllc.loss_probability": 1e-2})
snapshot = edgetwin.sample(scenario, count=1, seed=7)[0]
plan = edgetwin.solve(snapshot, scenario, "exact")
allocation = plan.allocation
assert edgetwin.check(snapshot, allocation, scenario) == []
violation = edgetwin.check(snapshot, allocation, edgetwin.load_scenario("mlp.toml", {"ap.subcarriers": 1}))[0]
verification = edgetwin.verify(snapshot, allocation, scenario, seed=1)
report = edgetwin.report(plan, scenario)

policy = edgetwin.load_policy("runs/graph")
measured = next(iter(edgetwin.read_links("links.parquet", policy.settings)))
outlook = edgetwin.solve(measured, policy.settings, "policy", policy=policy).outlook

radio_map = edgetwin.load_radio_map("map.npz")
mean_db, spread_db = radio_map.predict(np.array([0.0, 150.0]), np.array([0.0, -80.0]))


def round_robin(snapshot, scenario):
    return snapshot.owner % len(snapshot.aps)


comparison = edgetwin.evaluate(
    scenario, methods={"round robin": round_robin}, only=["strongest"], across={"ap.subcarriers": [24, 48]}
)
moving = edgetwin.load_scenario("mlp.toml", {"mobility.steps": 2, "mobility.episodes": 2})
controllers = edgetwin.simulate(moving, controllers={"round robin": round_robin})

env = gymnasium.make("edgetwin/Handover-v0", scenario=moving, flat=True)
observation, info = env.reset(seed=0)
rewards, over = [], False
while not over:
    observation, reward, _, over, info = env.step(np.arange(6) % 2)
    rewards.append(reward)

try:
    edgetwin.load_scenario(overrides={"ap.subcarriers": -1})
except edgetwin.InputError:
    refused = True

results = {
    "plan": plan.as_dict(),
    "violation": [violation.constraint, violation.subject, float(violation.limit)],
    "passed": verification.passed,
    "report": report,
    "expected_cost_j_per_mbit": outlook.expected_cost_j_per_mbit,
    "map": [list(radio_map.aps), radio_map.ap_position_m.tolist(), mean_db.tolist(), spread_db.tolist()],
    "comparison": list(comparison),
    "by_snapshot": list(comparison.by_snapshot()),
    "own_controller": next(row for row in controllers if row["method"] == "round robin"),
    "observed": edgetwin.gym.observe(snapshot).tolist(),
    "episode": [observation.tolist(), rewards, info],
    "refused": refused,
}
