"""Serving a whole scene on the dVRK's topics, in real time: each PSM, the ECM, and the endoscope's images."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from ...common.arrays import Array
from ...common.errors import InputError
from ...files.log_files import Log
from ...models.maths.spatial import invert
from ...sim import Scene, ScenePlan
from ...sim.loop.interrupts import Interrupted, Interruption
from ...views.frames import object_poses
from ...views.layout import Frame, Layout
from ...views.scene_context import SceneContext
from ...views.window import Window
from ..transports import Address
from .clock import Clock
from .core.arm import STEP, Emit
from .quirks import Quirks
from .reporting import log_row
from .server import STEPS_IN_A_FRAME, Server, check_state_rate, precompile, refuse_a_second_arm
from .virtual_ecm import VirtualEcm
from .virtual_psm import VirtualPsm

_MAX_LATENESS = 0.1
"""How far the simulation may lag behind the wall clock, in seconds, before the scene's server publishes a warning."""


class ServedScene:
    """The simulated PSMs and ECM of a scene, which share one physics simulation and take the dVRK's commands.

    This class does not connect to ROS, and does not pace the simulation by the wall clock. `serve_scene` does both.
    As on a dVRK, each PSM reports its poses in the frame of the endoscope's camera.

    Args:
        plan: The description of the scene, which must have a control period of 1 ms.
        quirks: How the simulated arms differ from a standard PSM Classic on dVRK 2.4.
        emitter: A function that takes an arm's name, and returns the function that publishes that arm's events, such as
            warnings and changes of state.
        **clock: Optionally `clock=`, the clock that gives the time stamps of the arms' operating states.
    """

    def __init__(self, plan: ScenePlan, quirks: Quirks, emitter: Callable[[str], Emit], **clock: Any) -> None:
        if quirks.si or any(quirks.base_frame) or "insertion" in quirks.model_fields_set:
            raise InputError(
                "The --quirk settings 'si', 'base_frame' and 'insertion' do not apply to a scene, since the scene "
                "itself says what its arms are and where they stand. Leave those settings out."
            )
        if plan.first.dt != STEP:
            raise InputError(
                f"A served scene is controlled at {1 / STEP:g} Hz, but this scene has another control rate. Set its "
                f"control rate to {1 / STEP:g} Hz to use it with `psmlab serve`."
            )
        self.scene = scene = Scene(plan)
        self.psms = {
            name: VirtualPsm(arm.arm, None, arm.imperfections, quirks, emitter(name), in_scene=arm, name=name, **clock)
            for name, arm in scene.arms.items()
        }
        self.ecm = VirtualEcm(scene.endoscope, emitter(plan.endoscope.name), quirks=quirks, **clock)
        self._follow_the_camera()

    def step(self) -> None:
        """Step the shared simulation, and give each PSM its new state. Call this after each arm's own `step`."""
        for psm, state in zip(self.psms.values(), self.scene.step().values(), strict=True):
            _, psm.q, psm.dq, psm.effort = state
        if self.scene.endoscope.dq.any():
            self._follow_the_camera()

    def _follow_the_camera(self) -> None:
        """Update each PSM's base transform, so that it reports its poses relative to where the camera is now."""
        scene_in_camera = invert(self.scene.endoscope.pose)
        for psm, arm in zip(self.psms.values(), self.scene.arms.values(), strict=True):
            psm.base[:], psm.frame = scene_in_camera @ arm.base, self.scene.plan.endoscope.name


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
    """Serve every arm of a scene on the dVRK's topics, in real time, until interrupted.

    Each PSM and the ECM appear under their own names, and each PSM behaves as it does under `serve`. The physics is
    MuJoCo's. A PSM's poses are in the camera's frame, as on a dVRK.

    Args:
        plan: The scene, with a control rate of 1000 Hz.
        namespace: A ROS namespace to put in front of each arm's name, so that "sim" gives "sim/PSM1".
        transport: "dds" for ROS 2 with no ROS installed, or "crtk" for ROS 1 or 2 through the lab's workspace.
        domain: The ROS 2 domain ID. By default it is the environment variable ROS_DOMAIN_ID, or else 0.
        ros_python: The Python interpreter of the lab's ROS workspace. By default psmlab looks for it.
        state_rate: The rate of every periodic topic, from 1 to 1000 Hz.
        image_rate: The highest rate of the endoscope's images, up to 25 Hz. With 0 there are no images.
        quirks: How the arms differ from stock ones. `si`, `base_frame` and `insertion` cannot be set for a scene.
        on_event: A function that is called with the topic, the value and the arm's name for each event that an arm
            publishes.
        on_sample: A function that is called 25 times a second. It gets one row of the first PSM's log, the seven joint
            positions of each other PSM, and the ECM's four. Serving ends when it returns False.

    Raises:
        InputError: If a rate, a name or a quirk is not allowed, an arm of the same name is publishing already, or the
            images cannot be rendered.
        PsmlabError: If the DDS domain cannot be joined, or no ROS 1 master answers.
    """
    check_state_rate(state_rate)
    if not 0 <= image_rate <= 1 / (STEPS_IN_A_FRAME * STEP):
        raise InputError(
            f"The image rate must be from 0 to {1 / (STEPS_IN_A_FRAME * STEP):g} Hz; got {image_rate:g}. "
            "Set --image-rate, the rate of the simulated endoscope's images, within that range."
        )
    quirks = quirks or Quirks()
    ecm_name = plan.endoscope.name
    addresses = {
        name: Address(f"{namespace.rstrip('/')}/{name}".lstrip("/"), transport, domain, ros_python)
        for name in (*plan.experiments, ecm_name)
    }
    with ExitStack() as cleanup, suppress(Interrupted), Interruption():
        warm_up = ServedScene(plan, quirks, lambda name: lambda *_: None)
        precompile(next(iter(warm_up.psms.values())))
        warm_up.ecm.warm_up()
        warm_up.step()
        warm_up.scene.camera_inputs()
        for address in addresses.values():
            refuse_a_second_arm(address)
        pictures = (
            cleanup.enter_context(_start_image_process(plan, addresses[ecm_name], image_rate)) if image_rate else None
        )
        server = Server(state_rate, cleanup, on_event)
        emitters = {
            name: server.open(arm_address, quirks, "ECM" if name == ecm_name else "PSM")
            for name, arm_address in addresses.items()
        }
        served = ServedScene(plan, quirks, emitters.__getitem__)
        for name, psm in served.psms.items():
            server.add(addresses[name], psm)
        server.add(addresses[ecm_name], served.ecm)
        server.after_the_arms = served.step
        server.clock = Clock(STEP)  # simulated time starts here, after the slow setup
        first = next(iter(served.psms.values()))

        def show() -> bool:
            nonlocal pictures
            if pictures and pictures.closed:
                emitters[ecm_name](
                    "error", ("the process that draws the images has ended, so the endoscope publishes no more images")
                )
                pictures = None
            if not (pictures or on_sample):
                return True
            (q, *others), _, scope = served.scene.camera_inputs()
            row = log_row(first, server.seconds)
            if pictures:
                objects = object_poses(row, 0)
                pictures.show(Frame(q, t=server.clock.stamp, objects=objects, neighbours=(*others,), endoscope_q=scope))
            return on_sample is None or on_sample(row, others, scope)

        warning = (
            "the simulation cannot keep time with the wall clock; free a CPU core, or lower --state-rate or "
            "--image-rate"
        )
        server.run(show, _MAX_LATENESS, lambda: first.states.warn(warning))


def _start_image_process(plan: ScenePlan, address: Address, rate: float) -> Window:
    """Start the process that publishes the endoscope's images under the ECM's `address`, at up to `rate` Hz."""
    layout = Layout(plan.first.arm, world=plan.first.trajectory.world, scene_context=SceneContext.of(plan))
    try:
        return Window(layout, view=(f"{__package__}.pictures", (address, rate)))
    except InputError as error:
        raise InputError(
            f"The endoscope has no images. {error} To serve the arms without images, add --image-rate 0."
        ) from None
