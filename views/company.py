"""The rest of a scene, as its first arm sees it. Views draw everything in that arm's frame."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..common.arrays import Array
from ..models import Arm
from ..models.maths.spatial import invert
from ..scenarios import Endoscope, SceneFile
from ..sim import Experiment, Run, ScenePlan, SceneRun


class Company(NamedTuple):
    neighbours: tuple[tuple[Arm, Array], ...] = ()
    """Each other arm, with its base."""
    endoscope: Endoscope | None = None
    names: tuple[str, ...] = ("PSM",)
    """Of all the arms."""

    @classmethod
    def of(cls, source: Experiment | ScenePlan | Run | SceneRun) -> Self:
        """One arm that is in no scene has none."""
        if isinstance(source, Experiment | Run):
            return cls()
        each = source.experiments if isinstance(source, ScenePlan) else source.runs
        return cls._in(source.file, [one.arm for one in each.values()])

    @classmethod
    def _in(cls, scene: SceneFile, arms: Sequence[Arm]) -> Self:
        into = invert(scene.arms[0].pose)
        neighbours = tuple(
            (arm, np.asarray(into @ psm.pose)) for arm, psm in zip(arms[1:], scene.arms[1:], strict=True)
        )
        return cls(neighbours, scene.endoscope and scene.endoscope.moved(into), tuple(psm.name for psm in scene.arms))
