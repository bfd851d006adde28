"""The controller interface, which turns a measured state and a reference into a command.

A controller never sees its backend, so the same class runs in simulation and on a real arm. Joint vectors have 7
entries: yaw, pitch, insertion, roll, wrist pitch, wrist yaw and jaw.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array, finite_array
from ..common.errors import InputError
from ..common.jit import Record
from ..models import Arm, FrictionTracker
from ..models.friction import estimated_memory
from .gains import BaseGains


class State(NamedTuple):
    """The measured state of the joints: the dVRK's `measured_js`, with the jaw as the seventh joint."""

    t: float
    """The time since the start of the motion, in seconds."""
    q: Array
    """The (7,) joint positions, in rad, and m for the insertion."""
    dq: Array
    """The (7,) joint velocities, in rad/s, and m/s for the insertion."""
    effort: Array
    """The (7,) measured joint efforts, in N m, and N for the insertion."""


class Reference(NamedTuple):
    """The desired positions, velocities and accelerations of the seven joints at the current control tick."""

    q: Array
    """The (7,) desired joint positions, in rad, and m for the insertion."""
    dq: Array
    """The (7,) desired joint velocities, in rad/s, and m/s for the insertion."""
    ddq: Array
    """The (7,) desired joint accelerations, in rad/s^2, and m/s^2 for the insertion."""


LookAhead = Callable[[Array], Reference]
"""A function that returns the reference at (n,) times after the present control tick, which are given in seconds."""


class Controller(ABC):
    """The base class of all controllers.

    To write a controller, subclass this class and define `step`. To give it gains, nest a class `Gains(BaseGains)`.

    Args:
        model: The controller's model of the arm, which may differ from the arm that it controls.
        dt: The control period, in seconds.
        gains: An instance of the controller's `Gains`. By default, the result of `default_gains`.
    """

    mode: ClassVar[Literal["effort", "position"]] = "effort"
    """The kind of command that `step` returns: joint efforts, or joint positions for the arm's own servo."""
    Gains: ClassVar[type[BaseGains]] = BaseGains
    """The class that declares the controller's gains. By default a controller has no gains."""
    batched: ClassVar[bool] = False
    """Whether one instance can control many simulated arms (plants) at once, which makes tuning several times faster.

    If it is true, `reset` and `step` may get arrays of shape (plants, 7) in place of (7,), and `step` must then return
    a row for each plant. `state.t` stays one number. An ordinary run still gives arrays of shape (7,). psmlab checks
    that both forms give the same commands before it relies on a batch.
    """
    initial_memory: Mapping[str, Array] = MappingProxyType({})
    """The arrays that an earlier run has left for this one, by name. There are none in a first run.

    They come from the run's argument `memory`, and can be read from `reset` on. Each instance has a copy of its own.
    """
    _look_ahead: LookAhead | None = None
    """The source of the values that `reference_ahead` returns. The control loop sets it before `reset`."""
    _recorded: dict[str, ArrayLike] | None = None
    """The user's own signals to be logged in this control period, by name, as passed to the method `record`.

    The control loop writes them to the run's log, and then clears them.
    """

    def __init__(self, model: Arm, dt: float, gains: BaseGains | None = None) -> None:
        self.model = model
        """The controller's model of the arm, which may differ from the arm that it controls."""
        self.dt = dt
        """The control period, in seconds."""
        self.gains: Any = self.default_gains(model, dt) if gains is None else gains
        """The gains in force. Read them in every `step`, since a view's sliders may replace them between two steps."""
        self.approach = np.empty((0, 7))
        """The (n, 7) joint positions (rad, m) through which a real arm moved to the start of the motion.

        The control loop sets them before `reset`. In simulation there are none, since the arm begins at the start.
        """

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        """Return the gains to use where the user gives none.

        Override this method if the gains should depend on the arm or on the control rate.

        Args:
            model: The controller's model of the arm.
            dt: The control period, in seconds.

        Returns:
            An instance of `Gains`. The base class returns one with the defaults of its fields.
        """
        return cls.Gains()

    @classmethod
    def tuning_start(cls, model: Arm, dt: float) -> BaseGains:
        """Return the gains from which `psmlab tune` starts its search.

        The search multiplies each gain by a factor, so a gain that is zero here stays zero.

        Args:
            model: The controller's model of the arm.
            dt: The control period, in seconds.

        Returns:
            An instance of `Gains`. The base class returns `default_gains`.
        """
        return cls.default_gains(model, dt)

    def reset(self, state: State, reference: Reference) -> None:  # noqa: B027
        """Initialise the controller's own state. The control loop calls this once, before the first `step`.

        Args:
            state: The measured state at the start. Its `effort` is the effort that holds the arm at that moment.
            reference: The reference at the start.
        """

    @abstractmethod
    def step(self, state: State, reference: Reference) -> ArrayLike:
        """Compute the command for one control tick.

        Args:
            state: The measured state of the joints.
            reference: The desired state of the joints at this tick.

        Returns:
            In effort mode, seven joint efforts, in N m, and N for the insertion. In position mode, seven joint
                positions (rad, m), or a pair of seven positions and seven velocities (rad/s, m/s).
        """

    def reference_ahead(self, seconds: ArrayLike) -> Reference:
        """Return the reference at later times, as a predictive controller needs it. Call this from `reset` or `step`.

        Past the end of the motion, the reference is that of its last tick. If live setpoints steer the arm, it is the
        reference that would follow if no further setpoint came.

        Args:
            seconds: How far to look ahead of the present tick, in seconds: one number or (n,) numbers, none negative.
                For the present tick and the next 20, give `self.dt * np.arange(21)`.

        Returns:
            The joint positions, velocities and accelerations, each of shape (7,) or (n, 7). A `batched` controller that
                is controlling many plants gets a further first axis, for the plants.

        Raises:
            InputError: `seconds` is negative, is not finite or has more than one axis, or no control loop is running
                this controller.
        """
        seconds = finite_array(seconds, "seconds")
        if seconds.ndim > 1 or not seconds.size or seconds.min() < 0:
            raise InputError(
                "reference_ahead takes the seconds from the present tick, as one number or a flat array of at least "
                f"one, and none may be negative; got {np.array2string(seconds, threshold=6)}."
            )
        if self._look_ahead is None:
            raise InputError(
                "reference_ahead works only in the methods reset and step of a controller that psmlab's control loop "
                "has created. In a loop of your own, read the trajectory with Trajectory.at."
            )
        ahead = self._look_ahead(seconds.reshape(-1))
        return ahead if seconds.ndim else Reference(*(signal[..., 0, :] for signal in ahead))

    def final_memory(self) -> Mapping[str, ArrayLike]:
        """Return what a later run should start from. Override this in a controller that learns from run to run.

        psmlab calls it once, when a run has reached the end of its path and the arm has been stopped. The result is
        stored with the run, and becomes the `initial_memory` of any run that names this one as its `memory`.

        Returns:
            Finite numbers or arrays of numbers, by name. The base class passes on `initial_memory`.
        """
        return self.initial_memory

    def record(self, **signals: ArrayLike) -> None:
        """Add signals of your own to the run's log. Call this from `step`.

        Args:
            **signals: Numbers or vectors, by name. `record(load=x)` appears in the log as `user_load`.
        """
        self._recorded = (self._recorded or {}) | signals

    def friction_from(self, state: State) -> FrictionTracker:
        """Create a `FrictionTracker`, which predicts the arm's friction so that a controller can compensate it.

        Call this from `reset`. Friction in the model depends on past motion, because each rubbing part deflects
        elastically before it slides. The initial deflections are estimated from two things. One is `approach`, the path
        along which a real arm moved to its start. The other is the measured effort minus the model's gravity effort.

        Args:
            state: The measured state at the start of the motion, of one plant or of a batch of plants.

        Returns:
            A tracker whose `step` should then be called on every tick, with the reference positions and velocities.
        """
        effort_beyond_gravity = state.effort - self.model.gravity(state.q)
        positions, efforts = np.atleast_2d(state.q, effort_beyond_gravity)
        memories: dict[bytes, Array] = {}  # many plants of a batch may start in the same state
        keys = [row.tobytes() for row in np.hstack([positions, efforts])]
        for key, q, effort in zip(keys, positions, efforts, strict=True):
            if key not in memories:
                memories[key] = estimated_memory(self.model.model, np.vstack([self.approach, q]).copy(), effort)
        memory = np.array([memories[key] for key in keys])
        return FrictionTracker(self.model, state.q, memory if np.ndim(state.q) == 2 else memory[0])


Law = Callable[[Record, Array, Array, float, Array, Array, Array, Array, Array, Array], None]
"""The signature of a compiled control law: `law(model, gains, memory, dt, q, dq, q_ref, dq_ref, ddq_ref, command)`.

`model` is the packed record of the controller's model, `Arm.model`. `gains` has a row of 7 for each field of `Gains`
that is not text, in the order of the fields; a shorter value is repeated to fill its row. `memory` is the law's own
state, which it updates in place. `dt` is the control period in seconds, and the five joint vectors are as in `State`
and `Reference`. The law writes its result to the (2, 7) `command`: either efforts in the first row, or positions in
the first row and velocities in the second.
"""


class CompiledController(Controller):
    """A controller whose control law (the function from state and reference to command) is compiled with Numba.

    `step` calls the kernel, and so does the compiled control loop, so the law is written only once.

    Args:
        model: The controller's model of the arm, which may differ from the arm that it controls.
        dt: The control period, in seconds.
        gains: An instance of the controller's `Gains`. By default, the result of `default_gains`.
    """

    law: Law
    """The Numba-compiled function that computes the arm's command in each control period.

    The type alias `Law` describes its arguments.
    """
    memory: Array
    """The controller's internal state, such as an integral term, as a 2-D array that `reset` creates.

    The compiled control law updates it in place in each control period.
    """
    _packed: tuple[BaseGains | None, Array] = (None, np.empty(0))
    """The cached result of `gain_rows`, as the pair (gains object, the same gains as an (n, 7) array).

    The array is computed again only when the controller's gains object has been replaced.
    """

    @property
    def compiled(self) -> bool:
        """Whether `step` does nothing but call `law`, so that the compiled control loop may call `law` directly.

        A subclass that overrides `step` runs as Python on every backend.
        """
        return type(self).step is CompiledController.step

    def gain_rows(self) -> Array:
        """Return the controller's gains as the (n, 7) array that the compiled control law `law` takes.

        Each field of `Gains` gets one row, in order, except that string fields are skipped. A value with fewer than
        seven numbers is repeated to fill its row.
        """
        if self._packed[0] is not self.gains:
            rows = [np.resize(np.asarray(value, float), 7) for _, value in self.gains if not isinstance(value, str)]
            self._packed = (self.gains, np.array(rows).reshape(-1, 7))
        return self._packed[1]

    def reset(self, state: State, reference: Reference) -> None:
        """Set the controller's internal state, the array `memory`, to one row of seven zeros before a run.

        Override this method if your control law needs another initial state.

        Args:
            state: The measured state at the start.
            reference: The reference at the start.
        """
        self.memory = np.zeros((1, 7))

    def friction_memory(self, state: State) -> Array:
        """Estimate the friction model's initial state, for a compiled control law that compensates friction.

        That state, called the memory, says how far each rubbing part of the arm has deflected elastically before
        sliding.

        Args:
            state: The measured state at the start of the motion.

        Returns:
            The (6, 10) state array, with a column for each source of friction. It is `friction_from(state).memory`. The
                law passes it to `add_friction`, which updates it on every tick.
        """
        return self.friction_from(state).memory

    def step(self, state: State, reference: Reference) -> Array:
        """Compute the arm's command for one control period, by calling the compiled control law `law`.

        Args:
            state: The measured state of the joints.
            reference: The desired state of the joints at this tick.

        Returns:
            In effort mode, the (7,) joint efforts (N m, N). In position mode, a (2, 7) array of the joint positions
                (rad, m) and velocities (rad/s, m/s).
        """
        command = np.zeros((2, 7))
        self.law(self.model.model, self.gain_rows(), self.memory, self.dt, state.q, state.dq, *reference, command)
        return command if self.mode == "position" else command[0]
