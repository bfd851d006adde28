"""The clearance of a plan's whole arms from each other and from the world, as planned or as a run goes."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...models import Arm
from ...models.maths.spatial import invert
from ...scenarios import Approach, Endoscope, Scenario, Trajectory, World
from ...scenarios.collision.arm_clearance import ArmClearance, CollisionModel
from ...scenarios.collision.bodies import Body, obstacles_of
from ..loop.experiment import Experiment
from ..stored.result import OVERLAP_NOTE
from .plan import AnyPlan

_MAX_OVERLAPS_NAMED = 3
"""The most pairs of overlapping bodies that a warning lists."""


class PlacedPsm(NamedTuple):
    """One PSM of a `Workcell`."""

    model: Arm
    base: Array
    """The 4x4 pose of the arm's base frame in the scene's frame."""
    scenario: Scenario
    """The arm's scenario, which says what its tool may touch."""


class Workcell(NamedTuple):
    """All that can collide in a run: the PSMs by name, any ECM, and the world, in the scene's frame."""

    psms: Mapping[str, PlacedPsm]
    ecm: Endoscope | None
    world: World

    @classmethod
    def of_one_arm(cls, model: Arm, scenario: Scenario, world: World) -> Self:
        """Return the workcell of a single arm, whose base frame is the world's. An MTM is left out."""
        return cls({"": PlacedPsm(model, np.eye(4), scenario)} if model.mechanism.takes_instrument else {}, None, world)

    @classmethod
    def of(cls, plan: AnyPlan) -> Self:
        """Return the workcell of a scene's plan, or of one arm's experiment."""
        if isinstance(plan, Experiment):
            return cls.of_one_arm(plan.model, plan.scenario, plan.trajectory.world)
        arms = plan.experiments.items()
        psms = {name: PlacedPsm(each.model, plan.bases[name], each.scenario) for name, each in arms}
        return cls(psms, plan.file.ecm, plan.world)

    @property
    def can_collide(self) -> bool:
        """Whether there is a PSM, and anything for its links to hit."""
        return bool(self.psms) and bool(len(self.psms) > 1 or self.ecm or self._solid_world())

    def clearance(self, below: float = math.inf) -> ArmClearance:
        """Return an `ArmClearance` of the PSMs and then the ECM, with no motion yet. `below` is its argument."""
        arms = [(CollisionModel.of_psm(name, psm.model), psm.base) for name, psm in self.psms.items()]
        if self.ecm:
            arms.append((CollisionModel.of_ecm(self.ecm.name), self.ecm.pose))
        return ArmClearance(arms, self.obstacles(), below)

    def motions_along(self, paths: Sequence[Trajectory]) -> tuple[Array, list[Array]]:
        """Return the (n,) times until the last arm is done, and the joint positions of each PSM and the ECM then.

        Each PSM follows its one of the `paths`, which must share one rate, and the ECM follows its waypoints.
        """
        ticks = max(len(path.t) for path in paths)
        if self.ecm and self.ecm.waypoints:
            ticks = max(ticks, math.ceil(self.ecm.waypoints[-1].time / paths[0].dt) + 1)
        held = [(path.goal or path).held_until(ticks) for path in paths]
        t = held[0].t
        return t, [*(path.q for path in held), *([self.ecm.joints_at(t)] if self.ecm else [])]

    def obstacles(self) -> list[Body]:
        """Return the collision geometry of what the links must not hit, in the scene's frame."""
        base = next(iter(self.psms.values())).base  # a plane's shape has a limited extent about the origin
        solid = self._solid_world()
        return [
            body._replace(pieces=[piece.moved(base) for piece in body.pieces])
            for k, body in enumerate(obstacles_of(self.world.moved(invert(base)), convex=True))
            if k in solid
        ]

    def _solid_world(self) -> set[int]:
        """Return the indices, among the surfaces and then the objects, of all but the planes that a tool presses on."""
        psms = self.psms.values() if self.world.surfaces else ()
        pressed = [plane.moved(psm.base) for psm in psms for plane in psm.scenario.planes_to_press().values()]
        indices = set(range(len(self.world.surfaces) + len(self.world.objects)))
        for k, surface in enumerate(self.world.surfaces):
            if surface.shape == "plane" and any(np.allclose(surface.center, plane.center) for plane in pressed):
                indices.remove(k)
        return indices


def measure_clearance(plan: AnyPlan) -> list[Approach]:
    """Measure how near the bodies of a plan's arms come to each other and to the world, along their planned paths.

    This needs the `mesh` extra. It covers the motion between the samples too, with loose objects where they start.

    Args:
        plan: An `Experiment` for one PSM, or a `ScenePlan`.

    Returns:
        The closest approach of each body of each arm to each other arm and to the world, nearest first. A tool's shaft,
            wrist and fingers are compared only with the other arms' links and with the endoscope.

    Raises:
        InputError: The `mesh` extra is not installed.
    """
    return _planned_approaches(plan, math.inf)


def refuse_overlap(plan: AnyPlan, allowed: bool) -> str:
    """Raise `InputError` if the planned paths make real arms' bodies overlap, unless that is `allowed`.

    Returns the warning for an overlap that is allowed, or "" if there is none.
    """
    try:
        warning = describe_overlaps(_planned_approaches(plan, 0.0))
    except InputError as error:
        warning = not_checked(error)
    if warning and not allowed:
        raise InputError(
            f"The run is refused. {warning} If you have seen that the real arms are clear, add --allow-overlap, or "
            "allow_overlap=True to each DvrkBackend."
        )
    return warning


def _planned_approaches(plan: AnyPlan, below: float) -> list[Approach]:
    """Return the approaches along the planned paths that are nearer than `below`, in m."""
    cell = Workcell.of(plan)
    if not cell.can_collide:
        return []
    clearance = cell.clearance(below)
    clearance.add(*cell.motions_along([each.trajectory for each in plan.experiments.values()]))
    return clearance.approaches


def distinct(approaches: Sequence[Approach]) -> list[Approach]:
    """Return the `approaches` in order, without any that is an earlier one as seen from the other arm."""
    by_pair: dict[frozenset[str], Approach] = {}
    for approach in approaches:
        by_pair.setdefault(frozenset(approach.names()), approach)
    return list(by_pair.values())


def describe_overlaps(approaches: Sequence[Approach]) -> str:
    """Return a warning that names the deepest overlaps among some sorted `approaches`, or "" if there is none."""
    overlaps = distinct([approach for approach in approaches if approach.distance < 0])
    if not overlaps:
        return ""
    named = [overlap.describe() for overlap in overlaps[:_MAX_OVERLAPS_NAMED]]
    if len(overlaps) > len(named):
        named.append("and there are more, which `psmlab plan` lists")
    return f"{OVERLAP_NOTE}: {'; '.join(named)}. The collision shapes are a little larger than the real links."


def not_checked(error: InputError) -> str:
    """Return the note for links whose clearance could not be measured, for lack of the extra that `error` names."""
    return f"The arm's links were not checked for collisions. {error}."
