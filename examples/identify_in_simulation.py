"""System identification with no outside data: excite a simulated arm, identify it, and check the identified model.

The example prints the error in the efforts that the model predicts, and the amplifiers' true and identified lags. It
writes its recording to runs/excitation, and needs the `identify` extra. Run it:

    python examples/identify_in_simulation.py
"""

import numpy as np

from psmlab.analysis import save_run
from psmlab.identification import design_excitation, identify, load_samples
from psmlab.models import Arm, load_arm
from psmlab.scenarios import JointSpline
from psmlab.sim import Imperfections, run

# The arm to be identified differs from the built-in one: heavier links, less friction, and 0.1 kg more on one link.
parameters = load_arm("identified").parameters.scaled(masses=1.15, friction=0.8)
true_arm = Arm(parameters.with_payload(0.1, "insertion_link"))

# Design an excitation trajectory, and record it under position control, with quantised encoders.
excitation = design_excitation(true_arm, harmonics=4, cycles=3).scenario
recording = run(excitation, "ik", arm=true_arm, backend="fast", imperfections=Imperfections(encoders=True))
save_run(recording, "runs/excitation", report=False, force=True)

# Fit a model to the recording.
fitted_arm = identify([load_samples("runs/excitation")]).arm

# Validate the model on a motion that the fit has not seen.
motion = JointSpline().plan(true_arm)
true_effort = true_arm.effort_along(motion.t, motion.q, motion.dq, motion.ddq)
predicted_effort = fitted_arm.effort_along(motion.t, motion.q, motion.dq, motion.ddq)
percent = 100 * np.linalg.norm(predicted_effort - true_effort, axis=0) / np.linalg.norm(true_effort, axis=0)
print("Error in each joint's effort, on another motion (%):", percent.round(1))
for label, arm in (("true", true_arm), ("found", fitted_arm)):
    print(f"Amplifiers' lags, {label} (ms):", (1e3 * np.array(arm.parameters.amplifiers.lag)).round(1))
