"""What `run`, `compare`, `serve` and `drive` do with a scene in place of a scenario."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common.errors import InputError
from .destinations import Reported
from .options import Flaws, Motion, Tool, assignments, given
from .output import Result, progress_bar, this_command
from .setup import Calibrations, Control, Hardware, stored_gains
from .summary import summary

if TYPE_CHECKING:
    from ..sim import Backend, ScenePlan, SceneRun
    from ..sim.loop import Watcher
    from ..views import Web


@dataclass(frozen=True)
class Asked:
    """Whatever is given here holds for every arm, in place of what the scene says."""

    controller: str | None = None
    arm: str | None = None
    gains: Path | None = None
    control: Control = Control()  # noqa: RUF009
    motion: Motion = Motion()  # noqa: RUF009
    tool: Tool = Tool()  # noqa: RUF009
    flaws: Flaws = Flaws()  # noqa: RUF009
    cables: Calibrations = Calibrations()  # noqa: RUF009

    def plan(self, scene: str, usual_rate: float | None = None) -> "ScenePlan":
        from ..scenarios import load_scene
        from ..sim import SafetyLimits, ScenePlan

        motion, control, flaws = self.motion, self.control, self.flaws.imperfections()
        if motion.fastest:
            raise InputError("--fastest would put a scene's arms out of step. One arm's scenario may say `fastest`.")
        if replace(motion, set=None, world=None, name=None) != Motion() or self.tool.base_tilt:
            raise InputError(
                "Those options shape one arm or its path. For a scene, say that in its file; it takes --set."
            )
        file = load_scene(scene, **assignments(motion.set))
        stored, tool = stored_gains(self.gains, control.gain, self.tool)
        settings: dict[str, Any] = given(**vars(self.cables), model=control.model and tool.load(control.model))
        settings |= given(gains=stored if self.gains or control.gain else None, world=motion.given_world())
        settings["safety"] = SafetyLimits(enabled=not control.no_safety, **given(contact_force=control.max_force))
        settings["imperfections"] = flaws
        each = {psm.name: {"arm": tool.load(self.arm or psm.arm)} for psm in file.arms}
        return ScenePlan.of(
            file, self.controller, control_rate=control.control_rate or usual_rate, each=each, **settings
        )


def check_engine(backend: str | None) -> None:
    if backend not in (None, "mujoco"):
        raise InputError(
            f"A scene is simulated in mujoco, since only there do tools collide; {backend} cannot have it."
        )


def run_scene(
    scene: str,
    asked: Asked,
    backend: str | None,
    hardware: Hardware,
    to: Reported,
    view: "tuple[bool, Web | None, float]",
    plan: "ScenePlan | None" = None,
) -> "tuple[SceneRun, Result]":
    """On real arms, --name is a namespace in front of their own names. A `plan` is run in place of what is `asked`."""
    from ..analysis import record_scene

    check_engine(None if (real := backend == "dvrk") else backend)
    plan = plan or asked.plan(scene, 250.0 if real else None)
    (gui, web, speed), folder = view, to.folder(Path(scene).stem)
    backends: dict[str, Backend] | None = None
    if real:
        backends = {name: hardware.backend("dvrk", in_namespace(asked.motion.name, name)) for name in plan.experiments}
    with ExitStack() as stack:
        update = stack.enter_context(progress_bar(Path(scene).name))
        watchers: list[Watcher] = [lambda loop: update(loop.t / loop.path.t[-1])]
        if gui or web:
            from ..views.scenes import watching

            watchers.append(stack.enter_context(watching(plan, web, speed, real)))
        options: dict[str, Any] = {"report": not to.no_report, "force": to.force, "command": this_command()}
        result, metrics = record_scene(plan, folder, backends, watchers, **options)
    return result, summary(result, metrics, folder, not to.no_report)


def in_namespace(namespace: str | None, name: str) -> str:
    return f"{namespace.rstrip('/')}/{name}" if namespace else name
