from .options import ArmName, Browser, Tool
from .output import Result


def main(*, arm: ArmName = "blender", browser: Browser, tool: Tool) -> Result:
    """Show the arm with a slider for each joint, to see the parallelogram fold around the RCM.

    Example: psmlab view --web
    """
    from ..views import view

    view(tool.load(arm), browser.address())
    return Result({})
