"""The `psmlab fk` command, which computes forward kinematics."""

from .options import ArmName, Degrees, Joints, ToolOptions
from .output import Result


def main(q: Joints, *, degrees: Degrees = False, arm: ArmName = "blender", tool: ToolOptions) -> Result:
    """Compute the tip's pose from joint positions.

    It prints the forward kinematics as a 4x4 matrix in the base frame, in metres, and the orientation as a quaternion.

    Example: psmlab fk 20 22 0.15 15 30 25.71 --degrees
    """
    from ..models.maths.spatial import quaternion_from_rotation
    from ..models.toolbox.singularities import determinant
    from .angles import format_six_decimals, to_si

    model = tool.load(arm)
    joints = to_si(q, degrees, model.mechanism)
    pose = model.forward_kinematics(joints)
    excess = model.describe_excess(joints)
    position, quaternion = pose[:3, 3], quaternion_from_rotation(pose[:3, :3])
    data = {"pose": pose, "position": position, "quaternion_xyzw": quaternion, "within_limits": not excess}
    lines = [
        *("".join(f"{cell:>11}" for cell in format_six_decimals(row)) for row in pose),
        f"Quaternion (x,y,z,w): {','.join(format_six_decimals(quaternion))}",
        *([f"Note: {excess}."] if excess else []),
    ]
    if model.mechanism.takes_instrument:
        data["jacobian_determinant"] = determinant(model, joints)
    return Result(data, lines)
