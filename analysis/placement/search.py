"""The search for each arm's port and heading, by the evolution strategy CMA-ES (Hansen, 2006)."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...models.maths.spatial import invert, make_pose, rotation_from_degrees
from ...scenarios import Endoscope, PortRegion, Psm, SceneFile
from ...scenarios.cart.work import is_movable, moved_scenario
from ...scenarios.loading import scenario_content
from ...sim.scene.paths import plan_paths
from .constraints import ARMS, CONSTRAINTS, OBSTACLES, REACH, Margin, PlacementJudge, Requirements
from .whole_arms import WholeArms

_PSM_BOX = np.array([(-0.15, -0.15, 0.08), (0.15, 0.15, 0.2)])
"""The corners of a PSM's default region for its port, in m from the middle of its work."""
_ENDOSCOPE_BOX = np.array([(-0.25, -0.25, 0.08), (0.25, 0.25, 0.25)])
"""The corners of the endoscope's default region for its port, in m from the middle of the work."""
_FIRST_GUESSES = 60
"""The number of placements that are drawn before the best ones are refined."""
_REFINEMENTS, _EVALUATIONS = 2, 200
"""The number of first guesses that are refined at most, and the number of placements that each refinement tries."""
_SCALES = (0.1, 0.1, 0.1, 90.0)
"""The changes of a port's x, y and z, in m, and of its heading, in degrees, that count as equally large."""
_FULL_CHECKS = 6
"""The most placements whose paths are planned and checked in full, best first, until one passes."""


class Region(NamedTuple):
    """The values that the x, y and z of one arm's port (m) and its heading (degrees) may take."""

    low: Array
    high: Array

    def nearest(self, port: Array) -> Array:
        """Return the allowed x, y, z and heading that are nearest to those in `port`, to 0.1 mm and 0.1 degrees."""
        middle = (self.low[3] + self.high[3]) / 2
        heading = middle + (port[3] - middle + 180) % 360 - 180
        return np.asarray(np.r_[port[:3].round(4), round(heading, 1)].clip(self.low, self.high))


@dataclass(frozen=True)
class PortChoice:
    """The outcome of a search for ports."""

    search: "PortSearch"
    ports: Array
    """The x, y, z (m) and heading (degrees) of each arm, as (arms, 4). If the search failed, they are its best."""
    margins: list[Margin]
    """The margins at those ports, lowest first."""
    scene: SceneFile
    """The scene with its arms at those ports."""
    whole_arms: WholeArms | None
    """The clearance along the scene's whole paths, if they could be planned and there is anything to hit."""

    @property
    def failure(self) -> str:
        """The message that names the constraint which could not be met, or "" if all were met."""
        if not self.margins or self.margins[0].score >= 0:
            return ""
        _, constraint, finding = self.margins[0]
        return f"No placement was found in which {CONSTRAINTS[constraint]}. In the best one, {finding}."


class PortSearch:
    """A search for ports and headings at which the arms of the scene `file` do their work and clear each other."""

    def __init__(self, file: SceneFile, requirements: Requirements) -> None:
        self.judge = judge = PlacementJudge(file, requirements)
        self.given = np.array([(*arm.center, arm.rotation[2]) for arm in judge.arms])
        """The x, y, z and heading that the scene gives each arm, as (arms, 4)."""
        self.regions = [self._region_of(k) for k in range(len(judge.arms))]
        self._low, self._high = np.array(self.regions).swapaxes(0, 1)

    def _region_of(self, k: int) -> Region:
        """Return the region of arm number `k`: the user's, or else a box over its work."""
        arm = self.judge.arms[k]
        if self.judge.stays[k]:
            return Region(self.given[k], self.given[k])
        asked = arm.port_region or PortRegion()
        box = (self.judge.middle_of_work(k) + (_PSM_BOX if isinstance(arm, Psm) else _ENDOSCOPE_BOX)).round(3)
        low, high = (asked.low, asked.high) if asked.low else box
        return Region(np.r_[low, asked.heading[0]], np.r_[high, asked.heading[1]])

    def bases(self, ports: Array) -> list[Array]:
        """Return the 4x4 pose of each arm's base at the (arms, 4) `ports`. Each arm keeps its tilt."""
        arms = zip(self.judge.arms, ports, strict=True)
        return [make_pose(rotation_from_degrees((*arm.rotation[:2], port[3])), port[:3]) for arm, port in arms]

    def margins(self, ports: Array, give_up_below: float = -math.inf) -> list[Margin]:
        """Return what `PlacementJudge.margins` does, for the (arms, 4) `ports`."""
        return self.judge.margins(self.bases(ports), give_up_below)

    def run(self, seed: int = 0, progress: Callable[[float], None] = lambda _: None) -> PortChoice:
        """Search until a placement meets every constraint comfortably, or else take the best of all that were tried.

        The same `seed` gives the same result. `progress` is called with the fraction of the longest search that is
        done.
        """
        tried: list[tuple[float, Array]] = []

        def score_of(ports: Array) -> float:
            ports = np.array([region.nearest(port) for region, port in zip(self.regions, ports, strict=True)])
            score = min([1.0, *(margin.score for margin in self.margins(ports, give_up_below=-1.0))])
            tried.append((score, ports))
            progress(len(tried) / (_FIRST_GUESSES + (_REFINEMENTS + 1) * _EVALUATIONS))
            return score

        def best_first() -> list[Array]:
            return [ports for _, ports in sorted(tried, key=lambda entry: -entry[0])]

        generator = np.random.default_rng(seed)
        comfortable = score_of(self.given) >= 1
        if not comfortable and (self._high > self._low).any():
            # Placements near the user's own are tried first.
            comfortable = tried[0][0] > -1 and self._refine(self.given, score_of, generator)
            guesses = sorted(self._guesses(generator), key=self._change)
            comfortable = comfortable or any(score_of(ports) >= 1 for ports in guesses)
            for start in best_first()[:_REFINEMENTS]:
                comfortable = comfortable or self._refine(start, score_of, generator)
        choices = []
        for ports in best_first()[:_FULL_CHECKS]:
            choices.append(self._checked_in_full(ports))
            if not choices[-1].failure:
                return choices[-1]
        return choices[0]

    def _change(self, ports: Array) -> float:
        """Return how far the (arms, 4) `ports` are from the given ones, with 0.1 m counting as a quarter turn."""
        change = ports - self.given
        change[:, 3] = (change[:, 3] + 180) % 360 - 180
        return float(np.linalg.norm(change / _SCALES))

    def _guesses(self, generator: np.random.Generator) -> Iterator[Array]:
        """Yield placements to start from. In most, the arms stand around the work with their linkages pointing away."""
        count = len(self.regions)
        for guess in range(_FIRST_GUESSES - 1):
            ports = np.asarray(generator.uniform(self._low, self._high))
            if guess % 4 != 3:
                first = generator.uniform(0, 360)
                for k in range(count):
                    is_psm = isinstance(self.judge.arms[k], Psm)
                    psm_count = len(self.judge.file.arms)
                    azimuth = first + 360 / psm_count * (k if is_psm else 0.5) + generator.normal(0, 15)
                    ports[k] = self._beside_work(k, azimuth, generator.uniform(0.04, 0.1), ports[k, 2])
            yield ports

    def _beside_work(self, k: int, azimuth: float, distance: float, height: float) -> Array:
        """Return a port and a heading for arm number `k`, in the direction `azimuth` (degrees) from its work.

        A PSM's port is `distance` from the work, in m, and its linkage points away. The endoscope's port is where its
        shaft points at the work, with no joint turned. `height` is the port's z, in m.
        """
        arm, middle = self.judge.arms[k], self.judge.middle_of_work(k)
        outward = np.array([math.cos(math.radians(azimuth)), math.sin(math.radians(azimuth))])
        heading = azimuth + 90
        if isinstance(arm, Endoscope):
            x, y, z = rotation_from_degrees((*arm.rotation[:2], 0))[:, 2]  # from the work up along the shaft
            if math.hypot(x, y) > 0.1 and z > 0.1:
                distance = (height - middle[2]) * math.hypot(x, y) / z
                heading = azimuth - math.degrees(math.atan2(y, x))
        return np.asarray(np.r_[middle[:2] + distance * outward, height, heading])

    def _refine(self, start: Array, score_of: Callable[[Array], float], generator: np.random.Generator) -> bool:
        """Improve the (arms, 4) ports `start` by CMA-ES, and return whether a comfortable placement was found."""
        with warnings.catch_warnings(action="ignore"):
            import cma

        is_free = self._high > self._low
        scales = np.minimum(self._high - self._low, _SCALES)[is_free]
        options = {"verbose": -9, "seed": np.nan, "randn": lambda *shape: generator.standard_normal(shape)}
        strategy = cma.CMAEvolutionStrategy(np.zeros(max(2, len(scales))), 0.2, options)
        while strategy.countevals < _EVALUATIONS:
            steps, costs = strategy.ask(), []
            for step in steps:
                ports = start.copy()
                ports[is_free] += step[: len(scales)] * scales
                if (score := score_of(ports)) >= 1:
                    return True
                costs.append(-score + 1e-3 * float(step @ step))  # beyond its region, a port's score is flat
            strategy.tell(steps, costs)
        return False

    def scene_at(self, ports: Array) -> SceneFile:
        """Return the scene with its arms at the (arms, 4) `ports`, and each one's work where it was in the scene."""
        file = self.judge.file
        scenarios = file.scenarios()
        arms = []
        for psm, port, given in zip(file.arms, ports, self.given, strict=False):
            moved = psm.replace(center=port[:3], rotation=(*psm.rotation[:2], port[3]))
            if psm.scenario and is_movable(scenarios[psm.name]) and not np.array_equal(port, given):
                scenario = moved_scenario(scenarios[psm.name], invert(moved.pose) @ psm.pose)
                moved = moved.replace(scenario=scenario_content(scenario))
            arms.append(moved)
        endoscope = file.endoscope
        if endoscope:
            aimed = self.judge.aimed_endoscope(self.bases(ports)[-1])
            endoscope = aimed.replace(center=ports[-1, :3], rotation=(*endoscope.rotation[:2], ports[-1, 3]))
        return file.replace(arms=arms, endoscope=endoscope)

    def _checked_in_full(self, ports: Array) -> PortChoice:
        """Return the choice of these `ports`, with a further margin for each fault that the whole paths show."""
        scene = self.scene_at(ports)
        margins = self.margins(ports)
        faults: list[Margin] = []
        whole_arms = None
        try:
            cell, paths, collisions = plan_paths(scene, {})
        except InputError as error:
            faults.append(Margin(-1e-6, REACH, f"the path is refused. {str(error).rstrip('.')}"))
        else:
            faults += [Margin(-1e-6, OBSTACLES, f"the path is refused. {text.rstrip('.')}") for text in collisions]
            if cell.can_collide:
                whole_arms = WholeArms.of(cell, paths, tools_meet=bool(scene.handover))
                for approach, least, constraint in (
                    (whole_arms.between_bodies, self.judge.requirements.clearance, ARMS),
                    (whole_arms.clearance.between_tools, 0.0, ARMS),
                    (whole_arms.to_world, 0.0, OBSTACLES),
                ):
                    if approach and approach.distance < least:
                        faults.append(Margin(-1e-6, constraint, approach.describe()))
        return PortChoice(self, ports, sorted([*margins, *faults]), scene, whole_arms)
