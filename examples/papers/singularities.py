"""Withdrawing the tool brings the wrist to the RCM, where the arm is singular; and how errors reach the tip and RCM."""

import numpy as np

from psmlab.models import load_arm
from psmlab.models.toolbox.sensitivity import rcm_wander, tip_sensitivity
from psmlab.models.toolbox.singularities import condition_number, determinant

arm = load_arm("blender")
for insertion in (0.2, 0.1, 0.0606, 0.02, 0.0157):
    q = [0.2, 0.3, insertion, 0, 0.4, 0]
    lever = 1e3 * np.radians(tip_sensitivity(arm, q)[0])
    measures = f"det J {determinant(arm, q):.2e}, condition {condition_number(arm, q):6.0f}"
    print(f"insertion {insertion:.4f}: {measures}, {lever:.2f} mm per deg of yaw")
print("Shaft to RCM (mm) with a top bar 0.1 mm too long:", 1e3 * rcm_wander("top_link", 1e-4, np.radians([-53, 0, 53])))
