"""A served endoscope's images. They are drawn and sent by a process of their own, so the arms keep time."""

import os

import numpy as np

from ...sim.scene.camera import Camera
from ...views.frames import poses_in
from ...views.layout import Frame, Layout
from ...views.window import answer_window
from ..transports import Address
from ..transports.topics import LABELS, Lens, Stamped, with_role


class Pictures:
    """A view that nobody steers. It draws only while somebody listens."""

    greeting = ""

    def __init__(self, layout: Layout, settings: tuple[Address, float]) -> None:
        address, rate = settings
        arms, self._endoscope = [(layout.arm, np.eye(4)), *layout.company.neighbours], layout.company.endoscope
        assert self._endoscope
        self._camera = Camera(dict(zip(layout.company.names, arms, strict=True)), layout.world, self._endoscope)
        self._world, self._transport, self._period = layout.world, address.open(), 1 / rate
        self._due = self._sent = 0.0
        for topic in (*with_role("picture"), LABELS):
            self._transport.advertise(topic)
        self._transport.publish(LABELS, "\n".join(self._camera.labels))

    def controls(self) -> tuple[list[float], list[str]]:
        return [], []

    def draw(self, frame: Frame) -> None:
        """Each moment is sent once at most."""
        scope, stamp = self._camera.endoscope, frame.t or 0.0
        if stamp < self._due or stamp == self._sent or frame.scope is None:
            return
        self._due, self._sent = (stamp // self._period + 1) * self._period, stamp
        heard = [*filter(self._transport.has_listener, with_role("picture"))]
        moment = [frame.q, *frame.neighbours], poses_in(self._world, frame.objects), frame.scope
        images = {topic.partition("/")[0] for topic in heard if topic.endswith("image_raw")}
        found = self._camera.images(*moment)._asdict() if images - {"left"} else {}
        found = found or {name: self._camera.picture(*moment) for name in images}
        for topic in heard:
            name, _, what = topic.partition("/")
            eye = f"{scope.name}_{'right' if name == 'right' else 'left'}"
            if what == "camera_info":
                lens = Lens(stamp, eye, scope.width, scope.height, scope.intrinsics, scope.baseline * (name == "right"))
                self._transport.publish(topic, lens)
            elif what == "image_raw":
                self._transport.publish(topic, Stamped(stamp, found[name], eye))


def main() -> None:
    os.nice(10)
    answer_window(Pictures, rate=60)
