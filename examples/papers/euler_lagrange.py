"""Derive the dynamics from the energies (Euler-Lagrange), and compare them with recursive Newton-Euler (RNEA).

The example prints the efforts at one state, and checks that dM/dt - 2 C is skew-symmetric. Run it:

    python examples/papers/euler_lagrange.py
"""

import numpy as np

from psmlab.models import load_arm
from psmlab.models.toolbox.lagrange import euler_lagrange

arm = load_arm("identified")

# An arbitrary state of the seven joints, in rad, and in m for the insertion.
q = np.array([0.3, -0.2, 0.15, 1, 0.5, -0.4, 0.3])
dq = np.full(7, 0.4)
ddq = np.full(7, -0.8)

terms = euler_lagrange(arm, q, dq)
effort = terms.mass @ ddq + terms.coriolis @ dq + terms.gravity  # N m, and N for the insertion
difference = abs(effort - arm.inverse_dynamics(q, dq, ddq)).max()
print(f"Effort {effort.round(4)}, which differs from RNEA's by {difference:.0e}")

skew = terms.mass_rate - 2 * terms.coriolis
print(f"dM/dt - 2 C is skew-symmetric to {abs(skew + skew.T).max():.0e}")
