"""The adaptive law of Slotine and Li (1987) learns a payload that its model does not have."""

import numpy as np

from psmlab.analysis import measure
from psmlab.controllers import Controller
from psmlab.models import Arm, FrictionTracker
from psmlab.sim import Imperfections, run


class SlotineLi(Controller):
    slope = 10.0  # 1/s
    kd = np.array([4.5, 6, 24, 0.01, 0.02, 0.016, 0.008])
    learning_rate = 1.0

    def reset(self, state, reference):
        self.friction = FrictionTracker(self.model, state.q)  # friction_from would take the load for friction
        self.mass = 0.0
        self.known = self.model.parameter_vector
        self.per_kilogram = Arm(self.model.parameters.with_payload(1.0)).parameter_vector - self.known

    def step(self, state, reference):
        dq_r = reference.dq + self.slope * (reference.q - state.q)
        ddq_r = reference.ddq + self.slope * (reference.dq - state.dq)
        y, sliding = self.model.regressor(state.q, state.dq, dq_r, ddq_r), dq_r - state.dq
        self.mass += self.learning_rate * (y @ self.per_kilogram) @ sliding * self.dt
        self.record(mass=self.mass)
        bodies = y @ (self.known + self.mass * self.per_kilogram)
        return bodies + self.kd * sliding + self.friction.step(reference.q, reference.dq)


loaded = Imperfections(payload=0.05)
result = run("circle", SlotineLi, arm="identified", backend="fast", imperfections=loaded, check=True)
print(f"It has learnt {1e3 * result.log['user_mass'][-1]:.1f} g of 50, at {measure(result).tip_rms_mm:.2f} mm RMS.")
