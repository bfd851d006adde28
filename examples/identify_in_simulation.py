"""The whole round with no outside data: excite a simulated arm, identify it, and recover its efforts."""

import numpy as np

from psmlab.analysis import save_run
from psmlab.identification import design_excitation, identify, load_samples
from psmlab.models import Arm, load_arm
from psmlab.scenarios import JointSpline
from psmlab.sim import Imperfections, run

secret = Arm(load_arm("identified").parameters.scaled(masses=1.15, friction=0.8).with_payload(0.1, "insertion_link"))
excitation = design_excitation(secret, harmonics=4, cycles=3).scenario
recording = run(excitation, "ik", arm=secret, backend="fast", imperfections=Imperfections(encoders=True))
save_run(recording, "runs/excitation", report=False, force=True)
found = identify([load_samples("runs/excitation")]).arm

other = JointSpline().plan(secret)
truth, guess = (arm.effort_along(other.t, other.q, other.dq, other.ddq) for arm in (secret, found))
percent = 100 * np.linalg.norm(guess - truth, axis=0) / np.linalg.norm(truth, axis=0)
print("Error in each joint's effort, on another motion (%):", percent.round(1))
for label, arm in (("true", secret), ("found", found)):
    print(f"Amplifiers' lags, {label} (ms):", (1e3 * np.array(arm.parameters.amplifiers.lag)).round(1))
