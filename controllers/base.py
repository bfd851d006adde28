"""The controller interface: a state and a reference in, a command out. A controller never sees its backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..common.jit import Record
from ..models import Arm, FrictionTracker
from ..models.friction import estimated_memory
from .gains import BaseGains


class State(NamedTuple):
    """The dVRK's `measured_js`, with the jaw as the seventh joint. `t` counts from the start of the motion."""

    t: float
    q: Array
    dq: Array
    effort: Array


class Reference(NamedTuple):
    """Where the seven joints should be now, with their velocities and accelerations."""

    q: Array
    dq: Array
    ddq: Array


class Controller(ABC):
    """Subclass this and write `step`. For gains, nest a class `Gains(BaseGains)`."""

    mode: ClassVar[Literal["effort", "position"]] = "effort"
    Gains: ClassVar[type[BaseGains]] = BaseGains
    _recorded: dict[str, ArrayLike] | None = None

    def __init__(self, model: Arm, dt: float, gains: BaseGains | None = None) -> None:
        self.model = model
        """What the controller believes the arm to be."""
        self.dt = dt
        self.gains: Any = self.default_gains(model, dt) if gains is None else gains
        """May be replaced between two steps, as the GUI's sliders do."""
        self.approach = np.empty((0, 7))
        """Set before `reset`: the joints on the way to the start. Empty in simulation, where the arm begins there."""

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        """The gains for this arm and control period, where the user gives none."""
        return cls.Gains()

    @classmethod
    def tuning_start(cls, model: Arm, dt: float) -> BaseGains:
        """Where a search begins. It scales gains, so those that are zero here stay zero."""
        return cls.default_gains(model, dt)

    def reset(self, state: State, reference: Reference) -> None:  # noqa: B027
        """Called once, before the first step. `state.effort` is what holds the arm at that moment."""

    @abstractmethod
    def step(self, state: State, reference: Reference) -> ArrayLike:
        """Seven efforts; or in position mode seven positions, or a pair of positions and velocities."""

    def record(self, **signals: ArrayLike) -> None:
        """In `step`, log numbers or vectors of your own: `record(load=x)` becomes `user_load` in the log."""
        self._recorded = (self._recorded or {}) | signals

    def friction_from(self, state: State) -> FrictionTracker:
        """In `reset`: the model's friction, with its memory at the start, to be carried on along the reference."""
        beyond_bodies = state.effort - self.model.gravity(state.q)
        memory = estimated_memory(self.model.model, np.vstack([self.approach, state.q]).copy(), beyond_bodies)
        return FrictionTracker(self.model, state.q, memory)


Law = Callable[[Record, Array, Array, float, Array, Array, Array, Array, Array, Array], None]
"""law(model, gains, memory, dt, q, dq, q_ref, dq_ref, ddq_ref, command).

`gains` has a row for each field of `Gains` but text, in their order, repeated to fill it. `command` is (2, 7): efforts
in its first row, or positions there and velocities in its second.
"""


class CompiledController(Controller):
    """A controller whose law is a kernel. `step` calls it, and so does the fast backend's compiled loop."""

    law: Law
    memory: Array
    _packed: tuple[BaseGains | None, Array] = (None, np.empty(0))

    @property
    def compiled(self) -> bool:
        """Whether `law` is all that `step` does. A subclass with its own `step` runs as Python on every backend."""
        return type(self).step is CompiledController.step

    def gain_rows(self) -> Array:
        if self._packed[0] is not self.gains:
            rows = [np.resize(np.asarray(value, float), 7) for _, value in self.gains if not isinstance(value, str)]
            self._packed = (self.gains, np.array(rows).reshape(-1, 7))
        return self._packed[1]

    def reset(self, state: State, reference: Reference) -> None:
        self.memory = np.zeros((1, 7))

    def friction_memory(self, state: State) -> Array:
        return self.friction_from(state).memory

    def step(self, state: State, reference: Reference) -> Array:
        command = np.zeros((2, 7))
        self.law(self.model.model, self.gain_rows(), self.memory, self.dt, state.q, state.dq, *reference, command)
        return command if self.mode == "position" else command[0]
