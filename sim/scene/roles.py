"""Working out each arm's scenario and settings in a scene, with all that stands still around it as obstacles."""

from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from ...common.errors import InputError, about, unknown_name
from ...models import Arm, load_arm
from ...models.maths.spatial import invert
from ...models.mechanisms import ECM, PSM, Mechanism
from ...scenarios import Around, Endoscope, PointToPoint, Prop, Psm, Scenario, SceneFile, World, load_scenario
from ...scenarios.collision.bodies import standing_links, standing_tool
from ...scenarios.loading import scenario_content
from ..plant.imperfections import Imperfections

_OTHERS_MOVE = "The planned path does not avoid the other arms that move."


class Role(NamedTuple):
    """The scenario and the settings of one arm of a scene."""

    scenario: Scenario
    """The arm's scenario, in its own base frame.

    If the arm moves, the scenario's world includes the scene's world and the tools of the arms that stand still.
    """
    settings: dict[str, Any]
    """The arguments of `Experiment.of` for this arm, apart from the scenario."""
    moves: bool
    """Whether the scene gives the arm a scenario to follow. An arm with none stays at its starting joint positions."""


def self_contained(file: SceneFile, world: World | None) -> SceneFile:
    """Return a copy of the scene `file` that does not refer to any scenario file.

    Each path of a scenario file is replaced by that file's content. The surfaces and objects of `world` are added to
    the scene's world.
    """
    arms = []
    for psm in file.arms:
        if isinstance(psm.scenario, str) and Path(psm.scenario).exists():
            with about(psm.name):
                psm = psm.replace(scenario=scenario_content(load_scenario(psm.scenario)))
        arms.append(psm)
    return file.replace(arms=arms, world=file.world.merged_with(world))


def roles_in(file: SceneFile, overrides: Mapping[str, Any]) -> tuple[World, dict[str, Role]]:
    """Return the scene's whole world, and each arm's scenario and settings (its `Role`) by the arm's name.

    The whole world merges the scene's shared surfaces and objects with those of every arm's scenario. `overrides` has
    keyword arguments of `ScenePlan.of`, which replace the settings in the scene `file` unless they are None.
    """
    overrides = {key: value for key, value in overrides.items() if value is not None}
    per_arm = overrides.pop("each", {})
    names = [psm.name for psm in file.arms]
    for name in per_arm:
        if name not in names:
            raise unknown_name("arm", name, names)
    world = file.world
    if file.handover:
        world = world.merged_with(file.handover.layout.own_world())
    if world.pushes:
        raise InputError(
            "A push (an external force) acts on one arm, so it cannot be in the scene's shared world. Move it to "
            "the world of that arm's scenario."
        )
    scenarios = file.scenarios()
    roles: dict[str, Role] = {}
    scenario_worlds: dict[str, World] = {}
    standing_tools: list[Prop] = []
    for k, psm in enumerate(file.arms):
        name = psm.name
        with about(name):
            settings = _arm_settings(psm, k, overrides, per_arm)
            still = PointToPoint(start=psm.start, end=psm.start, duration=0.1)
            roles[name] = Role(scenarios.get(name, still), settings, name in scenarios)
            scenario_worlds[name] = roles[name].scenario.whole_world().replace(pushes=()).moved(psm.pose)
            if name not in scenarios:
                standing_tools.append(standing_tool(name, settings["arm"], psm.start).moved(psm.pose))
    for psm in file.arms:
        if psm.name not in scenarios:
            continue
        other_worlds = [other_world for name, other_world in scenario_worlds.items() if name != psm.name]
        scenario = scenarios[psm.name]
        surroundings = reduce(World.merged_with, [*other_worlds, World(objects=standing_tools)], world)
        if surroundings:
            scenario = scenario.in_world(surroundings.moved(invert(psm.pose)))
        if isinstance(scenario, Around):
            scenario = _among_other_arms(scenario, psm, file, scenarios.keys())
        roles[psm.name] = roles[psm.name]._replace(scenario=scenario)
    return reduce(World.merged_with, scenario_worlds.values(), world), roles


def _among_other_arms(scenario: Around, psm: Psm, file: SceneFile, moving: Collection[str]) -> Around:
    """Return the `scenario` of the arm `psm`, set to avoid the links of those arms of the scene that stand still.

    `moving` has the names of the PSMs that have a scenario.
    """
    standing: list[tuple[Psm | Endoscope, Mechanism, Sequence[float]]]
    standing = [(other, PSM, other.start) for other in file.arms if other.name not in moving]
    if file.ecm and not file.ecm.waypoints:
        standing.append((file.ecm, ECM, file.ecm.joints))
    links = [
        link.moved(invert(psm.pose) @ other.pose)
        for other, mechanism, q in standing
        for link in standing_links(other.name, mechanism, q)
    ]
    if len(moving) > 1 or (file.ecm and file.ecm.waypoints):
        scenario = scenario.replace(remark=f"{scenario.remark} {_OTHERS_MOVE}".strip())
    return scenario.replace(other_arms=links) if links else scenario


def _arm_settings(psm: Psm, number: int, overrides: dict[str, Any], per_arm: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Experiment.of` for the arm `psm`, whose index in the scene is `number`.

    The arm's entry in `per_arm` has the highest priority, then `overrides`, and then the scene file. `number` is added
    to the random seed, so that the arms' noise differs. The arm's base is tilted as the scene places it.
    """
    from_file = {key: getattr(psm, key) for key in ("arm", "controller", "gains", "calibration", "compensate")}
    imperfections = overrides.get("imperfections") or Imperfections()
    if number:
        imperfections = imperfections.replace(seed=imperfections.seed + number)
    settings: dict[str, Any] = {**from_file, **overrides, "imperfections": imperfections, **per_arm.get(psm.name, {})}
    for key in settings.keys() & {"arm", "model"}:
        arm = settings[key].parameters if isinstance(settings[key], Arm) else settings[key]
        settings[key] = load_arm(arm, psm.instrument, base_tilt=[(x + 180) % 360 - 180 for x in psm.rotation[:2]])
    return settings
