"""Calibrations as ROS and OpenCV save them, and experiments on cameras that the tests and the benchmarks share."""

import json
from pathlib import Path
from typing import NamedTuple

import cv2
import gymnasium
import numpy as np
import pyarrow.parquet as parquet
import yaml
from scene_checks import camera_by_the_table

from psmlab.models import load_arm
from psmlab.scenarios import Endoscope, Prop, Psm, SceneFile, World, WristCamera
from psmlab.sim import Scene


class Eye(NamedTuple):
    matrix: np.ndarray
    distortion: np.ndarray
    model: str = "plumb_bob"

    def project(self, points):
        """OpenCV's pixels for (n, 3) points in the eye's frame."""
        project = cv2.fisheye.projectPoints if self.model == "equidistant" else cv2.projectPoints
        return project(points[:, None].copy(), np.zeros(3), np.zeros(3), self.matrix, self.distortion)[0][:, 0]

    def rays(self, pixels):
        """Roughly where some pixels look, by a search among OpenCV's projections."""
        x, y = np.meshgrid(*[np.tan(np.linspace(-1.05, 1.05, 300))] * 2)
        rays = np.column_stack([x.ravel(), y.ravel(), np.ones(x.size)])
        seen = self.project(rays)
        return rays[[np.linalg.norm(seen - pixel, axis=1).argmin() for pixel in pixels]]


def matrix(fx, fy, cx, cy):
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1.0]])


SIZE = (640, 480)
LEFT = Eye(matrix(520, 545, 300.5, 255.2), np.array([-0.42, 0.18, 0.004, -0.003, 0.01]))
RIGHT = Eye(matrix(530, 550, 345.1, 228.9), np.array([-0.38, 0.15, -0.002, 0.005, 0.0]))
EYES = {
    "barrel": LEFT,
    "pincushion": Eye(matrix(400, 400, 330, 230), np.array([0.35, 0.1, 0.01, 0.01])),
    "rational": Eye(
        LEFT.matrix, np.array([0.5, 0.1, 0.002, 0, 0, 0.9, 0.1, 0, 0.01, 0, -0.01, 0]), "rational_polynomial"
    ),
    "fisheye": Eye(matrix(380, 380, 322, 236), np.array([-0.03, 0.01, 0.002, 0.0]), "equidistant"),
}
R, T = cv2.Rodrigues(np.array([0.01, 0.035, -0.015]))[0], np.array([-0.0054, 0.0002, 0.0003])
"""OpenCV's extrinsics, which take a point from the left eye's frame to the right eye's."""


def rectification():
    """OpenCV's R1, R2, P1 and P2."""
    return cv2.stereoRectify(*LEFT[:2], *RIGHT[:2], SIZE, R, T[:, None], alpha=0)[:4]


def write_ros(path, eye, rotation=None, projection=None):
    def table(array):
        return dict(zip(("rows", "cols"), np.atleast_2d(array).shape, strict=True)) | {"data": array.ravel().tolist()}

    content = {"image_width": SIZE[0], "image_height": SIZE[1], "camera_name": "narrow_stereo"}
    content |= {"camera_matrix": table(eye.matrix), "distortion_model": eye.model}
    content["distortion_coefficients"] = table(eye.distortion)
    content["rectification_matrix"] = table(np.eye(3) if rotation is None else rotation)
    content["projection_matrix"] = table(np.c_[eye.matrix, np.zeros(3)] if projection is None else projection)
    Path(path).write_text(yaml.safe_dump(content, default_flow_style=None, sort_keys=False))
    return str(path)


def write_ros_pair(folder=Path()):
    r1, r2, p1, p2 = rectification()
    return [write_ros(folder / "left.yaml", LEFT, r1, p1), write_ros(folder / "right.yaml", RIGHT, r2, p2)]


def write_opencv(path, **values):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, value in values.items():
        storage.write(name, value)
    storage.release()
    return str(path)


def projection_error(camera, eye, calibration, size=SIZE):
    """The worst distance in pixels of 48 small balls, out to the corners of a picture, from where OpenCV puts them."""
    q, scope_q = np.array([0.2, -0.3, 0.15, 0.7, 0.4, -0.3, 0.2]), np.array([0.3, -0.2, 0.1, 0.5])
    optics = {"calibration": calibration, "width": size[0], "height": size[1]}
    mounting = {"center": (-0.002, 0.001, 0.02), "rotation": (5, -10, 40)}  # ahead of the fingers, which hide nothing
    wrist = WristCamera(**mounting, **optics) if camera == "wrist" else None
    scope = Endoscope(center=(0, 4, 0), rotation=(10, 20, 30), joints=scope_q, **{} if wrist else optics)
    psm = Psm(name="PSM1", center=(0.1, 0, 0.2), rotation=(0, 0, 50), start=q, wrist_camera=wrist)
    if wrist:
        pose = psm.pose @ load_arm("identified").forward_kinematics(q) @ wrist.pose
    else:
        pose = scope.pose @ camera_by_the_table(scope_q) @ np.diag([-1.0, -1, 1, 1])
        pose[:3, 3] += pose[:3, :3] @ R.T @ T / 2
        if camera == "right":
            pose = pose @ np.linalg.inv(np.r_[np.c_[R, T], [[0, 0, 0, 1]]])
    grid = np.stack(np.meshgrid(np.linspace(15, SIZE[0] - 15, 8), np.linspace(15, SIZE[1] - 15, 6)), -1).reshape(-1, 2)
    points = eye.rays(grid) * np.random.default_rng(0).uniform(0.06, 0.1, (len(grid), 1))
    balls = [
        Prop(name=f"ball {k}", shape="sphere", radius=point[2] / 90, center=at[:3], fixed=True, colour=(1, 0, 0))
        for k, (point, at) in enumerate(zip(points, np.c_[points, np.ones(len(points))] @ pose.T, strict=True))
    ]
    with Scene(SceneFile(arms=[psm], endoscope=scope, world=World(objects=balls))) as scene:
        view, labels = scene.view(camera), scene.camera.labels
    expected = (eye.project(points) + 0.5) * np.divide(size, SIZE) - 0.5
    red = np.argwhere(view.rgb[..., 0] > 2.0 * view.rgb[..., 1])[:, ::-1]
    nearest = np.linalg.norm(red[:, None] - expected, axis=2).argmin(axis=1)
    worst = 0.0
    for k, (point, pixel) in enumerate(zip(points, expected, strict=True)):
        in_mask = view.mask == labels.index(f"ball {k}")
        assert abs(np.median(view.depth[in_mask]) - point[2]) < point[2] / 60
        for found in (red[nearest == k], np.argwhere(in_mask)[:, ::-1]):
            worst = max(worst, np.linalg.norm(found.mean(axis=0) - pixel))
    return worst


def over_a_textured_plane(calibration=None):
    """A scene whose endoscope looks down at a slant on the plane z = -0.2, which fills its pictures."""
    scope = Endoscope(center=(0.5, 0, -0.02), rotation=(15, 10, 0), calibration=calibration)
    floor = {"shape": "plane", "center": (0, 0, -0.2)}
    return SceneFile(arms=[Psm(name="PSM1")], endoscope=scope, world=World(surfaces=[floor]))


def depth_errors_mm(points, left_eye):
    """How much nearer or farther than that plane some (n, 3) points are, in the frame of an eye with this 4x4 pose."""
    return 1e3 * abs(points[:, 2] * (1 - (-0.2 - left_eye[2, 3]) / (points @ left_eye[2, :3])))


def episode_table(dataset, number):
    return parquet.read_table(Path(dataset, "data"), filters=[("episode_index", "=", number)]).to_pydict()


def replay(dataset, number):
    """Give an episode's actions to a new environment. Return the tip's worst error in mm, and whether it ends alike."""
    recipe, table = json.loads(Path(dataset, "meta/psmlab.json").read_text()), episode_table(dataset, number)
    seed = parquet.read_table(Path(dataset, "meta/episodes"))["seed"][number].as_py()
    env = gymnasium.make(
        f"psmlab.envs:{recipe['task']}", **recipe["settings"] | {"cameras": (), "randomise_images": False}
    )
    env.reset(seed=seed)
    worst = 0.0
    for state, action in zip(table["observation.state"], table["action"], strict=True):
        for k, arm in enumerate(env.unwrapped.scene.arms.values()):
            tips = arm.arm.forward_kinematics(np.array([arm.state.q, state[17 * k : 17 * k + 7]]))[:, :3, 3]
            worst = max(worst, 1e3 * np.linalg.norm(tips[1] - tips[0]))
        *_, info = env.step(action)
    return worst, info["is_success"] == table["next.success"][-1]
