from contextlib import ExitStack
from typing import Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError
from .options import ARM, NAME, Browser, Flaws, Gui, Motion, Surroundings, Tool, assignments
from .output import Result, say
from .scenes import Asked
from .setup import Link

_QUIRKS = (
    "version=2.2.1, 2.3.1 or 2.4; si=true; clutch=SECONDS (into each stream); tool=false; old_names=true; "
    "insertion=METRES (at the start); manual_tool_detection=true; clutch_topic=both, io or none; "
    "dvrk_2_1=true; gravity_compensation=true; or base_frame=X,Y,Z,R,P,Y"
)


def main(
    scene: Annotated[
        str | None,
        Argument(metavar="[SCENE]", help="handover, a scene file or a scenario: all its arms, and an endoscope."),
    ] = None,
    *,
    name: Annotated[str | None, Option(help=f"{NAME} For a scene: a namespace in front of its arms' names.")] = None,
    arm: Annotated[str | None, Option(help=f"The arm: {ARM} By default identified, or the scene's.")] = None,
    set: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Set a scene's parameter: --set seed=3.")] = None,
    image_rate: Annotated[float, Option(min=0, max=25, help="Hz of a scene's images, at most; 0 for none.")] = 10.0,
    backend: Annotated[
        str, Option(help="pybullet, fast, mujoco, or auto: PyBullet while it keeps time, or mujoco among objects.")
    ] = "auto",
    state_rate: Annotated[float, Option(help="Hz of every topic. The dVRK's default is too slow for efforts.")] = 100.0,
    quirk: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help=_QUIRKS)] = None,
    gui: Gui = False,
    browser: Browser,
    link: Link,
    tool: Tool,
    flaws: Flaws,
    surroundings: Surroundings,
) -> Result:
    """Present a simulated arm as a dVRK PSM, or a whole scene, in real time, until Ctrl-C.

    Example: psmlab serve --name PSM_SIM --state-rate 500
    """
    from ..hardware import Address, Quirks, serve, serve_scene
    from ..sim.scene.backends import check_engine

    def tell(topic: str, value: Any, who: str | None = name) -> None:
        if topic in ("error", "warning", "status"):
            say(f"{who} {topic}: {value}")

    quirks, web = Quirks(**assignments(quirk)), browser.address(gui)
    if scene:
        check_engine(None if backend == "auto" else backend)
        motion = Motion(set=set, world=surroundings.world, push=surroundings.push)
        plan = Asked(None, arm, motion=motion, tool=tool, flaws=flaws).plan(scene, 1000.0)
        with ExitStack() as stack:
            settings: dict[str, Any] = {"state_rate": state_rate, "image_rate": image_rate}
            if web or gui:
                from ..views import Mirror
                from ..views.company import Company

                mirror = Mirror(plan.first.arm, plan.first.trajectory.world, web, Company.of(plan))
                settings["on_sample"] = stack.enter_context(mirror).follow
            serve_scene(plan, name or "", **vars(link), quirks=quirks, on_event=tell, **settings)
        return Result({"arms": list(plan.experiments)}, [f"{scene} has stopped."])
    if not name or set:
        raise InputError("Give a scene, which --set may change; or one arm's name, as in --name PSM_SIM.")
    address, model = Address(name, **vars(link)), tool.load(arm or "identified")
    with ExitStack() as stack:
        options: dict[str, Any] = {"backend": backend, "state_rate": state_rate, "quirks": quirks, "on_event": tell}
        options["world"] = world = surroundings.given_world()
        if web or gui:
            from ..views import Mirror

            options["on_sample"] = stack.enter_context(Mirror(model, world, web)).follow
        serve(address, model, imperfections=flaws.imperfections(), **options)
    return Result({"name": name}, [f"{name} has stopped."])
