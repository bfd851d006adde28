"""The simulated teleoperation on which a law is tested: a passive hand, and a tool at the start of its scenario.

The hand neither trembles nor corrects what it sees, since those are the operator's doing and not the law's.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, PsmlabError
from ...files.python import describe_exception
from ...models import Arm
from ...models.dvrk.console import DISPLAY_ROTATION
from ...scenarios import Surface, Trajectory, World
from ...sim import Experiment, Imperfections
from ...sim.loop import Loop, backend_for
from ...teleoperation import Channel, PairSettings, Teleoperation
from ...teleoperation.console import SimulatedConsole
from ...teleoperation.operator import GRIPPER, HAND_VELOCITY, INPUTS
from ...teleoperation.pair import SimulatedPair
from ...teleoperation.plan import LOOKING_DOWN
from ..stability.probing import SAFETY_DISABLED, frictionless, in_free_space, without_friction_or_noise
from .cases import Hand

TO_MASTER_AXES = (LOOKING_DOWN @ DISPLAY_ROTATION).T
"""The rotation from the axes of the PSM's base frame to those of the MTM's."""


@dataclass(frozen=True)
class _HeldStill(Teleoperation):
    """A teleoperation in which the operator pinches the gripper on the first tick, and then holds the handle still."""

    seconds: float = 1.0
    """The length of the run, in seconds."""

    @cached_property
    def _scripts(self) -> list[Array]:
        planned = super()._scripts[0]
        script = np.tile(planned[-1], (round(self.seconds / self.tools.first.dt) + 1, 1, 1))
        script[0, INPUTS, GRIPPER] += 1.0  # a pinch of one radian, after which the tool follows
        return [script]


@dataclass(frozen=True)
class _Paused(Teleoperation):
    """A teleoperation in which the operator follows the scenario up to some tick, and then holds the handle still."""

    tick: int = 0
    """The last tick on which the operator moves."""
    held_ticks: int = 0
    """The number of ticks for which the run goes on after that."""

    @cached_property
    def _scripts(self) -> list[Array]:
        script = super()._scripts[0][np.arange(self.tick + self.held_ticks + 1).clip(max=self.tick)]
        script[self.tick :, HAND_VELOCITY] = 0.0
        return [script]


@dataclass(frozen=True)
class Rig:
    """A PSM, a law and an MTM, from which the runs that test the law are made."""

    experiment: Experiment
    """The PSM, with its controller and its scenario."""
    settings: PairSettings
    """The law, the motion scale and the channel."""
    master_arm: Arm
    """The MTM."""

    @property
    def delay(self) -> float:
        """The longest time that a message takes each way, in seconds."""
        return self.settings.channel.delay + self.settings.channel.jitter

    @property
    def own_hand(self) -> Hand:
        """The hand of the operator in the settings."""
        operator = self.settings.operator
        return Hand(operator.mass, operator.stiffness, operator.damping)

    def with_delay(self, delay: float) -> "Rig":
        """Return a copy whose channel has a constant `delay` each way in seconds, and loses nothing."""
        return replace(self, settings=replace(self.settings, channel=Channel(delay=delay)))

    def with_stiffer_arm(self, factor: float) -> "Rig":
        """Return a copy in which the PSM's own structure, and so a hard contact, is `factor` times as stiff."""
        path = self.experiment.trajectory
        world = path.world.replace(arm_stiffness=factor * path.world.arm_stiffness)
        return replace(self, experiment=self.experiment.following(replace(path, world=world)))

    def tissue_at_tool(self, stiffness: float) -> World:
        """Return a world that holds the fingertips at their start by a spring of `stiffness` N/m along every axis.

        It is a plane on each side, which together are a contact that is linear, undamped and needs no preload.
        """
        normals = np.vstack([np.eye(3), -np.eye(3)]) if stiffness else ()
        center = self._fingertips()
        return self._world_of(
            [Surface(shape="plane", center=center, normal=normal, stiffness=stiffness, damping=0) for normal in normals]
        )

    def wall_below_tool(self, gap: float) -> World:
        """Return a world with a hard wall that faces +z, and lies `gap` metres below the fingertips' start."""
        return self._world_of([Surface(shape="plane", center=self._fingertips() - (0, 0, gap))])

    def held_still(self, hand: Hand, world: World, seconds: float, *, friction: bool) -> Teleoperation:
        """Return a run of `seconds` in which `hand` holds the master still, with no safety limits.

        Without `friction`, neither arm has friction or sensor noise.
        """
        experiment = in_free_space(self.experiment)
        q = np.tile(experiment.trajectory.q[0], (2, 1))
        path = Trajectory(np.array([0.0, experiment.dt]), q, np.zeros((2, 7)), np.zeros((2, 7)), (), world)
        if friction:
            tool = experiment.following(path, safety=SAFETY_DISABLED)
            return _HeldStill(tool, self._held_by(hand), master_arms=[self.master_arm], seconds=seconds)
        return _HeldStill(
            without_friction_or_noise(experiment, path, experiment.control_rate),
            self._held_by(hand),
            master_arms=[frictionless(self.master_arm)],
            master_imperfections=Imperfections(noise_scale=0.0),
            seconds=seconds,
        )

    def on_scenario(self, *, monitored: bool) -> Teleoperation:
        """Return the run in which the operator follows the scenario, with the safety limits if it is `monitored`."""
        tool = self.experiment if monitored else self.experiment.varied(safety=SAFETY_DISABLED)
        return Teleoperation(tool, self._held_by(self.own_hand), master_arms=[self.master_arm])

    def paused_on_scenario(self, tick: int, held_ticks: int) -> Teleoperation:
        """Return the run with no safety limits in which the operator stops at `tick`, and rests for `held_ticks`."""
        tool, settings = self.experiment.varied(safety=SAFETY_DISABLED), self._held_by(self.own_hand)
        return _Paused(tool, settings, master_arms=[self.master_arm], tick=tick, held_ticks=held_ticks)

    def _held_by(self, hand: Hand) -> PairSettings:
        """Return the settings with an operator who has this `hand`, and no tremor or visual correction."""
        operator = self.settings.operator.replace(**hand._asdict(), tremor=0.0, visual_gain=0.0)
        return replace(self.settings, operator=operator)

    def _fingertips(self) -> Array:
        """Return where the fingertips start, in m in the PSM's base frame."""
        return self.experiment.plant.fingertips(self.experiment.trajectory.q[0])

    def _world_of(self, surfaces: list[Surface]) -> World:
        """Return a world with only these `surfaces`, in which the arm is as stiff as in the scenario's world."""
        return World(surfaces=surfaces, arm_stiffness=self.experiment.trajectory.world.arm_stiffness)


@contextmanager
def running(plan: Teleoperation) -> Iterator[tuple[Loop, SimulatedPair]]:
    """Yield a control loop for `plan` that has not been started, with its pair, and stop its backends afterwards.

    Raises:
        InputError: The law or the controller has raised an exception. Broken code is bad input, and gets no verdict.
    """
    backends = plan.backends(backend_for(plan.first.trajectory.world, "fast"))
    try:
        loop = Loop(plan, backends)
        yield loop, cast(SimulatedConsole, loop.coupling).pairs[0]
    except PsmlabError:
        raise
    except Exception as error:
        raise InputError(
            f"The law or the controller failed while it was measured: {describe_exception(error)}"
        ) from None
    finally:
        for backend in backends.values():
            backend.stop()


def advance_to(loop: Loop, ticks: int) -> None:
    """Run a started `loop` until it has measured this number of `ticks` in all."""
    loop.batch = ticks - loop.count
    if loop.batch > 0:
        loop.advance()
