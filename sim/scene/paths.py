"""Planning the paths of all the arms of a scene, with no controllers and no simulation."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

from ...common.errors import about
from ...models import load_calibration
from ...scenarios import Collision, Scenario, SceneFile, Trajectory
from ..loop.experiment import plan_reference
from .clearance import PlacedPsm, Workcell
from .roles import roles_in

PLANNING_RATE = 200
"""The rate at which paths are sampled when they are only checked and plotted, in Hz."""


class ScenePaths(NamedTuple):
    """The planned paths of a scene's PSMs."""

    cell: Workcell
    paths: list[Trajectory]
    """The path of each PSM of the `cell`, in order."""
    collisions: list[str]
    """A message for each path that is refused because its tool would hit something."""


def plan_paths(file: SceneFile, overrides: Mapping[str, Any]) -> ScenePaths:
    """Plan each arm's path in the scene `file`. `overrides` has keyword arguments of `ScenePlan.of`.

    A path whose tool would collide is kept, so that it can be shown. Any other fault raises `InputError`.
    """
    world, roles = roles_in(file, overrides)
    psms, paths, collisions = {}, [], []
    for psm, role in zip(file.arms, roles.values(), strict=True):
        psms[psm.name] = PlacedPsm(role.settings["arm"], psm.pose, role.scenario)
        with about(psm.name):
            path, collision = plan_despite_collision(role.scenario, role.settings)
        paths.append(path)
        if collision:
            collisions.append(f"{psm.name}: {collision}")
    return ScenePaths(Workcell(psms, file.ecm, world), paths, collisions)


def plan_despite_collision(scenario: Scenario, settings: Mapping[str, Any]) -> tuple[Trajectory, str]:
    """Return the path of `scenario`, and the message that refuses it if its tool would collide, or else "".

    `settings` has the model of the arm under "arm", and may name a "calibration" and one to "compensate" for.
    """
    cables = (settings.get(key) and load_calibration(settings[key]) for key in ("calibration", "compensate"))
    try:
        return plan_reference(scenario, settings["arm"], PLANNING_RATE, *cables), ""
    except Collision as collision:
        return cast(Trajectory, collision.path), str(collision)
