"""The `psmlab serve` command, which presents simulated arms on a dVRK's ROS topics."""

from contextlib import ExitStack
from typing import Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError
from .options import (
    ARM_HELP,
    NAME_HELP,
    BrowserOptions,
    Gui,
    ImperfectionOptions,
    MotionOptions,
    ToolOptions,
    WorldOptions,
    parse_assignments,
)
from .output import Result, print_message
from .scenes import RunOptions
from .setup import ConnectionOptions

_QUIRKS = (
    "Make the simulated arm differ from a stock one on dVRK 2.4. Repeatable. A PSM's settings are: "
    "version=2.2.1, 2.3.1 or 2.4 (the dVRK release to imitate); si=true (a PSM Si); clutch=START,DURATION (press the "
    "clutch START seconds into each stream of commands, for DURATION seconds) or clutch=START (press it for 2 s); "
    "tool=false (no tool); old_names=true (joint names such as outer_yaw); insertion=METRES (at the start); "
    "manual_tool_detection=true (homing waits for the tool's type); clutch_topic=both, io or none (where the clutch "
    "is published); dvrk_2_1=true (imitate dVRK 2.1); gravity_compensation=true (a gravity model is on); "
    "base_frame=X,Y,Z,R,P,Y (the base's pose: metres, then degrees about the fixed x, y and z axes). An MTM has "
    "only base_frame, and gc_file=PATH, exact or none (its gravity compensation file; by default it gets the exact "
    "torques of its model)."
)


def main(
    scene: Annotated[
        str | None,
        Argument(
            metavar="[SCENE]",
            help="A scene (arms, an endoscope and their surroundings) to simulate and publish over ROS: the built-in "
            "two-arm scene 'handover', a scene file or a scenario. Without one, a single arm is simulated, with "
            "the ROS name that --name gives.",
        ),
    ] = None,
    *,
    name: Annotated[
        str | None,
        Option(
            help=f"{NAME_HELP} Required for a PSM. An MTM's must have MTMR or MTML in it, and is just that by "
            "default. For a scene, it is an optional namespace in front of the arms' own names."
        ),
    ] = None,
    arm: Annotated[
        str | None,
        Option(
            help=f"The arm to simulate: {ARM_HELP} By default 'identified'; or 'mtmr' or 'mtml' for an MTM's name; "
            "or for a scene the arms that it specifies."
        ),
    ] = None,
    set: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="Change a parameter of the scene that is given as SCENE, as in --set seed=3. Repeat the option "
            "to change several.",
        ),
    ] = None,
    image_rate: Annotated[
        float,
        Option(
            min=0,
            max=25,
            help="The highest rate at which to publish a scene's endoscope images, in Hz, or 0 for no images.",
        ),
    ] = 10.0,
    backend: Annotated[
        str,
        Option(
            help="The physics engine: 'pybullet', 'fast' (psmlab's own), 'mujoco' or 'auto'. 'auto' starts with "
            "'pybullet', and switches to 'fast' if that cannot keep up with real time. If the world has objects "
            "to grasp, 'auto' uses 'mujoco'."
        ),
    ] = "auto",
    state_rate: Annotated[
        float,
        Option(
            help="The rate at which to publish the arm's measured state on its ROS topics, in Hz. The default of 100 "
            "Hz matches a real dVRK, and is too slow for a controller that sends joint efforts."
        ),
    ] = 100.0,
    quirk: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help=_QUIRKS)] = None,
    gui: Gui = False,
    browser: BrowserOptions,
    link: ConnectionOptions,
    tool: ToolOptions,
    imperfection_options: ImperfectionOptions,
    surroundings: WorldOptions,
) -> Result:
    """Serve a simulated arm or scene on a dVRK's ROS topics.

    Programs can then use it as they would use a real PSM or MTM. It runs in real time until you press Ctrl-C.

    Example: psmlab serve --name PSM_SIM --state-rate 500
    """
    from ..hardware import Address, Quirks, serve, serve_scene
    from ..sim.scene.backends import check_engine

    def print_event(topic: str, value: Any, who: str | None = None) -> None:
        if topic in ("error", "warning", "status"):
            print_message(f"{who or name} {topic}: {value}")

    quirks = Quirks(**parse_assignments(quirk))
    web = browser.address(gui)
    browser.check_meshes(bool(gui or web))
    if scene:
        check_engine(None if backend == "auto" else backend)
        motion = MotionOptions(set=set, world=surroundings.world, push=surroundings.push)
        plan = RunOptions(None, arm, motion=motion, tool=tool, imperfection_options=imperfection_options).plan(
            scene, 1000.0
        )
        with ExitStack() as stack:
            settings: dict[str, Any] = {"state_rate": state_rate, "image_rate": image_rate}
            if web or gui:
                from ..views import Mirror
                from ..views.scene_context import SceneContext

                mirror = Mirror(
                    plan.first.arm, plan.first.trajectory.world, web, SceneContext.of(plan), meshes=browser.meshes
                )
                settings["on_sample"] = stack.enter_context(mirror).follow
            serve_scene(plan, name or "", **vars(link), quirks=quirks, on_event=print_event, **settings)
        return Result({"arms": list(plan.experiments)}, [f"{scene} has stopped."])
    model = tool.load(arm) if arm else None
    if not name and model and not model.mechanism.takes_instrument:
        name = model.mechanism.usual_name
    if not name:
        raise InputError(
            "There is nothing to serve. Give a scene, or one arm's name as in --name PSM_SIM. To simulate "
            "the built-in two-arm scene, run `psmlab serve handover`."
        )
    if set:
        raise InputError(
            "--set changes a scene's parameters, but no scene was given. Give a scene, or leave out --set."
        )
    address = Address(name, **vars(link))
    model = model or tool.load(address.built_in_model)
    with ExitStack() as stack:
        options: dict[str, Any] = {
            "backend": backend,
            "state_rate": state_rate,
            "quirks": quirks,
            "on_event": print_event,
        }
        options["world"] = world = surroundings.build_world()
        if web or gui:
            from ..views import Mirror

            options["on_sample"] = stack.enter_context(Mirror(model, world, web, meshes=browser.meshes)).follow
        serve(address, model, imperfections=imperfection_options.imperfections(), **options)
    return Result({"name": name}, [f"{name} has stopped."])
