"""Rendering and publishing a served endoscope's images, in a process of their own so that the arms keep time."""

import os
from typing import Any

import numpy as np

from ...models.maths.spatial import invert
from ...scenarios import Endoscope
from ...scenarios.cart.rectification import rectify
from ...sim.scene.camera import Camera
from ...sim.scene.renderer import EYES
from ...views.frames import loose_object_poses
from ...views.layout import Frame, Layout
from ...views.window import run_view_process
from ..transports import Address
from ..transports.topics import LABELS, TF, CameraInfo, Stamped, Transform, topics_with_role


class ImagePublisher:
    """A renderer that publishes the simulated endoscope's images on ROS topics, while they have subscribers.

    It has the interface of psmlab's viewer windows, but no sliders or buttons. `layout` describes the scene. `settings`
    is a pair: the address of the endoscope's arm (the ECM), and the highest rate of images in Hz.
    """

    greeting = ""
    """The text to show the user when a viewer's window opens. It is empty, because this class has no window."""

    def __init__(self, layout: Layout, settings: tuple[Address, float]) -> None:
        address, rate = settings
        arms = [(layout.arm, np.eye(4)), *layout.scene_context.neighbours]
        self._endoscope = layout.scene_context.endoscope
        assert self._endoscope
        self._camera = Camera(dict(zip(layout.scene_context.names, arms, strict=True)), layout.world, self._endoscope)
        self._world = layout.world
        self._eyes = _optical_frames(self._endoscope)
        left, right = stereo_info(self._endoscope)
        self._infos = {"left": left, "right": right, "depth": left, "mask": left}
        self._transport = address.open()
        self._period = 1 / rate
        self._due = self._sent = self._tf_sent = 0.0
        for topic in (*topics_with_role("picture"), LABELS, TF):
            self._transport.advertise(topic)
        self._transport.publish(LABELS, "\n".join(self._camera.labels))

    def controls(self) -> tuple[list[float], list[str]]:
        """Return two empty lists, because this image publisher has no window and so takes no input from the user.

        psmlab's viewer windows have a method of the same name, which returns their sliders' values and button presses.
        """
        return [], []

    def draw(self, frame: Frame) -> None:
        """Render the scene in the state `frame`, and publish the images on those topics that have subscribers.

        The eyes' frames go to tf first, as from a camera's driver. No image is published if the image rate would be
        exceeded, or if a frame with the same time stamp has been published already.
        """
        stamp = frame.t or 0.0
        if stamp > self._tf_sent:
            self._tf_sent = stamp
            self._transport.publish(TF, [eye._replace(stamp=stamp) for eye in self._eyes])
        if stamp < self._due or stamp == self._sent or frame.endoscope_q is None:
            return
        self._due = (stamp // self._period + 1) * self._period
        self._sent = stamp
        subscribed = [*filter(self._transport.has_listener, topics_with_role("picture"))]
        moment = [frame.q, *frame.neighbours], loose_object_poses(self._world, frame.objects), frame.endoscope_q
        images = {topic.partition("/")[0] for topic in subscribed if topic.endswith("image_raw")}
        eyes = {"right": False} if "right" in images else {}
        if images - {"right"}:
            eyes["left"] = bool(images & {"depth", "mask"})
        views = self._camera.views(eyes, *moment)
        for topic in subscribed:
            name, _, kind = topic.partition("/")
            info = self._infos[name]
            if kind == "camera_info":
                self._transport.publish(topic, info._replace(stamp=stamp))
            elif kind == "image_raw":
                pixels: Any = views[name].rgb if name in views else getattr(views["left"], name)
                self._transport.publish(topic, Stamped(stamp, pixels, info.frame))


def stereo_info(endoscope: Endoscope) -> list[CameraInfo]:
    """Return the `CameraInfo` of the left and the right eye, with no time stamp.

    Both name the left eye's frame, as ROS requires of a stereo pair.
    """
    left, right = _optical_frames(endoscope)
    right_in_left = invert(left.pose) @ right.pose
    shifts = (0.0, float(np.linalg.norm(right_in_left[:3, 3])))
    return [
        CameraInfo(
            stamp=0.0,
            frame=left.child,
            width=lens.width,
            height=lens.height,
            intrinsics=lens.intrinsics,
            shift=shift,
            distortion_model=lens.distortion_model,
            distortion=lens.distortion,
            rectification=np.array(lens.rectification),
            rectified_intrinsics=np.array(lens.rectified_matrix),
        )
        for lens, shift in zip(rectify(endoscope.lenses, right_in_left), shifts, strict=True)
    ]


def _optical_frames(endoscope: Endoscope) -> list[Transform]:
    """Return the transforms from the camera's frame to the left and the right eye's, with no time stamp."""
    eyes = zip(EYES, endoscope.eyes_in_camera, strict=True)
    return [Transform(0.0, pose, endoscope.name, f"{endoscope.name}_{side}") for side, pose in eyes]


def main() -> None:
    """Run the process that renders and publishes the simulated endoscope's images, at a low CPU priority."""
    os.nice(10)
    run_view_process(ImagePublisher, rate=60)
