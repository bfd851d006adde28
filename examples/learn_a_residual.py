"""Learn a residual policy in Gymnasium by the cross-entropy method, and then run it as a controller in PyBullet.

The base controller does not compensate friction, so the policy learns to. The policy has three weights for each joint.
It sees only the reference, so it cannot make the loop unstable. The example prints the tracking errors without and
with the policy. For the real arm, change the backend of the last run. It needs the `gym` extra. Run it:

    python examples/learn_a_residual.py
"""

from functools import partial

import gymnasium
import numpy as np

from psmlab.analysis import measure
from psmlab.scenarios import Circle
from psmlab.sim import run
from psmlab.tuning import PlantFamily

CANDIDATES = 64  # the policies that each generation tries, one in each environment
ELITE = 8  # how many of the best candidates the next generation is drawn around
GENERATIONS = 15


def policy(weights, observations):
    """Return the action for (3, 7) weights and one observation, or the actions for a batch of both."""
    dq_ref = observations[..., 21:28]  # the reference's velocity is the fourth group of seven
    offset, coulomb, viscous = weights[..., 0, :], weights[..., 1, :], weights[..., 2, :]
    return offset + coulomb * np.tanh(20 * dq_ref) + viscous * dq_ref


path = Circle(duration=3, radius=0.03, center=(0, 0, -0.1))
envs = gymnasium.make_vec(
    "psmlab.envs:psmlab/Track-v0",
    CANDIDATES,
    family=PlantFamily(max_payload=0),
    scenario=path,
    controller="feedforward",
    gains={"friction": 0},
    action_scale=0.2,  # an action of 1 adds 20% of a joint's effort limit
)

# The cross-entropy method: draw weights from a Gaussian, try them, and fit the Gaussian to the best.
random = np.random.default_rng(0)
mean = np.zeros((3, 7))
std = np.full((3, 7), 0.3)
for generation in range(GENERATIONS):
    weights = mean + std * random.standard_normal((CANDIDATES, 3, 7))
    # All the candidates of a generation run on the same plant, so that their returns can be compared.
    observations, _ = envs.reset(seed=generation, options={"plant": generation})
    returns = np.zeros(CANDIDATES)
    running = np.ones(CANDIDATES, bool)
    while running.any():
        observations, rewards, terminated, truncated, _ = envs.step(policy(weights, observations))
        returns[running] += rewards[running]  # an environment restarts by itself, so count only its first episode
        running &= ~(terminated | truncated)
    best = weights[np.argsort(returns)[-ELITE:]]
    mean = best.mean(axis=0)
    std = best.std(axis=0) + 0.01

# Run the policy as an ordinary controller, at the environment's control rate. Zero weights give no residual.
errors = {}
for name, weights in (("without", 0 * mean), ("with", mean)):
    controller = envs.unwrapped.task.as_controller(partial(policy, weights))
    errors[name] = measure(run(path, controller, arm="identified", control_rate=250, backend="pybullet", check=True))
    print(f"{errors[name].tip_rms_mm:.2f} mm and {errors[name].orientation_rms_deg:.1f} deg RMS {name} the residual")
