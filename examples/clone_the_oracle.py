"""Record NeedlePick-v0's oracle with Minari, clone it by nearest neighbours, and try the clone on unseen seeds.

    pip install "minari[hdf5]"
    python examples/clone_the_oracle.py [EPISODES] [TRIALS]

The dataset goes to Minari's own folder, or to MINARI_DATASETS_PATH. A later run with as many episodes uses it again.
"""

import sys
import warnings

import gymnasium
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from scipy.spatial import KDTree

TASK, UNSEEN = "psmlab.envs:psmlab/NeedlePick-v0", 10_000


def record(episodes):
    if (name := f"psmlab/needle-pick-oracle-{episodes}-v0") in minari.list_local_datasets():
        return minari.load_dataset(name)
    env, buffers = gymnasium.make(TASK), []
    for seed in range(episodes):  # Minari's own DataCollector would need JAX
        shown, steps = [env.reset(seed=seed)[0]], []
        for _ in range(env.spec.max_episode_steps):
            following, *outcome, _ = env.step(action := env.unwrapped.oracle())
            shown.append(following)
            steps.append((action, *outcome))
        observations = {key: np.array([each[key] for each in shown]) for key in shown[0]}
        actions, rewards, terminations, truncations = map(list, zip(*steps, strict=True))
        buffers.append(EpisodeBuffer(None, seed, None, observations, actions, rewards, terminations, truncations))
    with warnings.catch_warnings(action="ignore"):  # it asks for an author and a link
        return minari.create_dataset_from_buffers(name, buffers, env, algorithm_name="oracle")


def features(shown):
    """The way and the turn to the needle's hold, the jaw, the last grip, and once that is shut the way to the goal."""
    state = shown["observation"]
    jaw, grip, to_needle = state[..., 5:6], state[..., 6:7], state[..., -4:] / (0.005, 0.005, 0.005, 0.26)
    to_goal = (shown["desired_goal"] - shown["achieved_goal"]) / 0.005
    return np.concatenate(
        [np.arcsinh(3 * to_needle) * (grip > 0), np.arcsinh(3 * to_goal) * (grip < 0), jaw, 5 * grip], -1
    )


def clone(dataset):
    """A plane through the 30 nearest examples gives the motion, and the nearest one gives the grip."""
    seen = np.vstack([features(episode.observations)[:-1] for episode in dataset])
    done, tree = np.vstack([episode.actions for episode in dataset]), KDTree(seen)

    def policy(shown):
        near = tree.query(here := features(shown), 30)[1]
        around = np.c_[np.ones(len(near)), seen[near] - here]
        plane = np.linalg.solve(around.T @ around + np.diag([0] + [0.1] * len(here)), around.T @ done[near])
        return np.r_[plane[0, :4].clip(-1, 1), done[near[0], 4]].astype(np.float32)

    return policy


def succeeds(env, policy, seed):
    (shown, info), over = env.reset(seed=seed), False
    while not over:
        shown, _, _, over, info = env.step(policy(shown))
    return info["is_success"]


if __name__ == "__main__":
    episodes, trials = [*map(int, sys.argv[1:]), *(100, 50)[len(sys.argv) - 1 :]]
    learnt, successes = clone(record(episodes)), {}
    for arm, cables in (("true encoders", None), ("cable error", "berkeley")):
        env = gymnasium.make(TASK, cables=cables)
        for name, policy in (("oracle", lambda _, env=env: env.unwrapped.oracle()), ("clone", learnt)):
            successes[arm, name] = sum(succeeds(env, policy, UNSEEN + k) for k in range(trials))
            print(f"With {arm}, the {name} succeeds on {successes[arm, name]} of {trials} unseen seeds.")
