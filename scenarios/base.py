"""What a scenario is: settings that can be stored, and that plan a trajectory for an arm."""

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Annotated, ClassVar, Self, cast

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..common.arrays import Array
from ..common.errors import InputError, unknown_name
from ..common.limits import MAX_DURATION, check_control_rate, check_samples
from ..common.schema import Positive, Schema
from ..models import Arm, Calibration
from ..models.geometry import JAW
from .avoiding.bodies import names_in, obstacles_of, parts_of, to_be_touched
from .avoiding.surroundings import Surroundings
from .planning import feasibility
from .planning.efforts import TooDemanding, demand_of
from .planning.fastest import Fastest, Share
from .planning.feasibility import check_positions, check_speeds, speed_share, telling_rows
from .planning.motion import LONG, TipMotion, Trajectory, in_pieces, joint_path, joint_rates
from .planning.placement import Placement
from .planning.relax import relax_orientation
from .planning.strokes import closely_sampled
from .planning.timing import QUINTIC_PEAK, Progress, stopping_at
from .world import World, as_world

Numbers = Annotated[tuple[float, ...], BeforeValidator(lambda value: np.atleast_1d(value).tolist())]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
EVERYTHING = "all"


class Scenario(Schema):
    """A motion. A subclass gives `natural_duration` and either `joint_motion` or, as a `TipScenario`, `tip_motion`."""

    kind: ClassVar[str] = "scenario"
    usual_arm: ClassVar[str] = "blender"
    """Where the user names none."""
    fixed_timing: ClassVar[bool] = False
    """Whether its timing is the very thing that it tries, so that `fastest` is refused."""
    duration: Positive | None = None
    """Stretches or squeezes the whole motion to this many seconds."""
    fastest: Share = None
    """Keeps its shape, and gives it the quickest timing within this share of the limits on speed and effort."""
    jaw: Numbers = ()
    """One angle to hold, or several to stop at in turn. Replaces the motion's own jaw angle."""
    jaw_times: Numbers = ()
    """When to be at each of `jaw`, in seconds; evenly spread by default."""
    remark: str = ""
    """Free text for the report."""
    world: World | None = None
    """Surfaces, objects and pushes. They stay where and when they are, whatever is done to the path."""
    touches: Names | None = None
    """What it means to touch in `world`: objects by name, "surface 1" and so on, or "all". To hit anything else is
    refused. By default the surfaces and the loose objects."""

    @model_validator(mode="after")
    def _check_jaw(self) -> Self:
        if self.jaw_times and len(self.jaw_times) != len(self.jaw):
            raise ValueError(f"jaw_times has {len(self.jaw_times)} entries, and jaw has {len(self.jaw)}")
        check_rising(self.jaw_times, "jaw_times")
        return self

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        if self.fastest and self.fixed_timing:
            raise ValueError(f"a {self.kind} probes the loop with its timing, so --fastest makes no sense for it")
        if self.fastest and self.duration:
            raise ValueError("--fastest finds the duration, so give it or --duration, and not both")
        return self

    @abstractmethod
    def natural_duration(self) -> float:
        """Seconds that the motion takes, unless `duration` says otherwise."""

    @abstractmethod
    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """(n, 6 or 7) joints with their rates, at times within `natural_duration`."""

    def short_name(self) -> str:
        """For a sentence: its file's name, or its kind."""
        return Path(getattr(self, "file", self.kind.rpartition(":")[2])).name

    def notes(self) -> tuple[str, ...]:
        """What the user should know about how the settings were taken."""
        return (self.remark,) if self.remark else ()

    def own_world(self) -> World:
        """What belongs to this kind of scenario, as the phantom does to `palpate`."""
        return World()

    def whole_world(self) -> World:
        """Its own, with all that is in `world`."""
        return self.own_world().with_more(self.world)

    def in_world(self, world: World | None) -> Self:
        """With all that is in this world too."""
        return self.replace(world=as_world(self.world).with_more(as_world(world)))

    def meant_to_touch(self) -> set[str]:
        """The names that `touches` stands for, and the surfaces and loose objects of its own world."""
        known = names_in(world := self.whole_world())
        for name in set(self.touches or ()) - {*known, EVERYTHING}:
            raise InputError(f"touches: {unknown_name('object', name, known)}")
        named = to_be_touched(world) if self.touches is None else known if EVERYTHING in self.touches else self.touches
        return {*named, *to_be_touched(self.own_world())}

    def surroundings(self, arm: Arm) -> Surroundings:
        """To measure how far the tool is from each thing in its world."""
        return Surroundings(arm, parts_of(arm), obstacles_of(self.whole_world()), self.meant_to_touch())

    def allowing_for(self, arm: Arm, calibration: Calibration | None, compensation: Calibration | None) -> Self:
        """For an arm with these cables. Only one that finds its own way changes."""
        return self

    def total_duration(self) -> float:
        """Seconds that the motion takes as it is set. With `fastest` that depends on the arm: see its `plan`."""
        return self.duration or self.natural_duration()

    def plan(self, arm: Arm, rate: float = 1000.0) -> Trajectory:
        """Sample the motion at `rate`, in Hz. Raises `LimitError` if any of it does not fit the arm or the world."""
        trajectory = self._retimed(arm, rate, self.fastest) if self.fastest else self._sampled(arm, rate)
        rows = telling_rows(arm, trajectory)
        check_positions(arm, trajectory.t[rows], trajectory.q[rows], isinstance(self, TipScenario))
        check_speeds(arm, trajectory.t[rows], trajectory.dq[rows], lambda: self.ways_to_slow(arm, rate))
        (world := self.whole_world()).check_outside(arm, trajectory.q[0])
        world.check_goals()
        idle = world.idle_parts(arm, trajectory.t, trajectory.q, self.touches is None)
        notes = (*trajectory.notes, *world.notes(), *idle)
        demand = demand_of(arm, trajectory)
        trajectory = replace(trajectory, world=world, notes=notes, demand=demand.share)
        if set(names_in(world)) - self.meant_to_touch():
            self.surroundings(arm).check(trajectory)
        if demand.problem:
            complaint = f"The path is too abrupt: {demand.problem}."
            noted = replace(trajectory, notes=(*notes, complaint))
            raise TooDemanding(f"{complaint} {self.ways_to_slow(arm, rate)}", noted)
        return trajectory

    def plan_any_effort(self, arm: Arm, rate: float = 1000.0) -> Trajectory:
        """As `plan`, but a path that takes too much effort only gets a note."""
        try:
            return self.plan(arm, rate)
        except TooDemanding as refusal:
            return cast(Trajectory, refusal.path)

    def ways_to_slow(self, arm: Arm, rate: float) -> str:
        """What to do about a path that is too fast or too abrupt, in sentences."""
        if self.fastest:
            return f"Lower --share, which is {self.fastest:g}."
        return self._slower(arm, rate) + self._other_remedies(arm, rate)

    def _slower(self, arm: Arm, rate: float) -> str:
        """A duration that has been tried: a file's smoothing changes with it, so it cannot be worked out."""
        duration, stretch = self.total_duration(), self._too_fast(arm, rate)[1]
        with suppress(InputError):
            for _ in range(10):
                duration = float(f"{1.06 * max(stretch, 1) * duration:.3g}")
                if (stretch := self.replace(duration=duration)._too_fast(arm, rate)[1]) <= 1:
                    return f"Give it more time: --duration {duration:g}."
        return "No run can be long enough to slow it down: look for a jump in it at that time."

    def _other_remedies(self, arm: Arm, rate: float) -> str:
        return ""

    def _too_fast(self, arm: Arm, rate: float) -> tuple[float, float]:
        """Its highest share of the speed limits, and its `comfortable_stretch`."""
        path = self._sampled(arm, rate)
        q, dq, ddq = (signal[telling_rows(arm, path)] for signal in (path.q, path.dq, path.ddq))
        return float(speed_share(arm, dq).max()), feasibility.comfortable_stretch(arm, q, dq, ddq)

    def _sampled(self, arm: Arm, rate: float) -> Trajectory:
        return self._trajectory(arm, _ticks(self.total_duration(), rate))

    def _retimed(self, arm: Arm, rate: float, share: float) -> Trajectory:
        """Its own timing gives the shape, and is not held to any limit on speed or effort."""
        check_control_rate(rate)
        own = closely_sampled(partial(self._trajectory, arm), self.total_duration())
        rows = telling_rows(arm, own)
        check_positions(arm, own.t[rows], own.q[rows], isinstance(self, TipScenario))
        found = Fastest.of(arm, own, share)
        t = _ticks(found.duration, rate)
        q, dq, ddq = _whole(found, t)
        clock = ("Those times are of the path's own timing, before --fastest.",) * any("t = " in n for n in own.notes)
        return Trajectory(t, q, dq, ddq, (*own.notes, *clock, *found.notes(self.total_duration())))

    def _trajectory(self, arm: Arm, t: Array) -> Trajectory:
        when, stretch = self._jaw_schedule(arm)
        stretched = (f"jaw_times were too quick, so they are stretched {stretch:.3g} times, with the motion.",)
        q, dq, ddq = _whole(partial(self._joints, arm, when * stretch), t)
        return Trajectory(t, q, dq, ddq, (*stretched * (stretch != 1), *self.notes()))

    def _joints(self, arm: Arm, jaw_times: Array, t: Array) -> Progress:
        pace = self.natural_duration() / self.total_duration()
        motion = self.joint_motion(arm, np.minimum(t * pace, self.natural_duration()))
        q, dq, ddq = (np.pad(x, ((0, 0), (0, 7 - x.shape[1]))) * pace**k for k, x in enumerate(motion))
        if self.jaw:
            q[:, JAW], dq[:, JAW], ddq[:, JAW] = stopping_at(jaw_times, np.array(self.jaw), t)
        return Progress(q, dq, ddq)

    def _jaw_schedule(self, arm: Arm) -> tuple[Array, float]:
        """The jaw's times; and how far a longer `duration` stretches them, which it does only if they need it."""
        if self.jaw_times and not 0 <= self.jaw_times[0] <= self.jaw_times[-1] <= self.total_duration() + 1e-9:
            raise InputError(f"jaw_times must lie within the motion, which takes {self.total_duration():g} s.")
        if len(self.jaw_times) < 2:
            return np.array(self.jaw_times or np.linspace(0, self.total_duration(), len(self.jaw))), 1.0
        when = np.array(self.jaw_times)
        peak = QUINTIC_PEAK * abs(np.diff(self.jaw) / np.diff(when)).max()
        stretch = max(1.0, self.total_duration() / max(self.natural_duration(), when[-1]))
        return when, stretch if peak > feasibility.SPEED_ALLOWANCE * arm.speed_limit[JAW] else 1.0


class TipScenario(Scenario):
    """A motion given as the tip's pose."""

    placement: Placement = Field(default_factory=Placement)
    relax_orientation: bool = False
    """Where a pose is out of reach, keep its position and give up as little orientation as will do."""

    @abstractmethod
    def tip_motion(self, t: Array) -> TipMotion:
        """The motion before `placement`, at times within `natural_duration`."""

    def corners(self) -> Array:
        """The points, before `placement`, that a user can touch to place the figure."""
        raise InputError(f"A {self.kind} has no corners to place it by; block-o and waypoints have.")

    def sample_poses(self, count: int) -> Array:
        """The placed poses at evenly spread times, whether or not they are within reach."""
        return self.placement.apply(self.tip_motion(np.linspace(0, self.natural_duration(), count))).pose

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        motion = self.placement.apply(self.tip_motion(t))
        q = joint_path(arm, motion.pose)
        if not self.relax_orientation or arm.wrist_depth(q).min() < 1e-3:  # first, as the Jacobian may be singular
            check_positions(arm, t * self.total_duration() / self.natural_duration(), q, tip_path=True)
        return Progress(q, *joint_rates(arm, q, motion))

    def _trajectory(self, arm: Arm, t: Array) -> Trajectory:
        trajectory = super()._trajectory(arm, t)
        return relax_orientation(arm, trajectory) if self.relax_orientation else trajectory


def _ticks(duration: float, rate: float) -> Array:
    check_control_rate(rate)
    if duration > MAX_DURATION:
        raise InputError(
            f"The motion takes {duration:,.0f} s; the limit is {MAX_DURATION:,.0f} s. "
            "If a file's times are not in seconds, say so in its header, as in 't (ms)'."
        )
    if duration < 1 / rate:
        raise InputError(f"The motion takes {duration:g} s, which is less than one tick.")
    check_samples(duration * rate, f"A run of {duration:g} s at {rate:g} Hz")
    return np.arange(max(math.ceil(duration * rate - 1e-6), 1) + 1) / rate


def _whole(sample: Callable[[Array], Progress], t: Array) -> Progress:
    return sample(t) if len(t) <= LONG else in_pieces(sample, t)


def joints_with_standard_tip(scenario: Scenario, arm: Arm, t: Array, motion: TipMotion) -> Progress:
    """For a motion of the fingers, which must not shift with the point that a user has chosen as the tip."""
    standard = Arm(arm.parameters.replace(instrument=arm.parameters.instrument.replace(tip=np.eye(4))))
    q = joint_path(standard, motion.pose)
    check_positions(arm, t * scenario.total_duration() / scenario.natural_duration(), q, tip_path=False)
    return Progress(q, *joint_rates(standard, q, motion))


def check_rising(values: tuple[float, ...], name: str) -> None:
    for k, (before, after) in enumerate(pairwise(values)):
        if after <= before:
            raise ValueError(f"{name} must rise, but entry {k + 2} is {after:g}, after {before:g}")
