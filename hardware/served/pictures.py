"""Rendering and publishing a served endoscope's images, in a process of their own so that the arms keep time."""

import os
from typing import Any

import numpy as np

from ...sim.scene.camera import Camera
from ...views.frames import loose_object_poses
from ...views.layout import Frame, Layout
from ...views.window import run_view_process
from ..transports import Address
from ..transports.topics import LABELS, Stamped, topics_with_role
from .camera_info import stereo_info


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
        left, right = stereo_info(self._endoscope)
        self._infos = {"left": left, "right": right, "depth": left, "mask": left}
        self._transport = address.open()
        self._period = 1 / rate
        self._due = self._sent = 0.0
        for topic in (*topics_with_role("picture"), LABELS):
            self._transport.advertise(topic)
        self._transport.publish(LABELS, "\n".join(self._camera.labels))

    def controls(self) -> tuple[list[float], list[str]]:
        """Return two empty lists, because this image publisher has no window and so takes no input from the user.

        psmlab's viewer windows have a method of the same name, which returns their sliders' values and button presses.
        """
        return [], []

    def draw(self, frame: Frame) -> None:
        """Render the scene in the state `frame`, and publish the images on those topics that have subscribers.

        Nothing is published if the image rate would be exceeded, or if a frame with the same time stamp has been
        published already.
        """
        stamp = frame.t or 0.0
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


def main() -> None:
    """Run the process that renders and publishes the simulated endoscope's images, at a low CPU priority."""
    os.nice(10)
    run_view_process(ImagePublisher, rate=60)
