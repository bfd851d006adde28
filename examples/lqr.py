"""A linear-quadratic regulator (LQR), designed with python-control on the linearised arm.

The example measures the stability margins of the closed loop, and prints the verdict on them. Run it as a script, or
give its controller to `psmlab response`:

    pip install control
    python examples/lqr.py
    psmlab response --controller examples/lqr.py:Lqr --control-rate 500 --delay 0.003
"""

import control
import numpy as np

from psmlab.analysis import linearise, measure_response
from psmlab.controllers import Controller
from psmlab.sim import Experiment, Imperfections

HOME = [0, 0, 0.12, 0, 0, 0, 0]  # the joint positions at which the arm is linearised: rad, and m for the insertion
DELAY = 0.003  # seconds from a command to its effect


class Lqr(Controller):
    """Discrete-time LQR feedback, with feedforward of the dynamics and the friction.

    The first 14 states, the errors in position and velocity, are measured. The others, which belong to the amplifiers
    and the delay, are predicted with the linear model.
    """

    bandwidth = 18.0  # rad/s; raising it penalises errors more, which gives higher gains

    def reset(self, state, reference):
        """Design the regulator, before the first step."""
        continuous = control.ss(*linearise(self.model, HOME, delay=DELAY))
        self.plant = control.c2d(continuous, self.dt)

        # Weights that are scaled by each joint's inertia give every joint about the same bandwidth.
        inertia = np.diag(self.model.mass_matrix(HOME) + self.model.apparent_inertia)
        error_weights = np.outer([self.bandwidth**4, self.bandwidth**2], inertia).ravel()  # positions, then velocities
        state_cost = np.diag(error_weights @ self.plant.C)  # zero for the states that are not measured
        effort_cost = np.diag(1 / inertia)
        self.gain, _, _ = control.dlqr(self.plant, state_cost, effort_cost)

        self.x = np.zeros(self.plant.nstates)
        self.friction = self.friction_from(state)

    def step(self, state, reference):
        """Return the seven joint efforts for this control period."""
        self.x[:14] = np.r_[state.q - reference.q, state.dq - reference.dq]
        feedback = -self.gain @ self.x
        self.x = self.plant.A @ self.x + self.plant.B @ feedback  # predict the next state
        return self.model.inverse_dynamics(*reference) + self.friction.step(reference.q, reference.dq) + feedback


if __name__ == "__main__":
    imperfections = Imperfections(delay=DELAY)
    experiment = Experiment.of("line", Lqr, arm="identified", control_rate=500, imperfections=imperfections)
    response = measure_response(experiment, [HOME])
    print(response.verdict)
