"""Benchmarks of the cameras, and of recording demonstrations."""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import tostring

import numpy as np
import psutil
from timing import PSMLAB, Row, listed

from psmlab.envs import record_demonstrations
from psmlab.models.maths.spatial import quaternion_from_rotation
from psmlab.sim.scene.picture_model import picture_model
from psmlab.sim.scene.renderer import _open_gl

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from camera_checks import EYES, LEFT, RIGHT, projection_error, replay, write_ros, write_ros_pair
from scene_checks import TASKS, make


def distorted_pictures():
    """Compare the places of balls in rendered pictures with OpenCV's projections of their centres."""
    with tempfile.TemporaryDirectory() as folder:
        pair = write_ros_pair(Path(folder))
        eyes = [projection_error("left", LEFT, pair), projection_error("right", RIGHT, pair)]
        wrists = [projection_error("wrist", eye, write_ros(Path(folder, "w.yaml"), eye)) for eye in EYES.values()]
    yield Row("Largest error in pixels: left eye, right eye", listed(eyes, ".2f"), "< 1", max(eyes) < 1)
    yield Row(f"The same for a wrist camera: {', '.join(EYES)}", listed(wrists, ".2f"), "< 1", max(wrists) < 1)


class BareRenderer:
    """MuJoCo alone, drawing the left eye's picture of an environment's scene."""

    def __init__(self, env, size):
        import mujoco

        self.mujoco, self.env, plan = mujoco, env, env.scene.plan
        self.scope = plan.endoscope.replace(width=size, height=size)
        self.arms = [(experiment.arm, plan.bases[name]) for name, experiment in plan.experiments.items()]
        xml = picture_model(self.arms, plan.world, self.scope, [self.scope.lens], None)
        self.model = mujoco.MjModel.from_xml_string(tostring(xml))
        self.data, self.scene = mujoco.MjData(self.model), mujoco.MjvScene(self.model, self.model.ngeom)
        self.camera, self.options = mujoco.MjvCamera(), mujoco.MjvOption()
        self.camera.type, self.camera.fixedcamid = mujoco.mjtCamera.mjCAMERA_FIXED, 0
        self.gl, self.context = _open_gl(mujoco, self.model)
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self.context)
        self.viewport, self.pixels = mujoco.MjrRect(0, 0, size, size), np.empty((size, size, 3), np.uint8)

    def seconds(self):
        """Pose the model as the environment's scene is now, and return the time of the rendering alone."""
        joints, objects, scope_q = self.env.scene.camera_inputs()
        links = [base @ arm.link_poses(q) for (arm, base), q in zip(self.arms, joints, strict=True)]
        poses = np.concatenate([*links, objects, self.scope.eyes(scope_q)[:1] @ np.diag([1.0, -1, -1, 1])])
        self.data.mocap_pos[:] = poses[:, :3, 3]
        self.data.mocap_quat[:] = np.roll(quaternion_from_rotation(poses[:, :3, :3]), 1, axis=1)
        self.mujoco.mj_kinematics(self.model, self.data)
        self.mujoco.mj_camlight(self.model, self.data)
        began, everything = time.perf_counter(), self.mujoco.mjtCatBit.mjCAT_ALL
        self.mujoco.mjv_updateScene(self.model, self.data, self.options, None, self.camera, everything, self.scene)
        self.mujoco.mjr_render(self.viewport, self.scene, self.context)
        self.mujoco.mjr_readPixels(self.pixels, None, self.viewport, self.context)
        return time.perf_counter() - began

    def close(self):
        """Free the OpenGL context."""
        self.context.free()
        self.gl.free()


def step_with_an_image():
    """Time an oracle's steps with one image, taking turns with the same steps without it and with a bare render."""
    for task in ("NeedlePick", "PegTransfer"):
        seeing, blind = make(task, cameras=("left",), image_size=224).unwrapped, make(task).unwrapped
        times = []
        with ThreadPoolExecutor(1) as thread:  # which keeps the bare renderer's OpenGL context
            for seed in range(4):
                seeing.reset(seed=seed), blind.reset(seed=seed)
                bare = thread.submit(BareRenderer, seeing, 224).result()
                for _ in range(40):
                    action, began = blind.oracle(), time.perf_counter()
                    picture = seeing.step(action)[0]["left"]
                    middle = time.perf_counter()
                    blind.step(action)
                    times.append((middle - began, time.perf_counter() - middle, thread.submit(bare.seconds).result()))
                assert np.array_equal(bare.pixels[::-1], picture)
                thread.submit(bare.close).result()
        whole, state, render = 1e3 * np.median(times, axis=0)
        what = f"A step of {task} with a 224 x 224 image, over the bare render plus the step without it"
        ratio = whole / (state + render)
        yield Row(what, f"{ratio:.2f}: {whole:.1f} ms against {render:.1f} + {state:.1f}", "<= 1.2", ratio <= 1.2)


def replayed_episodes():
    """Replay the actions of five recorded episodes of each task, with their seeds."""
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for task in TASKS:
            record_demonstrations(task, Path(folder, task), 5, cameras=("wrist",), image_size=32, cables="berkeley")
            results += [replay(Path(folder, task), number) for number in range(5)]
    errors, alike = zip(*results, strict=True)
    yield Row("Replayed episodes with the same outcome", f"{sum(alike)} of {len(alike)}", "all", all(alike))
    yield Row("Largest error of their tips", f"{max(errors):.1e} mm", "< 0.01 mm", max(errors) < 0.01)


def recording_at_scale():
    """Time `psmlab record` on one worker and on two, and measure its memory for ten times the episodes."""
    command = [*PSMLAB, "record", "PegTransfer-v0", "--out", "dataset", "--episodes"]
    seconds = {}
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            subprocess.run([*command, "20", "--workers", str(workers)], cwd=folder, capture_output=True, check=True)
            seconds[workers] = time.perf_counter() - began
    speed_up = seconds[1] / seconds[2]
    measured = f"{speed_up:.2f}x: {seconds[2]:.0f} s against {seconds[1]:.0f} s"
    yield Row("Recording 20 episodes on two workers, against one", measured, ">= 1.7x", speed_up >= 1.7)
    few, many = (peak_of_all_processes([*command, str(episodes)]) for episodes in (4, 40))
    what = "Peak memory of all processes for 40 episodes, over that for 4"
    yield Row(what, f"{many / few:.2f} of {few:.2f} GB", "< 1.2", many / few < 1.2)


def peak_of_all_processes(command):
    """Run a command in a new folder, and return the peak of its own and all its children's resident memory, in GB."""
    peak = 0
    with tempfile.TemporaryDirectory() as folder:
        process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                # A child that has just been forked still counts its parent's memory, so leave out the youngest.
                family = [one for one in (process, *process.children(True)) if time.time() - one.create_time() > 1]
                peak = max(peak, sum(one.memory_info().rss for one in family))
            time.sleep(0.1)
    assert process.returncode == 0
    return peak / 1e9


BENCHMARKS = (distorted_pictures, step_with_an_image, replayed_episodes, recording_at_scale)
