"""The `psmlab view` command, which shows the arm's kinematics with no physics."""

from .options import ArmName, BrowserOptions, ToolOptions
from .output import Result


def main(*, arm: ArmName = "blender", browser: BrowserOptions, tool: ToolOptions) -> Result:
    """Show the arm, with a slider for each joint.

    Move the sliders to see the parallelogram fold, which on a PSM it does around the remote centre of motion. The view
    opens in PyBullet's window, or with --web in a browser.

    Example: psmlab view --web
    """
    from ..views import view

    view(tool.load(arm), browser.address(), browser.meshes)
    return Result({})
