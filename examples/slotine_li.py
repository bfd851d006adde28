"""Adaptive control: the law of Slotine and Li (1987) learns the mass of a payload that its model does not have.

The simulated arm carries 50 g at its tip. The example prints the learnt mass and the tracking error. Run it:

    python examples/slotine_li.py
"""

import numpy as np

from psmlab.analysis import measure
from psmlab.controllers import Controller
from psmlab.models import Arm, FrictionTracker
from psmlab.sim import Imperfections, run


class SlotineLi(Controller):
    """The adaptive controller of Slotine and Li, with one unknown parameter: a point mass at the tip."""

    slope = 10.0  # of the sliding surface (lambda), in 1/s
    kd = np.array([4.5, 6, 24, 0.01, 0.02, 0.016, 0.008])  # N m s/rad, and N s/m for the insertion
    learning_rate = 1.0  # the adaptation gain (gamma)

    def reset(self, state, reference):
        """Start with no payload, before the first step."""
        # The friction starts relaxed, because `friction_from` would mistake the payload's weight for friction.
        self.friction = FrictionTracker(self.model, state.q)
        self.mass = 0.0  # the estimate, in kg

        # The dynamics are linear in the inertial parameters, and those are linear in the payload's mass.
        self.known = self.model.parameter_vector
        self.per_kilogram = Arm(self.model.parameters.with_payload(1.0)).parameter_vector - self.known

    def step(self, state, reference):
        """Update the estimate of the mass, and return the seven joint efforts for this control period."""
        dq_r = reference.dq + self.slope * (reference.q - state.q)
        ddq_r = reference.ddq + self.slope * (reference.dq - state.dq)
        sliding = dq_r - state.dq

        # regressor @ parameters = M(q) ddq_r + C(q, dq) dq_r + g(q)
        regressor = self.model.regressor(state.q, state.dq, dq_r, ddq_r)
        self.mass += self.learning_rate * (regressor @ self.per_kilogram) @ sliding * self.dt
        self.record(mass=self.mass)  # this becomes "user_mass" in the log

        rigid_body_effort = regressor @ (self.known + self.mass * self.per_kilogram)
        return rigid_body_effort + self.kd * sliding + self.friction.step(reference.q, reference.dq)


imperfections = Imperfections(payload=0.05)  # kg; the controller's model does not have it
result = run("circle", SlotineLi, arm="identified", backend="fast", imperfections=imperfections, check=True)
print(f"It has learnt {1e3 * result.log['user_mass'][-1]:.1f} g of 50, at {measure(result).tip_rms_mm:.2f} mm RMS.")
