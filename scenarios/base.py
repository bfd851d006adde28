"""The base classes of all scenarios: settings that can be stored, and that plan a trajectory for an arm."""

import math
from abc import abstractmethod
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
from ..models.geometry import HOME_TIP, JAW
from .collision.bodies import names_in, obstacles_of, tool_bodies, touchable_names
from .collision.checker import CollisionChecker
from .planning import feasibility
from .planning.efforts import TooDemanding, demand_of
from .planning.fastest import FastestTiming, Share
from .planning.feasibility import check_positions, check_speeds, critical_rows, speed_share
from .planning.motion import TipMotion, Trajectory, joint_path, joint_rates, sample_all
from .planning.placement import Placement
from .planning.relax import relax_orientation
from .planning.strokes import sample_densely
from .planning.timing import QUINTIC_PEAK, Progress, quintic_moves
from .world import Surface, World, as_world

Numbers = Annotated[tuple[float, ...], BeforeValidator(lambda value: np.atleast_1d(value).tolist())]
"""A field type for a tuple of numbers, which also accepts a single number."""
Names = Annotated[tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
"""A field type for a tuple of names, which also accepts a single name."""
TOUCH_ALL = "all"
"""The word that, in a scenario's `touches` list, allows the tool to touch every surface and object."""
_PSM_WORKSPACE_RADIUS = 0.2
"""The distance from the base frame's origin, in m, within which the middle of a path shows it to be meant for a PSM.

An MTM cannot bring its tip so near to its shoulder.
"""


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
    """The name of the built-in arm model, such as "blender", on which this kind of scenario runs by default."""
    needs_instrument: ClassVar[bool] = False
    """Whether this kind of scenario uses the shaft or the fingers of a PSM's tool, so that an MTM cannot run it."""
    fixed_timing: ClassVar[bool] = False
    """Whether this kind of scenario relies on its exact timing to test the control loop.

    If so, setting `fastest`, which would retime the motion, is an error.
    """
    duration: Positive | None = None
    """The time, in seconds, that the whole motion should take. The motion is slowed down or sped up to fit.

    With None, the motion keeps the scenario's own timing.
    """
    fastest: Share = None
    """A request to retime the path to be as quick as possible, using this fraction of the speed and effort limits.

    The fraction is from 0.01 to 1, and True stands for 0.5. With None or False, the path is not retimed. Retiming keeps
    the path's shape. It needs psmlab's optional `plan` extra to be installed, and cannot be combined with `duration`.
    """
    jaw: Numbers = ()
    """Jaw angles, in rad, that override whatever the scenario would otherwise do with the jaw.

    A single angle is held throughout. With several, the jaw moves to each in turn and stops there.
    """
    jaw_times: Numbers = ()
    """The times, in seconds, at which the jaw reaches the angles that the scenario's `jaw` field lists.

    By default the times are spread evenly from the start of the motion to its end.
    """
    remark: str = ""
    """Free text that is added to the run's notes and its report."""
    world: World | None = None
    """The surroundings of the arm, in its base frame: surfaces, objects, and pushes (external forces on the arm).

    Moving, scaling or retiming the scenario's path does not move these things, or change when the pushes happen.
    """
    touches: Names | None = None
    """The surfaces and objects that the tool is allowed to touch. A path that hits anything else is refused.

    Give objects by name and surfaces as "surface 1", "surface 2" and so on, or give "all". None allows all surfaces,
    and the objects that are free to move.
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
        """Return the recipe by which `pickle` rebuilds the scenario in another process.

        If the scenario's class was defined in a user's Python file, the other process loads the class from that file.
        """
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

    def for_arm(self, arm: Arm) -> Self:
        """Return the scenario as it applies to an arm. `plan` does this by itself.

        The built-in paths and joint positions are laid out for a PSM. For an MTM they move to that arm's home pose.

        Args:
            arm: The model of the arm that is to move.

        Returns:
            A changed copy, or the scenario itself if it already suits the arm.

        Raises:
            InputError: The arm is an MTM, and the scenario needs a PSM's jaw or instrument.
        """
        if arm.mechanism.takes_instrument:
            return self
        for purpose, is_used in (
            (f"The scenario '{self.short_name()}'", self.needs_instrument),
            ("The setting `jaw`", self.jaw),
            ("The setting `touches`", self.touches is not None),
            ("A world with objects", self.whole_world().objects),
        ):
            if is_used:
                arm.parameters.required_instrument(purpose)
        return self._moved_to(arm)

    def _moved_to(self, arm: Arm) -> Self:
        """Return the scenario with whatever is laid out for a PSM moved to the home pose of `arm`, which is no PSM."""
        return self

    def own_world(self) -> World:
        """Return the surfaces and objects that are built into this kind of scenario. The base class has none.

        An example is the tissue phantom that `Palpate` presses on. Things that the user adds in `world` are not
        included.
        """
        return World()

    def whole_world(self) -> World:
        """Return all the arm's surroundings: the scenario's built-in `own_world`, merged with its `world` field."""
        return self.own_world().merged_with(self.world)

    def in_world(self, world: World | None) -> Self:
        """Return a copy of the scenario with more surfaces, objects and pushes (external forces) around the arm.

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

        The set has everything that the `touches` field allows. It also has the surfaces and the movable objects that
        are built into this kind of scenario (`own_world`), whatever `touches` says.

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

    def planes_to_press(self) -> dict[str, Surface]:
        """Return the infinite planes that the tool is allowed to touch, by name.

        Such a plane stands for a patch under the fingertips, so the arm's links are not checked against it.

        Raises:
            InputError: `touches` names something that is not in the world.
        """
        world, meant = self.whole_world(), self.meant_to_touch()
        named = zip(names_in(world), world.surfaces, strict=False)
        return {name: surface for name, surface in named if surface.shape == "plane" and name in meant}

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

        Cable-drive error is the difference between the joints' true positions and those that the motors' encoders
        indicate.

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
        if (adapted := self.for_arm(arm)) is not self:
            return adapted.plan(arm, rate)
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
        """Return a sentence that suggests a longer `--duration` for a path that is too fast, or says that none helps.

        Longer durations are tried until the path is slow enough. The duration cannot simply be computed, because a path
        from a data file is smoothed differently at each duration.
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
        """Return advice on how to mend a path that is too fast, other than by giving it a longer duration.

        The base class returns "". A subclass may return sentences, each with a leading space so that it can be
        appended.
        """
        return ""

    def _speed_share_and_stretch(self, arm: Arm, rate: float) -> tuple[float, float]:
        """Return two measures of how fast the scenario's path is, when it is sampled at `rate`, in Hz.

        The first is the largest ratio of a joint's speed to its speed limit. The second is how many times longer the
        path should take for a controller to follow it, which is 1 or less if the path is slow enough.
        """
        path = self._sampled(arm, rate)
        q, dq, ddq = (signal[critical_rows(arm, path)] for signal in (path.q, path.dq, path.ddq))
        return float(speed_share(arm, dq).max()), feasibility.required_slowdown(arm, q, dq, ddq)

    def _sampled(self, arm: Arm, rate: float) -> Trajectory:
        """Return the whole motion as a joint trajectory that is sampled at `rate`, in Hz.

        Unlike `Scenario.plan`, this does not go on to check the trajectory against the arm's limits or for collisions.
        """
        return self._trajectory(arm, _tick_times(self.total_duration(), rate))

    def _retimed(self, arm: Arm, rate: float, share: float) -> Trajectory:
        """Return the scenario's trajectory, retimed to be as quick as possible and sampled at `rate`, in Hz.

        `share` is the fraction of the speed and effort limits that the new timing may use. Only the shape of the
        original path is used, so the original timing is not checked against those limits.
        """
        check_control_rate(rate)
        original = sample_densely(arm, partial(self._trajectory, arm), self.total_duration())
        rows = critical_rows(arm, original)
        check_positions(arm, original.t[rows], original.q[rows], isinstance(self, TipScenario))
        retimed = FastestTiming.of(arm, original, share)
        t = _tick_times(retimed.duration, rate)
        q, dq, ddq = sample_all(retimed, t, arm.mechanism.roll)
        notes = list(original.notes)
        if any("t = " in note for note in original.notes):
            notes.append("The times in the notes above refer to the path's own timing, before --fastest changed it.")
        return Trajectory(t, q, dq, ddq, (*notes, *retimed.notes(self.total_duration())))

    def _trajectory(self, arm: Arm, t: Array) -> Trajectory:
        """Return the joint trajectory at the times `t`, in seconds, together with the scenario's notes for the user.

        If the scenario's `jaw` field has angles, the jaw follows those.
        """
        jaw_times, stretch = self._jaw_schedule(arm)
        q, dq, ddq = sample_all(partial(self._joints, arm, jaw_times * stretch), t, arm.mechanism.roll)
        notes: list[str] = []
        if stretch != 1:
            notes.append(
                f"The `jaw_times` were too quick for the jaw, so they are stretched {stretch:.3g} times, as the whole "
                "motion is."
            )
        return Trajectory(t, q, dq, ddq, (*notes, *self.notes()))

    def _joints(self, arm: Arm, jaw_times: Array, t: Array) -> Progress:
        """Return the (n, 7) joint positions, velocities and accelerations at the times `t`, in seconds.

        The motion is sped up or slowed down to last `total_duration`. If the `jaw` field has angles, the jaw reaches
        them at `jaw_times`, in seconds.
        """
        pace = self.natural_duration() / self.total_duration()
        motion = self.joint_motion(arm, np.minimum(t * pace, self.natural_duration()))
        q, dq, ddq = (np.pad(x, ((0, 0), (0, 7 - x.shape[1]))) * pace**k for k, x in enumerate(motion))
        if self.jaw:
            q[:, JAW], dq[:, JAW], ddq[:, JAW] = quintic_moves(jaw_times, np.array(self.jaw), t)
        return Progress(q, dq, ddq)

    def _jaw_schedule(self, arm: Arm) -> tuple[Array, float]:
        """Return the times in seconds at which the jaw reaches the angles in the `jaw` field, and a slowdown factor.

        The caller multiplies the times by the factor, which is normally 1. It is above 1 if the `jaw_times` field would
        move the jaw too fast and the `duration` field lengthens the motion. The jaw then slows down with the rest of
        the motion.
        """
        if self.jaw_times and not 0 <= self.jaw_times[0] <= self.jaw_times[-1] <= self.total_duration() + 1e-9:
            raise InputError(
                f"`jaw_times` must lie within the motion, which takes {self.total_duration():g} s, but they run from "
                f"{self.jaw_times[0]:g} to {self.jaw_times[-1]:g} s. "
                "Change `jaw_times`, the times at which the jaw reaches its angles, or lengthen --duration."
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
    """Whether to accept tip poses whose orientation the arm cannot reach.

    If so, the tip still goes to the position of such a pose, with its orientation changed as little as necessary.
    """

    @abstractmethod
    def tip_motion(self, t: Array) -> TipMotion:
        """Return the tip's motion before the user's scaling, rotation and shift of the path (`placement`) is applied.

        Args:
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The tip's poses, velocities and accelerations in the base frame.
        """

    def corners(self) -> Array:
        """Return the (n, 3) corner points of the tip's path, in m, before `placement` scales or moves them.

        A user can position the path by teaching: moving the arm's tip to the place where each corner should be.

        Raises:
            InputError: This kind of scenario has no corners.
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

    def _moved_to(self, arm: Arm) -> Self:
        if self.relax_orientation:
            arm.parameters.required_instrument("--relax-orientation")
        positions = self.sample_poses(100)[:, :3, 3]
        if np.linalg.norm(positions.min(axis=0) + positions.max(axis=0)) / 2 > _PSM_WORKSPACE_RADIUS:
            return self
        shift = (arm.forward_kinematics(arm.mechanism.home)[:3, 3] - HOME_TIP).round(3) + 0.0
        x, y, z = 1e3 * shift
        note = f"The path lay in a PSM's workspace, so it was moved by ({x:g}, {y:g}, {z:g}) mm into this arm's."
        placement = self.placement.replace(shift=self.placement.shift + shift)
        return self.replace(placement=placement, remark=f"{self.remark} {note}".strip())

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint motion that takes the tip along its path, as scaled, rotated and shifted by `placement`.

        Args:
            arm: The model of the arm, for the inverse kinematics.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The positions, velocities and accelerations of all joints but a PSM's jaw, (n, 6 or 7), in SI units.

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


def joints_with_standard_tip(scenario: Scenario, arm: Arm, t: Array, motion: TipMotion) -> Progress:
    """Return the (n, 6) joint positions, velocities and accelerations that make the standard tip follow `motion`.

    The standard tip is the dVRK's default tip frame, on the wrist-yaw axis. Any custom tip frame of the arm's
    instrument is ignored, so that a motion planned for the fingers is the same whichever tip the user has chosen.

    Raises:
        LimitError: A pose is out of reach. `scenario` and the times `t` are used only to say when, in the message.
    """
    standard = Arm(arm.parameters.replace(instrument=arm.instrument.replace(tip=np.eye(4))))
    q = joint_path(standard, motion.pose)
    check_positions(arm, t * scenario.total_duration() / scenario.natural_duration(), q, tip_path=False)
    return Progress(q, *joint_rates(standard, q, motion))


def check_rising(values: tuple[float, ...], name: str) -> None:
    """Raise `ValueError` unless `values` rise strictly. The message calls them `name`."""
    for k, (before, after) in enumerate(pairwise(values)):
        if after <= before:
            raise ValueError(f"{name} must rise, but entry {k + 2} is {after:g}, after {before:g}")
