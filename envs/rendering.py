"""The images that a tracking environment returns in the render mode "rgb_array"."""

from typing import Any

import numpy as np

from .plants import Plants
from .task import TrackingTask

HEIGHT = 240
"""The height of a rendered image, in pixels."""


class TrackRenderer:
    """The renderer that draws images of the arms of `TrackEnv` and `VectorTrackEnv`.

    It starts one PyBullet client for each scenario, the first time that it draws that scenario. A copied or unpickled
    renderer does not share those clients, and starts new ones.
    """

    def __init__(self, task: TrackingTask) -> None:
        self._task = task
        self._stills: dict[int, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return TrackRenderer, (self._task,)

    def draw(self, plants: Plants, n: int) -> Any:
        """Return an RGB image of one simulated arm, captioned with the time and the tip's tracking error.

        `plants` holds all the simulated arms of an environment, and `n` is the index of the one to draw.
        """
        from ..views.bullet.stills import StillRenderer
        from ..views.layout import subsample

        scenario = plants.scenarios[n]
        k = plants.steps[n]
        q = np.nan_to_num(plants.q[n])
        arm = self._task.nominal.model
        path = self._task.nominals[scenario].trajectory
        if scenario not in self._stills:
            reference = arm.forward_kinematics(subsample(path.q, 1000))[:, :3, 3]
            self._stills[scenario] = StillRenderer(arm, path.world, subsample(path.q, 60), reference, HEIGHT)
        tip, goal = arm.forward_kinematics(np.array([q, path.q[k]]))[:, :3, 3]
        caption = f"t = {path.t[k]:.2f} s     tip error {1e3 * np.linalg.norm(tip - goal):.3f} mm"
        return np.array(self._stills[scenario].take(q, [], caption))

    def close(self) -> None:
        """Close every PyBullet client that has been started."""
        while self._stills:
            self._stills.popitem()[1].close()
