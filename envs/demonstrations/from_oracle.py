"""Recording seeded episodes of a task's oracle as a LeRobot dataset."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from ...common.errors import InputError, unknown_name
from ...common.parallel import open_workers
from ...common.parallel.cluster import alone_in_process
from ...files.claims import claim, claims
from ...files.python import absolute_class_name, load_class, source_hashes
from ...recordings.lerobot.episode import Episode, Video, by_name, filming
from ...recordings.lerobot.writer import DatasetWriter, has_psmlab_dataset, remove_dataset
from ..goals.cameras import CameraSettings
from ..goals.env import GoalEnv
from ..goals.policy_adapter import action_quantities
from ..goals.robot_state import state_names
from ..goals.task import ACTION_PERIOD, GoalTask
from .dataset import DatasetSummary, add_episodes, cameras_that_see

_RATE = round(1 / ACTION_PERIOD)
"""The number of frames in each second of an oracle's episode."""
_FILE_SETTINGS = ("arm", "cables", "scene")
"""The arguments of `GoalEnv` and of the built-in tasks that may name a file."""
_STEPS_OF_SUCCESS = 10
"""An episode ends once its goal has been met for this many steps in a row, so that a dataset has few idle frames."""


class _Recipe(NamedTuple):
    """All that a worker needs to record the episode of a seed."""

    name: str
    """The id of a built-in environment, or the name of the task's class."""
    task: type[GoalTask] | str
    """The task: a class, the name of a built-in class, or "file.py:Class"."""
    steps: int
    settings: dict[str, Any]
    """The keyword arguments of `GoalEnv`."""

    def make(self) -> GoalEnv:
        """Return a new environment."""
        task = load_class(self.task) if isinstance(self.task, str) and ".py:" in self.task else self.task
        return GoalEnv(task, **self.settings)


def record_demonstrations(
    task: type[GoalTask] | str,
    folder: str | Path,
    episodes: int,
    *,
    seed: int = 0,
    steps: int | None = None,
    cameras: Sequence[str] = ("left", "right", "wrist"),
    image_size: int | tuple[int, int] | None = 224,
    force: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
    **settings: Any,
) -> DatasetSummary:
    """Record episodes of a task's oracle as a LeRobot dataset, or continue such a dataset that has fewer.

    Each frame has what `GoalEnv` observed, and the action that it was then given. An episode ends once its goal has
    been met for a second. The dataset does not depend on the workers, or on whether it was interrupted.

    Args:
        task: A built-in environment such as "PegTransfer-v0", a subclass of `GoalTask`, or "file.py:Class".
        folder: The dataset's folder.
        episodes: The number of episodes that the dataset is to have.
        seed: The seed of the first episode. Each later one has the next seed.
        steps: The most actions in an episode. A task of your own needs it, and a built-in one has its own.
        cameras: The cameras, as for `GoalEnv`.
        image_size: The pictures' size, as for `GoalEnv`. The width and the height must be even.
        force: Whether to replace a dataset in the folder, instead of continuing it.
        workers: The number of worker processes, each of which takes one core. The default is to use all cores.
        cluster: The address of a Dask scheduler on which to record, or None for this machine.
        progress: Called after each episode, with the fraction of the episodes that the dataset has.
        **settings: Other arguments of `GoalEnv`, as values that JSON can hold, such as `randomise_images=True`.

    Returns:
        What the dataset holds.

    Raises:
        InputError: A setting is invalid, the task has no oracle, or the folder has other data.
        KeyboardInterrupt: The user pressed Ctrl-C. The dataset then has the episodes that were finished.
    """
    if min(episodes - 1, seed, 2**63 - seed - episodes) < 0 or (steps is not None and steps < 1) or not cameras:
        raise InputError("A dataset needs at least one episode, one step and one camera, and a seed of 0 or more.")
    folder = Path(folder)
    name, task_class, steps = _find_task(task, steps)
    recipe = _Recipe(name, task_class, steps, _plain({"cameras": cameras, "image_size": image_size} | settings))
    with closing(recipe.make()) as env:
        if type(env.task).oracle is GoalTask.oracle:
            raise InputError(f"{name} has no oracle to record. Give its class the method oracle(self, state).")
    # Only a new process can hold the renderer to one thread, so that each worker takes one core.
    with claims(), open_workers(cluster, workers, always_in_workers=True) as run_all:
        claim(folder)
        if force and has_psmlab_dataset(folder):
            # Let any mistake in the settings show before the old dataset is deleted.
            list(run_all(partial(_record_episode, recipe._replace(steps=1)), [seed]))
            remove_dataset(folder)
        stored = {"task": name, "steps": steps, "first_seed": seed, "settings": recipe.settings}
        stored["checksums_of_files"] = _checksums(recipe)
        writer = DatasetWriter(folder, _RATE, stored)
        try:
            seeds = range(seed + writer.episodes, seed + episodes)
            return add_episodes(writer, run_all(partial(_record_episode, recipe), seeds), episodes, progress)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                f"{folder} has {writer.episodes} of {episodes} episodes. To go on, repeat the command without --force."
            ) from None


def _find_task(task: type[GoalTask] | str, steps: int | None) -> tuple[str, type[GoalTask] | str, int]:
    """Return the `name`, the `task` and the `steps` of a `_Recipe`, from those arguments of `record_demonstrations`."""
    if isinstance(task, str) and ".py:" not in task:
        specs = {spec.name: spec for spec in gymnasium.registry.values() if spec.entry_point == "psmlab.envs:GoalEnv"}
        wanted = task.rpartition("/")[2].removesuffix("-v0").replace("-", "").lower()
        spec = next((spec for name, spec in specs.items() if name.lower() == wanted), None)
        if not (spec and spec.max_episode_steps):
            raise unknown_name("task", task, [*(f"{name}-v0" for name in specs), "or file.py:Class"])
        return spec.id, spec.kwargs["task"], steps or spec.max_episode_steps
    if not steps:
        raise InputError("A task of your own has no time limit. Give the most actions in an episode with --steps.")
    if isinstance(task, str):
        return task.rpartition(":")[2], absolute_class_name(task), steps
    return task.__name__, task, steps


def _plain(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `GoalEnv` as values that JSON can hold, with any camera's calibration read in."""
    for key in ("observe_depth", "observe_masks"):
        if settings.get(key):
            raise InputError(f"A dataset has colour videos only, so leave out `{key}`.")
    cameras = CameraSettings(**{key: value for key, value in settings.items() if key in CameraSettings.model_fields})
    plain = settings | cameras.model_dump(mode="json", exclude_unset=True)
    for key, value in plain.items():
        if isinstance(value, Path) or (key in _FILE_SETTINGS and Path(str(value)).is_file()):
            plain[key] = str(Path(value).absolute())
        try:
            json.dumps(plain[key])
        except TypeError:
            raise InputError(f"The dataset stores its settings, so `{key}` must be a plain value or a path.") from None
    return plain


def _checksums(recipe: _Recipe) -> list[str]:
    """Return the SHA-256 of each of the user's files that decide the episodes, so that a change in one is noticed."""
    paths = [Path(str(recipe.settings.get(key))) for key in _FILE_SETTINGS]
    of_settings = [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()]
    return [*source_hashes(recipe.task).values(), *of_settings]


def _record_episode(recipe: _Recipe, seed: int) -> Episode:
    """Play the oracle's episode with this `seed`, and return it."""
    states, actions, successes = [], [], []
    videos: dict[str, Video] = {}
    with alone_in_process(), closing(recipe.make()) as env, filming(_RATE, videos) as film:
        observation, _ = env.reset(seed=seed)
        for _ in range(recipe.steps):
            states.append(observation.pop("state"))
            film(observation)
            actions.append(env.oracle().clip(-1, 1))
            observation, *_, info = env.step(actions[-1])
            successes.append(info["is_success"])
            if sum(successes[-_STEPS_OF_SUCCESS:]) == _STEPS_OF_SUCCESS:
                break
        fingertips = np.array(
            [(arm.base @ (*arm.arm.fingertips(arm.state.q), 1))[:3] for arm in env.scene.arms.values()]
        )
        seeing = cameras_that_see(env.camera_views(), fingertips)
    arms = list(env.scene.arms)
    names = state_names(arms)
    names += [f"goal_{k + 1}" for k in range(len(states[0]) - len(names))]
    quantities = action_quantities(recipe.settings.get("rotation_axes", 1))
    return Episode(
        task=env.task.instruction or type(env.task).__name__,
        state=by_name(names, states),
        action=by_name([f"{arm}_{quantity}" for arm in arms for quantity in quantities], actions),
        success=np.array(successes),
        videos=videos,
        source=recipe.name,
        seed=seed,
        blind_cameras=tuple(name for name in videos if name not in seeing),
    )
