"""What the views show of an MTM, and what they refuse. test_scenes.py drives one by hand."""

import numpy as np
import pytest
from PIL import Image

from psmlab.analysis import save_run
from psmlab.common.errors import InputError
from psmlab.models import load_arm
from psmlab.scenarios import Circle, Line
from psmlab.sim import Experiment, run
from psmlab.sim.plant.bullet import Client
from psmlab.views import view
from psmlab.views.bullet.scene import Scene
from psmlab.views.frames import Playback
from psmlab.views.gain_sliders import gain_sliders
from psmlab.views.shapes import RCM_COLOUR, Camera, arm_shapes, link_poses


@pytest.fixture(scope="module")
def circle():
    return run(Circle(duration=4), "ik", arm="mtmr", backend="fast", check=True)


def test_every_link_is_drawn_and_in_sight_and_there_is_no_rcm(mtm):
    shapes, q = arm_shapes(mtm), np.array(mtm.mechanism.home)
    assert {link for link, _ in shapes} == {"base", "tip", *mtm.mechanism.link_names}
    assert ("base", RCM_COLOUR) not in shapes
    camera, poses = Camera.on_motion(mtm, q[None], 40.0, aspect=1.0), link_poses(mtm, q)
    corners = [
        mesh[:, :, 0].reshape(-1, 3) @ poses[link][:3, :3].T + poses[link][:3, 3] for (link, _), mesh in shapes.items()
    ]
    seen = (np.vstack(corners) - camera.position) @ camera.axes.T
    assert 0.85 < abs(seen[:, :2] / seen[:, 2:]).max() / np.tan(np.radians(20)) < 1


def test_pybullet_draws_each_link_where_our_kinematics_has_it(mtm):
    scene, q = Scene(mtm, Client()), [0.2, 0.3, -0.6, 0.5, 0.4, -0.3, 1]
    scene.pose(q)
    for link, pose in zip(mtm.mechanism.links, mtm.link_poses(q), strict=True):
        state = scene.client.getLinkState(scene.body, scene.joints[link.joint], computeForwardKinematics=True)
        assert state[4] == pytest.approx(pose[:3, 3], abs=1e-6)
    scene.client.close()


def test_view_has_a_slider_in_degrees_for_each_joint(monkeypatch):
    class OneFrame:
        def __init__(self, layout, web):
            self.sliders, self.closed = [slider.start for slider in layout.sliders], False
            shown.append(layout)

        def show(self, frame):
            self.closed = True
            shown.append(frame)

        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

    shown, arm = [], load_arm("mtml")
    monkeypatch.setattr("psmlab.views.viewers.Window", OneFrame)
    view(arm)
    layout, frame = shown
    assert [slider.label for slider in layout.sliders] == [f"{name} (deg)" for name in arm.mechanism.joint_names]
    assert layout.sliders[0][1:3] == pytest.approx((-40, 65), abs=0.01)
    assert frame.q == pytest.approx(arm.mechanism.home) and "RCM" not in frame.lines[0]


def test_the_plots_the_status_and_the_gains_name_the_mtms_joints(circle):
    names, playback = circle.arm.mechanism.joint_names, Playback(circle)
    assert tuple(playback.plots[-1].curves) == names and "wrist_platform" in playback.frame(1.0).lines[3]
    labels = [slider.label for slider in gain_sliders(Experiment.of(Line(duration=2), "pid", arm="mtmr"))]
    assert "kp elbow_pitch (N m/rad)" in labels and not any("jaw" in label for label in labels)


def test_a_video_shows_the_handle_and_its_trail_but_not_through_an_endoscope(psmlab, circle):
    save_run(circle, "r", report=False)
    assert "only to a PSM" in psmlab("replay", "r", "--video", "r.gif", "--endoscope", expect=2).err
    psmlab("replay", "r", "--video", "r.gif", "--speed", 50)
    with Image.open("r.gif") as video:
        video.seek(video.n_frames - 1)
        red, green, blue = np.asarray(video.convert("RGB"), int)[:, 480:].T
    assert ((red > 170) & (abs(green - 0.47 * red) < 15) & (blue < 40)).sum() > 100  # the trail
    assert ((blue > 80) & (red < 0.3 * blue)).sum() > 100  # the finger pads


def test_an_mtms_run_is_not_laid_over_a_psms(circle):
    with pytest.raises(InputError, match="One run is of an MTM and the other of a PSM"):
        Playback(circle, run(Line(duration=2), "ik", backend="fast"))
