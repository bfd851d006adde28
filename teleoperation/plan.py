"""A teleoperation with all its settings, checked before anything moves, and the function that runs one."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError, LimitError, RunWarning
from ..common.limits import check_samples
from ..models import Arm, load_arm
from ..models.dvrk.console import DISPLAY_ROTATION
from ..models.maths.spatial import make_pose
from ..scenarios import Push, Scenario, Step, World
from ..scenarios.stored_runs import TELEOPERATION
from ..sim import Backend, Experiment, FastBackend, Imperfections, SafetyLimits, ScenePlan, SceneRun, execute
from ..sim.loop.backends import BackendLike, backend_for, simulated_backend
from ..sim.loop.controlled_arm import ControlledArm
from ..sim.loop.controlled_endoscope import ControlledEndoscope
from ..sim.loop.running import is_real_time, warn_or_raise
from ..sim.scene.backends import simulated_scene
from ..sim.scene.coupling import CoupledPlan, Coupling
from ..sim.stored.result import Run, never_followed
from .camera import CameraPedal
from .console import DeviceConsole, SimulatedConsole
from .laws import Unilateral
from .master import Master
from .master_end import MASTER_CONTROLLER, HandleController
from .operator import HAND_POSITION, HAND_ROTATION, HandTask, write_scripts
from .pair import Pair, SimulatedPair, standing_trajectory
from .settings import PairSettings

LOOKING_DOWN = np.diag([-1.0, 1.0, -1.0])
"""The rotation, in a single PSM's base frame, of the camera through which it is seen: along -z, with +y up."""
SINGLE_PSM = "PSM1"
"""The name of the PSM of a teleoperation that has no scene."""
_ENDOSCOPE_STAYS = (
    "The endoscope does not follow its waypoints. In teleoperation it moves only under the camera pedal, which takes "
    "two recorded or real masters."
)
_HAND_HELD = SafetyLimits(saturation_time=1e9, effort_rate=1e9)
"""The monitor's limits for a simulated MTM. Its motors may saturate against the hand, which then carries the rest."""


@dataclass(frozen=True)
class Teleoperation(CoupledPlan):
    """One or two simulated PSMs with their masters, and every setting of the run. `execute` runs it.

    Raises:
        InputError: A master is no MTM, there are more masters than PSMs, a PSM has a compensation, or the run is too
            long.
        LimitError: A simulated MTM cannot take the orientation that its tool starts with.
    """

    tools: Experiment | ScenePlan
    """The PSM or the scene, with its controllers and its world.

    The simulated operator tries to follow its motion. Any other master takes only the start from it.
    """
    settings: PairSettings = field(default_factory=PairSettings)
    """The law, the motion scale, the channel and the operator."""
    master: Master | None = None
    """A real or a recorded master. With None, the operator holds simulated MTMs."""
    master_arms: Sequence[Arm | str | Path] = ("mtmr", "mtml")
    """The simulated MTMs of the first PSM and of a second one."""
    master_imperfections: Imperfections = field(default_factory=Imperfections)
    """The ways in which the simulated MTMs differ from their models. The hand's mass takes the place of a payload."""

    def __post_init__(self) -> None:
        if self.master and len(self.master.names) > len(self.tools.experiments):
            raise InputError(
                f"There are {len(self.master.names)} masters, but only one PSM. Give a scene with a PSM for each."
            )
        _ = self.experiments

    @cached_property
    def pairs(self) -> dict[str, str]:
        """The name of each PSM that has a master, by the master's name. A scene's other PSMs stand still."""
        masters = self.master.names if self.master else [arm.mechanism.usual_name for arm in self._mtms]
        return dict(zip(masters, self._psms, strict=False))

    @cached_property
    def experiments(self) -> Mapping[str, Experiment]:
        """The experiment of each PSM, and then of each simulated MTM, by the arm's name.

        Their trajectories only hold the starts, for the length of the run.
        """
        dt = self.tools.first.dt
        ticks = max(2, round(self.master.duration / dt) + 1) if self.master else len(self._scripts[0])
        check_samples(ticks, "The teleoperation")
        experiments = {}
        for name, experiment in self._psms.items():
            path = experiment.trajectory
            notes = [*(path.world.notes() if self.master else path.notes), *self._shared_notes()]
            experiments[name] = experiment.following(standing_trajectory(path.q[0], ticks, dt, path.world, notes))
        if not self.master:
            for number, (name, arm) in enumerate(zip(self.pairs, self._mtms, strict=True)):
                experiments[name] = self._hand_held(arm, number, ticks)
        return experiments

    @property
    def real_time(self) -> bool:
        """Whether the master is a device that paces the run to real time."""
        return self.master is not None and self.master.real_time

    @property
    def moves_endoscope(self) -> bool:
        """Whether the camera pedal can move an endoscope, which takes a scene and two recorded or real masters."""
        return isinstance(self.tools, ScenePlan) and self.master is not None and len(self.master.names) == 2

    def with_experiments(self, alone: Mapping[str, Experiment]) -> Self:
        """Return a copy whose PSMs have other gains, as a view needs when it restarts the run.

        Args:
            alone: An experiment for each PSM by its name, from which only the gains are taken.
        """
        psms = {
            key: psm.varied(gains=alone[name].gains)
            for name, (key, psm) in zip(self._psms, self.tools.experiments.items(), strict=True)
        }
        return replace(self, tools=self.tools.with_experiments(psms))

    def backends(self, backend: BackendLike) -> Mapping[str, Backend]:
        """Return a backend for each arm by its name. A simulated MTM always runs on `fast`.

        Args:
            backend: The engine of the PSMs, as for `execute`.

        Raises:
            InputError: The backend is a real arm, or cannot simulate the world.
        """
        refuse_real_psm(backend)
        assert not isinstance(backend, Mapping)
        backends: dict[str, Backend]
        if isinstance(self.tools, ScenePlan):
            backends = {**simulated_scene(self.tools, backend)}
        elif isinstance(backend, Backend):
            backends = {SINGLE_PSM: backend}
        else:
            backends = {SINGLE_PSM: simulated_backend(backend or backend_for(self.tools.trajectory.world))}
        return backends | {name: FastBackend() for name in self.experiments if name not in backends}

    def coupling(self, arms: Sequence[ControlledArm], endoscope: ControlledEndoscope | None) -> Coupling:
        """Return a new coupling between the arms of a loop that is about to start.

        Args:
            arms: The loop's arms.
            endoscope: The scene's endoscope, if the camera pedal can move it.
        """
        by_name = {arm.name: arm for arm in arms}
        master = self.master.settings() if self.master else {"operator": self.settings.operator.model_dump(mode="json")}
        for arm in arms:
            arm.extra_settings[TELEOPERATION] = {**self.settings.as_dict(), "pairs": self.pairs, "master": master}
        for name in by_name.keys() - self._psms.keys():
            by_name[name].extra_settings["controller"] = MASTER_CONTROLLER
        common = [
            (self.settings, number, by_name[psm], self._camera_of(psm))
            for number, psm in enumerate(self.pairs.values())
        ]
        if self.master:
            pairs = [Pair(*pair, self.master.can_align) for pair in common]
            planned = [self._psms[psm] for psm in self.pairs.values()]
            if endoscope and isinstance(self.tools, ScenePlan):
                return DeviceConsole(
                    self.master, pairs, planned, CameraPedal(self.tools, endoscope, pairs, self.master.names)
                )
            return DeviceConsole(self.master, pairs, planned)
        hands = zip(common, self.pairs, self._scripts, strict=True)
        return SimulatedConsole([SimulatedPair(*pair, by_name[name], script) for pair, name, script in hands])

    def result_of(self, runs: Mapping[str, Run]) -> SceneRun:
        """Return the result that `execute` gives.

        Args:
            runs: The run of each arm, by the arm's name.
        """
        return SceneRun(dict(runs))

    @cached_property
    def _psms(self) -> Mapping[str, Experiment]:
        """The experiment of each PSM by its name, with the motion that its scenario plans."""
        psms = self.tools.experiments if isinstance(self.tools, ScenePlan) else {SINGLE_PSM: self.tools}
        for experiment in psms.values():
            experiment.arm.parameters.required_instrument("The tool's end of a teleoperation")
            if experiment.compensation:
                raise InputError(
                    "Compensation of the cable-drive error corrects a planned path, and a teleoperated tool has none. "
                    "Leave out --compensate, or the scene's `compensate`."
                )
        return psms

    @cached_property
    def _mtms(self) -> list[Arm]:
        """The simulated MTMs, one for each of the first two PSMs."""
        arms = [arm if isinstance(arm, Arm) else load_arm(arm) for arm in self.master_arms[: len(self._psms)]]
        for arm in arms:
            if arm.mechanism.kind != "MTM":
                raise InputError(f"A simulated master must be an MTM, such as 'mtmr', but '{arm.name}' is a PSM.")
        if len({arm.mechanism for arm in arms}) < len(arms):
            raise InputError("Two simulated masters must be a right MTM and a left one.")
        return arms

    def _shared_notes(self) -> list[str]:
        """Return the notes that every PSM's run gets."""
        notes = list(self.master.notes) if self.master else []
        if isinstance(self.tools, ScenePlan) and self.tools.endoscope.waypoints:
            notes.append(_ENDOSCOPE_STAYS)
        if self.master and not self.master.feels_force and self.settings.law_class is not Unilateral:
            notes.append(
                "A recording cannot feel the law's force, nor can a real master without force feedback. That force is "
                "only computed and logged, so this run says nothing about the stability of the law with a hand."
            )
        if idle := [name for name in self._psms if name not in self.pairs.values()]:
            notes.append(f"No master drives {' or '.join(idle)}, which stands still.")
        return notes

    def _camera_of(self, psm: str) -> Array:
        """Return the rotation of the camera's frame in the base frame of the PSM with this name, at the start."""
        if not isinstance(self.tools, ScenePlan):
            return LOOKING_DOWN
        return np.asarray(self.tools.bases[psm][:3, :3].T @ self.tools.endoscope.camera()[:3, :3])

    @cached_property
    def _scripts(self) -> list[Array]:
        """The operator's script for each simulated MTM."""
        tasks = [
            HandTask(
                self._psms[psm].model,
                self._psms[psm].trajectory,
                (self._camera_of(psm) @ DISPLAY_ROTATION).T,
                mtm.forward_kinematics(mtm.mechanism.home)[:3, 3],
                _mass_at_handle(mtm),
            )
            for psm, mtm in zip(self.pairs.values(), self._mtms, strict=True)
        ]
        channel = self.settings.channel
        return write_scripts(self.settings.operator, tasks, self.settings.scale, 2 * (channel.delay + channel.jitter))

    def _hand_held(self, arm: Arm, number: int, ticks: int) -> Experiment:
        """Return the experiment of the simulated MTM `arm` of pair `number`, which starts aligned with its tool."""
        start = self._scripts[number][0]
        pose = make_pose(start[HAND_ROTATION : HAND_ROTATION + 3].T, start[HAND_POSITION])
        try:
            q = arm.inverse_kinematics(pose, near=arm.mechanism.home)
        except LimitError as error:
            raise LimitError(
                f"{arm.mechanism.usual_name} cannot be aligned with its tool at the start. {error}"
            ) from None
        seed = self.master_imperfections.seed + 1000 + number  # so that its noise is not a PSM's
        delay = self.master_imperfections.delay + (self.settings.real_master_delay or 0.0)
        imperfections = self.master_imperfections.replace(payload=self.settings.operator.mass, seed=seed, delay=delay)
        held = Experiment(
            Step(), HandleController, {}, arm, arm, self.tools.first.control_rate, imperfections, _HAND_HELD
        )
        world = World(pushes=[Push(force=(0, 0, 0))])  # so that the log has the hand's force, as a push
        return held.following(standing_trajectory(q, ticks, held.dt, world))


def refuse_real_psm(backend: BackendLike) -> None:
    """Raise `InputError` if `backend`, in any form that `execute` takes, is a real arm."""
    if is_real_time(backend) or backend == "dvrk" or isinstance(backend, Mapping):
        raise InputError(
            "Teleoperation never drives a real PSM. Give a simulated backend: 'pybullet', 'fast' or 'mujoco'."
        )


def _mass_at_handle(mtm: Arm) -> Array:
    """Return the (3, 3) mass in kg that an MTM at its home has at its handle, whose orientation is held."""
    q = mtm.mechanism.home
    jacobian = mtm.jacobian(q, "geometric")
    return np.asarray(np.linalg.inv(jacobian @ np.linalg.solve(mtm.mass_matrix(q), jacobian.T))[3:, 3:])


def teleoperate(
    scenario: Scenario | str | Path,
    law: Any = "unilateral",
    *,
    backend: BackendLike = None,
    master: Master | None = None,
    law_gains: Mapping[str, Any] | None = None,
    check: bool = False,
    **keywords: Any,
) -> SceneRun:
    """Run a teleoperation of one simulated PSM, and return each arm's run without storing it.

    It gives the same warnings as `run`, and one if the tool never began to follow.

    Args:
        scenario: The motion that the simulated operator tries to follow, with its world, as for `run`.
        law: The teleoperation law: a built-in name, `file.py:Class`, or a subclass of `Law`.
        backend: The PSM's engine, as for `run`. A real arm is refused.
        master: A real or a recorded master. By default the operator holds a simulated MTM.
        law_gains: The gains that replace the law's defaults, by name.
        check: Whether a run that does not finish raises `RunError`, in place of giving a `RunWarning`.
        **keywords: `scale`, `channel`, `operator`, `max_force` and `max_force_rate`, as in `PairSettings`. Any other is
            for the PSM, as in `Experiment.of`. Its controller is "ik" by default, as on a dVRK.

    Returns:
        The runs by the arms' names: "PSM1", and "MTMR" if the master is a simulated or a real MTM.

    Raises:
        InputError: A name is unknown, or a setting is invalid.
        RunError: `check` is true, and the run did not finish.
    """
    shared = {key: keywords.pop(key) for key in PairSettings.__dataclass_fields__.keys() - {"gains"} & keywords.keys()}
    if "gains" not in keywords:
        keywords.setdefault("controller", "ik")
    plan = Teleoperation(Experiment.of(scenario, **keywords), PairSettings(law, law_gains or {}, **shared), master)
    with warnings.catch_warnings(action="ignore", category=RunWarning):
        result = execute(plan, backend)
    warn_or_raise(result, check)
    if result.first.ok and never_followed(result.first):
        warnings.warn(" ".join(result.notes), RunWarning, stacklevel=2)
    return result
