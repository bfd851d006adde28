"""Turning one stored run into an episode, with pictures that are rendered from its log."""

from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import InputError, about
from ...models.geometry import JAW, JOINT_NAMES
from ...models.maths.spatial import pose_from_seven
from ...recordings.lerobot.episode import Episode, Video, by_name, filming
from ...scenarios import Endoscope, Psm, SceneFile
from ...sim import Run, SceneRun
from ...sim.reference.cartesian_setpoint import CartesianSetpoint
from ...sim.scene.camera import Camera, wrists_named
from ...sim.stored.scene_run import load_any_run, without_masters
from ...sim.stored.true_tip import goal_joints
from ...views.frames import drawn_joints, endoscope_joints, loose_object_poses, object_poses
from ..goals.cameras import CameraSettings
from ..goals.policy_adapter import action_between, action_quantities
from ..goals.robot_state import arm_state, state_names
from .dataset import cameras_that_see


class Recipe(NamedTuple):
    """How each run becomes an episode. `export_demonstrations` describes the settings."""

    cameras: CameraSettings
    default_endoscope: Endoscope
    fps: int
    actions: str
    instruction: str | None


def load_tools(path: Path) -> tuple[SceneFile, list[Run]]:
    """Return the scene of the stored run at `path`, and the run of each of its PSMs.

    A run with no scene gets one with the arm PSM1 at the origin, and no endoscope.
    """
    result = without_masters(load_any_run(path))
    with about(str(path)):
        result.first.arm.parameters.required_instrument("A dataset")
    if isinstance(result, SceneRun):
        return result.file, list(result.runs.values())
    if "scene" in result.settings:
        raise InputError(f"{path} is one arm of a scene. Export the whole scene, which is in {path.resolve().parent}.")
    return SceneFile(arms=[Psm(name="PSM1")]), [result]


def episode_of(recipe: Recipe, job: tuple[int, Path]) -> Episode:
    """Return the episode of one run. `job` has the episode's number and the run's folder."""
    number, path = job
    scene, runs = load_tools(path)
    first = runs[0]
    with about(str(path)):
        last_time = min(_last_valid_time(run) for run in runs)
        scene = recipe.cameras.equipped(scene, recipe.default_endoscope)
        # There is one more time than there are frames, since the last frame's action needs a target too.
        times = (np.arange(int(last_time * recipe.fps + 1e-6) + 2) / recipe.fps).clip(max=last_time)
        rows = [(np.searchsorted(run.log["t"], times + 1e-9, side="right") - 1).clip(0) for run in runs]
        state: dict[str, Array] = {}
        action: dict[str, Array] = {}
        for psm, run, own_rows in zip(scene.arms, runs, rows, strict=True):
            arm_states, arm_actions = _states_and_actions(psm, run, own_rows, recipe.actions)
            state |= arm_states
            action |= arm_actions
        videos, blind = _videos(scene, runs, np.transpose(rows)[:-1], recipe, number)
    task = recipe.instruction or _default_instruction("handover" if scene.handover else first.scenario_name, first)
    success = _success(first, rows[0][1:])
    return Episode(task, state, action, success, videos, path.resolve().name, blind_cameras=blind)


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


def _videos(
    scene: SceneFile, runs: list[Run], rows: NDArray[np.intp], recipe: Recipe, seed: int
) -> tuple[dict[str, Video], tuple[str, ...]]:
    """Return each camera's video, and the cameras that never saw any fingertips.

    `rows` has, for each frame, the row of each arm's log that it shows.
    """
    assert scene.endoscope
    settings, first, base = recipe.cameras, runs[0], scene.arms[0].pose
    arms = {psm.name: (run.arm, psm.pose) for psm, run in zip(scene.arms, runs, strict=True)}
    world = first.world.replace(pushes=()).moved(base)
    endoscope = scene.endoscope.replace(**settings.size)
    wrists = wrists_named(settings.cameras, scene.arms, **settings.size)
    videos: dict[str, Video] = {}
    seeing: set[str] = set()
    camera = Camera(arms, world, endoscope, None, wrists, settings.randomise_images, seed)
    with closing(camera), filming(recipe.fps, videos) as film:
        for frame in rows:
            joints = [drawn_joints(run.arm, run.log, k) for run, k in zip(runs, frame, strict=True)]
            objects = [base @ pose for pose in loose_object_poses(first.world, object_poses(first.log, frame[0]))]
            moved = endoscope_joints(first.log, frame[0])
            ecm_q = np.array(endoscope.joints) if moved is None else moved
            views = camera.views(dict.fromkeys(settings.cameras, False), joints, objects, ecm_q)
            film({name: view.rgb for name, view in views.items()})
            fingertips = [pose @ (*arm.fingertips(q), 1) for (arm, pose), q in zip(arms.values(), joints, strict=True)]
            seeing |= cameras_that_see(views, np.array(fingertips)[:, :3])
    return videos, tuple(name for name in videos if name not in seeing)


def _success(run: Run, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Return whether the run's task is achieved at each of the log's `rows`, the last of which is its end."""
    are_met = [
        prop.goal.is_met(pose_from_seven(np.nan_to_num(run.log[prop.signal][rows])))
        for prop in run.world.loose
        if prop.goal and prop.signal in run.log
    ]
    is_last = np.arange(len(rows)) == len(rows) - 1
    return np.asarray(np.all(are_met, axis=0) if are_met else is_last & run.ok)
