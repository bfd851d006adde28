"""Position control: inverse kinematics, tracked by the arm's own servo."""

from typing import Literal

from ..common.arrays import Array
from ..common.jit import Record, kernel
from ..common.lanes import takes_lanes
from ..models.toolbox.numerical_ik import Method, solve_ik
from .base import CompiledController, Reference, State
from .gains import BaseGains

SERVO_PERIOD = 0.001


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    lead = max(0.0, dt - SERVO_PERIOD) / 2
    for j in range(7):
        command[0, j] = q_ref[j] + lead * dq_ref[j]
        command[1, j] = dq_ref[j] + lead * ddq_ref[j]


class InverseKinematics(CompiledController):
    """Sends the joints that reach the reference pose, and their velocities, as `servo_jp`.

    The servo holds a command for a whole period, so the command is the reference in the middle of that period.
    The closed form was solved when the path was planned; another `solver` solves each pose as it comes.
    """

    mode = "position"
    law = staticmethod(law)

    class Gains(BaseGains):
        solver: Literal["closed-form", Method] = "closed-form"

    @property
    def compiled(self) -> bool:
        return type(self).step is InverseKinematics.step and self.gains.solver == "closed-form"

    def reset(self, state: State, reference: Reference) -> None:
        super().reset(state, reference)
        self._last = state.q

    def step(self, state: State, reference: Reference) -> Array:
        command = super().step(state, reference)
        if self.gains.solver != "closed-form":
            pose = self.model.forward_kinematics(command[0])
            self._last = solve_ik(self.model, pose, self._last, self.gains.solver, tolerance=1e-8).q
            command[0, :6] = self._last[:6]
        return command
