"""A simulated arm to step by hand: from a notebook, a model-predictive controller or a learning loop."""

from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array, finite_array
from ..common.errors import InputError, LimitError
from ..common.limits import check_control_rate
from ..controllers import State
from ..models import Arm, load_arm
from ..models.arm import joint_array
from ..models.geometry import SIZE, SLIGHTLY_PAST
from ..scenarios.world import World, as_world
from .loop import simulated_backend
from .loop.simulated import COMMANDED, SimulatedBackend
from .plant.drives import DQ_AT, EFFORT_AT, Q_AT, SENSED_SIZE, check_world, hold_until_commanded
from .plant.engine import Engine
from .plant.imperfections import Imperfections

_Q, _DQ, _EFFORT = (slice(start, start + 7) for start in (Q_AT, DQ_AT, EFFORT_AT))


class Simulator:
    """Reset, send a command, get the state. The drives are those of a run; there is no safety monitor.

        with Simulator("identified", control_rate=500) as arm:
            state = arm.reset([0, 0, 0.12, 0, 0, 0, 0])
            while state.t < 1:
                state = arm.servo_jp([0.01, 0, 0.12, 0, 0, 0, 0])

    Vectors have 7 entries in the dVRK's order, in SI units. Each `State` is the caller's to keep.
    """

    def __init__(
        self,
        arm: Arm | str | Path,
        *,
        control_rate: float = 1000.0,
        backend: SimulatedBackend | type[Engine] | str = "fast",
        imperfections: Imperfections | None = None,
        world: World | None = None,
    ) -> None:
        if not isinstance(arm, Arm | str | Path):
            raise InputError(f"arm must be a name, a file or an Arm; got {type(arm).__name__}.")
        if not isinstance(control_rate, int | float | np.integer | np.floating):
            raise InputError(f"control_rate must be a number, in Hz; got {control_rate!r}.")
        if not isinstance(imperfections, Imperfections | None):
            raise InputError(f"imperfections must be a psmlab.sim.Imperfections; got {type(imperfections).__name__}.")
        check_control_rate(control_rate)
        self.arm = arm if isinstance(arm, Arm) else load_arm(arm)
        """As it was given, before `imperfections`."""
        self.dt = 1 / float(control_rate)
        self.imperfections = imperfections or Imperfections()
        self.world = as_world(world)
        self._plant = self.imperfections.applied_to(self.arm)
        self._backend = backend if isinstance(backend, SimulatedBackend) else simulated_backend(backend)
        self._command = np.zeros((2, 7))
        self._first, self._second = self._command
        self._measured: Array | None = None

    def reset(self, q: ArrayLike, dq: ArrayLike | None = None) -> State:
        """Start again at time zero, with the drives bearing the arm's weight. The noise starts again, and a push ends.

        A real arm can be recorded a little past a limit, so such a joint starts on that limit.
        """
        q, dq = _seven(q, "q").astype(float), np.zeros(7) if dq is None else _seven(dq, "dq").astype(float)
        if (self.arm.outside_limits(q) > SLIGHTLY_PAST * SIZE).any():
            raise LimitError(f"The arm cannot start there: {self.arm.describe_excess(q)}.")
        q = q.clip(self.arm.lower, self.arm.upper)
        if self.world:
            check_world(self.world, self._plant, q[None], self.dt)
        self.close()
        self._backend.place(self._plant, self.imperfections, self.dt, q, dq, self.world)
        hold_until_commanded(self._backend.drives)
        self._measured = measured = np.empty(SENSED_SIZE)
        self._backend.read_sensors(measured)
        return State(0.0, measured[_Q], measured[_DQ], measured[_EFFORT])

    def servo_jp(self, q: ArrayLike, dq: ArrayLike | None = None) -> State:
        """Send the arm's own servo a position, which it clips to the joint limits, for one control period."""
        self._first[:], self._second[:] = _seven(q, "q"), 0.0 if dq is None else _seven(dq, "dq")
        return self._step(True)

    def servo_jf(self, effort: ArrayLike) -> State:
        """Command an effort, which the drives clip to their limits, for one control period."""
        self._first[:] = _seven(effort, "effort")
        return self._step(False)

    def push(self, force: ArrayLike) -> None:
        """Newtons at the tip, in the base frame, until changed."""
        if self._measured is None:
            raise _not_reset()
        if (force := finite_array(force, "force")).shape != (3,):
            raise InputError(f"force must be three numbers: x, y and z, in newtons; got shape {force.shape}.")
        self._backend.push(force)

    @property
    def contact_force(self) -> Array:
        """What the world's surfaces exerted on the fingertips in the last physics step: newtons, in the base frame."""
        if self._measured is None:
            raise _not_reset()
        return np.zeros(3) if self._backend.contact_force is None else self._backend.contact_force.copy()

    @property
    def commanded_effort(self) -> Array:
        """What the amplifiers were asked for, on average, in the last period: the effort in `setpoint_js`."""
        if self._measured is None:
            raise _not_reset()
        return self._measured[COMMANDED]

    def change_backend(self, backend: str) -> None:
        """Go on from the present state with other rigid bodies. The drives, and the time, carry over."""
        old, new = self._backend, simulated_backend(backend)
        if self._measured is not None:
            new.place(self._plant, self.imperfections, self.dt, old.q, old.dq)
            new.take_drives(old.drives)
            new.ticks = old.ticks
            old.stop()
        self._backend = new

    def close(self) -> None:
        """Let go of the physics engine. `reset` starts a new one."""
        if self._measured is not None:
            self._measured = None
            self._backend.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _step(self, positions: bool) -> State:
        if self._measured is None:
            raise _not_reset()
        self._measured = measured = np.empty(SENSED_SIZE)
        self._backend.step(self._command, positions, measured)
        return State(self._backend.ticks * self.dt, measured[_Q], measured[_DQ], measured[_EFFORT])


def _seven(values: ArrayLike, name: str) -> Array:
    array = joint_array(values, name)
    if array.ndim != 1:
        raise InputError(f"{name} must be one sample of 7 numbers; got shape {array.shape}.")
    return array


def _not_reset() -> InputError:
    return InputError("The simulator has no state: call reset(q) first.")
