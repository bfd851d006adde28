"""A lab's own calibration, the wrist camera, and what they render, against OpenCV."""

import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
from camera_checks import (
    EYES,
    LEFT,
    RIGHT,
    SIZE,
    Eye,
    R,
    T,
    projection_error,
    rectification,
    write_opencv,
    write_ros,
    write_ros_pair,
)
from numpy.testing import assert_allclose

from psmlab.common.errors import InputError
from psmlab.scenarios import Endoscope, Lens, Psm, SceneFile, WristCamera, load_scene
from psmlab.sim import Scene, load_scene_run
from support import SAMPLES

STEREO = {"M1": LEFT.matrix, "D1": LEFT.distortion, "M2": RIGHT.matrix, "D2": RIGHT.distortion}
SIZES = {"image_width": 640, "image_height": 480}


def lens_of(eye):
    return Lens(width=640, height=480, camera_matrix=eye.matrix, distortion=eye.distortion, distortion_model=eye.model)


@pytest.mark.parametrize("eye", EYES.values(), ids=EYES)
def test_a_lens_projects_as_opencv_does_and_every_pixel_has_its_ray(eye):
    pixels = np.random.default_rng(0).uniform((0, 0), SIZE, (2000, 2))
    rays = lens_of(eye).rays(pixels)
    assert_allclose(eye.project(rays), pixels, atol=1e-3)
    assert_allclose(lens_of(eye).project(2 * rays), eye.project(rays), atol=1e-9)


def test_nothing_is_seen_where_the_distortion_turns_back():
    folded = Eye(LEFT.matrix, np.array([-0.5, 0, 0, 0]))
    far_aside = np.array([[1.3, 0, 1.0]])
    assert 0 < folded.project(far_aside)[0, 0] < 640 and np.isnan(lens_of(folded).project(far_aside)).all()
    with Scene("needle-pick") as plain:
        file = plain.plan.file.replace(endoscope=plain.plan.endoscope.replace(calibration=write_ros("f.yaml", folded)))
    with Scene(file) as scene:
        seen = scene.render()
    assert not seen.left[0, 0].any() and seen.depth[0, 0] == np.inf and seen.left[240, 320].any()


@pytest.mark.parametrize(
    ("camera", "eye", "size"), [("left", LEFT, SIZE), ("right", RIGHT, SIZE), ("right", RIGHT, (300, 400))]
)
def test_each_eye_shows_points_where_opencv_puts_them(camera, eye, size):
    assert projection_error(camera, eye, write_ros_pair(), size) < 1


@pytest.mark.parametrize("eye", EYES.values(), ids=EYES)
def test_a_wrist_camera_shows_points_where_opencv_puts_them(eye):
    assert projection_error("wrist", eye, write_ros("wrist.yaml", eye)) < 1


def echoed_pair():
    """As `rostopic echo` and `ros2 topic echo` print a CameraInfo."""
    r1, r2, p1, p2 = rectification()
    for name, keys, arrays in (("l.yaml", "DKRP", (*LEFT[1::-1], r1, p1)), ("r.yaml", "dkrp", (*RIGHT[1::-1], r2, p2))):
        lines = [f"{key}: {array.ravel().tolist()}" for key, array in zip(keys, arrays, strict=True)]
        Path(name).write_text("\n".join(["header:", "  frame_id: ''", "height: 480", "width: 640", *lines, "---", ""]))
    return {"calibration": ["l.yaml", "r.yaml"]}


def opencv_sample():
    """The two files of OpenCV's stereo_calib, which have no size."""
    rectified = dict(zip(("R1", "R2", "P1", "P2"), rectification(), strict=True))
    files = [write_opencv("intrinsics.yml", **STEREO), write_opencv("extrinsics.yml", R=R, T=T, **rectified)]
    return {"calibration": files, "width": 640, "height": 480}


def saved_by_numpy():
    eyes = {"mtx_left": LEFT.matrix, "dist_left": LEFT.distortion, "mtxR": RIGHT.matrix, "distR": RIGHT.distortion}
    np.savez("stereo.npz", **eyes, R=cv2.Rodrigues(R)[0], T=1e3 * T, image_size=SIZE)
    return {"calibration": "stereo.npz", "calibration_units": "mm"}


def counted_from_zero():
    eyes = {"K0": LEFT.matrix, "D0": LEFT.distortion, "K1": RIGHT.matrix, "D1": RIGHT.distortion}
    return {"calibration": write_opencv("stereo.yml", **eyes, **SIZES, R=R, T=T, p2=0.003)}


def in_one_file(suffix):
    return lambda: {"calibration": write_opencv(f"stereo.{suffix}", **STEREO, **SIZES, R=R, T=T)}


@pytest.mark.parametrize(
    "save",
    [
        lambda: {"calibration": write_ros_pair()},
        echoed_pair,
        opencv_sample,
        saved_by_numpy,
        counted_from_zero,
        *map(in_one_file, ("yaml", "xml", "json")),
    ],
)
def test_every_way_of_saving_a_pair_gives_the_same_cameras(save):
    scope = Endoscope(**save())
    for lens, eye in zip(scope.lenses, (LEFT, RIGHT), strict=True):
        assert (lens.width, lens.height) == SIZE
        assert_allclose([*lens.intrinsics.ravel(), *lens.distortion], [*eye.matrix.ravel(), *eye.distortion])
    left, right = scope.eyes()
    assert_allclose((np.linalg.inv(right) @ left)[:3], np.c_[R, T], atol=1e-9)
    assert_allclose((left + right)[:3, 3] / 2, scope.camera()[:3, 3], atol=1e-12)


def test_one_file_serves_both_eyes_and_brings_its_size():
    text = Path(
        write_opencv("one.yaml", camera_matrix=2 * LEFT.matrix - np.diag([0, 0, 1]), dist=LEFT.distortion)
    ).read_text()
    Path("one.yaml").write_text("%YAML:1.0\n" + text.partition("\n")[2] + "image_width: 1280\nimage_height: 960\n")
    changed = load_scene("handover", endoscope={"calibration": "one.yaml", "baseline": 0.004}).endoscope
    for scope in (changed, Endoscope(baseline=0.004).replace(calibration="one.yaml")):
        assert (scope.width, scope.height, scope.intrinsics[0, 0]) == (1280, 960, 1040)
        assert scope.lenses[0] == scope.lenses[1]
        assert_allclose(np.linalg.solve(*scope.eyes())[:3], np.c_[np.eye(3), (0.004, 0, 0)], atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"T": 1e3 * T}, "calibration_units"),
        ({"T": T / 1e3}, "only 0.00541 mm apart"),
        ({"T": -T}, "left eye comes first"),
        ({"R": 2 * R}, "not a rigid pose"),
        ({"T": None}, "translation is missing"),
        ({"M1": LEFT.matrix.T.copy()}, "transpose"),
        ({"M2": np.zeros((3, 3))}, "not calibrated"),
        ({"D1": np.ones(6)}, "has 6 numbers"),
        ({"D1": np.ones(14)}, "tilted sensor"),
        ({"D2": np.full(5, np.nan)}, "distortion"),
        ({"image_width": 200}, "principal point"),
        ({"image_width": None, "image_height": None}, "Give `width` and `height`"),
        ({"distortion_model": "double_sphere"}, "equidistant"),
    ],
)
def test_a_wrong_calibration_is_refused_with_its_cause(changes, message):
    values = {key: value for key, value in (STEREO | SIZES | {"R": R, "T": T} | changes).items() if value is not None}
    with pytest.raises(InputError, match=f"bad.yaml.*{message}"):
        Endoscope(calibration=write_opencv("bad.yaml", **values))


def test_wrong_files_are_refused():
    pair = write_ros_pair()
    Path("other.json").write_text(json.dumps({"arms": []}))
    for calibration, message in (
        (pair[::-1], "left eye comes first"),
        ([*pair, pair[0]], "third camera"),
        ("other.json", "not a camera's calibration"),
        ("missing.yaml", "no file missing.yaml"),
        (3, "must be the path"),
    ):
        with pytest.raises(InputError, match=message):
            Endoscope(calibration=calibration)
    with pytest.raises(InputError, match="one eye"):
        WristCamera(calibration=pair)


def test_a_scene_file_finds_its_calibrations_and_a_run_keeps_their_numbers(psmlab):
    shutil.copytree(SAMPLES / "scene-3", "lab")
    with Scene("lab/cameras.toml") as scene:
        assert_allclose(scene.render().intrinsics, LEFT.matrix)
        assert scene.view("wrist").rgb.shape == (120, 160, 3)
    file = load_scene("lab/cameras.toml")
    psmlab("run", "lab/cameras.toml", "--out", "r", "--no-report")
    shutil.rmtree("lab")
    psmlab("export", "r", "--out", "again.toml")
    for again in (load_scene_run("r").file, load_scene("again.toml")):
        assert (again.endoscope, again.arms[0].wrist_camera) == (file.endoscope, file.arms[0].wrist_camera)


def test_the_default_wrist_camera_sees_the_fingers_and_one_on_the_shaft_ignores_the_wrist(identified):
    straight, bent = np.array([[0.1, 0.2, 0.15, 0.5, 0, 0, 0.5], [0.1, 0.2, 0.15, 0.5, 0.6, -0.4, 0.5]])
    with Scene(SceneFile(arms=[Psm(name="PSM1", start=bent)])) as scene:
        view = scene.view("wrist")
        with pytest.raises(InputError, match="Known: left, right, wrist, PSM1_wrist"):
            scene.view("PSM2_wrist")
    x, y = view.lens.project((np.linalg.inv(view.pose) @ (*identified.fingertips(bent), 1))[:3])
    assert abs(x - 319.5) < 1 and 240 < y < 320 and (view.mask[round(y) + 15 :] == 1).mean() > 0.05
    on_shaft = WristCamera(mount="shaft").pose_in_base(identified, bent)
    assert_allclose(on_shaft, WristCamera().pose_in_base(identified, straight))
