"""A disturbance observer: estimate the force that pushes the tip from the motors' efforts, and cancel it.

The example pushes the tip during a straight move, and prints the final error with and without the observer. Run it:

    python examples/disturbance_observer.py
"""

import numpy as np

from psmlab.controllers import Feedforward
from psmlab.models import MomentumObserver
from psmlab.scenarios import Push, World
from psmlab.sim import run


class Rejecting(Feedforward):
    """The built-in feedforward controller, with an added effort that cancels the estimated force on the tip."""

    def reset(self, state, reference):
        """Start the controller and the observer, before the first step."""
        super().reset(state, reference)
        self.observer = MomentumObserver(self.model, bandwidth=5)  # rad/s, well below the control loop's bandwidth

    def step(self, state, reference):
        """Return the seven joint efforts for this control period."""
        force = self.observer.update(*state)  # N, in the base frame, from the measured t, q, dq and effort
        self.record(force=force)  # this becomes "user_force" in the log
        linear_jacobian = self.model.tip_jacobian(state.q)[3:]  # the first three rows are angular
        return super().step(state, reference) - linear_jacobian.T @ force


# A constant force on the tip, in N, from 1 s into the run.
world = World(pushes=[Push(force=(1, 0, 0.5), start=1)])

errors = {}
for controller in (Feedforward, Rejecting):
    log = run("line", controller, arm="identified", world=world, backend="fast", check=True).log
    errors[controller] = 1e3 * np.linalg.norm(log["tip"][-1] - log["tip_ref"][-1])
    print(f"{controller.__name__:12} ends {errors[controller]:.2f} mm from its goal.")
