"""From the options that `run`, `compare` and `response` share to an experiment and a backend."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..common.errors import InputError, unknown_name
from .options import (
    ARM,
    ControllerName,
    ControlRate,
    Flaws,
    Gain,
    GainsPath,
    ModelName,
    Motion,
    Tool,
    assignments,
    given,
)
from .output import say

if TYPE_CHECKING:
    from ..controllers import GainsFile
    from ..hardware import Address
    from ..sim import Backend, Experiment


@dataclass(frozen=True)
class Control:
    model: ModelName = None
    gain: Gain = None
    control_rate: ControlRate = None
    no_safety: Annotated[bool, Option("--no-safety", help="In simulation: stop only if the run diverges.")] = False
    max_force: Annotated[
        float | None, Option(help="Newtons of contact force that stop a run; by default 5, and 20 among loose objects.")
    ] = None


@dataclass(frozen=True)
class Calibrations:
    calibration: Annotated[
        str | None,
        Option(metavar="FILE", help="The cables' error, which moves the true tip: a calibration or berkeley."),
    ] = None
    compensate: Annotated[
        str | None, Option(metavar="FILE", help="Shape the reference so that the true tip follows the path.")
    ] = None


@dataclass(frozen=True)
class Start:
    controller: ControllerName = None
    arm: Annotated[str | None, Option(help=f"The arm that the family is about: {ARM} By default identified.")] = None
    gains: GainsPath = None
    gain: Gain = None
    control_rate: ControlRate = None

    def read(self, tool: Tool) -> "tuple[GainsFile, Tool, str]":
        stored, tool = stored_gains(self.gains, self.gain, tool)
        return stored, tool, self.arm or stored.tuned_for.arm or "identified"


def stored_gains(
    gains: Path | str | dict[str, Any] | None, changes: list[str] | None, tool: Tool
) -> "tuple[GainsFile, Tool]":
    """--gains with --gain laid over it; and the tool that they were tuned for, unless another is named."""
    from ..controllers import GainsFile

    stored = GainsFile.read(gains) if isinstance(gains, Path | str) else GainsFile(gains=gains or {})
    if stored.tuned_for.instrument and not tool.instrument:
        tool = replace(tool, instrument=Path(stored.tuned_for.instrument))
    return stored.replace(gains=stored.gains | assignments(changes)), tool


def experiment_from(
    scenario: str,
    controller: str | None,
    arm: str | None,
    gains: Path | None,
    groups: tuple[Control, Motion, Tool, Flaws],
    usual: tuple[str | None, float] = (None, 1000.0),
    cables: Calibrations | None = None,
) -> "Experiment":
    """`usual` is the arm and the control rate where neither options nor gains name one; None is the scenario's."""
    from ..sim import Experiment, SafetyLimits

    control, motion, tool, flaws = groups
    stored, tool = stored_gains(gains, control.gain, tool)
    tuned = stored.tuned_for
    given_motion = motion.read(scenario)
    plant = tool.load(arm or tuned.arm or usual[0] or given_motion.usual_arm)
    model = tool.load(control.model) if control.model else plant
    return Experiment.of(
        motion.fitted(given_motion, model),
        controller,
        arm=plant,
        model=model,
        gains=stored,
        control_rate=(tuned.control_rate or usual[1]) if control.control_rate is None else control.control_rate,
        imperfections=flaws.imperfections(),
        **vars(cables or Calibrations()),
        safety=SafetyLimits(enabled=not control.no_safety, **given(contact_force=control.max_force)),
    )


def tool_on(address: "Address | None", tool: Tool) -> Tool:
    """An Si's tool fits a Classic too. So where there is a real arm, its own kinematics say which it is."""
    if not address or not tool.instrument or tool.si:
        return tool
    from ..hardware.client.inspection import SI_REMEDY, inspect_arm
    from ..models.dvrk.si import has_long_shaft

    model = tool.load("identified")
    if has_long_shaft(model.parameters) and SI_REMEDY in inspect_arm(address, model).problem:
        say(f"By its kinematics {address.name} is a PSM Si, so --si is taken as given.")
        return replace(tool, si=True)
    return tool


@dataclass(frozen=True)
class Link:
    transport: Annotated[
        str, Option(help="How to reach the arm: dds (no ROS needed) or crtk (a lab's ROS workspace).")
    ] = "dds"
    domain: Annotated[int | None, Option(min=0, max=232, help="The DDS domain; by default ROS_DOMAIN_ID, or 0.")] = None
    ros_python: Annotated[
        str | None, Option(metavar="PYTHON", help="For crtk: the ROS workspace's Python, if it is not found by itself.")
    ] = None


@dataclass(frozen=True)
class Hardware(Link):
    yes: Annotated[bool, Option("--yes", help="Move a real arm without asking first.")] = False

    def backend(self, kind: str, name: str | None) -> "Backend":
        from ..sim.loop import BACKENDS, simulated_backend

        if kind in BACKENDS or ".py:" in kind:
            return simulated_backend(kind)
        if kind != "dvrk":
            raise unknown_name("backend", kind, [*BACKENDS, "dvrk"])
        if not name:
            raise InputError("--backend dvrk needs the arm's name, as in --name PSM1.")
        from ..hardware import DvrkBackend
        from ..hardware.client.confirmation import ask_on_terminal

        def only_tell(plan: str) -> bool:
            say(plan)
            return True

        return DvrkBackend(
            name, self.transport, self.domain, only_tell if self.yes else ask_on_terminal, self.ros_python
        )
