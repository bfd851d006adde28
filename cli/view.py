from .options import ArmName, Tool
from .output import Result


def main(*, arm: ArmName = "blender", tool: Tool) -> Result:
    """Open a window with a slider for each joint, to see the parallelogram fold around the RCM.

    Example: psmlab view
    """
    from ..sim.gui import view

    view(tool.load(arm))
    return Result({})
