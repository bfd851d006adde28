"""An environment's `rgb_array`."""

from typing import Any

import numpy as np

from .plants import Plants
from .task import TrackingTask

HEIGHT = 240


class Frames:
    """It starts a renderer for a scenario only when that is first drawn, and a copy starts its own."""

    def __init__(self, task: TrackingTask) -> None:
        self._task, self._stills = task, dict[int, Any]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Frames, (self._task,)

    def draw(self, plants: Plants, n: int) -> Any:
        from ..views.bullet.stills import Stills
        from ..views.layout import spread

        scenario, k, q = plants.scenarios[n], plants.steps[n], np.nan_to_num(plants.q[n])
        arm, path = self._task.nominal.model, self._task.nominals[scenario].trajectory
        if scenario not in self._stills:
            reference = arm.forward_kinematics(spread(path.q, 1000))[:, :3, 3]
            self._stills[scenario] = Stills(arm, path.world, spread(path.q, 60), reference, HEIGHT)
        tip, goal = arm.forward_kinematics(np.array([q, path.q[k]]))[:, :3, 3]
        caption = f"t = {path.t[k]:.2f} s     tip error {1e3 * np.linalg.norm(tip - goal):.3f} mm"
        return np.array(self._stills[scenario].take(q, [], caption))

    def close(self) -> None:
        while self._stills:
            self._stills.popitem()[1].close()
