"""A Cartesian impedance controller of your own, which presses the tool against a wall.

The path goes 10 mm past the wall. The controller's spring (200 N/m) is in series with the arm's own stiffness
(1,000 N/m), so the force should settle at 0.01 / (1 / 200 + 1 / 1000) = 1.67 N, apart from the insertion's friction.
The example prints the final force. Run it:

    python examples/impedance_at_a_wall.py
"""

import numpy as np

from psmlab.controllers import Controller
from psmlab.models import pose_error
from psmlab.scenarios import Line, Surface, World
from psmlab.sim import run


class TipImpedance(Controller):
    """A spring and a damper between the tip and its reference, with feedforward of the dynamics and the friction."""

    # Twists and wrenches have their three angular entries first, and then their three linear ones, in the base's axes.
    stiffness = np.array([0.1, 0.1, 0.1, 200, 200, 200])  # N m/rad, then N/m
    damping = np.array([0.006, 0.006, 0.006, 60, 60, 20])  # N m s/rad, then N s/m

    def reset(self, state, reference):
        """Start the model of friction, before the first step."""
        self.friction = self.friction_from(state)

    def step(self, state, reference):
        """Return the seven joint efforts for this control period."""
        goal = self.model.tip_state(*reference)  # the tip's pose and twist, from the reference's q, dq and ddq
        jacobian = self.model.tip_jacobian(state.q)
        error = pose_error(self.model.forward_kinematics(state.q), goal.pose)
        wrench = self.stiffness * error + self.damping * (goal.twist - jacobian @ state.dq)
        self.record(spring_force=(self.stiffness * error)[3:])  # this becomes "user_spring_force" in the log

        effort = self.model.inverse_dynamics(state.q, reference.dq, reference.ddq) + jacobian.T @ wrench
        # The jaw does not move the tip, so it gets a PD controller of its own.
        effort[6] += 0.1 * (reference.q - state.q)[6] + 0.006 * (reference.dq - state.dq)[6]
        return effort + self.friction.step(reference.q, reference.dq)


# Positions are in m, from the remote centre of motion, with z up. The wall is a level plane below the tool.
wall = World(surfaces=[Surface(shape="plane", center=(0, 0, -0.14))])
path = Line(start=(0, 0, -0.12), end=(0, 0, -0.15 + 0.0102))  # the fingertips are 10.2 mm beyond the tip
result = run(path, TipImpedance, arm="identified", world=wall, backend="fast", check=True)
print(f"The wall presses back with {result.log['contact_force'][-1, 2]:.2f} N.")
