"""Two image environments in worker processes, as Gymnasium starts them by default."""

import gymnasium

if __name__ == "__main__":
    envs = gymnasium.make_vec("psmlab.envs:psmlab/Reach-v0", 2, "async", observation="image")
    envs.reset(seed=0)
    print(envs.step(envs.action_space.sample())[0]["observation"].shape)
    envs.close()
