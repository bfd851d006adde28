"""What a placement of the arms must satisfy, judged quickly at the waypoints of their work."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, resample
from ...models import Arm, ecm
from ...models.geometry import JAW
from ...models.maths.spatial import invert
from ...scenarios import Approach, Endoscope, Prop, Psm, SceneFile
from ...scenarios.cart.work import TipSamples, is_movable, tip_samples
from ...scenarios.collision.arm_clearance import WORLD, CollisionModel, NearestPieces
from ...scenarios.collision.swept_pieces import SweptPiece
from ...scenarios.planning.feasibility import usable_range
from ...scenarios.props import starts_and_goals
from ...sim.scene.clearance import PlacedPsm, Workcell
from ...sim.scene.paths import plan_despite_collision
from ...sim.scene.roles import roles_in

REACH, VIEW, ARMS, OBSTACLES = "reach", "view", "arms", "obstacles"
CONSTRAINTS = {
    REACH: "the work must be within reach, away from the joint limits",
    VIEW: "the work must be in the endoscope's view",
    ARMS: "the arms must clear each other",
    OBSTACLES: "the arms must clear the world",
}
"""What each constraint asks, by its name."""
_SPARE_RANGE = 0.1
"""The fraction of a joint's range, beyond the required margin, that a comfortable placement also leaves free."""
_SPARE_VIEW = 0.05
"""The fraction of the picture's width and height that a comfortable placement leaves around the work."""
_SPARE_CLEARANCE = 0.02
"""The distance, in m, by which a comfortable placement exceeds the required clearance of the links."""
_SPARE_SHAFT_CLEARANCE = 0.004
"""The distance, in m, that a tool's shaft keeps from the other tools and from obstacles in a comfortable placement."""
_INSERTIONS = np.linspace(ecm.MIN_CARTESIAN_INSERTION, 0.2, 9)
"""The insertions of the endoscope, in m, that are tried besides its own to get all the work into view."""
_HELD_SAMPLES = 60
"""About how many samples are kept of the path of an arm that stays at its port."""


class Margin(NamedTuple):
    """How well a placement meets one constraint."""

    score: float
    """The margin on a common scale: negative if the constraint fails, and 1 or more if it is met comfortably."""
    constraint: str
    """The constraint's key in `CONSTRAINTS`."""
    finding: str
    """A clause that gives the margin in the constraint's own unit."""


class _Swept(NamedTuple):
    """The collision model of an arm or of the world, with its pieces as they move."""

    model: CollisionModel
    pieces: list[SweptPiece]


@dataclass(frozen=True)
class Requirements:
    """The margins that a placement must keep."""

    clearance: float = 0.02
    """The least distance between the bodies of two arms, in m."""
    joint_margin: float = 0.05
    """The fraction of each joint's range that must stay free at either end."""


class PlacementJudge:
    """The judge of other placements of the arms in the scene `file`, whose work stays where it is in the scene.

    A placement is a 4x4 base pose for each of the `arms`: the PSMs, and then any endoscope.
    """

    def __init__(self, file: SceneFile, requirements: Requirements) -> None:
        self.file = file
        self.requirements = requirements
        self.arms: list[Psm | Endoscope] = [*file.arms, *filter(None, [file.endoscope])]
        world, roles = roles_in(file, {})
        self._models: list[Arm] = [role.settings["arm"] for role in roles.values()]
        self._in_scene: dict[int, TipSamples] = {}  # for each PSM whose tip has work to do
        self._joint_paths: dict[int, tuple[Array, Array]] = {}  # the times and joint positions of every other PSM
        self.stays = [False] * len(file.arms)
        """Whether each of the `arms` must stay at its port, because its motion means nothing at another."""
        for k, (psm, role) in enumerate(zip(file.arms, roles.values(), strict=True)):
            if is_movable(role.scenario):
                t, poses = tip_samples(role.scenario, self._models[k])
                self._in_scene[k] = TipSamples(t, psm.pose @ poses)
            else:
                path, _ = plan_despite_collision(role.scenario, role.settings)
                rows = np.unique(np.linspace(0, len(path.t) - 1, _HELD_SAMPLES).astype(int))
                self._joint_paths[k] = path.t[rows], path.q[rows]
                self.stays[k] = role.moves or psm.port_region is None
        if file.endoscope:
            self.stays.append(bool(file.endoscope.waypoints))
        self.work = self._work_points(world.loose, [role.moves for role in roles.values()])
        """The (n, 3) points that the fingertips visit, and at which loose objects start and end, in the scene."""
        psms = {
            psm.name: PlacedPsm(model, psm.pose, role.scenario)
            for psm, model, role in zip(file.arms, self._models, roles.values(), strict=True)
        }
        self._shapes = [CollisionModel.of_psm(name, psm.model) for name, psm in psms.items()]
        if file.ecm:
            self._shapes.append(CollisionModel.of_ecm(file.ecm.name))
        obstacles = CollisionModel(WORLD, Workcell(psms, file.ecm, world).obstacles())
        self._world = _Swept(obstacles, obstacles.at_rest())
        touched = {name for psm in psms.values() for name in psm.scenario.meant_to_touch()}
        self._untouchable = ~np.isin(obstacles.body_of_shape, list(touched))

    def _work_points(self, loose: Sequence[Prop], moves: Sequence[bool]) -> Array:
        """Return `work`, given the `loose` objects and whether each PSM `moves`. If none does, they all count."""
        points = [starts_and_goals(loose)]
        for k, (psm, model) in enumerate(zip(self.file.arms, self._models, strict=True)):
            if k in self._in_scene:
                points.append((self._in_scene[k].poses @ np.r_[model.model.fingertips, 1])[:, :3])
            elif moves[k] or not any(moves):
                points.append(model.fingertips(self._joint_paths[k][1]) @ psm.pose[:3, :3].T + psm.center)
        return np.vstack(points)

    def middle_of_work(self, arm: int) -> Array:
        """Return the middle of the work of the arm with this index, or of all the work if it has none of its own."""
        points = self._in_scene[arm].poses[:, :3, 3] if arm in self._in_scene else self.work
        return np.asarray((points.min(axis=0) + points.max(axis=0)) / 2)

    def margins(self, bases: Sequence[Array], give_up_below: float = -math.inf) -> list[Margin]:
        """Return the margins of the placement `bases`, lowest first.

        If the score for reach or view is under `give_up_below`, the clearances are left out, as they take far longer.
        """
        motions = self._psm_motions(bases)
        margins = [self._reach(k, motions[k][1]) for k in self._in_scene]
        if self.file.endoscope:
            endoscope = self.aimed_endoscope(bases[-1])
            times = np.array([0.0, *(waypoint.time for waypoint in endoscope.waypoints or ())])
            motions.append((times, endoscope.joints_at(times)))
            if not endoscope.waypoints:
                margins.append(self._view(endoscope))
        if all(margin.score >= give_up_below for margin in margins):
            t = np.unique(np.concatenate([times for times, _ in motions]).round(2))
            t = np.unique(np.r_[t, (t[1:] + t[:-1]) / 2])
            arms = zip(self._shapes, bases, motions, strict=False)  # a mere viewpoint has no shapes
            margins += self._clearances([_Swept(model, model.swept(base, resample(t, *q))) for model, base, q in arms])
        return sorted(margins)

    def aimed_endoscope(self, base: Array) -> Endoscope:
        """Return the scene's endoscope on a base at the 4x4 pose `base`, with joints that bring the work into view.

        Its own joints are kept if they do so comfortably. Otherwise it is aimed at the middle of the work, and its
        insertion changes as little as it must.
        """
        assert self.file.endoscope
        endoscope = self.file.endoscope.replace(pose=base)
        if endoscope.waypoints or self._view(endoscope).score >= 1:
            return endoscope
        target = (invert(base) @ np.r_[self.middle_of_work(len(self.file.arms)), 1])[:3]
        spare = self.requirements.joint_margin * (ecm.UPPER - ecm.LOWER)
        own = endoscope.joints[2]
        best = (-math.inf, np.array(endoscope.joints))
        for insertion in sorted([own, *_INSERTIONS], key=lambda insertion: abs(insertion - own)):
            q = (
                ecm.aiming_joints(target, insertion, endoscope.scope)
                .clip(ecm.LOWER + spare, ecm.UPPER - spare)
                .round(4)
            )
            best = max(best, (endoscope.view_margin(self.work, q), q), key=lambda pair: pair[0])
            if best[0] >= _SPARE_VIEW:
                break
        return endoscope.replace(joints=best[1])

    def _psm_motions(self, bases: Sequence[Array]) -> list[tuple[Array, Array]]:
        """Return the times and the (n, 7) joint positions of each PSM, on bases at these poses."""
        samples = {k: TipSamples(t, invert(bases[k]) @ poses) for k, (t, poses) in self._in_scene.items()}
        if self.file.handover:  # its grasps depend on where the arms stand
            for k, waypoints in enumerate(self.file.handover.waypoints(*bases[:2])):
                samples[k] = TipSamples.of_waypoints(waypoints, self._models[k])
        motions = self._joint_paths | {k: (each.t, each.joints(self._models[k])) for k, each in samples.items()}
        return [motions[k] for k in range(len(self._models))]

    def _reach(self, arm: int, q: Array) -> Margin:
        """Return how far the (n, 7) joint positions `q` of the PSM with this index stay from their limits."""
        model = self._models[arm]
        middle, half = usable_range(model, 1.0)
        free = ((half - np.nan_to_num(abs(q - middle), nan=10.0).max(axis=0)) / (2 * half + 1e-12))[:JAW]
        joint = f"{self.arms[arm].name}'s {model.mechanism.joint_names[free.argmin()]}"
        how = "stays {:.0%} of its range from a limit" if free.min() >= 0 else "goes {:.0%} of its range beyond a limit"
        score = (free.min() - self.requirements.joint_margin) / _SPARE_RANGE
        return Margin(float(score), REACH, f"{joint} {how.format(abs(free.min()))}")

    def _view(self, endoscope: Endoscope) -> Margin:
        """Return how far inside the pictures of the `endoscope` the work lies."""
        margin = endoscope.view_margin(self.work)
        how = "stays {:.0%} of the picture's size from" if margin >= 0 else "lies {:.0%} of the picture's size beyond"
        # Below zero the scale is gentler, so that a poor view does not outweigh all else in the search.
        score = margin / _SPARE_VIEW if margin >= 0 else margin / 0.2
        return Margin(score, VIEW, f"the work {how.format(abs(margin))} its edge")

    def _clearances(self, arms: Sequence[_Swept]) -> Iterator[Margin]:
        """Yield the margins of the links and of the shafts, for each pair of `arms` and for each arm and the world."""
        for first, second in combinations([*arms, self._world], 2):
            if not second.pieces:
                continue
            search = NearestPieces(first.pieces, second.pieces)
            is_shaft = [swept.model.body_of_shape == "shaft" for swept in (first, second)]
            if second is self._world:
                constraint, required = OBSTACLES, 0.0
                links = np.outer(~first.model.in_tool, np.ones(len(second.pieces), bool))
                shafts = np.outer(is_shaft[0], self._untouchable)
            else:
                constraint, required = ARMS, self.requirements.clearance
                links = ~np.outer(first.model.in_tool, second.model.in_tool)
                shafts = ~links & (is_shaft[0][:, None] | is_shaft[1])
            groups: list[tuple[NDArray[np.bool_], float, float]]
            groups = [(links, required, _SPARE_CLEARANCE), (shafts, 0.0, _SPARE_SHAFT_CLEARANCE)]
            for among, least, spare in groups:
                if nearest := search.nearest(among, least + spare):
                    distance, _, i, j = nearest
                    bodies = (
                        first.model.name,
                        first.model.body_of_shape[i],
                        second.model.name,
                        second.model.body_of_shape[j],
                    )
                    finding = Approach(distance, 0.0, *bodies).describe(with_time=False)
                    yield Margin(
                        (distance - least) / (spare if distance >= least else _SPARE_CLEARANCE), constraint, finding
                    )
