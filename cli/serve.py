from contextlib import ExitStack
from typing import Annotated, Any

from typer import Option

from .options import NAME, ArmName, Browser, Flaws, Gui, Surroundings, Tool, assignments
from .output import Result, say
from .setup import Link

_QUIRKS = (
    "version=2.2.1, 2.3.1 or 2.4; si=true; clutch=SECONDS (into each stream); tool=false; old_names=true; "
    "dvrk_2_1=true; gravity_compensation=true; or base_frame=X,Y,Z,R,P,Y"
)


def main(
    *,
    name: Annotated[str, Option(help=NAME)],
    arm: ArmName = "identified",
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
    """Present a simulated arm as a dVRK PSM, in real time, until Ctrl-C.

    Example: psmlab serve --name PSM_SIM --state-rate 500
    """
    from ..hardware import Address, Quirks, serve

    def tell(topic: str, value: Any) -> None:
        if topic in ("error", "warning", "status"):
            say(f"{name} {topic}: {value}")

    address, model, quirks = Address(name, **vars(link)), tool.load(arm), Quirks(**assignments(quirk))
    with ExitStack() as stack:
        options: dict[str, Any] = {"backend": backend, "state_rate": state_rate, "quirks": quirks, "on_event": tell}
        options["world"] = world = surroundings.given_world()
        if (web := browser.address(gui)) or gui:
            from ..views import Mirror

            options["on_sample"] = stack.enter_context(Mirror(model, world, web)).follow
        serve(address, model, imperfections=flaws.imperfections(), **options)
    return Result({"name": name}, [f"{name} has stopped."])
