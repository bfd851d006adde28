"""Imitation learning: record the scripted expert (oracle) of NeedlePick-v0, and clone it by nearest neighbours.

The demonstrations are stored as a Minari dataset. The oracle and its clone are then tried on seeds that the clone has
not seen, with and without cable-drive error. This needs the `gym` and `mujoco` extras, and Minari:

    pip install "minari[hdf5]"
    python examples/clone_the_oracle.py [EPISODES] [TRIALS]

The dataset goes to Minari's own folder, or to MINARI_DATASETS_PATH. A later run with as many episodes uses it again.
"""

import argparse
import warnings

import gymnasium
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from scipy.spatial import KDTree

TASK = "psmlab.envs:psmlab/NeedlePick-v0"
FIRST_TEST_SEED = 10_000  # the demonstrations have the seeds from 0 up
NEIGHBOURS = 30


def record(episodes):
    """Return a dataset with this many episodes of the oracle, and record it if it does not exist yet."""
    name = f"psmlab/needle-pick-oracle-{episodes}-v0"
    if name in minari.list_local_datasets():
        return minari.load_dataset(name)

    # The episodes are collected by hand, because Minari's own DataCollector would need JAX.
    env = gymnasium.make(TASK)
    buffers = []
    for seed in range(episodes):
        observation, _ = env.reset(seed=seed)
        observations = [observation]
        actions, rewards, terminations, truncations = [], [], [], []
        for _ in range(env.spec.max_episode_steps):
            action = env.unwrapped.oracle()
            observation, reward, terminated, truncated, _ = env.step(action)
            observations.append(observation)
            actions.append(action)
            rewards.append(reward)
            terminations.append(terminated)
            truncations.append(truncated)
        stacked = {key: np.array([step[key] for step in observations]) for key in observation}
        buffers.append(EpisodeBuffer(None, seed, None, stacked, actions, rewards, terminations, truncations))
    with warnings.catch_warnings(action="ignore"):  # Minari warns that the dataset has no author and no link
        return minari.create_dataset_from_buffers(name, buffers, env, algorithm_name="oracle")


def features(observation):
    """Return the numbers by which neighbours are found, for one observation or for all those of an episode."""
    state = observation["observation"]
    jaw = state[..., 5:6]  # the jaw's angle, in rad
    grip = state[..., 6:7]  # the jaw's last action: -1 is closed, and 1 is open

    # The errors are in units of the largest action, which is 5 mm and 0.26 rad.
    to_needle = state[..., -4:] / (0.005, 0.005, 0.005, 0.26)  # position and yaw, from the gripper to the grasp pose
    to_goal = (observation["desired_goal"] - observation["achieved_goal"]) / 0.005

    # The needle matters while the jaw is open, and the goal once it is closed. arcsinh compresses large errors.
    while_open = np.arcsinh(3 * to_needle) * (grip > 0)
    while_closed = np.arcsinh(3 * to_goal) * (grip < 0)
    return np.concatenate([while_open, while_closed, jaw, 5 * grip], axis=-1)


def clone(dataset):
    """Return a policy that imitates the dataset, by linear regression on the nearest demonstrated steps."""
    # An episode has one more observation than it has actions.
    inputs = np.vstack([features(episode.observations)[:-1] for episode in dataset])
    actions = np.vstack([episode.actions for episode in dataset])
    tree = KDTree(inputs)

    def policy(observation):
        query = features(observation)
        _, nearest = tree.query(query, NEIGHBOURS)

        # Ridge regression about the query, so that the intercept is the predicted action.
        design = np.c_[np.ones(len(nearest)), inputs[nearest] - query]
        ridge = np.diag([0] + [0.1] * len(query))
        coefficients = np.linalg.solve(design.T @ design + ridge, design.T @ actions[nearest])
        motion = coefficients[0, :4].clip(-1, 1)

        grip = actions[nearest[0], 4]  # the jaw's action is not averaged, but copied from the nearest step
        return np.r_[motion, grip].astype(np.float32)

    return policy


def succeeds(env, policy, seed):
    """Run one episode to its time limit, and return whether it ends at the goal."""
    observation, info = env.reset(seed=seed)
    truncated = False
    while not truncated:
        observation, _, _, truncated, info = env.step(policy(observation))
    return info["is_success"]


def oracle_of(env):
    """Return the environment's oracle in the form of a policy."""
    return lambda observation: env.unwrapped.oracle()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Record the oracle of NeedlePick-v0, clone it, and test the clone.")
    parser.add_argument("episodes", type=int, nargs="?", default=100, help="The number of episodes to record.")
    parser.add_argument("trials", type=int, nargs="?", default=50, help="The number of unseen seeds to test on.")
    arguments = parser.parse_args()

    cloned_policy = clone(record(arguments.episodes))
    successes = {}
    for condition, cables in (("true encoders", None), ("cable error", "berkeley")):
        env = gymnasium.make(TASK, cables=cables)
        for name, policy in (("oracle", oracle_of(env)), ("clone", cloned_policy)):
            count = sum(succeeds(env, policy, FIRST_TEST_SEED + k) for k in range(arguments.trials))
            successes[condition, name] = count
            print(f"With {condition}, the {name} succeeds on {count} of {arguments.trials} unseen seeds.")
