"""A short run of RLlib's PPO, as it comes, on the Gymnasium environment. It needs `pip install 'ray[rllib]'`."""

import sys
import time

import numpy as np

from edgetwin.gym import HandoverEnv
from edgetwin.pipeline.cluster.runtime import ray_session

CONFIG = {"scenario": "moving-2ap", "hindsight": False, "flat": True}


def random_return(episodes=40):
    env = HandoverEnv(CONFIG)
    env.action_space.seed(0)
    returns = []
    for seed in range(episodes):
        env.reset(seed=seed)
        returns.append(sum(env.step(env.action_space.sample())[1] for _ in range(env.scenario.mobility.steps)))
    return np.mean(returns)


if __name__ == "__main__":
    print(f"random actions: return {random_return():.1f}")
    with ray_session("local", 1):
        from ray.rllib.algorithms.ppo import PPOConfig

        config = PPOConfig().environment(HandoverEnv, env_config=CONFIG).env_runners(num_env_runners=1)
        algorithm, started = config.debugging(seed=0).build_algo(), time.perf_counter()
        for _ in range(int(sys.argv[1]) if sys.argv[1:] else 5):
            result = algorithm.train()
            steps, mean = result["num_env_steps_sampled_lifetime"], result["env_runners"]["episode_return_mean"]
            print(f"{steps:,.0f} steps, {time.perf_counter() - started:.0f} s: return {mean:.1f}", flush=True)
        algorithm.stop()
