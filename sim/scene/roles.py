"""What each arm of a scene is asked to do, among all that stands still around it."""

from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from ...common.errors import InputError, about
from ...models import Arm, load_arm
from ...models.maths.spatial import invert
from ...scenarios import Around, PointToPoint, Psm, Scenario, SceneFile, World, load_scenario
from ...scenarios.avoiding.bodies import standing_tool
from ...scenarios.loading import scenario_content
from ..plant.imperfections import Imperfections

_OTHERS_MOVE = "The way does not allow for the other arms that move."


class Role(NamedTuple):
    scenario: Scenario
    """In the arm's own frame. If the arm moves, its world has the scene's, and the tools of the arms that do not."""
    settings: dict[str, Any]
    """The other arguments of `Experiment.of`."""
    moves: bool


def self_contained(file: SceneFile, world: World | None) -> SceneFile:
    """With that world added to its own, and with the content of each scenario that it names by a file."""
    arms = []
    for psm in file.arms:
        if isinstance(psm.scenario, str) and Path(psm.scenario).exists():
            with about(psm.name):
                psm = psm.replace(scenario=scenario_content(load_scenario(psm.scenario)))
        arms.append(psm)
    return file.replace(arms=arms, world=file.world.with_more(world))


def roles_in(file: SceneFile, given: Mapping[str, Any]) -> tuple[World, dict[str, Role]]:
    """The world with all that the scenarios bring, and each arm's role. What is `given` is as for `ScenePlan.of`."""
    given = {key: value for key, value in given.items() if value is not None}
    world, each = file.world, given.pop("each", {})
    world = world.with_more(file.handover.layout.own_world()) if file.handover else world
    if world.pushes:
        raise InputError("A push acts on one arm, so in a scene it goes in that arm's scenario.")
    scenarios, roles, brought, standing = file.scenarios(), dict[str, Role](), dict[str, World](), []
    for k, psm in enumerate(file.arms):
        with about(name := psm.name):
            settings = _settings(psm, k, given, each)
            still = PointToPoint(start=psm.start, end=psm.start, duration=0.1)
            roles[name] = Role(scenarios.get(name, still), settings, name in scenarios)
            brought[name] = roles[name].scenario.whole_world().replace(pushes=()).moved(psm.pose)
            if name not in scenarios:
                standing.append(standing_tool(name, settings["arm"], psm.start).moved(psm.pose))
    for psm in (psm for psm in file.arms if psm.name in scenarios):
        others, own = [theirs for name, theirs in brought.items() if name != psm.name], scenarios[psm.name]
        if more := reduce(World.with_more, [*others, World(objects=standing)], world):
            own = own.in_world(more.moved(invert(psm.pose)))
        if len(scenarios) > 1 and isinstance(own, Around):
            own = own.replace(remark=f"{own.remark} {_OTHERS_MOVE}".strip())
        roles[psm.name] = roles[psm.name]._replace(scenario=own)
    return reduce(World.with_more, brought.values(), world), roles


def _settings(psm: Psm, number: int, given: dict[str, Any], each: Mapping[str, Any]) -> dict[str, Any]:
    own = {key: getattr(psm, key) for key in ("arm", "controller", "gains", "calibration", "compensate")}
    flaws = given.get("imperfections") or Imperfections()
    flaws = flaws.replace(seed=flaws.seed + number) if number else flaws
    settings: dict[str, Any] = {**own, **given, "imperfections": flaws, **each.get(psm.name, {})}
    for key in settings.keys() & {"arm", "model"}:
        arm = settings[key].parameters if isinstance(settings[key], Arm) else settings[key]
        settings[key] = load_arm(arm, psm.instrument, base_tilt=[(x + 180) % 360 - 180 for x in psm.rotation[:2]])
    return settings
