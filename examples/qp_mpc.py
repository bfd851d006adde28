"""Linear model predictive control (MPC) with effort limits, as a quadratic program that OSQP solves on each tick.

The example tracks a quick move with the yaw effort limited to less than the move needs. The controller sees that
coming, and starts early. For comparison, the same controller plans with no limit and has its efforts clipped. Run it:

    pip install osqp
    python examples/qp_mpc.py
"""

import numpy as np
import osqp
from scipy import sparse

from psmlab.analysis import measure
from psmlab.controllers import BaseGains, Controller
from psmlab.scenarios import PointToPoint
from psmlab.sim import run

MOVE = PointToPoint(end=(0.3, 0, 0.12, 0, 0, 0), duration=0.6)  # it needs 1.3 N m of the yaw


class QpMpc(Controller):
    """MPC of the joints' accelerations, which inverse dynamics turns into efforts that must stay within limits."""

    class Gains(BaseGains):
        bandwidth: float = 18.0  # rad/s; raising it penalises errors more, which gives higher gains

    limit = np.array([0.8, 3, 8, 0.2, 0.2, 0.2, 0.2])  # N m, and N for the insertion
    planned_limit = limit
    intervals = 10  # over each of which the acceleration is constant
    interval = 0.025  # seconds

    def reset(self, state, reference):
        """Set up the program. Its unknowns are the (intervals, 7) accelerations in excess of the reference's."""
        self.times = self.interval * np.arange(self.intervals + 1)
        earlier = np.tri(self.intervals)  # whether each acceleration has acted by the end of each interval
        self.to_velocity = self.interval * earlier
        self.to_position = self.interval * earlier * (self.times[1:, None] - self.times[:-1] - self.interval / 2)
        w = self.gains.bandwidth
        self.weights = w**4, w**2  # of the squared errors in position and velocity, against the squared acceleration
        cost = w**4 * self.to_position.T @ self.to_position + w**2 * self.to_velocity.T @ self.to_velocity
        hessian = sparse.kron(cost + np.eye(self.intervals), sparse.eye(7), "csc")
        blocks = sparse.block_diag([np.ones((7, 7))] * self.intervals, "csc")  # each will hold a mass matrix
        zeros = np.zeros(7 * self.intervals)
        self.solver = osqp.OSQP()
        self.solver.setup(hessian, zeros, blocks, zeros, zeros, verbose=False, eps_abs=1e-7, eps_rel=1e-5)
        self.friction = self.friction_from(state)

    def step(self, state, reference):
        """Return the seven joint efforts for this control period."""
        q, dq, ddq = self.reference_ahead(self.times[:-1])
        inertia = self.model.mass_matrix(q) + self.model.apparent_inertia
        feedforward = self.model.inverse_dynamics(q, dq, ddq) + ddq @ self.model.apparent_inertia.T
        feedforward += self.friction.step(reference.q, reference.dq)

        # These are the errors that would come with the feedforward alone.
        velocity = np.tile(state.dq - reference.dq, (self.intervals, 1))
        position = state.q - reference.q + self.times[1:, None] * velocity
        gradient = self.weights[0] * self.to_position.T @ position + self.weights[1] * self.to_velocity.T @ velocity
        lower, upper = -self.planned_limit - feedforward, self.planned_limit - feedforward
        self.solver.update(q=gradient.ravel(), Ax=inertia.swapaxes(1, 2).ravel(), l=lower.ravel(), u=upper.ravel())
        acceleration = self.solver.solve(raise_error=False).x[:7]
        return (feedforward[0] + inertia[0] @ acceleration).clip(-self.limit, self.limit)


class Clipped(QpMpc):
    """The same controller, which does not know of the limits while it plans."""

    planned_limit = np.full(7, np.inf)


if __name__ == "__main__":
    results = {}
    for name, controller in {"Planning within the limits": QpMpc, "Clipping afterwards": Clipped}.items():
        results[name] = result = run(MOVE, controller, arm="identified", backend="fast", control_rate=250, check=True)
        peak = abs(result.log["command"][:, 0]).max()
        print(f"{name}: {measure(result).tip_rms_mm:.2f} mm RMS, with a yaw effort of at most {peak:.2f} N m")
