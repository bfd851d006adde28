"""Learn a residual in Gymnasium by the cross-entropy method, and then run it as a controller in PyBullet.

The controller under it knows no friction. The policy has three weights for each joint, and sees only the reference,
so it cannot unsettle the loop. For the real arm, change the last run's backend.
"""

import gymnasium
import numpy as np

from psmlab.analysis import measure
from psmlab.scenarios import Circle
from psmlab.sim import run
from psmlab.tuning import PlantFamily

CANDIDATES, ELITE, GENERATIONS = 64, 8, 15


def policy(weights, observations):
    dq_ref = observations[..., 21:28]
    return weights[..., 0, :] + weights[..., 1, :] * np.tanh(20 * dq_ref) + weights[..., 2, :] * dq_ref


path = Circle(duration=3, radius=0.03, center=(0, 0, -0.1))
settings = {"scenario": path, "controller": "feedforward", "gains": {"friction": 0}, "action_scale": 0.2}
envs = gymnasium.make_vec("psmlab.envs:psmlab/Track-v0", CANDIDATES, family=PlantFamily(max_payload=0), **settings)
random, mean, spread = np.random.default_rng(0), np.zeros((3, 7)), np.full((3, 7), 0.3)
for generation in range(GENERATIONS):
    weights = mean + spread * random.standard_normal((CANDIDATES, 3, 7))
    observations, _ = envs.reset(seed=generation, options={"plant": generation})  # all on one plant, to compare
    returns, going = np.zeros(CANDIDATES), np.ones(CANDIDATES, bool)
    while going.any():
        observations, rewards, terminated, truncated, _ = envs.step(policy(weights, observations))
        returns, going = returns + going * rewards, going & ~(terminated | truncated)
    best = weights[np.argsort(returns)[-ELITE:]]
    mean, spread = best.mean(axis=0), best.std(axis=0) + 0.01

errors = {}
for name, chosen in (("without", 0 * mean), ("with", mean)):
    controller = envs.unwrapped.task.as_controller(lambda observation, chosen=chosen: policy(chosen, observation))
    errors[name] = measure(run(path, controller, arm="identified", control_rate=250, backend="pybullet", check=True))
    print(f"{errors[name].tip_rms_mm:.2f} mm and {errors[name].orientation_rms_deg:.1f} deg RMS {name} the residual")
