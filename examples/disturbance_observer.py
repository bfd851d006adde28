"""A disturbance observer: estimate what pushes the arm, from its motors' currents, and push back."""

import numpy as np

from psmlab.controllers import Feedforward
from psmlab.models import MomentumObserver
from psmlab.scenarios import Push, World
from psmlab.sim import run


class Rejecting(Feedforward):
    def reset(self, state, reference):
        super().reset(state, reference)
        self.observer = MomentumObserver(self.model, bandwidth=5)  # well under the loop's own

    def step(self, state, reference):
        force = self.observer.update(*state)
        self.record(force=force)
        return super().step(state, reference) - self.model.tip_jacobian(state.q)[3:].T @ force


pushed, errors = World(pushes=[Push(force=(1, 0, 0.5), start=1)]), {}
for controller in (Feedforward, Rejecting):
    log = run("line", controller, arm="identified", world=pushed, backend="fast", check=True).log
    errors[controller] = 1e3 * np.linalg.norm(log["tip"][-1] - log["tip_ref"][-1])
    print(f"{controller.__name__:12} ends {errors[controller]:.2f} mm from its goal.")
