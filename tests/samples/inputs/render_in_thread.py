"""An environment that is made in one thread, and stepped in another; never both at once."""

from concurrent.futures import ThreadPoolExecutor

import gymnasium

env = gymnasium.make("psmlab.envs:psmlab/Reach-v0", observation="image")
env.reset(seed=0)
with ThreadPoolExecutor(1) as pool:
    print(pool.submit(env.step, [0, 0, 0, 0, 0]).result()[0]["observation"].shape)
