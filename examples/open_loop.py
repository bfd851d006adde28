"""Why inverse dynamics (RNEA) with no feedback drifts, as in the open-loop scheme of Jayaraju et al.

That scheme is the `feedforward` controller with zero gains. An error in effort is an error in acceleration, which is
integrated twice and never corrected. Even a perfect model has such an error, because each effort is held for a whole
control period. The arm is top-heavy, so gravity then amplifies it. The example prints the tip's error in three cases.
Run it:

    python examples/open_loop.py
"""

import warnings

import numpy as np

from psmlab.common.errors import RunWarning
from psmlab.sim import Imperfections, run

warnings.simplefilter("ignore", RunWarning)  # the safety monitor is expected to stop the open-loop runs

# Each case has a label, the controller's gains, and the factor by which the simulated masses differ from the model's.
cases = [
    ("open loop, perfect model", {"kp": 0, "kd": 0}, 1.0),
    ("open loop, masses 0.1% off", {"kp": 0, "kd": 0}, 1.001),
    ("with PD, masses 0.1% off", {}, 1.001),
]
for label, gains, mass_scale in cases:
    result = run("circle", "feedforward", gains=gains, imperfections=Imperfections(mass_scale=mass_scale))
    error = 1e3 * np.linalg.norm(result.log["tip"] - result.log["tip_ref"], axis=1)  # mm, at 1,000 rows a second
    print(f"{label:28} {error[1000]:7.3f} mm after 1 s, {error.max():7.3f} mm at worst. {result.reason}")
