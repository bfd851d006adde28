"""The `psmlab physics` command, which simulates an arm under the real dVRK software."""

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
from .options import ArmName, BrowserOptions, Gui, ImperfectionOptions, ToolOptions, WorldOptions
from .output import Result, print_message

_CLUTCH = "clutch"
"""The label of the button in the 3D view that presses or releases the simulated arm's clutch."""
_COMPONENT = Path(__file__).resolve().parents[1] / "hardware" / "physics" / "component"
"""The folder with the source code of the component that connects the dVRK software to psmlab's simulated arm."""


def main(
    *,
    name: Annotated[
        str | None,
        Option(
            help="The name of the arm to simulate. It must match the arm's name in the dVRK software's system "
            "configuration file. By default PSM1, or MTMR or MTML if --arm is an MTM."
        ),
    ] = None,
    arm: ArmName = "identified",
    insertion: Annotated[
        float | None,
        Option(
            help="The position of a PSM's insertion joint at the start, in metres. By default 0.12. Below 0.03 m the "
            "tool's tip is inside the cannula (its guide tube). The dVRK software then engages the tool (couples it "
            "to the motors) while it homes the arm."
        ),
    ] = None,
    backend: Annotated[
        str | None,
        Option(
            help="The physics engine: 'fast' (psmlab's own), 'pybullet' or 'mujoco'. By default 'fast', or 'mujoco' "
            "if the world has objects to grasp."
        ),
    ] = None,
    write_component: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Create this folder, copy the source code of psmlab's plug-in for the dVRK software into it, and "
            "exit without simulating. The plug-in (a dVRK component) connects that software to the simulated "
            "arm. An example configuration is included.",
        ),
    ] = None,
    gui: Gui = False,
    browser: BrowserOptions,
    tool: ToolOptions,
    imperfection_options: ImperfectionOptions,
    surroundings: WorldOptions,
) -> Result:
    """Simulate an arm under the real dVRK software.

    It serves the physics to dvrk_system until you press Ctrl-C. The dVRK needs psmlab's component, which
    --write-component gives you; see docs/software-in-the-loop.md.

    Enter presses a PSM's clutch, and Enter again releases it. So does the button in the view.

    Example: psmlab physics --name PSM1 --web
    """
    if write_component:
        return _write_component(write_component)
    from ..hardware import SimulatedActuators, serve_physics
    from ..models.geometry import INSERTION

    if tool.servo:
        raise InputError(
            "--servo has no effect in `psmlab physics`, because the real dVRK software runs the position servo. "
            "Leave out --servo, and set the gains in the dVRK's own PID file."
        )
    web = browser.address(gui)
    browser.check_meshes(bool(gui or web))
    model = tool.load(arm)
    world = surroundings.build_world()
    has_clutch = model.mechanism.takes_instrument
    if name is None:
        name = model.mechanism.usual_name
    start = list(model.mechanism.home)
    if insertion is not None:
        model.parameters.required_instrument("--insertion")
        start[INSERTION] = insertion
    actuators = SimulatedActuators(
        model, start, backend=backend, imperfections=imperfection_options.imperfections(), world=world
    )

    def toggle_clutch() -> None:
        actuators.clutch_pressed = not actuators.clutch_pressed
        print_message(f"{name}: the clutch is {'pressed' if actuators.clutch_pressed else 'released'}")

    with ExitStack() as stack:
        stack.enter_context(actuators.simulator)
        view = None
        if web or gui:
            from ..views import Mirror

            view = stack.enter_context(
                Mirror(model, world, web, buttons={" ": _CLUTCH} if has_clutch else {}, meshes=browser.meshes)
            )

        def on_frame() -> bool:
            """Handle the view's clutch button and update the view. Return whether to keep serving."""
            if view is None:
                return True
            for _ in range(view.clicked().count(_CLUTCH)):
                toggle_clutch()
            return view.follow(actuators.log_row(), remark="the clutch is pressed" if actuators.clutch_pressed else "")

        if has_clutch:
            _at_each_enter(toggle_clutch)
        serve_physics(name, actuators, on_status=lambda text: print_message(f"{name}: {text}"), on_frame=on_frame)
    return Result({"name": name}, [f"The physics simulation of {name} has stopped."])


def _at_each_enter(action: Callable[[], None]) -> None:
    """Start a background thread that calls the function `action` each time that the user presses Enter.

    The thread reads the standard input, and makes one call for each line.
    """

    def read() -> None:
        with suppress(OSError, ValueError), open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as lines:
            for _ in lines:
                action()

    signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # reading would otherwise suspend a job that is in the background
    Thread(target=read, daemon=True).start()


def _write_component(folder: Path) -> Result:
    """Copy the source of the component that connects the dVRK software to psmlab's simulated arm into `folder`.

    Returns the result for the command to print. Raises `InputError` if `folder` exists already, or cannot be written.
    """
    if folder.exists():
        raise InputError(
            f"{folder} exists already. Name a new folder, such as src/psmlab_physics in your dVRK's ROS "
            "workspace, after --write-component."
        )
    try:
        shutil.copytree(_COMPONENT, folder)
    except OSError as error:
        raise InputError(
            f"Cannot write {folder}: {error.strerror or error}. Give --write-component a new folder in a "
            "place that you can write to."
        ) from None
    lines = [f"Wrote {folder}. Build it in your dVRK workspace; {folder / 'config'} has the example configuration."]
    return Result({"component": folder}, lines)
