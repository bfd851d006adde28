"""Iterative learning control (ILC): each run of a path learns the efforts that the model gets wrong along it.

The example runs the circle five times on an arm with 20% more friction than its model. It prints the learning curve,
and plots it in learning_curve.png. Run it as a script, or pass the memory from one run folder to the next:

    python examples/iterative_learning.py
    psmlab run circle --controller examples/iterative_learning.py:Ilc --arm identified --out first
    psmlab run circle --controller examples/iterative_learning.py:Ilc --arm identified --out second --memory first
"""

import numpy as np
from scipy.interpolate import interp1d
from scipy.signal import butter, sosfiltfilt

from psmlab.analysis import measure
from psmlab.analysis.reports.plots import panels, styled
from psmlab.controllers import BaseGains, Controller, PerJoint
from psmlab.sim import Imperfections, run


class Ilc(Controller):
    """PD feedback and the model's efforts, plus a table of efforts over time that earlier runs have learnt."""

    class Gains(BaseGains):
        kp: PerJoint = (60, 75, 480, 0.2, 0.4, 0.3, 0.15)  # N m/rad, and N/m for the insertion
        kd: PerJoint = (4.5, 6, 36, 0.01, 0.028, 0.016, 0.008)  # N m s/rad, and N s/m

    lead = 0.02  # seconds by which the learnt effort comes early, to make up for the lag of the amplifiers
    cutoff = 5.0  # Hz; anything faster is not learnt, since it would grow from run to run

    def reset(self, state, reference):
        """Take the table from the earlier run. In a first run there is none, and it is zero."""
        times = self.initial_memory.get("times", [0, self.dt])
        efforts = self.initial_memory.get("efforts", np.zeros((2, 7)))
        self.learnt = interp1d(times, efforts, axis=0, bounds_error=False, fill_value=(efforts[0], efforts[-1]))
        self.friction = self.friction_from(state)
        self.feedback = {}  # by time, since a real arm's ticks are uneven

    def step(self, state, reference):
        """Return the seven joint efforts for this control period."""
        feedback = self.gains.kp * (reference.q - state.q) + self.gains.kd * (reference.dq - state.dq)
        self.feedback[state.t] = feedback
        predicted = self.model.inverse_dynamics(*reference) + self.friction.step(reference.q, reference.dq)
        return predicted + self.learnt(state.t) + feedback

    def final_memory(self):
        """Add the effort that the feedback had to supply to the table, so that it need not do so in the next run."""
        times = np.arange(0, max(self.feedback), self.dt)
        feedback = interp1d(list(self.feedback), list(self.feedback.values()), axis=0)
        efforts = self.learnt(times) + feedback(np.minimum(times + self.lead, times[-1]))
        low_pass = butter(2, self.cutoff, fs=1 / self.dt, output="sos")
        return {"times": times, "efforts": sosfiltfilt(low_pass, efforts, axis=0)}


if __name__ == "__main__":
    result = None
    errors = []
    for number in range(1, 6):
        plant = Imperfections(friction_scale=1.2, seed=number)  # with new sensor noise, which must not be learnt
        result = run("circle", Ilc, arm="identified", imperfections=plant, backend="fast", memory=result, check=True)
        errors.append(measure(result).tip_rms_mm)
        print(f"Run {number}: {errors[-1]:.3f} mm RMS")

    with styled():
        figure, (axes,) = panels([("The learning curve", "tip error (mm RMS)")], columns=1, height=2.6, x="run")
        axes.plot(range(1, 6), errors, marker="o")
        axes.set(xlim=(0.8, 5.2), ylim=(0, None), xticks=range(1, 6))
        figure.savefig("learning_curve.png", dpi=110)
