"""The environment, for one plant and for many. Both take the arguments of `TrackingTask`.

An episode is truncated at the end of the path, and terminated where the safety monitor would stop a run.
"""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self, cast

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..common.errors import InputError, unknown_name
from .interface import BOUND, OBSERVATION_SIZE
from .plants import Plants
from .rendering import Frames
from .task import TrackingTask

_METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 250}


def _spaces() -> tuple[Box, Box]:
    return Box(-BOUND, BOUND, (OBSERVATION_SIZE,), np.float32), Box(-1.0, 1.0, (7,), np.float32)


def _checked(render_mode: str | None) -> str | None:
    if render_mode not in (None, "rgb_array"):
        raise unknown_name("render_mode", str(render_mode), ["rgb_array"])
    return render_mode


def _episodes(task: TrackingTask, random: np.random.Generator, count: int, options: Any = None) -> dict[str, Any]:
    """The "plant" and the "scenario" of each: drawn, unless the options pick them."""
    drawn = {"plant": random.integers(task.plants, size=count)}
    drawn["scenario"] = random.integers(len(task.nominals), size=count)
    chosen = {key: np.asarray(value) for key, value in (drawn | (options or {})).items()}
    if chosen.keys() != drawn.keys() or any(
        value.dtype.kind != "i" or value.shape not in ((), (count,)) or (value < 0).any() for value in chosen.values()
    ):
        raise InputError(
            'The options are "plant" and "scenario": each a number from 0 up, or one for each environment; '
            f"got {options}."
        )
    if chosen["scenario"].max() >= len(task.nominals):
        raise InputError(f"The scenarios are numbered from 0 to {len(task.nominals) - 1}; got {chosen['scenario']}.")
    return {key: np.broadcast_to(value, count).copy() for key, value in chosen.items()}


class _WithSnapshots:
    """`get_state` and `set_state`, for one plant and for many."""

    _plants: Plants
    _episode_attributes: tuple[str, ...] = ("np_random", "_over")

    def get_state(self) -> tuple[bytes, dict[str, Any]]:
        """Return a snapshot of the plants, their controllers and the random generators, but of no wrapper's state."""
        return self._plants.get_state(), deepcopy({name: getattr(self, name) for name in self._episode_attributes})

    def set_state(self, snapshot: tuple[bytes, dict[str, Any]]) -> None:
        """Go on from a snapshot of this environment, or of one with the same settings, exactly as that would have."""
        if not (isinstance(snapshot, tuple) and len(snapshot) == 2 and isinstance(snapshot[0], bytes)):
            raise InputError(f"set_state takes what get_state returned; got {type(snapshot).__name__}.")
        self._plants.set_state(snapshot[0])
        for name, value in deepcopy(snapshot[1]).items():
            setattr(self, name, value)

    def __copy__(self) -> Self:
        return deepcopy(self)


class TrackEnv(_WithSnapshots, gymnasium.Env[Any, Any]):
    """`info` has the "contact_force"; also "plant" and "scenario" after a reset, and "reason" after a stop."""

    metadata = _METADATA

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        self.render_mode, self.task = _checked(render_mode), TrackingTask(**settings)
        self.metadata = self.metadata | {"render_fps": self.task.nominal.control_rate}
        self.observation_space, self.action_space = _spaces()
        self._plants, self._frames, self._over = Plants(self.task, 1), Frames(self.task), True

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        episode = {key: value.item() for key, value in _episodes(self.task, self.np_random, 1, options).items()}
        self._plants.reset(0, **episode)
        self._over = False
        return self._plants.observations[0], episode | {"contact_force": self._plants.contact_forces[0]}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._over:
            raise InputError("There is no episode under way: call reset first.")
        actions = self.task.checked(action, (7,))[None]
        (reward,), (cause,) = self._plants.step(actions, self.np_random, np.zeros(1, bool))
        truncated = bool(self._plants.finished[0])
        self._over = bool(cause) or truncated
        info: dict[str, Any] = {"reason": self._plants.reason(0, cause)} if cause else {}
        info["contact_force"] = self._plants.contact_forces[0]
        return self._plants.observations[0], float(reward), bool(cause), truncated, info

    def render(self) -> Any:
        return self._frames.draw(self._plants, 0) if self.render_mode else None

    def close(self) -> None:
        self._frames.close()


class VectorTrackEnv(_WithSnapshots, VectorEnv[Any, Any, Any]):
    """An episode that has ended starts again at the next step, which ignores its action."""

    metadata = _METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _episode_attributes = ("np_random", "_over", "_generators")

    def __init__(
        self, num_envs: int = 1, max_episode_steps: int | None = None, render_mode: str | None = None, **settings: Any
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs must be 1 or more; got {num_envs}.")
        if not (
            max_episode_steps is None or (isinstance(max_episode_steps, int | np.integer) and max_episode_steps > 0)
        ):
            raise InputError(f"max_episode_steps must be a whole number from 1 up; got {max_episode_steps!r}.")
        self.render_mode, self.task = _checked(render_mode), TrackingTask(**settings)
        self.num_envs, self.max_episode_steps = num_envs, max_episode_steps
        self.metadata = self.metadata | {"render_fps": self.task.nominal.control_rate}
        self.single_observation_space, self.single_action_space = _spaces()
        self.observation_space, self.action_space = (batch_space(space, num_envs) for space in _spaces())
        self._plants, self._frames = Plants(self.task, num_envs), Frames(self.task)
        self._over: Any = None
        self._generators: dict[int, np.random.Generator] = {}

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start new episodes: in all the environments, or in those where the option "reset_mask" is True.

        One `seed` is for all of them together. With a list, each has a generator of its own, as a `TrackEnv` has.
        """
        options = dict(options or {})
        mask = self._checked_mask(options.pop("reset_mask", None))
        if isinstance(seed, list | tuple | np.ndarray):
            self._seed_each(seed, mask)
        elif seed is not None:
            super().reset(seed=cast(int, seed))
            self._generators = {n: own for n, own in self._generators.items() if not mask[n]}
        info = _episodes(self.task, self.np_random, self.num_envs, options)
        for n in np.flatnonzero(mask).tolist():
            if n in self._generators:
                own = _episodes(self.task, self._generators[n], 1, {key: info[key][n] for key in options})
                info["plant"][n], info["scenario"][n] = own["plant"][0], own["scenario"][0]
            self._plants.reset(n, int(info["plant"][n]), int(info["scenario"][n]))
        self._over = np.zeros(self.num_envs, bool) if self._over is None else self._over & ~mask
        return self._plants.observations, info | {f"_{key}": mask.copy() for key in info} | self._forces()

    def _checked_mask(self, mask: Any) -> Any:
        if mask is None:
            return np.ones(self.num_envs, bool)
        if (mask := np.asarray(mask)).dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must have one bool for each of the {self.num_envs} environments; got {mask}.")
        if self._over is None and not mask.all():
            raise InputError("The first reset must be of all the environments: leave out reset_mask.")
        return mask

    def _seed_each(self, seeds: Any, mask: Any) -> None:
        if len(seeds) != self.num_envs:
            raise InputError(
                f"A list of seeds needs one for each of the {self.num_envs} environments; got {len(seeds)}."
            )
        for n in np.flatnonzero(mask).tolist():
            if seeds[n] is not None:
                self._generators[n] = seeding.np_random(np.asarray(seeds[n]).item())[0]

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._over is None:
            raise InputError("There are no episodes under way: call reset first.")
        actions, info = self.task.checked(actions, (self.num_envs, 7)), dict[str, Any]()
        for n in np.flatnonzero(self._over).tolist():
            drawn = _episodes(self.task, self._generators.get(n, self.np_random), 1)
            episode = {key: value.item() for key, value in drawn.items()}
            self._plants.reset(n, **episode)
            self._add_info(info, episode, n)
        rewards, causes = self._plants.step(actions, self.np_random, self._over, self._generators)
        for n in np.flatnonzero(causes).tolist():
            self._add_info(info, {"reason": self._plants.reason(n, causes[n])}, n)
        terminated, truncated = causes != 0, self._plants.finished
        if self.max_episode_steps:
            truncated |= self._plants.steps >= self.max_episode_steps
        self._over = terminated | truncated
        return self._plants.observations, rewards, terminated, truncated, info | self._forces()

    def render(self) -> Any:
        return tuple(self._frames.draw(self._plants, n) for n in range(self.num_envs)) if self.render_mode else None

    def close_extras(self, **_: Any) -> None:
        self._frames.close()

    def _forces(self) -> dict[str, Any]:
        return {"contact_force": self._plants.contact_forces, "_contact_force": np.ones(self.num_envs, bool)}
