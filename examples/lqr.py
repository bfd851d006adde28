"""A linear-quadratic regulator, designed by python-control on the linearised arm, and then judged.

pip install control
psmlab response --controller examples/lqr.py:Lqr --control-rate 500 --delay 0.003
"""

import control
import numpy as np

from psmlab.analysis import linearise, measure_response
from psmlab.controllers import Controller
from psmlab.sim import Experiment, Imperfections

HOME, DELAY = [0, 0, 0.12, 0, 0, 0, 0], 0.003


class Lqr(Controller):
    """The errors are measured. The rest of the state, in the amplifiers and the delay, is predicted."""

    bandwidth = 18.0  # rad/s

    def reset(self, state, reference):
        self.plant = control.c2d(control.ss(*linearise(self.model, HOME, delay=DELAY)), self.dt)
        inertia = np.diag(self.model.mass_matrix(HOME) + self.model.apparent_inertia)
        errors = np.outer([self.bandwidth**4, self.bandwidth**2], inertia).ravel()
        self.gain = control.dlqr(self.plant, np.diag(errors @ self.plant.C), np.diag(1 / inertia))[0]
        self.x, self.friction = np.zeros(self.plant.nstates), self.friction_from(state)

    def step(self, state, reference):
        self.x[:14] = np.r_[state.q - reference.q, state.dq - reference.dq]
        feedback = -self.gain @ self.x
        self.x = self.plant.A @ self.x + self.plant.B @ feedback
        return self.model.inverse_dynamics(*reference) + self.friction.step(reference.q, reference.dq) + feedback


if __name__ == "__main__":
    loop = Experiment.of("line", Lqr, arm="identified", control_rate=500, imperfections=Imperfections(delay=DELAY))
    response = measure_response(loop, [HOME])
    print(response.verdict)
