"""The option groups for a controller and a real arm, and the building of an experiment and a backend from them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..common.errors import InputError, unknown_name
from .options import (
    ARM_HELP,
    ControllerName,
    ControlRate,
    Gain,
    GainsPath,
    ImperfectionOptions,
    ModelName,
    MotionOptions,
    ToolOptions,
    drop_unset,
    parse_assignments,
)
from .output import print_message

if TYPE_CHECKING:
    from ..controllers import GainsFile
    from ..hardware import Address
    from ..sim import Backend, Experiment


@dataclass(frozen=True)
class ControlOptions:
    """The command-line options for a controller's model, gains, rate and memory, and for the safety limits."""

    model: ModelName = None
    gain: Gain = None
    control_rate: ControlRate = None
    memory: Annotated[
        Path | None,
        Option(
            metavar="RUN",
            help="The folder of an earlier run, for a controller that learns from one run to the next. The controller "
            "starts from the memory that it left there. By default its memory is empty.",
        ),
    ] = None
    no_safety: Annotated[
        bool,
        Option(
            "--no-safety",
            help="Turn off the safety monitor's limits, so that a run stops only if it diverges. This is allowed "
            "only in simulation.",
        ),
    ] = False
    max_force: Annotated[
        float | None,
        Option(
            help="The contact force at which the safety monitor stops a run, in newtons. By default 5, or 20 if the "
            "arm's surroundings include movable objects, such as blocks to grasp."
        ),
    ] = None


@dataclass(frozen=True)
class CalibrationOptions:
    """The command-line options --calibration, which models the cable-drive error, and --compensate, which corrects it.

    The cable-drive error is the difference between where the tool really is and where the encoders put it.
    """

    calibration: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Model the error of the arm's cable drives, which makes the tip's true position differ from the "
            "position computed from the encoders. Give a calibration file that describes the error, or "
            "'berkeley' for the built-in example. By default there is no such error.",
        ),
    ] = None
    compensate: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Adjust the commanded motion to cancel the error of the arm's cable drives, which the encoders "
            "cannot see, so that the real tip follows the path. Give a calibration file that describes the "
            "error, or 'berkeley' for the built-in example. By default there is no correction.",
        ),
    ] = None


@dataclass(frozen=True)
class InitialGainsOptions:
    """The options of `psmlab tune` and `psmlab trial` that choose the controller, its initial gains and the arm.

    The chosen arm is the nominal model, of which those commands simulate many random variants.
    """

    controller: ControllerName = None
    arm: Annotated[
        str | None,
        Option(
            help="The arm model on which to test the gains. The tests simulate many random variants of it. Give "
            f"{ARM_HELP} By default the arm that the --gains file names, or else 'identified'."
        ),
    ] = None
    gains: GainsPath = None
    gain: Gain = None
    control_rate: Annotated[
        float | None,
        Option(
            help="How often the controller computes a command, in Hz. By default the rate stored in the --gains "
            "file, or 500 if there is none."
        ),
    ] = None

    def read(self, tool: ToolOptions) -> "tuple[GainsFile, ToolOptions, str]":
        """Load the gains that tuning or a trial starts from, and return the tuple (gains, tool options, arm name).

        `tool` is a `ToolOptions`: the command-line options that modify the arm's model, such as --instrument.

        The gains are those of the --gains file, with any --gain values applied. The tool options are `tool`, with the
        instrument that the gains file names if `tool` names none. The arm name is that of --arm, or else the gains
        file's, or else "identified".
        """
        stored, tool = load_gains(self.gains, self.gain, tool)
        return stored, tool, self.arm or stored.tuned_for.arm or "identified"


def load_gains(
    gains: Path | str | dict[str, Any] | None, changes: list[str] | None, tool: ToolOptions
) -> "tuple[GainsFile, ToolOptions]":
    """Load a controller's gains, and return the pair (`GainsFile`, tool options).

    The tool options are a `ToolOptions`: the command-line options that modify the arm's model, such as --instrument.

    `gains` is the path of a gains file, a dictionary of gains by name, or None. `changes` has the KEY=VALUE texts of
    the option --gain, which override those gains.

    The returned tool options are `tool`, with one exception. If `tool` names no instrument, it gets the instrument that
    the gains file was tuned for.
    """
    from ..controllers import GainsFile

    stored = GainsFile.read(gains) if isinstance(gains, Path | str) else GainsFile(gains=gains or {})
    if stored.tuned_for.instrument and not tool.instrument:
        tool = replace(tool, instrument=Path(stored.tuned_for.instrument))
    return stored.replace(gains=stored.gains | parse_assignments(changes)), tool


def build_experiment(
    scenario: str,
    controller: str | None,
    arm: str | None,
    gains: Path | None,
    groups: tuple[ControlOptions, MotionOptions, ToolOptions, ImperfectionOptions],
    usual: tuple[str | None, float] = (None, 1000.0),
    cables: CalibrationOptions | None = None,
) -> "Experiment":
    """Build and return the `Experiment` for one arm that a command's options describe.

    `usual` is the pair (fallback arm, fallback control rate in Hz). Each is used if neither the options nor the gains
    file give a value. If the fallback arm is None, the scenario's default arm is used.
    """
    from ..sim import Experiment, SafetyLimits

    control, motion, tool, imperfection_options = groups
    stored, tool = load_gains(gains, control.gain, tool)
    tuned = stored.tuned_for
    loaded_scenario = motion.read(scenario)
    plant = tool.load(arm or tuned.arm or usual[0] or loaded_scenario.usual_arm)
    model = tool.load(control.model) if control.model else plant
    return Experiment.of(
        motion.fitted(loaded_scenario, model),
        controller,
        arm=plant,
        model=model,
        gains=stored,
        control_rate=(tuned.control_rate or usual[1]) if control.control_rate is None else control.control_rate,
        imperfections=imperfection_options.imperfections(),
        **vars(cables or CalibrationOptions()),
        memory=control.memory,
        safety=SafetyLimits(enabled=not control.no_safety, **drop_unset(contact_force=control.max_force)),
    )


def with_detected_si(address: "Address | None", tool: ToolOptions) -> ToolOptions:
    """Return the options `tool`, with --si turned on if the real arm at `address` is a PSM Si and not a PSM Classic.

    The instrument does not show which of the two generations an arm is, because an Si's instrument also fits a Classic.
    So the real arm's kinematics are compared with the model's.
    """
    if not address or not tool.instrument or tool.si or not address.mechanism.takes_instrument:
        return tool
    from ..hardware.client.inspection import SI_REMEDY, inspect_arm
    from ..models.dvrk.si import has_long_shaft

    model = tool.load("identified")
    if has_long_shaft(model.parameters) and SI_REMEDY in inspect_arm(address, model).problem:
        print_message(f"{address.name} is a PSM Si, judging by its kinematics, so --si is assumed.")
        return replace(tool, si=True)
    return tool


@dataclass(frozen=True)
class ConnectionOptions:
    """The options that say how to communicate with a dVRK, or with its clients, over ROS."""

    transport: Annotated[
        str,
        Option(
            help="How to communicate over ROS: 'dds', which needs no ROS installation, or 'crtk', which uses your "
            "lab's ROS workspace."
        ),
    ] = "dds"
    domain: Annotated[
        int | None,
        Option(
            min=0,
            max=232,
            help="The DDS domain ID of the ROS 2 network. By default the value of ROS_DOMAIN_ID, or else 0.",
        ),
    ] = None
    ros_python: Annotated[
        str | None,
        Option(
            metavar="PYTHON",
            help="The Python interpreter of the ROS workspace, for --transport crtk. By default it is found "
            "automatically.",
        ),
    ] = None


@dataclass(frozen=True)
class HardwareOptions(ConnectionOptions):
    """The command-line options for moving a real arm: how to connect over ROS, and whether to ask before moving."""

    yes: Annotated[bool, Option("--yes", help="Move a real arm without asking for confirmation first.")] = False

    def confirm(self, plan: str) -> bool:
        """Show the `plan` of what a real arm is about to do, and return whether the user, or --yes, accepts it."""
        from ..hardware.client.confirmation import ask_on_terminal

        if self.yes:
            print_message(plan)
        return self.yes or ask_on_terminal(plan)


@dataclass(frozen=True)
class RealArmOptions(HardwareOptions):
    """The options of a run that may be on real arms: those for moving one, and those that override its checks."""

    allow_overlap: Annotated[
        bool,
        Option(
            "--allow-overlap",
            help="Move real arms although the collision shapes of their links overlap each other or the world. The "
            "shapes are a little larger than the links, so use this once you have seen that the real ones are clear.",
        ),
    ] = False
    ignore_base_frames: Annotated[
        bool,
        Option(
            "--ignore-base-frames",
            help="Run a scene on real arms although it disagrees with the base frames that the dVRK publishes. Use "
            "this if those frames only orient the teleoperation, and are not where the arms really stand.",
        ),
    ] = False

    def backend(self, kind: str, name: str | None) -> "Backend":
        """Create and return the backend (the simulated or real arm) for `kind`, the value of the option --backend.

        If `kind` is "dvrk", the backend connects to the real arm called `name`, such as "PSM1". Any other `kind` names
        a physics engine, and `name` is ignored.
        """
        from ..sim.loop import BACKENDS, simulated_backend

        if kind in BACKENDS or ".py:" in kind:
            return simulated_backend(kind)
        if kind != "dvrk":
            raise unknown_name("backend", kind, [*BACKENDS, "dvrk"])
        if not name:
            raise InputError("--backend dvrk needs the arm's name, as in --name PSM1.")
        from ..hardware import DvrkBackend

        overrides = {"allow_overlap": self.allow_overlap, "ignore_base_frames": self.ignore_base_frames}
        return DvrkBackend(name, self.transport, self.domain, self.confirm, self.ros_python, None, **overrides)
