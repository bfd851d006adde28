"""The dynamics from energies, against RNEA."""

import numpy as np

from psmlab.models import load_arm
from psmlab.models.toolbox.lagrange import euler_lagrange

arm = load_arm("identified")
q, dq, ddq = np.array([0.3, -0.2, 0.15, 1, 0.5, -0.4, 0.3]), np.full(7, 0.4), np.full(7, -0.8)
terms = euler_lagrange(arm, q, dq)
effort, rest = terms.mass @ ddq + terms.coriolis @ dq + terms.gravity, terms.mass_rate - 2 * terms.coriolis
print(
    f"Effort {effort.round(4)}, which differs from RNEA's by {abs(effort - arm.inverse_dynamics(q, dq, ddq)).max():.0e}"
)
print(f"dM/dt - 2 C is skew-symmetric to {abs(rest + rest.T).max():.0e}")
