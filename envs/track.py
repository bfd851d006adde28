"""The environment, for one plant and for many. Both take the arguments of `TrackingTask`.

An episode is truncated at the end of the path, and terminated where the safety monitor would stop a run.
"""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..common.errors import InputError
from .interface import BOUND, OBSERVATION_SIZE
from .plants import Plants
from .task import TrackingTask


def _spaces() -> tuple[Box, Box]:
    return Box(-BOUND, BOUND, (OBSERVATION_SIZE,), np.float32), Box(-1.0, 1.0, (7,), np.float32)


def _task(render_mode: str | None = None, **settings: Any) -> TrackingTask:
    if render_mode:
        raise InputError(
            "There is nothing to render. To watch a policy, run `task.as_controller(policy)` and replay that."
        )
    return TrackingTask(**settings)


def _chosen(options: dict[str, Any] | None, drawn: Any) -> Any:
    """`options={"plant": k}` picks the plants, in place of those that the seed drew."""
    plants = np.asarray((options or {}).get("plant", drawn))
    if (
        set(options or {}) - {"plant"}
        or plants.dtype.kind != "i"
        or plants.shape not in ((), drawn.shape)
        or (plants < 0).any()
    ):
        raise InputError(f'The only option is "plant": a number from 0 up, or one for each environment; got {options}.')
    return np.broadcast_to(plants, drawn.shape).copy()


class TrackEnv(gymnasium.Env[Any, Any]):
    """`info` has the "plant" after a reset, and the "reason" after a stop."""

    def __init__(self, **settings: Any) -> None:
        self.task = _task(**settings)
        self.observation_space, self.action_space = _spaces()
        self._plants, self._over = Plants(self.task, 1), True

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        (plant,) = _chosen(options, self.np_random.integers(self.task.plants, size=1)).tolist()
        self._plants.reset(0, plant)
        self._over = False
        return self._plants.observations[0], {"plant": plant}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._over:
            raise InputError("There is no episode under way: call reset first.")
        (reward,), (cause,) = self._plants.step(
            self.task.checked(action, (7,))[None], self.np_random, np.zeros(1, bool)
        )
        truncated = bool(self._plants.finished[0])
        self._over = bool(cause) or truncated
        info = {"reason": self._plants.reason(0, cause)} if cause else {}
        return self._plants.observations[0], float(reward), bool(cause), truncated, info


class VectorTrackEnv(VectorEnv[Any, Any, Any]):
    """An episode that has ended starts again at the next step, which ignores its action."""

    metadata: ClassVar[dict[str, Any]] = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    def __init__(self, num_envs: int = 1, **settings: Any) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs must be 1 or more; got {num_envs}.")
        self.task, self.num_envs = _task(**settings), num_envs
        self.single_observation_space, self.single_action_space = _spaces()
        self.observation_space, self.action_space = (batch_space(space, num_envs) for space in _spaces())
        self._plants = Plants(self.task, num_envs)
        self._over: Any = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        plants = _chosen(options, self.np_random.integers(self.task.plants, size=self.num_envs))
        for n, plant in enumerate(plants.tolist()):
            self._plants.reset(n, plant)
        self._over = np.zeros(self.num_envs, bool)
        return self._plants.observations, {"plant": plants, "_plant": ~self._over}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._over is None:
            raise InputError("There are no episodes under way: call reset first.")
        actions, info = self.task.checked(actions, (self.num_envs, 7)), dict[str, Any]()
        for n in np.flatnonzero(self._over).tolist():
            self._plants.reset(n, plant := int(self.np_random.integers(self.task.plants)))
            self._add_info(info, {"plant": plant}, n)
        rewards, causes = self._plants.step(actions, self.np_random, self._over)
        for n in np.flatnonzero(causes).tolist():
            self._add_info(info, {"reason": self._plants.reason(n, causes[n])}, n)
        terminated, truncated = causes != 0, self._plants.finished
        self._over = terminated | truncated
        return self._plants.observations, rewards, terminated, truncated, info
