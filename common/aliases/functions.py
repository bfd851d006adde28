"""Released functions whose work others now do."""

from collections.abc import Callable, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from ..errors import InputError


def execute_scene(plan: Any, backends: Any = None, watchers: Sequence[Any] = ()) -> Any:
    """Run the multi-arm scene that `plan` describes, and return the run, by calling `psmlab.sim.execute`.

    This name is kept for programs written for an earlier release.
    """
    return resolve_name("psmlab.sim:execute")(plan, backends, watchers)


def measure_scene(result: Any) -> Any:
    """Return the metrics of `result`, a finished run of a multi-arm scene, by calling `psmlab.analysis.measure`.

    This name is kept for programs written for an earlier release.
    """
    return resolve_name("psmlab.analysis:measure")(result)


def save_scene_run(result: Any, folder: str | Path, *, report: bool = True, force: bool = False) -> Any:
    """Save `result`, a finished run of a multi-arm scene, in `folder`, by calling `psmlab.analysis.save_run`.

    This name is kept for programs written for an earlier release.
    """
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
    """Run the multi-arm scene `plan`, save the run in `folder`, and return the run and its metrics.

    This is kept for programs written for an earlier release. New code should call `psmlab.analysis.record`. Unlike
    `record`, this keeps the whole logs in memory. `afterwards` gets the finished run, and returns the run to be saved.
    """
    journal = resolve_name("psmlab.sim.loop.journal:Journal")(Path(folder), command)
    with resolve_name("psmlab.files.claims:claims")():
        resolve_name("psmlab.analysis.saving:check_destination")(plan, Path(folder), force)
        result = execute_scene(plan, backends, [journal, *watchers])
        result = afterwards(resolve_name("psmlab.sim.stored.scene_run:with_changes")(result, command=command))
        return result, save_scene_run(result, folder, report=report, force=True)


def convex_pieces(path: str, units: str, largest: float) -> list[Any]:
    """Split the mesh file at `path` into convex pieces, and return each piece's corners as an (n, 3) array in m.

    `units` is the file's unit of length. Raises `InputError` if any coordinate's magnitude exceeds `largest`, in m.

    This is kept for programs written for an earlier release. New code should give the file to a `Prop` as its `mesh`.
    """
    pieces: list[Any] = resolve_name("psmlab.scenarios.triangle_mesh:decompose_mesh_file")(
        Path(path), units, None, False
    ).pieces
    if (size := max(abs(corners).max() for corners in pieces)) > largest:
        raise InputError(
            f'{path} reaches to {size:.3g} m. If it is in millimetres, add units = "mm". Here `units` is the '
            "argument of convex_pieces() that gives the mesh file's unit of length. The distance is the mesh's "
            f"largest coordinate, and the limit is {largest:g} m."
        )
    return pieces
