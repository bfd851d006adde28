"""The Gymnasium environments for tracking a path: `TrackEnv` for one plant, and `VectorTrackEnv` for many.

Both take the arguments of `TrackingTask`. An episode is truncated at the end of the path, and terminated where the
safety monitor would stop a run.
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
from .interface import MAX_OBSERVATION, OBSERVATION_SIZE
from .plants import Plants
from .rendering import TrackRenderer
from .task import TrackingTask

_METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 250}


def _spaces() -> tuple[Box, Box]:
    """Return Gymnasium's observation space (42 numbers) and action space (7 numbers) for one simulated arm."""
    return Box(-MAX_OBSERVATION, MAX_OBSERVATION, (OBSERVATION_SIZE,), np.float32), Box(-1.0, 1.0, (7,), np.float32)


def _checked_render_mode(render_mode: str | None) -> str | None:
    if render_mode not in (None, "rgb_array"):
        raise unknown_name("render_mode", str(render_mode), ["rgb_array"])
    return render_mode


def _draw_episodes(task: TrackingTask, random: np.random.Generator, count: int, options: Any = None) -> dict[str, Any]:
    """Choose the simulated arm (plant) and the scenario for each of `count` episodes.

    Returns a dictionary with a (count,) array of indices under each of the keys "plant" and "scenario". The indices are
    drawn from `random`, except where the dictionary `options` gives them under the same key. Raises `InputError` if
    `options` is invalid.
    """
    drawn = {"plant": random.integers(task.plants, size=count)}
    drawn["scenario"] = random.integers(len(task.nominals), size=count)
    chosen = {key: np.asarray(value) for key, value in (drawn | (options or {})).items()}
    if chosen.keys() != drawn.keys():
        raise InputError(f'The options of reset() are "plant" and "scenario"; got {options}.')
    if any(
        value.dtype.kind != "i" or value.shape not in ((), (count,)) or (value < 0).any() for value in chosen.values()
    ):
        raise InputError(
            "The reset options 'plant' and 'scenario' must each be an integer from 0 up, or a list with one such "
            f"integer for each environment; got {options}."
        )
    if chosen["scenario"].max() >= len(task.nominals):
        raise InputError(
            "The reset option 'scenario' is out of range: the scenarios are numbered from 0 to "
            f"{len(task.nominals) - 1}; got {chosen['scenario']}."
        )
    return {key: np.broadcast_to(value, count).copy() for key, value in chosen.items()}


class _WithSnapshots:
    """The base class that lets `TrackEnv` and `VectorTrackEnv` save their whole state, and restore it later."""

    _plants: Plants
    _episode_attributes: tuple[str, ...] = ("np_random", "_ended")

    def get_state(self) -> tuple[bytes, dict[str, Any]]:
        """Return a snapshot (a saved copy) of the simulated arms, their controllers and the random generators.

        A wrapper's own state, such as the steps that `TimeLimit` has counted, is not in the snapshot.
        """
        return self._plants.get_state(), deepcopy({name: getattr(self, name) for name in self._episode_attributes})

    def set_state(self, snapshot: tuple[bytes, dict[str, Any]]) -> None:
        """Restore a snapshot, so that this environment goes on exactly as the one that gave it would have.

        Args:
            snapshot: What `get_state` returned, in this environment or in one with the same settings.

        Raises:
            InputError: `snapshot` is not something that `get_state` returned. Or it was taken in an environment with
                different settings, or on a processor with a different SIMD width.
        """
        if not (isinstance(snapshot, tuple) and len(snapshot) == 2 and isinstance(snapshot[0], bytes)):
            raise InputError(
                f"set_state takes a snapshot, which is what get_state returned; got {type(snapshot).__name__}."
            )
        self._plants.set_state(snapshot[0])
        for name, value in deepcopy(snapshot[1]).items():
            setattr(self, name, value)

    def __copy__(self) -> Self:
        return deepcopy(self)


class TrackEnv(_WithSnapshots, gymnasium.Env[Any, Any]):
    """A Gymnasium environment in which a policy makes one simulated PSM track a path (`psmlab/Track-v0`).

    One step is one control period. `TrackingTask` describes the actions, the observations and the reward. An episode is
    truncated at the end of the path, and terminated where the safety monitor would stop a run.

    Args:
        render_mode: "rgb_array" to let `render` return images, which needs no display; or None.
        **settings: The arguments of `TrackingTask`, such as `scenario` and `action`.

    Raises:
        InputError: `render_mode` or a setting is invalid.

    Attributes:
        task: The `TrackingTask`, whose `as_controller` runs a trained policy outside the environment.
    """

    metadata = _METADATA
    """Gymnasium's metadata: the render modes, and the frame rate, which is the control rate."""

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        self.render_mode = _checked_render_mode(render_mode)
        self.task = TrackingTask(**settings)
        self.metadata = self.metadata | {"render_fps": self.task.nominal.control_rate}
        self.observation_space, self.action_space = _spaces()
        self._plants = Plants(self.task, 1)
        self._frames = TrackRenderer(self.task)
        self._ended = True

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start a new episode, with a random scenario and a random plant (a variant of the simulated arm).

        `options` can choose either of them instead.

        Args:
            seed: Seed for drawing the plant and the scenario, and for the simulated noise. With None, the random
                generator goes on from its present state.
            options: May have "plant", an index into the task's family of plants, and "scenario", an index into the
                task's scenarios. Both count from 0.

        Returns:
            The first (42,) observation, and `info` with the "plant", the "scenario" and the "contact_force".

        Raises:
            InputError: `options` has another key, or a number that is out of range.
        """
        super().reset(seed=seed)
        episode = {key: value.item() for key, value in _draw_episodes(self.task, self.np_random, 1, options).items()}
        self._plants.reset(0, **episode)
        self._ended = False
        return self._plants.observations[0], episode | {"contact_force": self._plants.contact_forces[0]}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply one action, and simulate one control period.

        Args:
            action: One number for each of the seven joints, which is clipped to the range from -1 to 1.

        Returns:
            The (42,) observation, the reward, `terminated` (the safety monitor stopped the arm), `truncated` (the path
                has ended), and `info`. That has the "contact_force" on the tool, as a (3,) array in N in the base
                frame, and after a safety stop the "reason" for it.

        Raises:
            InputError: No episode is under way, or the action has the wrong shape or is not finite.
        """
        if self._ended:
            raise InputError("There is no episode under way: call reset first.")
        actions = self.task.checked(action, (7,))[None]
        (reward,), (cause,) = self._plants.step(actions, self.np_random, np.zeros(1, bool))
        truncated = bool(self._plants.finished[0])
        self._ended = bool(cause) or truncated
        info: dict[str, Any] = {"reason": self._plants.reason(0, cause)} if cause else {}
        info["contact_force"] = self._plants.contact_forces[0]
        return self._plants.observations[0], float(reward), bool(cause), truncated, info

    def render(self) -> Any:
        """Return an image of the arm as a (height, width, 3) uint8 array, or None if `render_mode` is None."""
        return self._frames.draw(self._plants, 0) if self.render_mode else None

    def close(self) -> None:
        """Release the renderer, if one has been started."""
        self._frames.close()


class VectorTrackEnv(_WithSnapshots, VectorEnv[Any, Any, Any]):
    """A Gymnasium vector environment that steps many copies of `TrackEnv` in one compiled call.

    `gymnasium.make_vec("psmlab.envs:psmlab/Track-v0", num_envs)` makes one. When one environment's episode has ended,
    the next call of `step` resets that environment, and ignores the action given for it.

    Args:
        num_envs: The number of environments, each with its own simulated arm.
        max_episode_steps: The number of steps after which an episode is truncated. With None, only the end of the path
            truncates it.
        render_mode: "rgb_array" to let `render` return images, which needs no display; or None.
        **settings: The arguments of `TrackingTask`, such as `scenario` and `action`.

    Raises:
        InputError: An argument or a setting is invalid.

    Attributes:
        task: The `TrackingTask`, whose `as_controller` runs a trained policy outside the environment.
        max_episode_steps: The number of steps after which an episode is truncated, or None.
    """

    metadata = _METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    """Gymnasium's metadata: the render modes, the frame rate, which is the control rate, and the autoreset mode."""
    _episode_attributes = ("np_random", "_ended", "_generators")

    def __init__(
        self, num_envs: int = 1, max_episode_steps: int | None = None, render_mode: str | None = None, **settings: Any
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs must be 1 or more; got {num_envs}.")
        if not (
            max_episode_steps is None or (isinstance(max_episode_steps, int | np.integer) and max_episode_steps > 0)
        ):
            raise InputError(f"max_episode_steps must be a whole number from 1 up; got {max_episode_steps!r}.")
        self.render_mode = _checked_render_mode(render_mode)
        self.task = TrackingTask(**settings)
        self.num_envs = num_envs
        self.max_episode_steps = max_episode_steps
        self.metadata = self.metadata | {"render_fps": self.task.nominal.control_rate}
        self.single_observation_space, self.single_action_space = _spaces()
        self.observation_space, self.action_space = (batch_space(space, num_envs) for space in _spaces())
        self._plants = Plants(self.task, num_envs)
        self._frames = TrackRenderer(self.task)
        self._ended: Any = None
        self._generators: dict[int, np.random.Generator] = {}

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start new episodes in all the environments, or in those where the option "reset_mask" is True.

        Args:
            seed: One seed for a generator that the environments share; or a list with a seed or None for each. An
                environment with a seed of its own has the episodes that a `TrackEnv` has with that seed.
            options: May have "plant" and "scenario", as for `TrackEnv.reset`, each as one number or one for each
                environment. May also have "reset_mask", a (num_envs,) array of bools.

        Returns:
            The (num_envs, 42) observations, and `info` with each environment's "plant", "scenario" and "contact_force".

        Raises:
            InputError: An option is unknown or invalid, the list of seeds has the wrong length, or the first reset
                leaves an environment out.
        """
        options = dict(options or {})
        mask = self._checked_mask(options.pop("reset_mask", None))
        if isinstance(seed, list | tuple | np.ndarray):
            self._seed_each(seed, mask)
        elif seed is not None:
            super().reset(seed=cast(int, seed))
            self._generators = {n: generator for n, generator in self._generators.items() if not mask[n]}
        info = _draw_episodes(self.task, self.np_random, self.num_envs, options)
        for n in np.flatnonzero(mask).tolist():
            if n in self._generators:
                drawn = _draw_episodes(self.task, self._generators[n], 1, {key: info[key][n] for key in options})
                info["plant"][n], info["scenario"][n] = drawn["plant"][0], drawn["scenario"][0]
            self._plants.reset(n, int(info["plant"][n]), int(info["scenario"][n]))
        self._ended = np.zeros(self.num_envs, bool) if self._ended is None else self._ended & ~mask
        return self._plants.observations, info | {f"_{key}": mask.copy() for key in info} | self._contact_force_info()

    def _checked_mask(self, mask: Any) -> Any:
        """Validate `mask`, which says which environments to reset, and return it as an array with one bool for each.

        `mask` is the option "reset_mask" of `reset`. None selects every environment. Raises `InputError` if `mask` has
        the wrong type or length, or if it leaves an environment out of the first reset.
        """
        if mask is None:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must have one bool for each of the {self.num_envs} environments; got {mask}.")
        if self._ended is None and not mask.all():
            raise InputError("The first reset must include all the environments, so leave out the option 'reset_mask'.")
        return mask

    def _seed_each(self, seeds: Any, mask: Any) -> None:
        """Create a separate random generator for each environment n, from the seed `seeds[n]`.

        An environment is skipped if `mask[n]` is False or its seed is None. Raises `InputError` unless `seeds` has one
        entry for each environment.
        """
        if len(seeds) != self.num_envs:
            raise InputError(
                f"A list of seeds needs one for each of the {self.num_envs} environments; got {len(seeds)}. Give "
                "reset() a list of that length as `seed`, or a single integer."
            )
        for n in np.flatnonzero(mask).tolist():
            if seeds[n] is not None:
                self._generators[n] = seeding.np_random(np.asarray(seeds[n]).item())[0]

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Apply one action in each environment, and simulate one control period.

        An environment whose episode ended on the previous step is reset instead, and gets a reward of zero.

        Args:
            actions: A (num_envs, 7) array, which is clipped to the range from -1 to 1.

        Returns:
            The (num_envs, 42) observations; the rewards, `terminated` and `truncated`, each (num_envs,); and `info`.
                That has the "contact_force" on each tool, as a (num_envs, 3) array in N in the base frame. It also has
                the "reason" for any safety stop, and the "plant" and the "scenario" of any new episode.

        Raises:
            InputError: `reset` has not been called, or the actions have the wrong shape or are not finite.
        """
        if self._ended is None:
            raise InputError("There are no episodes under way: call reset first.")
        actions = self.task.checked(actions, (self.num_envs, 7))
        info: dict[str, Any] = {}
        for n in np.flatnonzero(self._ended).tolist():
            drawn = _draw_episodes(self.task, self._generators.get(n, self.np_random), 1)
            episode = {key: value.item() for key, value in drawn.items()}
            self._plants.reset(n, **episode)
            self._add_info(info, episode, n)
        rewards, causes = self._plants.step(actions, self.np_random, self._ended, self._generators)
        for n in np.flatnonzero(causes).tolist():
            self._add_info(info, {"reason": self._plants.reason(n, causes[n])}, n)
        terminated = causes != 0
        truncated = self._plants.finished
        if self.max_episode_steps:
            truncated |= self._plants.steps >= self.max_episode_steps
        self._ended = terminated | truncated
        return self._plants.observations, rewards, terminated, truncated, info | self._contact_force_info()

    def render(self) -> Any:
        """Return a tuple with an RGB image of each environment's arm, or None if `render_mode` is None."""
        return tuple(self._frames.draw(self._plants, n) for n in range(self.num_envs)) if self.render_mode else None

    def close_extras(self, **_: Any) -> None:
        """Release the renderer, if one has been started. Gymnasium's `close` calls this.

        Args:
            **_: Ignored.
        """
        self._frames.close()

    def _contact_force_info(self) -> dict[str, Any]:
        """Return the entries of Gymnasium's `info` dictionary that report the contact force on each tool.

        "contact_force" is a (num_envs, 3) array in N. "_contact_force" is the mask by which Gymnasium marks the
        environments that have a value, and is all True.
        """
        return {"contact_force": self._plants.contact_forces, "_contact_force": np.ones(self.num_envs, bool)}
