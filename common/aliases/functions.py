"""Released functions whose work others now do."""

from collections.abc import Callable, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from ..errors import InputError


def execute_scene(plan: Any, backends: Any = None, watchers: Sequence[Any] = ()) -> Any:
    """The earlier name of `execute`, for a `ScenePlan`."""
    return resolve_name("psmlab.sim:execute")(plan, backends, watchers)


def measure_scene(result: Any) -> Any:
    """The earlier name of `measure`, for a `SceneRun`."""
    return resolve_name("psmlab.analysis:measure")(result)


def save_scene_run(result: Any, folder: str | Path, *, report: bool = True, force: bool = False) -> Any:
    """The earlier name of `save_run`, for a `SceneRun`."""
    return resolve_name("psmlab.analysis:save_run")(result, folder, report=report, force=force)


def record_scene(
    plan: Any,
    folder: str | Path,
    backends: Any = None,
    watchers: Sequence[Any] = (),
    *,
    report: bool = True,
    force: bool = False,
    command: str = "",
    afterwards: Callable[[Any], Any] = lambda result: result,
) -> tuple[Any, Any]:
    """Use `record` instead. This keeps the whole logs in memory, and lets `afterwards` change them before saving."""
    journal = resolve_name("psmlab.sim.loop.journal:Journal")(Path(folder), command)
    with resolve_name("psmlab.files.claims:claims")():
        resolve_name("psmlab.analysis.saving:check_destination")(plan, Path(folder), force)
        result = execute_scene(plan, backends, [journal, *watchers])
        result = afterwards(resolve_name("psmlab.sim.stored.scene_run:with_changes")(result, command=command))
        return result, save_scene_run(result, folder, report=report, force=True)


def convex_pieces(path: str, units: str, largest: float) -> list[Any]:
    """Use a `Prop` with a `mesh` instead. This returns the (n, 3) corners of each convex piece, in metres."""
    pieces: list[Any] = resolve_name("psmlab.scenarios.triangle_mesh:decompose_mesh_file")(
        Path(path), units, None, False
    ).pieces
    if (size := max(abs(corners).max() for corners in pieces)) > largest:
        raise InputError(f'{path} reaches to {size:.3g} m. If it is in millimetres, add units = "mm".')
    return pieces
