"""Why RNEA alone drifts: the open-loop scheme of Jayaraju et al. is `feedforward` with zero gains.

An error in effort is an error in acceleration, which is integrated twice and never corrected. Even a perfect model
has one, from holding each effort for a tick; and the arm is top-heavy, so gravity then multiplies it.
"""

import warnings

import numpy as np

from psmlab.common.errors import RunWarning
from psmlab.sim import Imperfections, run

warnings.simplefilter("ignore", RunWarning)  # these runs are meant to be stopped

for label, gains, masses in [
    ("open loop, perfect model", {"kp": 0, "kd": 0}, 1.0),
    ("open loop, masses 0.1% off", {"kp": 0, "kd": 0}, 1.001),
    ("with PD, masses 0.1% off", {}, 1.001),
]:
    result = run("circle", "feedforward", gains=gains, imperfections=Imperfections(mass_scale=masses))
    error = 1e3 * np.linalg.norm(result.log["tip"] - result.log["tip_ref"], axis=1)
    print(f"{label:28} {error[1000]:7.3f} mm after 1 s, {error.max():7.3f} mm at worst. {result.reason}")
