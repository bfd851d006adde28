"""The other arms and the endoscope of a scene, in the first arm's base frame, in which views draw everything."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..common.arrays import Array
from ..models import Arm
from ..models.maths.spatial import invert
from ..scenarios import Endoscope, SceneFile
from ..sim import Experiment, Run, ScenePlan, SceneRun


class SceneContext(NamedTuple):
    """The rest of a scene around its first arm: the other arms and the endoscope, in the first arm's base frame."""

    neighbours: tuple[tuple[Arm, Array], ...] = ()
    """The model of each arm after the first, with the 4x4 pose of its base in the first arm's base frame."""
    endoscope: Endoscope | None = None
    """The scene's endoscope, or None if it has none."""
    names: tuple[str, ...] = ("PSM",)
    """The names of all the arms in the scene, in order. Unlike `neighbours`, this includes the first arm."""

    @classmethod
    def of(cls, source: Experiment | ScenePlan | Run | SceneRun) -> Self:
        """Return the arms after the first, and the endoscope, of the planned or finished run `source`.

        For a single arm outside a scene (an `Experiment` or a `Run`), the result has neither.
        """
        if isinstance(source, Experiment | Run):
            return cls()
        members = source.experiments if isinstance(source, ScenePlan) else source.runs
        return cls._from_scene(source.file, [member.arm for member in members.values()])

    @classmethod
    def _from_scene(cls, scene: SceneFile, arms: Sequence[Arm]) -> Self:
        to_first_arm = invert(scene.arms[0].pose)
        neighbours = tuple(
            (arm, np.asarray(to_first_arm @ psm.pose)) for arm, psm in zip(arms[1:], scene.arms[1:], strict=True)
        )
        endoscope = scene.endoscope.moved(to_first_arm) if scene.endoscope else None
        return cls(neighbours, endoscope, tuple(psm.name for psm in scene.arms))
