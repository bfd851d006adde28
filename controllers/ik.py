"""Position control: joint positions from inverse kinematics, which the arm's own servo tracks."""

from typing import Literal

from ..common.arrays import Array
from ..common.jit import Record, kernel
from ..common.lanes import takes_lanes
from ..models.toolbox.numerical_ik import Method, solve_ik
from .base import CompiledController, Reference, State
from .gains import BaseGains

SERVO_PERIOD = 0.001
"""The period of the arm's own position servo, in seconds."""


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    """Write the reference positions and velocities, extrapolated to the middle of the control period, to `command`.

    `Law` describes the arguments.
    """
    lead = max(0.0, dt - SERVO_PERIOD) / 2
    for j in range(7):
        command[0, j] = q_ref[j] + lead * dq_ref[j]
        command[1, j] = dq_ref[j] + lead * ddq_ref[j]


class InverseKinematics(CompiledController):
    """A position controller that sends the reference's joint positions and velocities to the arm's own servo.

    It sends them as the dVRK's `servo_jp` command. The servo keeps each command for a whole control period, so the
    reference is extrapolated to the middle of that period.

    With the default `solver`, "closed-form", no inverse kinematics is solved during the run, because it was solved when
    the path was planned. With an iterative `solver`, the reference's tip pose is solved for the joints again on every
    tick.

    Args:
        model: The model of the arm, whose kinematics the iterative solvers use.
        dt: The control period, in seconds.
        gains: An instance of `InverseKinematics.Gains`, which chooses the solver. By default, the closed form.
    """

    mode = "position"
    """The kind of command that `step` returns: joint positions and velocities for the arm's own servo."""
    law = staticmethod(law)
    """The compiled function that `step` calls to extrapolate the reference to the middle of the control period."""

    class Gains(BaseGains):
        """The settings of the `ik` controller. It has no feedback gains, since the arm's own servo closes the loop."""

        solver: Literal["closed-form", Method] = "closed-form"
        """The inverse kinematics method.

        "closed-form" is analytic. The others iterate: "gradient" (Jacobian transpose), "newton" (pseudoinverse),
        "dls" (damped least squares), and "hybrid" (gradient while far from the pose, then Newton).
        """

    @property
    def compiled(self) -> bool:
        """Whether the compiled control loop may skip the Python method `step`, and call `law` directly.

        It may if the `solver` is "closed-form" and no subclass has overridden `step`.
        """
        return type(self).step is InverseKinematics.step and self.gains.solver == "closed-form"

    def reset(self, state: State, reference: Reference) -> None:
        """Take the measured joint positions as the first guess of an iterative solver.

        Args:
            state: The measured state at the start.
            reference: The reference at the start, which is not used.
        """
        super().reset(state, reference)
        self._last_solution = state.q

    def step(self, state: State, reference: Reference) -> Array:
        """Compute the servo's setpoint for one control tick.

        Args:
            state: The measured state of the joints, which does not affect the command.
            reference: The desired state of the joints at this tick.

        Returns:
            A (2, 7) array of the joint positions (rad, m) and velocities (rad/s, m/s).

        Raises:
            NotConverged: If an iterative solver does not reach the pose.
        """
        command = super().step(state, reference)
        if self.gains.solver != "closed-form":
            pose = self.model.forward_kinematics(command[0])
            self._last_solution = solve_ik(self.model, pose, self._last_solution, self.gains.solver, tolerance=1e-8).q
            command[0, :6] = self._last_solution[:6]
        return command
