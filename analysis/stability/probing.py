"""The simulated control loop on which stability is tested: at one operating point, with the controller as a black box.

Friction is taken out of the arm, as it would hide a small oscillation. It is also taken out of the controller's model,
as there is then none to compensate. Sensor noise and the encoders' quantisation are off too.

An operating point may have a velocity. The arm then stays where it is, while its sensors and its reference both show
that velocity. So the controller acts as it would at that instant of a motion, for as long as the test needs. This is a
frozen-time analysis, and it leaves out the Coriolis effects on the arm itself.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError, PsmlabError, SafetyStop
from ...controllers import InverseKinematics, Reference
from ...controllers.scaling import effective_inertia
from ...files.python import describe_exception
from ...models import Arm
from ...models.mechanisms import PSM, Mechanism
from ...scenarios import Trajectory
from ...sim import Backend, Experiment, FastBackend, SafetyLimits
from ...sim.loop import Loop, simulated_backend
from ...sim.loop.simulated import SimulatedBackend
from ...sim.plant.drives import MAX_PHYSICS_STEP, trim
from ...sim.plant.linearized import LinearizedEngine
from ...sim.reference.references import FrozenReference

MAX_DECAY_TIME = 12.0
"""The longest time that a transient response may take to die away, in seconds."""
SAFETY_DISABLED = SafetyLimits(enabled=False)
"""Safety limits that are switched off, so that only divergence or an invalid command stops a run."""
_NOISE_FREE = {"encoders": False, "velocity_noise": 0.0, "noise_scale": 0.0}
# `Experiment.plant` already includes these three, so they must not be applied a second time.
_NOISE_FREE |= {"payload": 0.0, "mass_scale": 1.0, "friction_scale": 1.0}


class Unstable(PsmlabError):
    """The finding that a small disturbance makes a frictionless control loop diverge, or never settle."""

    def __init__(
        self, joint: int, seconds: float, rate: float | None = None, where: str = "", mechanism: Mechanism = PSM
    ) -> None:
        super().__init__(joint, seconds, rate, where, mechanism)
        self.mechanism = mechanism
        """The kind of arm, which names the joint."""
        self.joint = joint
        """The index of the joint in which the disturbance was largest."""
        self.seconds = seconds
        """The simulated time that the instability took to show, in seconds."""
        self.rate = rate
        """The growth rate of a pole that is too slow to be seen directly, in 1/s, or None for any other instability."""
        self.where = where
        """A phrase that names the point of a path at which the loop is unstable, or "" for a pose that was given."""


def at_rest(q: ArrayLike) -> Reference:
    """Return the operating point at which the arm rests at the (7,) joint positions `q`."""
    return Reference(np.array(q, float), np.zeros(7), np.zeros(7))


class Probe:
    """The set-up of a control loop that is in equilibrium at one operating point, ready to be disturbed.

    Args:
        experiment: The controller, gains, arm, control rate and delay to test. Its scenario is not used.
        point: The reference, which stays as it is throughout a test.
        backend: The name of the simulated backend.
        rough: Whether to trade accuracy for speed. The "fast" backend then simulates linearised rigid-body dynamics.
        where: A phrase that names the point for messages, if it is on a path.

    Attributes:
        positions: Whether the controller commands positions, and not efforts.
        dt: The period of the control loop that is tested, in seconds.
        inertia: The inertia that each joint has while the others are free, in kg m^2 (kg for the insertion).
    """

    def __init__(
        self, experiment: Experiment, point: Reference, backend: str = "fast", rough: bool = False, where: str = ""
    ) -> None:
        self.experiment = experiment
        self.mechanism = experiment.arm.mechanism
        """The kind of arm in the loop."""
        self.point = point
        self.backend = backend
        self.rough = rough
        self.where = where
        self.positions = experiment.controller_class.mode == "position"
        # The `ik` controller only passes the reference on, so the loop is the arm's servo, at the servo's own rate.
        rate = 1 / MAX_PHYSICS_STEP if experiment.controller_class is InverseKinematics else experiment.control_rate
        self.dt = 1 / rate
        resting = Trajectory(np.array([0.0, self.dt]), *FrozenReference(at_rest(point.q)).logged(np.zeros(2)))
        self._resting = without_friction_or_noise(in_free_space(experiment), resting, rate)
        self.inertia = effective_inertia(self._resting.plant, point.q)

    def unstable(self, joint: int, seconds: float, rate: float | None = None) -> Unstable:
        """Return the finding that this loop is unstable. The arguments are those of `Unstable`."""
        return Unstable(int(joint), min(seconds, MAX_DECAY_TIME), rate, self.where, self.mechanism)

    @contextmanager
    def started_loop(self, seconds: float, template: bool = False) -> Iterator[Loop]:
        """Yield a new control loop that has run its first tick and may run for `seconds`, and stop it afterwards.

        A `template` takes less time and memory, but can only be copied into a `BatchedLoop`.
        """
        t = np.arange(round(seconds / self.dt) + 1, dtype=float) * self.dt
        signals = np.broadcast_to(np.array(self.point)[:, None], (3, len(t), 7))
        path = Trajectory(t, *(signals if template else signals.copy()))
        backend = simulated_backend(self.backend)
        with trial_loop(self._resting.following(path), backend, 1, window=1 if template else None) as loop:
            loop.first.experiment = self._resting  # the arm starts at rest, whatever the reference's velocity
            loop.first.reference = FrozenReference(self.point)
            loop.use_kernels = False
            loop.start(placed=lambda: self._balance(backend))
            yield loop

    def _balance(self, backend: SimulatedBackend) -> None:
        """Put the arm on `backend` in equilibrium, by a constant offset of its efforts and of its measured velocities.

        If the probe is `rough` and `backend` is the "fast" one, the simulated dynamics are also replaced by their
        linearisation about the starting pose, which is quicker to step.
        """
        arm = backend.simulated_arm
        trim(arm.drives)
        arm.drives.speed_offset[:] = self.point.dq
        if self.rough and type(backend) is FastBackend:
            arm.use_engine(LinearizedEngine(arm.engine, arm.drives))


@contextmanager
def trial_loop(experiment: Experiment, backend: Backend, batch: int, window: int | None = None) -> Iterator[Loop]:
    """Yield a control loop for `experiment` that has not been started, and stop `backend` when the block ends.

    Each call of the loop's `advance` runs `batch` ticks. `window` is the number of log rows to keep, as for `Loop`.

    Raises:
        InputError: The controller raised an exception, or a safety stop was not handled. A broken controller is bad
            input, and gets no verdict on its stability.
    """
    loop = Loop(experiment, backend, window)
    loop.batch = batch
    try:
        with controller_errors():
            yield loop
    finally:
        backend.stop()


@contextmanager
def controller_errors() -> Iterator[None]:
    """Turn an exception of the controller's, or a safety stop, into an `InputError` inside a `with` block."""
    try:
        yield
    except SafetyStop as stop:
        raise InputError(str(stop)) from None
    except PsmlabError:
        raise
    except Exception as error:
        raise InputError(f"The controller failed while its loop was measured: {describe_exception(error)}") from None


def in_free_space(experiment: Experiment) -> Experiment:
    """Return `experiment` with its gains adapted to a tool that has nothing to press on.

    For example, a commanded contact force is set to zero. Most controllers' gains are unchanged.
    """
    gains = experiment.full_gains.in_free_space()
    return experiment if gains is experiment.full_gains else experiment.varied(gains=dict(gains))


def without_friction_or_noise(experiment: Experiment, path: Trajectory, control_rate: float) -> Experiment:
    """Return `experiment` on `path` at `control_rate` Hz, with no friction, no sensor noise and no safety limits."""
    return experiment.following(
        path,
        arm=frictionless(experiment.plant),
        model=frictionless(experiment.model),
        control_rate=control_rate,
        imperfections=experiment.imperfections.model_copy(update=_NOISE_FREE),
        safety=SAFETY_DISABLED,
    )


@lru_cache(maxsize=128)
def frictionless(arm: Arm) -> Arm:
    """Return a copy of the arm without friction."""
    servo = arm.parameters.servo.replace(dead_band=np.zeros(7), ramp_width=np.zeros(7))
    return Arm(arm.parameters.replace(friction={}, servo=servo))
