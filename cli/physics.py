import shutil
import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Thread
from typing import Annotated

from typer import Option

from ..common.errors import InputError
from .options import ArmName, Browser, Flaws, Gui, Surroundings, Tool
from .output import Result, say

_CLUTCH = "clutch"
_COMPONENT = Path(__file__).resolve().parents[1] / "hardware" / "physics" / "component"


def main(
    *,
    name: Annotated[str, Option(help="The arm's name in the dVRK's system file.")] = "PSM1",
    arm: ArmName = "identified",
    insertion: Annotated[
        float, Option(help="Metres of insertion at the start. Under 0.03 the tool is in the cannula, and gets engaged.")
    ] = 0.12,
    backend: Annotated[
        str | None, Option(help="The engine: fast, pybullet or mujoco. By default fast, or mujoco among objects.")
    ] = None,
    write_component: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Only copy the dVRK component and its example configuration to this new folder."),
    ] = None,
    gui: Gui = False,
    browser: Browser,
    tool: Tool,
    flaws: Flaws,
    surroundings: Surroundings,
) -> Result:
    """Run the real dVRK software on a simulated arm: serve the physics to dvrk_system, until Ctrl-C.

    The dVRK needs psmlab's component, which --write-component gives you; see docs/software-in-the-loop.md.
    Enter presses the arm's clutch, and Enter again releases it. So does the button in the view.

    Example: psmlab physics --name PSM1 --web
    """
    if write_component:
        return _write_component(write_component)
    from ..hardware import SimulatedActuators, serve_physics
    from ..models.geometry import HOME, INSERTION

    if tool.servo:
        raise InputError("--servo has no effect here: the dVRK's own PID runs, with the gains of its own PID file.")
    web, model, world = browser.address(gui), tool.load(arm), surroundings.given_world()
    start = list(HOME)
    start[INSERTION] = insertion
    actuators = SimulatedActuators(model, start, backend=backend, imperfections=flaws.imperfections(), world=world)

    def toggle_clutch() -> None:
        actuators.clutch_pressed = not actuators.clutch_pressed
        say(f"{name}: the clutch is {'pressed' if actuators.clutch_pressed else 'released'}")

    with ExitStack() as stack:
        stack.enter_context(actuators.simulator)
        view = None
        if web or gui:
            from ..views import Mirror

            view = stack.enter_context(Mirror(model, world, web, buttons={" ": _CLUTCH}))

        def on_frame() -> bool:
            if view is None:
                return True
            for _ in range(view.clicked().count(_CLUTCH)):
                toggle_clutch()
            return view.follow(actuators.log_row(), remark="the clutch is pressed" if actuators.clutch_pressed else "")

        _at_each_enter(toggle_clutch)
        serve_physics(name, actuators, on_status=lambda text: say(f"{name}: {text}"), on_frame=on_frame)
    return Result({"name": name}, [f"The physics of {name} has stopped."])


def _at_each_enter(action: Callable[[], None]) -> None:
    """Call `action`, on another thread, for each line of the standard input."""

    def read() -> None:
        with suppress(OSError, ValueError), open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as lines:
            for _ in lines:
                action()

    signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # reading would otherwise suspend a job that is in the background
    Thread(target=read, daemon=True).start()


def _write_component(folder: Path) -> Result:
    if folder.exists():
        raise InputError(f"{folder} exists already. Name a new folder, such as src/psmlab_physics in your workspace.")
    try:
        shutil.copytree(_COMPONENT, folder)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror or error}.") from None
    lines = [f"Wrote {folder}. Build it in your dVRK workspace; {folder / 'config'} has the example configuration."]
    return Result({"component": folder}, lines)
