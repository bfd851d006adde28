"""Show the singularity at the remote centre of motion (RCM), and how small errors reach the tip and the RCM.

Withdrawing the tool brings the wrist to the RCM, at an insertion of 15.6 mm. On the way, the example prints the
Jacobian's determinant and condition number, and how far an error in yaw moves the tip. Run it:

    python examples/papers/singularities.py
"""

import numpy as np

from psmlab.models import load_arm
from psmlab.models.toolbox.sensitivity import rcm_wander, tip_sensitivity
from psmlab.models.toolbox.singularities import condition_number, determinant

arm = load_arm("blender")
for insertion in (0.2, 0.1, 0.0606, 0.02, 0.0157):  # m
    q = [0.2, 0.3, insertion, 0, 0.4, 0]
    metres_per_radian = tip_sensitivity(arm, q)[0]  # the first joint is the yaw
    mm_per_degree = 1e3 * np.radians(metres_per_radian)
    measures = f"det J {determinant(arm, q):.2e}, condition {condition_number(arm, q):6.0f}"
    print(f"insertion {insertion:.4f}: {measures}, {mm_per_degree:.2f} mm per deg of yaw")

# If a bar of the parallelogram has the wrong length, the shaft misses the RCM by an amount that depends on the pitch.
pitches = np.radians([-53, 0, 53])
print("Shaft to RCM (mm) with a top bar 0.1 mm too long:", 1e3 * rcm_wander("top_link", 1e-4, pitches))
