"""A scene's run, measured and saved: an ordinary run folder for each arm, and one summary of them all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..files.atomic import write_text
from ..files.claims import claims
from ..scenarios import SceneFile
from ..sim import Backend, ScenePlan, SceneRun, execute_scene
from ..sim.loop import Loop, Watcher
from ..sim.loop.journal import Journal
from ..sim.loop.signals import Interruption
from ..sim.stored.folder import FILES, SUMMARY, check_free, check_room
from ..sim.stored.scene_run import arm_folders, index_text
from .measuring.metrics import Metrics, measure, worst_of
from .saving import save_run


def measure_scene(result: SceneRun) -> Metrics:
    """Each figure is that of the arm for which it is largest."""
    return worst_of([measure(run) for run in result.runs.values()])


def save_scene_run(result: SceneRun, folder: str | Path, *, report: bool = True, force: bool = False) -> Metrics:
    """`save_run`, for a scene. One with a single arm is stored as that arm's run."""
    folder, first = Path(folder), result.first
    places = arm_folders(folder, list(result.runs))
    with claims():
        with Interruption(armed=False):
            for place in {folder, *places}:
                check_free(place, force)
            runs = zip(result.runs.values(), places, strict=True)
            each = [save_run(run, place, report=False, force=True) for run, place in runs]
            outcome = {key: getattr(first, key) for key in ("status", "reason", "command", "wall_time")}
            _write_index(result.file, folder, outcome | {"metrics": worst_of(each).as_dict()})
        if report:
            from .pages.scene_report import write_scene_reports

            write_scene_reports(result, folder, each)
    return worst_of(each)


def record_scene(
    plan: ScenePlan,
    folder: str | Path,
    backends: Mapping[str, Backend] | None = None,
    watchers: Sequence[Watcher] = (),
    *,
    report: bool = True,
    force: bool = False,
    command: str = "",
    afterwards: Callable[[SceneRun], SceneRun] = lambda result: result,
) -> tuple[SceneRun, Metrics]:
    """`record`, for a scene. Its logs are written as they grow, and are kept in memory too.

    `afterwards` may change the result before it is saved.
    """
    places = arm_folders(folder := Path(folder), list(plan.experiments))
    journals, begun = [Journal(place, command) for place in places], list[bool]()

    def write(loop: Loop) -> None:
        if not begun:
            begun.append(True)
            _write_index(plan.file, folder, {"status": "killed", "reason": "The process ended before the run did."})
        for journal, own in zip(journals, (loop, *loop.others), strict=True):
            journal(own)

    with claims():
        for place in {folder, *places}:
            check_free(place, force)
        check_room(folder, len(places) * len(plan.first.trajectory.t), len(plan.world.loose))
        runs = execute_scene(plan, backends, [write, *watchers]).runs
        result = afterwards(SceneRun({name: replace(run, command=command) for name, run in runs.items()}))
        return result, save_scene_run(result, folder, report=report, force=True)


def _write_index(scene: SceneFile, folder: Path, outcome: dict[str, object]) -> None:
    if len(scene.arms) > 1:
        write_text(folder / SUMMARY, index_text(scene, outcome))
        for stale in set(FILES) - {SUMMARY}:
            (folder / stale).unlink(missing_ok=True)
