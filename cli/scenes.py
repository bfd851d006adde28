"""Building the plan of a scene from the options of `run`, `compare`, `serve` and `drive`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common.errors import InputError
from .options import ImperfectionOptions, MotionOptions, ToolOptions, drop_unset, parse_assignments
from .setup import CalibrationOptions, ControlOptions, build_experiment, load_gains

if TYPE_CHECKING:
    from ..sim import Experiment, ScenePlan


@dataclass(frozen=True)
class RunOptions:
    """The command-line options that a user gave for a run.

    When a scene of several arms is run, each option applies to every arm, and overrides the setting in the scene's
    file.
    """

    controller: str | None = None
    arm: str | None = None
    gains: Path | None = None
    control: ControlOptions = ControlOptions()  # noqa: RUF009
    motion: MotionOptions = MotionOptions()  # noqa: RUF009
    tool: ToolOptions = ToolOptions()  # noqa: RUF009
    imperfection_options: ImperfectionOptions = ImperfectionOptions()  # noqa: RUF009
    cables: CalibrationOptions = CalibrationOptions()  # noqa: RUF009

    def teleoperated_psm(self, scenario: str, usual_arm: str | None = None) -> "Experiment":
        """Return the experiment of one PSM that a master drives. Its controller is "ik" unless another is named.

        `usual_arm` is the arm to simulate if neither --arm nor the --gains file names one.
        """
        controller = self.controller or load_gains(self.gains, None, self.tool)[0].controller or "ik"
        groups = self.control, self.motion, self.tool, self.imperfection_options
        return build_experiment(scenario, controller, self.arm, self.gains, groups, (usual_arm, 1000.0), self.cables)

    def plan(self, scene: str, usual_rate: float | None = None, usual_controller: str | None = None) -> "ScenePlan":
        """Load the multi-arm scene with the name or path `scene`, apply these options, and return its `ScenePlan`.

        `usual_rate` is the fallback control rate, in Hz. It is used if neither --control-rate nor the --gains file
        gives a rate. `usual_controller` is for each arm for which no option or file names a controller or gains.
        """
        from ..scenarios import load_scene
        from ..sim import SafetyLimits, ScenePlan

        motion = self.motion
        control = self.control
        imperfections = self.imperfection_options.imperfections()
        if motion.fastest:
            raise InputError(
                "--fastest cannot be used with a scene, since retiming each arm separately would put the arms out of "
                "step. Set `fastest` in one arm's scenario in the scene's file instead."
            )
        if replace(motion, set=None, world=None, name=None) != MotionOptions() or self.tool.base_tilt:
            raise InputError(
                "Options that change one arm's path or base tilt, such as --duration and --base-tilt, do not apply "
                "to a scene of several arms. Edit the scene's file instead, or change its parameters with --set."
            )
        file = load_scene(scene, **parse_assignments(motion.set))
        stored, tool = load_gains(self.gains, control.gain, self.tool)
        settings: dict[str, Any] = drop_unset(**vars(self.cables), model=control.model and tool.load(control.model))
        settings |= drop_unset(gains=stored if self.gains else None, world=motion.build_world())
        settings["safety"] = SafetyLimits(enabled=not control.no_safety, **drop_unset(contact_force=control.max_force))
        settings["imperfections"] = imperfections
        per_arm: dict[str, dict[str, Any]] = {psm.name: {"arm": tool.load(self.arm or psm.arm)} for psm in file.arms}
        if control.gain and not self.gains:  # --gain overrides the gains that the scene gives each arm
            for psm in file.arms:
                per_arm[psm.name]["gains"] = load_gains(psm.gains, control.gain, tool)[0]
        if usual_controller and not (self.controller or stored.controller):
            for psm in file.arms:
                if not (psm.controller or psm.gains):
                    per_arm[psm.name]["controller"] = usual_controller
        rate = control.control_rate or stored.tuned_for.control_rate or usual_rate
        return ScenePlan.of(file, self.controller, control_rate=rate, memory=control.memory, each=per_arm, **settings)


def in_namespace(namespace: str | None, name: str) -> str:
    """Return an arm's ROS name with the namespace in front of it, if there is one."""
    return f"{namespace.rstrip('/')}/{name}" if namespace else name
