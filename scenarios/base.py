"""The base classes of all scenarios: settings that can be stored, and that plan a trajectory for an arm."""

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..common.arrays import Array
from ..common.errors import InputError, unknown_name
from ..common.limits import MAX_DURATION, check_control_rate, check_samples
from ..common.schema import Positive, Schema
from ..files.python import picklable_class
from ..models import Arm, Calibration
from ..models.geometry import JAW
from .collision.bodies import names_in, obstacles_of, tool_bodies, touchable_names
from .collision.checker import CollisionChecker
from .planning import feasibility
from .planning.efforts import TooDemanding, demand_of
from .planning.fastest import FastestTiming, Share
from .planning.feasibility import check_positions, check_speeds, critical_rows, speed_share
from .planning.motion import MAX_SAMPLES_IN_MEMORY, TipMotion, Trajectory, joint_path, joint_rates, sample_in_chunks
from .planning.placement import Placement
from .planning.relax import relax_orientation
from .planning.strokes import sample_densely
from .planning.timing import QUINTIC_PEAK, Progress, quintic_moves
from .world import World, as_world

Numbers = Annotated[tuple[float, ...], BeforeValidator(lambda value: np.atleast_1d(value).tolist())]
"""A field type for a tuple of numbers, which also accepts a single number."""
Names = Annotated[tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
"""A field type for a tuple of names, which also accepts a single name."""
TOUCH_ALL = "all"
"""The entry of `Scenario.touches` that allows contact with everything in the world."""


class Scenario(Schema):
    """A motion for one arm to follow, described by settings that can be stored in a file.

    The fields are keyword arguments of the constructor, which raises `InputError` for a wrong value. A scenario is
    immutable: `replace` returns a changed copy.

    For a motion of the joints, subclass this and write `natural_duration` and `joint_motion`. For a motion of the tip,
    subclass `TipScenario` and write `natural_duration` and `tip_motion`.
    """

    kind: ClassVar[str] = "scenario"
    """The name of this kind of scenario in files and on the command line, in lower case with hyphens."""
    usual_arm: ClassVar[str] = "blender"
    """The name of the arm that runs this kind of scenario when the user names none."""
    fixed_timing: ClassVar[bool] = False
    """Whether the timing is the very thing that this kind of scenario tests, so that `fastest` is refused."""
    duration: Positive | None = None
    """The time in seconds to which the whole motion is stretched or squeezed. None keeps its `natural_duration`."""
    fastest: Share = None
    """The share of the speed and effort limits, from 0.01 to 1, within which the path gets its quickest timing.

    The path keeps its shape. True stands for 0.5, and None or False keeps the scenario's own timing. This needs the
    `plan` extra, and cannot be combined with `duration`.
    """
    jaw: Numbers = ()
    """Jaw angles in rad that replace the motion's own: one angle to hold, or several to stop at in turn."""
    jaw_times: Numbers = ()
    """The time in seconds at which the jaw reaches each angle of `jaw`. By default they are evenly spread."""
    remark: str = ""
    """Free text that is added to the run's notes and its report."""
    world: World | None = None
    """The surfaces, objects and pushes around the arm, in its base frame.

    They keep their places and their times when the path is moved, scaled or retimed.
    """
    touches: Names | None = None
    """The things in `world` that the tool is allowed to touch. A path that hits anything else is refused.

    Give objects by name and surfaces as "surface 1", "surface 2" and so on, or give "all". None allows the surfaces and
    the loose objects.
    """

    @model_validator(mode="after")
    def _check_jaw(self) -> Self:
        if self.jaw_times and len(self.jaw_times) != len(self.jaw):
            raise ValueError(
                f"`jaw_times` has {len(self.jaw_times)} entries, and `jaw` has {len(self.jaw)}; give one time for "
                "each jaw angle"
            )
        check_rising(self.jaw_times, "jaw_times")
        return self

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        if self.fastest and self.fixed_timing:
            raise ValueError(
                f"a '{self.kind}' scenario probes the control loop with its own timing, so --fastest makes no sense "
                "for it; leave out --fastest"
            )
        if self.fastest and self.duration:
            raise ValueError("--fastest finds the duration itself, so give --fastest or --duration, and not both")
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the scenario so that another process loads its class from the user's file, if it came from one."""
        return object.__new__, (picklable_class(type(self)),), self.__getstate__()

    @abstractmethod
    def natural_duration(self) -> float:
        """Return the time in seconds that the motion takes before `duration` or `fastest` changes it."""

    @abstractmethod
    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint positions, velocities and accelerations at the given times.

        Args:
            arm: The model of the arm that is to move.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            Three (n, 7) arrays, in rad (m for the insertion), per second, and per second squared. They may be (n, 6)
                instead, and the jaw is then at zero.
        """

    def short_name(self) -> str:
        """Return a name to use in a sentence: that of the scenario's data file if it has one, or else its kind."""
        return Path(getattr(self, "file", self.kind.rpartition(":")[2])).name

    def notes(self) -> tuple[str, ...]:
        """Return sentences that tell the user how the settings were interpreted, starting with any `remark`."""
        return (self.remark,) if self.remark else ()

    def own_world(self) -> World:
        """Return the world that this kind of scenario brings by itself, such as the phantom of `Palpate`."""
        return World()

    def whole_world(self) -> World:
        """Return the scenario's `own_world` together with everything in its `world` field."""
        return self.own_world().merged_with(self.world)

    def in_world(self, world: World | None) -> Self:
        """Return a copy of the scenario with more things in its `world`.

        Args:
            world: The surfaces, objects and pushes to add, in the base frame. None adds nothing.

        Returns:
            The copy, whose `world` has both the old things and the new ones.

        Raises:
            InputError: The two worlds cannot be joined, as when two objects have the same name.
        """
        return self.replace(world=as_world(self.world).merged_with(as_world(world)))

    def meant_to_touch(self) -> set[str]:
        """Return the names of all the surfaces and objects that the tool is allowed to touch.

        They are those that `touches` stands for, and the surfaces and loose objects of `own_world`.

        Raises:
            InputError: `touches` names something that is not in the world.
        """
        world = self.whole_world()
        known = names_in(world)
        if unknown := set(self.touches or ()) - {*known, TOUCH_ALL}:
            raise InputError(f"touches: {unknown_name('object', next(iter(unknown)), known)}")
        if self.touches is None:
            named = touchable_names(world)
        elif TOUCH_ALL in self.touches:
            named = known
        else:
            named = list(self.touches)
        return {*named, *touchable_names(self.own_world())}

    def collision_checker(self, arm: Arm) -> CollisionChecker:
        """Build a collision checker, which measures how far the tool is from each thing in the scenario's world.

        Args:
            arm: The model of the arm whose tool is checked.

        Returns:
            A checker for the shaft, the wrist and the fingers among the surfaces and objects of `whole_world`.

        Raises:
            InputError: `touches` names something that is not in the world.
        """
        return CollisionChecker(arm, tool_bodies(arm), obstacles_of(self.whole_world()), self.meant_to_touch())

    def with_cable_allowance(self, arm: Arm, calibration: Calibration | None, compensation: Calibration | None) -> Self:
        """Return the scenario with extra clearance for the arm's cable-drive error.

        Only a scenario that plans its own path around obstacles, such as `Around`, changes.

        Args:
            arm: The model of the arm.
            calibration: The cable-drive error that the arm has, or None.
            compensation: The calibration that the commands are corrected with, or None.

        Returns:
            The scenario to plan. The base class returns itself.
        """
        return self

    def total_duration(self) -> float:
        """Return the time in seconds that the motion takes: `duration` if that is set, or else `natural_duration`.

        This ignores `fastest`, whose duration depends on the arm. Read that from the trajectory that `plan` returns.
        """
        return self.duration or self.natural_duration()

    def plan(self, arm: Arm, rate: float = 1000.0) -> Trajectory:
        """Sample the motion as a joint trajectory, and check that the arm can follow it in its world.

        Args:
            arm: The model of the arm, whose kinematics, dynamics and limits are used.
            rate: The sampling rate in Hz, which is the rate of the control loop.

        Returns:
            The trajectory, with the scenario's whole world and with notes for the user.

        Raises:
            LimitError: The path is beyond a joint limit, too near the RCM, too fast, or too abrupt for the motors.
            Collision: The tool would hit something that `touches` does not allow. This is a `LimitError` too.
            InputError: The rate, the duration or another setting is wrong, or the tool starts inside a surface.
        """
        trajectory = self._retimed(arm, rate, self.fastest) if self.fastest else self._sampled(arm, rate)
        rows = critical_rows(arm, trajectory)
        check_positions(arm, trajectory.t[rows], trajectory.q[rows], isinstance(self, TipScenario))
        check_speeds(arm, trajectory.t[rows], trajectory.dq[rows], lambda: self.slowing_advice(arm, rate))
        world = self.whole_world()
        world.check_outside(arm, trajectory.q[0])
        world.check_goals()
        idle_notes = world.notes_on_unused_parts(arm, trajectory.t, trajectory.q, self.touches is None)
        notes = (*trajectory.notes, *world.notes(), *idle_notes)
        demand = demand_of(arm, trajectory)
        trajectory = replace(trajectory, world=world, notes=notes, demand=demand.share)
        if set(names_in(world)) - self.meant_to_touch():
            self.collision_checker(arm).check(trajectory)
        if demand.problem:
            complaint = f"The path is too abrupt: {demand.problem}."
            noted = replace(trajectory, notes=(*notes, complaint))
            raise TooDemanding(f"{complaint} {self.slowing_advice(arm, rate)}", noted)
        return trajectory

    def plan_any_effort(self, arm: Arm, rate: float = 1000.0) -> Trajectory:
        """Plan the motion as `plan` does, but accept a path that is too abrupt for the motors.

        Args:
            arm: The model of the arm.
            rate: The sampling rate in Hz.

        Returns:
            The trajectory. If it takes too much effort, its last note says so.

        Raises:
            InputError: `plan` refuses the path for any reason other than its effort.
        """
        try:
            return self.plan(arm, rate)
        except TooDemanding as refusal:
            return cast(Trajectory, refusal.path)

    def slowing_advice(self, arm: Arm, rate: float) -> str:
        """Return advice on how to mend a path that is too fast or too abrupt.

        Args:
            arm: The model of the arm.
            rate: The sampling rate in Hz.

        Returns:
            One or more sentences for the user, such as one with a `--duration` that is long enough.
        """
        if self.fastest:
            return (
                f"Lower --share, which is {self.fastest:g}. It is the fraction of the speed and effort limits that "
                "--fastest uses."
            )
        return self._duration_advice(arm, rate) + self._other_remedies(arm, rate)

    def _duration_advice(self, arm: Arm, rate: float) -> str:
        """Return a sentence that advises a longer duration, which has been tried and found slow enough.

        The duration cannot simply be computed, because a data file's smoothing changes with it.
        """
        duration = self.total_duration()
        stretch = self._speed_share_and_stretch(arm, rate)[1]
        with suppress(InputError):
            for _ in range(10):
                duration = float(f"{1.06 * max(stretch, 1) * duration:.3g}")
                if (stretch := self.replace(duration=duration)._speed_share_and_stretch(arm, rate)[1]) <= 1:
                    return f"Give it more time: --duration {duration:g}."
        return "No run can be long enough to slow the path down. Look for a jump in the path at that time."

    def _other_remedies(self, arm: Arm, rate: float) -> str:
        """Return further advice for a path that is too fast, each sentence after a space. Subclasses add theirs."""
        return ""

    def _speed_share_and_stretch(self, arm: Arm, rate: float) -> tuple[float, float]:
        """Return the largest share of a speed limit that the path uses, and the path's `required_slowdown`."""
        path = self._sampled(arm, rate)
        q, dq, ddq = (signal[critical_rows(arm, path)] for signal in (path.q, path.dq, path.ddq))
        return float(speed_share(arm, dq).max()), feasibility.required_slowdown(arm, q, dq, ddq)

    def _sampled(self, arm: Arm, rate: float) -> Trajectory:
        """Sample the motion over its `total_duration` at `rate`, in Hz, without the final checks of `plan`."""
        return self._trajectory(arm, _tick_times(self.total_duration(), rate))

    def _retimed(self, arm: Arm, rate: float, share: float) -> Trajectory:
        """Sample the motion at `rate`, in Hz, with the quickest timing that keeps within `share` of the limits.

        The scenario's own timing only gives the shape, so it is not held to any limit on speed or effort.
        """
        check_control_rate(rate)
        original = sample_densely(partial(self._trajectory, arm), self.total_duration())
        rows = critical_rows(arm, original)
        check_positions(arm, original.t[rows], original.q[rows], isinstance(self, TipScenario))
        retimed = FastestTiming.of(arm, original, share)
        t = _tick_times(retimed.duration, rate)
        q, dq, ddq = _sample_all(retimed, t)
        notes = list(original.notes)
        if any("t = " in note for note in original.notes):
            notes.append("The times in the notes above refer to the path's own timing, before --fastest changed it.")
        return Trajectory(t, q, dq, ddq, (*notes, *retimed.notes(self.total_duration())))

    def _trajectory(self, arm: Arm, t: Array) -> Trajectory:
        """Return the trajectory at the times `t`, in seconds, with the jaw profile and the scenario's notes."""
        jaw_times, stretch = self._jaw_schedule(arm)
        q, dq, ddq = _sample_all(partial(self._joints, arm, jaw_times * stretch), t)
        notes: list[str] = []
        if stretch != 1:
            notes.append(
                f"The `jaw_times` were too quick for the jaw, so they are stretched {stretch:.3g} times, as the whole "
                "motion is."
            )
        return Trajectory(t, q, dq, ddq, (*notes, *self.notes()))

    def _joints(self, arm: Arm, jaw_times: Array, t: Array) -> Progress:
        """Return the (n, 7) joint motion at the times `t`, scaled to `total_duration` and with the `jaw` profile."""
        pace = self.natural_duration() / self.total_duration()
        motion = self.joint_motion(arm, np.minimum(t * pace, self.natural_duration()))
        q, dq, ddq = (np.pad(x, ((0, 0), (0, 7 - x.shape[1]))) * pace**k for k, x in enumerate(motion))
        if self.jaw:
            q[:, JAW], dq[:, JAW], ddq[:, JAW] = quintic_moves(jaw_times, np.array(self.jaw), t)
        return Progress(q, dq, ddq)

    def _jaw_schedule(self, arm: Arm) -> tuple[Array, float]:
        """Return the times of the jaw profile in seconds, and the factor by which to stretch them.

        A longer `duration` stretches those times only if the jaw would otherwise move too fast.
        """
        if self.jaw_times and not 0 <= self.jaw_times[0] <= self.jaw_times[-1] <= self.total_duration() + 1e-9:
            raise InputError(
                f"`jaw_times` must lie within the motion, which takes {self.total_duration():g} s, but they run from "
                f"{self.jaw_times[0]:g} to {self.jaw_times[-1]:g} s."
            )
        if len(self.jaw_times) < 2:
            return np.array(self.jaw_times or np.linspace(0, self.total_duration(), len(self.jaw))), 1.0
        times = np.array(self.jaw_times)
        peak_speed = QUINTIC_PEAK * abs(np.diff(self.jaw) / np.diff(times)).max()
        stretch = max(1.0, self.total_duration() / max(self.natural_duration(), times[-1]))
        return times, stretch if peak_speed > feasibility.SPEED_ALLOWANCE * arm.speed_limit[JAW] else 1.0


class TipScenario(Scenario):
    """A scenario that is given as the pose of the tip over time, and turned into joints by inverse kinematics.

    A subclass writes `natural_duration` and `tip_motion`.
    """

    placement: Placement = Field(default_factory=Placement)
    """The scaling, rotation and shift that are applied to the whole path. By default it stays as it is."""
    relax_orientation: bool = False
    """Whether a pose that is out of reach keeps its position and gives up as little orientation as it must."""

    @abstractmethod
    def tip_motion(self, t: Array) -> TipMotion:
        """Return the motion of the tip before `placement` is applied.

        Args:
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The tip's poses, velocities and accelerations in the base frame.
        """

    def corners(self) -> Array:
        """Return the (n, 3) points, in m and before `placement`, that a user can touch to place the figure.

        Raises:
            InputError: This kind of scenario has no such points.
        """
        raise InputError(
            f"A '{self.kind}' scenario has no corners that you could touch with the tip to place it. Use a kind that "
            "has corners, such as 'block-o' or 'waypoints'."
        )

    def sample_poses(self, count: int) -> Array:
        """Return the tip's poses at evenly spread times, whether or not they are within reach.

        Args:
            count: The number of poses, from the start of the motion to its end.

        Returns:
            The (count, 4, 4) poses in the base frame, after `placement`.
        """
        return self.placement.apply(self.tip_motion(np.linspace(0, self.natural_duration(), count))).pose

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint motion that takes the tip along the placed path.

        Args:
            arm: The model of the arm, for the inverse kinematics.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The (n, 6) positions, velocities and accelerations of all joints but the jaw, in SI units.

        Raises:
            LimitError: A pose is out of reach or too near the RCM. With `relax_orientation` this is raised only if the
                wrist comes within 1 mm of the RCM.
        """
        motion = self.placement.apply(self.tip_motion(t))
        q = joint_path(arm, motion.pose)
        if not self.relax_orientation or arm.wrist_depth(q).min() < 1e-3:
            # Check before `joint_rates` inverts the Jacobian, which may be singular.
            check_positions(arm, t * self.total_duration() / self.natural_duration(), q, tip_path=True)
        return Progress(q, *joint_rates(arm, q, motion))

    def _trajectory(self, arm: Arm, t: Array) -> Trajectory:
        trajectory = super()._trajectory(arm, t)
        return relax_orientation(arm, trajectory) if self.relax_orientation else trajectory


def _tick_times(duration: float, rate: float) -> Array:
    """Return the times in seconds of the control ticks at `rate`, in Hz, from zero until `duration` is covered."""
    check_control_rate(rate)
    if duration > MAX_DURATION:
        raise InputError(
            f"The motion takes {duration:,.0f} s; the limit is {MAX_DURATION:,.0f} s. "
            "If a file's times are not in seconds, say so in its header, as in 't (ms)'."
        )
    if duration < 1 / rate:
        raise InputError(
            f"The motion takes {duration:g} s, which is less than one tick of the control loop ({1 / rate:g} s). Give "
            "it a longer --duration."
        )
    check_samples(duration * rate, f"A run of {duration:g} s at {rate:g} Hz")
    return np.arange(max(math.ceil(duration * rate - 1e-6), 1) + 1) / rate


def _sample_all(sample: Callable[[Array], Progress], t: Array) -> Progress:
    """Return `sample(t)`. A long motion is computed in chunks and kept on disk."""
    return sample(t) if len(t) <= MAX_SAMPLES_IN_MEMORY else sample_in_chunks(sample, t)


def joints_with_standard_tip(scenario: Scenario, arm: Arm, t: Array, motion: TipMotion) -> Progress:
    """Return the (n, 6) joint motion for a `motion` of the standard tip, whatever tip the arm's instrument has.

    This is for motions of the fingers, which must not shift with the point that a user has chosen as the tip. It raises
    `LimitError` if a pose is out of reach; `scenario` and `t` only give the time in that message.
    """
    standard = Arm(arm.parameters.replace(instrument=arm.parameters.instrument.replace(tip=np.eye(4))))
    q = joint_path(standard, motion.pose)
    check_positions(arm, t * scenario.total_duration() / scenario.natural_duration(), q, tip_path=False)
    return Progress(q, *joint_rates(standard, q, motion))


def check_rising(values: tuple[float, ...], name: str) -> None:
    """Raise `ValueError` unless `values` rise strictly. The message calls them `name`."""
    for k, (before, after) in enumerate(pairwise(values)):
        if after <= before:
            raise ValueError(f"{name} must rise, but entry {k + 2} is {after:g}, after {before:g}")
