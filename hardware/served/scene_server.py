"""A whole scene on a dVRK's topics, in real time: each PSM, the ECM, and the endoscope's images."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from ...common.arrays import Array
from ...common.errors import InputError
from ...files.log_files import Log
from ...models.maths.spatial import invert
from ...sim import Scene, ScenePlan
from ...sim.loop.signals import Interrupted, Interruption
from ...views.company import Company
from ...views.frames import object_poses
from ...views.layout import Frame, Layout
from ...views.window import Window
from ..transports import Address
from .clock import Clock
from .quirks import Quirks
from .reporting import log_row
from .server import STEPS_IN_A_FRAME, Emit, Server, check_state_rate, compiled, refuse_a_second_arm
from .virtual_ecm import VirtualEcm
from .virtual_psm import STEP, VirtualPsm

_SLOW = 0.1


class ServedScene:
    """The arms' logic, which knows no transport and no clock. A PSM's poses are in the camera's frame, as on a dVRK."""

    def __init__(self, plan: ScenePlan, quirks: Quirks, emitter: Callable[[str], Emit], **clock: Any) -> None:
        if quirks.si or any(quirks.base_frame) or "insertion" in quirks.model_fields_set:
            raise InputError(
                "A scene says itself what its arms are, and where. So si, base_frame and insertion are not for it."
            )
        if plan.first.dt != STEP:
            raise InputError(f"A served scene is controlled at {1 / STEP:g} Hz.")
        self.scene = scene = Scene(plan)
        self.psms = {
            name: VirtualPsm(arm.arm, None, arm.imperfections, quirks, emitter(name), in_scene=arm, name=name, **clock)
            for name, arm in scene.arms.items()
        }
        self.ecm = VirtualEcm(scene.endoscope, emitter(plan.endoscope.name), quirks=quirks, **clock)
        self._follow_the_camera()

    def step(self) -> None:
        """After each arm's own step."""
        for psm, state in zip(self.psms.values(), self.scene.step().values(), strict=True):
            _, psm.q, psm.dq, psm.effort = state
        if self.scene.endoscope.dq.any():
            self._follow_the_camera()

    def _follow_the_camera(self) -> None:
        into = invert(self.scene.endoscope.pose)
        for psm, arm in zip(self.psms.values(), self.scene.arms.values(), strict=True):
            psm.base[:], psm.frame = into @ arm.base, self.scene.plan.endoscope.name


def serve_scene(
    plan: ScenePlan,
    namespace: str = "",
    transport: str = "dds",
    domain: int | None = None,
    ros_python: str | None = None,
    *,
    state_rate: float = 100.0,
    image_rate: float = 10.0,
    quirks: Quirks | None = None,
    on_event: Callable[[str, Any, str], None] = lambda topic, value, arm: None,
    on_sample: Callable[[Log, Sequence[Array], Array], bool] | None = None,
) -> None:
    """`serve`, for every arm of a scene, each under its own name in the `namespace`.

    `on_sample` gets a row of the first arm's log, and the joints of the other arms and of the ECM.
    """
    check_state_rate(state_rate)
    if not 0 <= image_rate <= 1 / (STEPS_IN_A_FRAME * STEP):
        raise InputError(f"The image rate must be from 0 to {1 / (STEPS_IN_A_FRAME * STEP):g} Hz; got {image_rate:g}.")
    quirks, eye = quirks or Quirks(), plan.endoscope.name
    addresses = {
        name: Address(f"{namespace.rstrip('/')}/{name}".lstrip("/"), transport, domain, ros_python)
        for name in (*plan.experiments, eye)
    }
    with ExitStack() as cleanup, suppress(Interrupted), Interruption():
        stand_in = ServedScene(plan, quirks, lambda name: lambda *_: None)
        compiled(next(iter(stand_in.psms.values())))
        stand_in.step()
        stand_in.scene.moment()
        for address in addresses.values():
            refuse_a_second_arm(address)
        pictures = cleanup.enter_context(_pictures(plan, addresses[eye], image_rate)) if image_rate else None
        server = Server(state_rate, cleanup, on_event)
        emitters = {name: server.open(at, VirtualEcm if name == eye else quirks) for name, at in addresses.items()}
        served = ServedScene(plan, quirks, emitters.__getitem__)
        for name, psm in served.psms.items():
            server.add(addresses[name], psm)
        server.add(addresses[eye], served.ecm)
        server.after_the_arms = served.step
        server.clock = Clock(STEP)  # the time begins now
        first = next(iter(served.psms.values()))

        def show() -> bool:
            nonlocal pictures
            if pictures and pictures.closed:
                emitters[eye]("error", "the process that draws the images has ended, so there are no more")
                pictures = None
            if not (pictures or on_sample):
                return True
            (q, *others), _, scope = served.scene.moment()
            row = log_row(first, server.seconds)
            if pictures:
                objects = object_poses(row, 0)
                pictures.show(Frame(q, t=server.clock.stamp, objects=objects, neighbours=(*others,), scope=scope))
            return on_sample is None or on_sample(row, others, scope)

        warning = "the simulation cannot keep time; free a core, or lower --state-rate or --image-rate"
        server.run(show, _SLOW, lambda: first.states.warn(warning))


def _pictures(plan: ScenePlan, address: Address, rate: float) -> Window:
    layout = Layout(plan.first.arm, world=plan.first.trajectory.world, company=Company.of(plan))
    try:
        return Window(layout, view=(f"{__package__}.pictures", (address, rate)))
    except InputError as error:
        raise InputError(
            f"The endoscope has no images. {error} To serve the arms without images, add --image-rate 0."
        ) from None
