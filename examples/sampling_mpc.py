r"""Sampling model predictive control (MPC), in the manner of MPPI, with psmlab's own simulator as its model.

On each tick it simulates many candidate efforts through the delay, the amplifiers and the friction, and averages the
best. The example prints its error and speed beside those of computed torque. Run it, or give it to a command:

    python examples/sampling_mpc.py
    psmlab run circle --controller examples/sampling_mpc.py:SamplingMpc --arm identified \
        --control-rate 250 --delay 0.003
"""

import numpy as np

from psmlab.analysis import measure
from psmlab.controllers import Controller
from psmlab.sim import Imperfections, Simulator, run

DELAY = 0.003  # seconds from a command to its effect


class SamplingMpc(Controller):
    """Feedforward of the rigid bodies and the friction, plus a correction that is found by sampling."""

    candidates = 48
    horizon = 0.08  # seconds
    spread = np.array([0.06, 0.06, 0.15, 0.002, 0.002, 0.002, 0.001])  # of the candidates, in N m (N for the insertion)
    lead = 0.03  # seconds; the cost is the square of the error that is expected this much later

    def reset(self, state, reference):
        """Start a simulator of the arm without sensor noise, at the measured state."""
        exact = Imperfections(delay=DELAY, noise_scale=0, encoders=False)
        self.simulator = Simulator(self.model, control_rate=1 / self.dt, imperfections=exact)
        self.simulator.reset(state.q.clip(self.model.lower, self.model.upper))
        self.friction = self.friction_from(state)
        self.random = np.random.default_rng(0)
        self.times = np.arange(0, self.horizon + self.dt / 2, self.dt)
        self.correction = np.zeros(7)

    def step(self, state, reference):
        """Return the seven joint efforts for this control period."""
        self.simulator.synchronize(state, weight=0.3)  # a weight below 1 filters the sensor noise
        ahead = self.reference_ahead(self.times)
        feedforward = self.model.inverse_dynamics(*ahead)[:-1] + self.friction.step(reference.q, reference.dq)

        # Each candidate keeps its correction over the whole horizon. They come in opposite pairs, to cancel noise.
        # Their spread grows with the correction, so that a large one can be reversed as quickly as a small one.
        noise = (self.spread + abs(self.correction) / 2) * self.random.standard_normal((self.candidates // 2, 7))
        corrections = self.correction + np.vstack([noise, -noise])
        q, dq = self.simulator.rollout(feedforward + corrections[:, None])

        # Each joint weighs the candidates by its own cost, since the joints' errors have different units.
        cost = np.mean((q - ahead.q[1:] + self.lead * (dq - ahead.dq[1:])) ** 2, axis=1)
        weights = np.exp(-(cost - cost.min(axis=0)) / (cost.std(axis=0) + 1e-30))
        self.correction = np.average(corrections, axis=0, weights=weights)

        effort = feedforward[0] + self.correction
        self.simulator.servo_jf(effort)  # the model gets every command that the arm gets
        return effort


if __name__ == "__main__":
    plant = {"arm": "identified", "imperfections": Imperfections(delay=DELAY), "backend": "fast"}
    metrics = {}
    for name, controller in {"Computed torque": "computed-torque", "Sampling MPC": SamplingMpc}.items():
        metrics[name] = found = measure(run("circle", controller, control_rate=250, check=True, **plant))
        print(f"{name}: {found.tip_rms_mm:.3f} mm RMS, at {found.realtime_factor:.1f} times real time")
