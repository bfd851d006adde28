"""Running a scene's controllers, in simulation or on real arms."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ...common.errors import InputError, RunWarning
from ...controllers import Controller
from ...models.maths.spatial import invert
from ...scenarios import Prop
from ...scenarios.avoiding.bodies import standing_tool
from ..loop import Watcher
from ..loop.backend import Backend
from ..loop.real_arm import RealArm
from ..loop.running import execute_together
from ..stored.scene_run import SceneRun
from .plan import SceneLike, ScenePlan
from .shared import shared_backends


def execute_scene(
    plan: ScenePlan, backends: Mapping[str, Backend] | None = None, watchers: Sequence[Watcher] = ()
) -> SceneRun:
    """In MuJoCo; or on `backends` for real arms, by the arms' names, after a rehearsal of the whole scene."""
    if backends is not None:
        _rehearse(plan, backends)
        real = {name: backend for name, backend in backends.items() if isinstance(backend, RealArm)}
        for name, backend in real.items():
            backend.neighbours = partial(_tools_beside, name, plan, real)
    chosen = shared_backends(plan) if backends is None else backends
    runs = execute_together({name: (each, chosen[name]) for name, each in plan.experiments.items()}, watchers)
    return SceneRun(dict(zip(plan.experiments, runs, strict=True)))


def run_scene(
    scene: SceneLike,
    controller: str | type[Controller] | None = None,
    *,
    backends: Mapping[str, Backend] | None = None,
    check: bool = False,
    **settings: Any,
) -> SceneRun:
    """`run`, for a scene. The `controller` and the other settings replace those of every arm."""
    result = execute_scene(ScenePlan.of(scene, controller, **settings), backends)
    if check:
        result.first.raise_for_status()
    if not result.first.ok and result.first.status != "failed":
        warnings.warn(result.first.complaint(), RunWarning, stacklevel=2)
    return result


def _tools_beside(name: str, plan: ScenePlan, arms: Mapping[str, RealArm]) -> list[Prop]:
    return [
        standing_tool(other, plan.experiments[other].model, q).moved(invert(plan.bases[name]) @ plan.bases[other])
        for other, arm in arms.items()
        if other != name and (q := arm.standing_at()) is not None
    ]


def _rehearse(plan: ScenePlan, backends: Mapping[str, Backend]) -> None:
    if backends.keys() != plan.experiments.keys():
        raise InputError(f"Give a backend for each of {', '.join(plan.experiments)}; got {', '.join(backends)}.")
    if len(backends) > 1 and not all(backend.real_time for backend in backends.values()):
        raise InputError("Several simulated arms share one world in mujoco, so they take no backend of their own.")
    for name, experiment in plan.experiments.items():
        if backends[name].real_time and experiment.controller_class.mode != "position":
            raise InputError(
                f"A scene goes to real arms under position control, and {name} has none: use --controller ik."
            )
    if len(backends) > 1 and not (tried := execute_scene(plan).first).ok:
        if tried.status == "interrupted":
            raise KeyboardInterrupt
        raise InputError(f"The run is refused: the scene's rehearsal failed. {tried.reason}")
