"""Exporting stored runs as the episodes of a LeRobot dataset, with pictures that are rendered from their logs."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import InputError, about, unknown_name
from ...common.parallel import parallel_map
from ...files.atomic import refuse_overwrite
from ...files.claims import claims
from ...models.geometry import JAW, JOINT_NAMES
from ...models.maths.spatial import pose_from_seven
from ...recordings.lerobot.episode import Episode, Video, by_name, filming
from ...recordings.lerobot.writer import PARTS, DatasetWriter, is_ours, remove_dataset
from ...scenarios import Endoscope, Psm, SceneFile
from ...sim import Randomisation, Run, SceneRun
from ...sim.reference.cartesian_setpoint import CartesianSetpoint
from ...sim.scene.camera import Camera, wrists_named
from ...sim.scene.renderer import EYES
from ...sim.stored.folder import is_run
from ...sim.stored.scene_run import load_any_run, without_masters
from ...sim.stored.true_tip import goal_joints
from ...views.frames import drawn_joints, endoscope_joints, loose_object_poses, object_poses
from ..goals.cameras import CameraSettings
from ..goals.policy_adapter import action_between, action_quantities
from ..goals.robot_state import arm_state, state_names
from .dataset import DatasetSummary, fill


class _Recipe(NamedTuple):
    """How each run becomes an episode. `export_demonstrations` describes the fields."""

    cameras: CameraSettings
    fps: int
    actions: str
    instruction: str | None


def export_demonstrations(
    runs: Sequence[str | Path],
    folder: str | Path,
    *,
    instruction: str | None = None,
    fps: int = 10,
    actions: Literal["joints", "gripper"] = "joints",
    cameras: Sequence[str] = (),
    image_size: int | tuple[int, int] | None = None,
    randomise_images: bool | Randomisation | Mapping[str, float] = False,
    endoscope_settings: Mapping[str, Any] | None = None,
    wrist_camera_settings: Mapping[str, Any] | None = None,
    force: bool = False,
    workers: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> DatasetSummary:
    """Export stored runs as a LeRobot dataset, with an episode for each run.

    The state is that of a `GoalEnv` with cameras, without a goal. An episode succeeds if every object with a goal ends
    there; or, if no such object was logged, if the run finished. Of a teleoperation, only the PSMs are exported.

    Args:
        runs: The run folders. They must all have the same arms.
        folder: The dataset's folder.
        instruction: The task in words, for every episode. By default each names its scenario and the objects to move.
        fps: The number of frames in each second.
        actions: "joints" for the joint positions that are commanded at the next frame, in rad and m. Or "gripper" for
            the move to them, as the action of a `GoalEnv` with `rotation_axes=3`, but not clipped.
        cameras: The cameras, as for `GoalEnv`. By default both eyes, and the wrist cameras of the first run's scene.
        image_size: The pictures' size, as for `GoalEnv`. With None, each camera keeps its own. It must be even.
        randomise_images: As for `GoalEnv`. The seed is the episode's number.
        endoscope_settings: Changes to the fields of each run's `Endoscope`. A run with none gets a default one.
        wrist_camera_settings: Changes to the fields of every arm's `WristCamera`.
        force: Whether to replace an earlier dataset in the folder. That happens only once the new one is whole.
        workers: The number of worker processes. The default is to use all cores.
        progress: Called after each run, with the fraction of the runs that are done.

    Returns:
        What the dataset holds.

    Raises:
        InputError: A setting is invalid, a run cannot be read or is not of PSMs, the runs differ in their arms, or the
            folder has other data.
    """
    folder = Path(folder)
    paths = [Path(run) for run in ([runs] if isinstance(runs, str | Path) else runs)]
    if not paths or (others := [str(path) for path in paths if not is_run(path)]):
        raise InputError(f"A dataset is made of run folders, but {others[0] if paths else 'none'} is not one.")
    if actions not in ("joints", "gripper"):
        raise unknown_name("kind of action", str(actions), ("joints", "gripper"))
    if not (isinstance(fps, int) and 1 <= fps <= 100):
        raise InputError(f"The frame rate must be a whole number from 1 to 100; got {fps}.")
    settings = CameraSettings(
        cameras=cameras or _own_cameras(paths[0]),
        image_size=image_size,
        randomise_images=randomise_images,
        endoscope_settings=endoscope_settings,
        wrist_camera_settings=wrist_camera_settings,
    )
    recipe = _Recipe(settings, fps, actions, instruction)
    with claims():
        refuse_overwrite(folder, force or not is_ours(folder))
        is_ours(folder)
        with TemporaryDirectory(prefix=".draft-", dir=folder.resolve().parent) as draft:
            stored = {"runs": [path.resolve().name for path in paths], "actions": actions}
            writer = DatasetWriter(Path(draft), fps, stored | {"settings": settings.model_dump(mode="json")})
            episodes = parallel_map(partial(_episode_of, recipe), list(enumerate(paths)), workers)
            summary = fill(writer, episodes, len(paths), progress)
            folder.mkdir(exist_ok=True)
            remove_dataset(folder)
            for part in reversed(PARTS):
                Path(draft, part).rename(folder / part)
    return summary


def _own_cameras(path: Path) -> list[str]:
    """Return the names of both eyes, and of the wrist cameras that the scene of the run at `path` has."""
    result = without_masters(load_any_run(path))
    psms = result.file.arms if isinstance(result, SceneRun) else ()
    return [*EYES, *(f"{psm.name}_wrist" if k else "wrist" for k, psm in enumerate(psms) if psm.wrist_camera)]


def _episode_of(recipe: _Recipe, job: tuple[int, Path]) -> Episode:
    """Return the episode of one run. `job` has the episode's number and the run's folder."""
    number, path = job
    result = without_masters(load_any_run(path))
    runs, first = list(result.runs.values()), result.first
    with about(str(path)):
        first.arm.parameters.required_instrument("A dataset")
        last_time = min(_last_valid_time(run) for run in runs)
        scene = result.file if isinstance(result, SceneRun) else SceneFile(arms=[Psm(name="PSM1")])
        scene = recipe.cameras.equipped(scene, _endoscope_for(first))
        # There is one more time than there are frames, since the last frame's action needs a target too.
        times = (np.arange(int(last_time * recipe.fps + 1e-6) + 2) / recipe.fps).clip(max=last_time)
        rows = [(np.searchsorted(run.log["t"], times + 1e-9, side="right") - 1).clip(0) for run in runs]
        state: dict[str, Array] = {}
        action: dict[str, Array] = {}
        for psm, run, own_rows in zip(scene.arms, runs, rows, strict=True):
            arm_states, arm_actions = _states_and_actions(psm, run, own_rows, recipe.actions)
            state |= arm_states
            action |= arm_actions
        videos = _videos(scene, runs, np.transpose(rows)[:-1], recipe, number)
    task = recipe.instruction or _default_instruction("handover" if scene.handover else first.scenario_name, first)
    return Episode(task, state, action, _success(first, rows[0][1:]), videos, path.resolve().name)


def _default_instruction(scenario: str, run: Run) -> str:
    """Return the task of a `run` in words, from the name of its `scenario` and from the objects that have goals."""
    names = [prop.name for prop in run.world.loose if prop.goal]
    if not names:
        return f"Follow the motion '{scenario}'."
    return f"Do the task '{scenario}': move {', '.join(names)} to {'its goal' if len(names) == 1 else 'their goals'}."


def _last_valid_time(run: Run) -> float:
    """Return the time of the last tick up to which the log has finite joints and references, in s."""
    is_valid = np.isfinite(np.column_stack([run.log["t"], run.log["q"], goal_joints(run.log)])).all(axis=1)
    count = np.append(is_valid, False).argmin()
    if not count:
        raise InputError("the run's log has no joint positions.")
    return float(run.log["t"][count - 1])


def _endoscope_for(run: Run) -> Endoscope:
    """Return an endoscope that looks at the loose objects of a `run` and their goals, or else at its fingertips."""
    points = [place.center for prop in run.world.loose for place in (prop, prop.goal) if place]
    seen = np.array(points) if points else run.arm.fingertips(np.nan_to_num(run.log["q"][::50]))
    return Endoscope.looking_at((seen.min(axis=0) + seen.max(axis=0)) / 2)


def _states_and_actions(
    psm: Psm, run: Run, rows: NDArray[np.intp], kind: str
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return one arm's states and its `kind` of actions, by their names, at all but the last of the log's `rows`."""
    measured, commanded = run.log["q"][rows[:-1]], goal_joints(run.log)[rows]
    gripper_pose = CartesianSetpoint(run.model, psm.pose, commanded[0]).gripper_pose
    states = [arm_state(q, gripper_pose(q), jaw) for q, jaw in zip(measured, commanded[:-1, JAW], strict=True)]
    if kind == "joints":
        quantities, actions = JOINT_NAMES, list(commanded[1:])
    else:
        poses = [gripper_pose(q) for q in commanded]
        quantities, actions = action_quantities(3), list(map(action_between, poses, poses[1:], commanded[1:, JAW]))
    return by_name(state_names([psm.name]), states), by_name([f"{psm.name}_{name}" for name in quantities], actions)


def _videos(scene: SceneFile, runs: list[Run], rows: NDArray[np.intp], recipe: _Recipe, seed: int) -> dict[str, Video]:
    """Render each camera's video. `rows` has, for each frame, the row of each arm's log that it shows."""
    assert scene.endoscope
    settings, first, base = recipe.cameras, runs[0], scene.arms[0].pose
    arms = {psm.name: (run.arm, psm.pose) for psm, run in zip(scene.arms, runs, strict=True)}
    world = first.world.replace(pushes=()).moved(base)
    endoscope = scene.endoscope.replace(**settings.size)
    wrists = wrists_named(settings.cameras, scene.arms, **settings.size)
    videos: dict[str, Video] = {}
    camera = Camera(arms, world, endoscope, None, wrists, settings.randomise_images, seed)
    with closing(camera), filming(recipe.fps, videos) as film:
        for frame in rows:
            joints = [drawn_joints(run.arm, run.log, k) for run, k in zip(runs, frame, strict=True)]
            objects = [base @ pose for pose in loose_object_poses(first.world, object_poses(first.log, frame[0]))]
            moved = endoscope_joints(first.log, frame[0])
            ecm_q = np.array(endoscope.joints) if moved is None else moved
            views = camera.views(dict.fromkeys(settings.cameras, False), joints, objects, ecm_q)
            film({name: view.rgb for name, view in views.items()})
    return videos


def _success(run: Run, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Return whether the run's task is achieved at each of the log's `rows`, the last of which is its end."""
    are_met = [
        prop.goal.is_met(pose_from_seven(np.nan_to_num(run.log[prop.signal][rows])))
        for prop in run.world.loose
        if prop.goal and prop.signal in run.log
    ]
    is_last = np.arange(len(rows)) == len(rows) - 1
    return np.asarray(np.all(are_met, axis=0) if are_met else is_last & run.ok)
