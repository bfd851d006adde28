"""An impedance controller of your own, in the tip's coordinates, pressed against a wall.

The path goes 10 mm past the wall. The controller's spring and the arm's own give are in series, so the force should
settle at 0.01 / (1 / 200 + 1 / 1000) = 1.67 N, give or take the insertion's friction.
"""

import numpy as np

from psmlab.controllers import Controller
from psmlab.models import pose_error
from psmlab.scenarios import Line, Surface, World
from psmlab.sim import run


class Springy(Controller):
    stiffness = np.array([0.1, 0.1, 0.1, 200, 200, 200])  # N m/rad, then N/m
    damping = np.array([0.006, 0.006, 0.006, 60, 60, 20])

    def reset(self, state, reference):
        self.friction = self.friction_from(state)

    def step(self, state, reference):
        goal, jacobian = self.model.tip_state(*reference), self.model.tip_jacobian(state.q)
        error = pose_error(self.model.forward_kinematics(state.q), goal.pose)
        wrench = self.stiffness * error + self.damping * (goal.twist - jacobian @ state.dq)
        self.record(spring_force=(self.stiffness * error)[3:])
        effort = self.model.inverse_dynamics(state.q, reference.dq, reference.ddq) + jacobian.T @ wrench
        effort[6] += 0.1 * (reference.q - state.q)[6] + 0.006 * (reference.dq - state.dq)[6]  # the jaw
        return effort + self.friction.step(reference.q, reference.dq)


wall = World(surfaces=[Surface(shape="plane", center=(0, 0, -0.14))])
down = Line(start=(0, 0, -0.12), end=(0, 0, -0.15 + 0.0102))  # the fingertips are 10.2 mm beyond the tip
result = run(down, Springy, arm="identified", world=wall, backend="fast", check=True)
print(f"The wall presses back with {result.log['contact_force'][-1, 2]:.2f} N.")
