"""One master with its PSM while they run: their state, and what passes between them on each tick."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..common.arrays import Array
from ..common.errors import SafetyStop
from ..common.jit import Record, as_pointer
from ..controllers import Reference
from ..controllers.base import CompiledController
from ..files.log_files import Log
from ..models.dvrk.console import DISPLAY_ROTATION
from ..models.estimation.observer import observer_state
from ..models.geometry import GRAVITY, JAW
from ..models.maths.spatial import angle_between
from ..scenarios import Trajectory, World
from ..sim.compiled.batches import CompiledBatches
from ..sim.loop.backends import FastBackend
from ..sim.loop.controlled_arm import ControlledArm
from ..sim.loop.monitor import safety_stop_for
from ..sim.loop.simulated import SimulatedBackend
from ..sim.plant.drives import make_drives, restore_drives, save_drives
from ..sim.reference.references import PlannedReference
from .channel import TO_MASTER, TO_TOOL
from .compiled import (
    FOLLOWING_COLUMN,
    LOG_COLUMNS,
    LOG_WIDTH,
    End,
    Link,
    before_master_half,
    between_halves,
    run_pair_batch,
)
from .laws.base import CompiledLaw
from .master import MasterCommand, MasterState
from .master_end import MASTER_END, command_master, move_hand, read_master
from .messages import FORCE, JAW_ANGLE, MESSAGE_SHAPE, POSITION, ROTATION, STATUS, VELOCITY, Port
from .operator import TOOL_TARGET
from .pairing import ALIGNING, ALIGNMENT_TOLERANCE, FOLLOWING, PAIR, TOOL, begin_aligning, send_message
from .settings import PairSettings
from .tool_end import command_tool, read_tool, tool_end_state


class _WrittenReference(PlannedReference):
    """A reference that a pair writes into the trajectory tick by tick, so that its future is not known."""

    def ahead(self, now: float, seconds: Array) -> Reference:
        """Return the present reference carried on at its velocity for (n,) `seconds`, with a row for each."""
        q, dq, ddq = self.logged(np.full(len(seconds), now))
        return Reference(q + seconds[:, None] * dq, dq, np.zeros(ddq.shape))


class Pair:
    """One master with its PSM, in a running loop.

    Args:
        settings: The law, the scale and the channel.
        number: The pair's index among those of the run.
        tool: The PSM.
        camera: The (3, 3) rotation of the camera's frame in the PSM's base frame.
        must_align: Whether following waits for the master to be aligned, and for a pinch or a twist.
    """

    def __init__(
        self, settings: PairSettings, number: int, tool: ControlledArm, camera: Array, must_align: bool
    ) -> None:
        self.settings = settings
        self.tool: ControlledArm = weakref.proxy(tool)
        """The PSM. It refers to this pair, so a strong reference would keep a finished run's memory in a sweep."""
        self.camera = camera
        """The rotation of the camera's frame in the PSM's base frame. Change it only while the tool does not follow."""
        model, q, dt, ticks = tool.experiment.model, tool.path.q[0].copy(), tool.experiment.dt, len(tool.path.t)
        self.state = Record(
            PAIR,
            dt=dt,
            scale=settings.scale,
            must_align=must_align,
            jaw_range=(model.lower[JAW], model.upper[JAW]),
            max_force=settings.max_force,
            max_force_step=settings.max_force_rate * dt,
            has_gripper=True,
            present=True,
        )
        """The `PAIR` record."""
        begin_aligning(self.state)
        pose = model.forward_kinematics(q)
        messages = self.state.messages
        messages[:, POSITION] = pose[:3, 3] / settings.scale
        messages[:, ROTATION : ROTATION + 3] = pose[:3, :3].T
        messages[:, STATUS, JAW_ANGLE] = q[JAW]
        self._ports = [Port(message) for message in messages]

        under_way = np.zeros((2, settings.channel.longest_ticks(dt) + 2, *MESSAGE_SHAPE))
        newest = np.ascontiguousarray(settings.channel.newest_messages(ticks, dt, number).T)
        self._link = Link(self.state.array, under_way, newest, np.zeros((ticks, LOG_WIDTH)))
        self.law = settings.law_class(dt, settings.full_gains)
        """The pair's own instance of the law."""
        self.law.reset(self._ports[0], self._ports[TOOL])
        self._tool_end = tool_end_state(model, q, dt, smooth=not tool.positions)
        self._tool_observer = observer_state(model, self.law.force_bandwidth, "fingertips", q)
        self._output = np.zeros((2, 3))
        write_reference_of(tool)
        other_signals = tool.extra_signals
        tool.extra_signals = lambda t: other_signals(t) | self.signals_at(t)
        tool.extra_notes = self.notes
        tool.jaw_may_reach_limits = True

    def read(self, master: MasterState) -> None:
        """Take the state of a master that is no simulated MTM, as this tick's."""
        handle, fields = self.state.handle, self.state.array
        handle[POSITION] = self.camera @ master.pose[:3, 3]
        handle[VELOCITY], handle[FORCE] = self.camera @ master.velocity, self.camera @ master.force
        handle[ROTATION : ROTATION + 3] = (self.camera @ master.pose[:3, :3]).T
        fields["gripper"], fields["has_gripper"] = master.gripper or 0.0, master.gripper is not None
        fields["clutch"], fields["present"] = master.clutch or master.camera, master.present
        if master.camera:  # the dVRK disables the pair meanwhile, so it then waits for a new pinch or twist
            fields["is_held"] = False

    def repeat_last_tick(self) -> None:
        """Give this tick the reference and the signals of the last one, which stand if the run ends in this tick."""
        path, tick = self.tool.path, self.tool.count - 1
        for rows in (path.q, path.dq, self._link.log) if tick else ():
            rows[tick] = rows[tick - 1]

    def master_command(self) -> MasterCommand:
        """Return what this tick asks of a master that is no simulated MTM."""
        pair = self.state
        rotation, force = self.camera.T @ pair.locked_rotation.T, pair.feedback[0] @ self.camera
        return MasterCommand(bool(pair.state == FOLLOWING), bool(pair.state == ALIGNING), rotation, force)

    def exchange(self) -> None:
        """Run the pair's logic, the law and the channel for this tick, and set the PSM's reference.

        Raises:
            SafetyStop: The law returns something other than three finite numbers for a vector.
        """
        master, tool_at_master, tool, master_at_tool = self._ports
        link, output, tick = self._link, self._output, self.tool.count - 1
        before_master_half(link, tick)
        output[0] = _checked("master_force", (3,), self.law.master_force, master, tool_at_master)
        between_halves(link, tick, output)

        model, path = self.tool.experiment.model.model, self.tool.path
        read_tool(model, self._tool_observer, self.state, self.tool.last_row)
        output[:] = _checked("tool_setpoint", (2, 3), self.law.tool_setpoint, tool, master_at_tool)
        command_tool(model, self._tool_end, self.state, output, path.q[tick], path.dq[tick], path.ddq[tick])
        send_message(tool.message, link.under_way[TO_MASTER], tick)

    def signals_at(self, t: Array) -> Log:
        """Return the signals that the pair adds to its PSM's log, at the ticks with the times `t`, in seconds."""
        ticks = self._ticks_at(t)
        rows = self._link.log[ticks]
        signals = {name: rows[:, columns] for name, columns in LOG_COLUMNS.items()}
        signals["master_rotation"] = signals["master_rotation"].reshape(-1, 3, 3)
        ages = (ticks - self._link.newest[:, ticks].clip(0)) * self.tool.experiment.dt
        return signals | {"message_age_at_tool": ages[TO_TOOL], "message_age_at_master": ages[TO_MASTER]}

    def console_signals_at(self, t: Array) -> Log:
        """Return the signals with which the MTM's log can be played again as a recorded master, at the times `t`."""
        rows = self._link.log[self._ticks_at(t)]
        return {name: rows[:, LOG_COLUMNS[name]] for name in ("gripper", "clutch", "following")}

    def notes(self) -> tuple[str, ...]:
        """Return a note that says why the tool has not begun to follow, or no note if it has."""
        pair = self.state
        if self.tool.count < 2 or self._link.log[: self.tool.count, FOLLOWING_COLUMN].any():
            return ()
        if pair.clutch:
            reason = "the clutch or the camera pedal was pressed"
        elif not pair.present:
            reason = "the operator was not present at the console"
        elif not pair.is_held:
            reason = "the operator had not yet pinched the gripper or twisted the handle"
        else:
            angle = np.degrees(angle_between(pair.handle[ROTATION : ROTATION + 3].T, pair.locked_rotation.T))
            reason = (
                f"the master was {angle:.1f} degrees from the tool's orientation, and must come within "
                f"{np.degrees(ALIGNMENT_TOLERANCE):g}"
            )
        return (f"The tool never began to follow its master. When the run ended, {reason}.",)

    def _ticks_at(self, t: Array) -> Any:
        """Return the numbers of the ticks with the times `t`, in seconds."""
        return np.rint(t / self.tool.experiment.dt).astype(int)


class SimulatedPair(Pair):
    """A pair whose master is a simulated MTM, which the operator moves by a script.

    Args:
        settings: The law, the scale, the channel and the operator.
        number: The pair's index among those of the run.
        tool: The PSM.
        camera: The (3, 3) rotation of the camera's frame in the PSM's base frame.
        master: The MTM, under a `HandleController`.
        script: The operator's script for this hand.
    """

    def __init__(
        self, settings: PairSettings, number: int, tool: ControlledArm, camera: Array, master: ControlledArm,
        script: Array,
    ) -> None:  # fmt: skip
        super().__init__(settings, number, tool, camera, must_align=True)
        self.master: ControlledArm = weakref.proxy(master)
        self.script = script
        axes = camera @ DISPLAY_ROTATION
        self._master_end = Record(MASTER_END, to_tool_axes=axes.T, visual_gain=settings.operator.visual_gain)
        bandwidth = self.law.force_bandwidth if settings.real_master_delay is None else 0.0
        self._master_observer = observer_state(master.experiment.model, bandwidth, "tip", master.path.q[0])
        write_reference_of(master)
        master.extra_signals = self.console_signals_at

    @property
    def master_drives(self) -> Record:
        """The drives of the simulated MTM, which also describe the hand."""
        return cast(SimulatedBackend, self.master.backend).simulated_arm.drives

    def begin(self) -> None:
        """Put the hand on the handle. The operator carries the hand's weight, so the motors start without it."""
        experiment, operator, drives = self.master.experiment, self.settings.operator, self.master_drives
        imperfections = experiment.imperfections.replace(payload=0.0)
        path = self.master.path
        unheld = make_drives(
            imperfections.applied_to(experiment.arm), imperfections, path.dt, path.q[0], None, path.world
        )
        restore_drives(drives, save_drives(unheld))
        drives.hand_stiffness[:] = operator.turn_stiffness, operator.stiffness
        drives.hand_damping[:] = operator.turn_damping, operator.damping
        drives.hand_support[0] = (0.0, 0.0, GRAVITY * operator.mass)

    def exchange(self) -> None:
        """Move the hand, do what `Pair.exchange` does, and give the MTM's controller its wrench."""
        master, end, tick = self.master, self._master_end, self.tool.count - 1
        move_hand(end, self.state, self.master_drives, self.script[tick])
        read_master(master.experiment.model.model, self._master_observer, end, self.state, master.last_row)
        super().exchange()
        memory = cast(CompiledController, master.controller).memory
        command_master(end, self.state, master.last_row, memory, master.path.q[tick], master.path.dq[tick])

    def signals_at(self, t: Array) -> Log:
        """Return the signals of `Pair.signals_at`, and `tip_target`, which is where the operator wants the tip."""
        return super().signals_at(t) | {"tip_target": self.script[self._ticks_at(t), TOOL_TARGET]}

    def run_compiled(self, ticks: int) -> bool:
        """Run whole ticks of both arms in compiled code if that is possible, and return whether they were run.

        It is possible on the `fast` backend, if the law and the PSM's controller are compiled.

        Raises:
            SafetyStop: A safety monitor has stopped the run.
        """
        law, controller = self.law, self.tool.controller
        if not (isinstance(law, CompiledLaw) and law.compiled and type(self.tool.backend) is FastBackend):
            return False
        if not (isinstance(controller, CompiledController) and controller.compiled):
            return False
        gains, message = law.gain_values(), self._ports[0].message
        halves = [
            as_pointer(half, (gains, law.memory, law.dt, message, message, self._output))
            for half in (law.master_half, law.tool_half)
        ]
        master = _compiled_end(self.master, ticks, self._master_observer, self._master_end)
        tool = _compiled_end(self.tool, ticks, self._tool_observer, self._tool_end)
        count = run_pair_batch(halves[0], halves[1], gains, law.memory, self._link, self.script, *master, *tool)
        for arm in (self.tool, self.master):
            arm.count += count
            cast(SimulatedBackend, arm.backend).simulation.ticks += count
        for arm in (self.tool, self.master):
            if count and (cause := int(arm.monitor.cause)):
                raise SafetyStop(f"{arm.name}: {safety_stop_for(arm.monitor, cause, arm.experiment.arm.mechanism)}")
        return True


def standing_trajectory(q: Array, ticks: int, dt: float, world: World, notes: Sequence[str] = ()) -> Trajectory:
    """Return a trajectory that stands at the joint positions `q` for a number of `ticks`, and takes no memory."""
    positions, rates = np.broadcast_to(q, (ticks, 7)), np.broadcast_to(0.0, (ticks, 7))
    return Trajectory(dt * np.arange(ticks, dtype=float), positions, rates, rates, tuple(notes), world)


def write_reference_of(arm: ControlledArm) -> None:
    """Give `arm` a trajectory of its own, which stays at the start until its rows are written."""
    path = arm.path
    start = Trajectory(path.t[:2], path.q[:2], path.dq[:2], path.ddq[:2]).held_until(len(path.t))
    arm.path = replace(path, q=start.q, dq=start.dq, ddq=start.ddq)
    arm.reference = _WrittenReference(arm.path)


def _compiled_end(arm: ControlledArm, ticks: int, observer: Record, state: Record) -> tuple[Any, End]:
    """Return a pointer to the control law of `arm`, and all else that the compiled loop needs for its next `ticks`."""
    batches = CompiledBatches(cast(SimulatedBackend, arm.backend), arm.path)
    law, control = batches.control_by(cast(CompiledController, arm.controller), arm.monitor)
    return law, End(control, batches.plant, batches.batch(arm.next_rows(ticks)), observer.array, state.array)


def _checked(method: str, shape: tuple[int, ...], half: Callable[[Port, Port], Any], own: Port, other: Port) -> Array:
    """Return the result of one `half` of a law, or raise `SafetyStop` unless it is finite and has this `shape`."""
    result = half(own, other)
    try:
        values = np.asarray(result, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != shape or not np.isfinite(values).all():
        wanted = (
            "three finite numbers" if len(shape) == 1 else "a position and a velocity, each of three finite numbers"
        )
        raise SafetyStop(f"The law's {method} must return {wanted}; it returned {result!r}.")
    return values
