"""The `psmlab ik` command, which computes inverse kinematics."""

from typing import Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError
from .options import ArmName, Degrees, Tilt, ToolOptions, parse_numbers
from .output import Result


def main(
    position: Annotated[
        tuple[float, float, float],
        Argument(
            metavar="X Y Z",
            help="The tip's position in the base frame, whose origin is a PSM's remote centre of motion or "
            "an MTM's shoulder, in metres.",
        ),
    ],
    *,
    tilt: Tilt = "0,0,0",
    quaternion: Annotated[
        str | None,
        Option(
            metavar="X,Y,Z,W",
            help="The tip's orientation in the base frame, as a unit quaternion with the scalar last. By default "
            "--tilt gives the orientation.",
        ),
    ] = None,
    position_only: Annotated[
        bool, Option("--position-only", help="Solve for the tip's position only, and leave its orientation free.")
    ] = False,
    near: Annotated[
        str | None,
        Option(
            metavar="Q,...",
            help="Six joint positions, or seven for an MTM (radians, or degrees with --degrees; metres for the "
            "insertion). The closed-form solver picks the solution nearest to them, and an iterative method starts "
            "from them. By default the home pose.",
        ),
    ] = None,
    method: Annotated[
        str | None,
        Option(
            help="The inverse kinematics solver: 'closed-form', or one of the iterative methods 'gradient', "
            "'newton', 'dls' (damped least squares) and 'hybrid' (gradient, then Newton). By default "
            "'closed-form', or 'newton' with --position-only."
        ),
    ] = None,
    every: Annotated[
        bool,
        Option(
            "--all",
            help="List all closed-form solutions of the inverse kinematics, instead of only one. Beside each, name "
            "any joint limits that it violates.",
        ),
    ] = False,
    degrees: Degrees = False,
    arm: ArmName = "blender",
    tool: ToolOptions,
) -> Result:
    """Compute the joint positions that put the tip at a pose.

    It prints the inverse kinematics in radians, or in degrees with --degrees, and in metres for the insertion.

    Example: psmlab ik 0.05 -0.02 -0.12 --tilt 0,20,0 --degrees --all
    """
    import numpy as np

    from ..models import POINTING_DOWN
    from ..models.geometry import RCM_CLEARANCE
    from ..models.maths.spatial import make_pose, rotation_from_degrees, rotation_from_quaternion
    from ..models.toolbox.branches import all_branches
    from ..models.toolbox.numerical_ik import solve_ik
    from .angles import format_six_decimals, from_si, to_si

    model = tool.load(arm)
    mechanism = model.mechanism
    names = mechanism.joint_names[: mechanism.tip_joints]
    rotation = rotation_from_degrees(parse_numbers(tilt, 3, "--tilt")) @ POINTING_DOWN
    if quaternion:
        xyzw = np.array(parse_numbers(quaternion, 4, "--quaternion"))
        if abs(np.linalg.norm(xyzw) - 1) > 0.01:
            raise InputError(
                f"--quaternion must have unit length, but its length is {np.linalg.norm(xyzw):.3g}. Divide each of "
                "its four numbers by that length."
            )
        if tilt != "0,0,0":
            raise InputError("--quaternion and --tilt both set the tip's orientation. Give only one of them.")
        rotation = rotation_from_quaternion(xyzw / np.linalg.norm(xyzw))
    pose = make_pose(rotation, position)
    start = to_si(parse_numbers(near, len(names), "--near"), degrees, mechanism) if near else mechanism.home
    method = method or ("newton" if position_only else "closed-form")
    if position_only and (every or method == "closed-form"):
        raise InputError(
            "The closed-form solver, which --all also uses, needs an orientation as well as a position. To use it, "
            "leave out --position-only."
        )
    if every and method != "closed-form":
        raise InputError(
            f"--all lists the solutions of the closed-form solver, so it cannot be used with --method {method}. Leave "
            "out one of the two."
        )

    if every:
        branches = [
            (from_si(branch.q, degrees, mechanism), branch.ruled_out_by) for branch in all_branches(model, pose)
        ]
        table = [
            [*names, "Ruled out by"],
            *([*format_six_decimals(q), ", ".join(limits)] for q, limits in branches),
        ]
        return Result({"branches": [{"q": q, "ruled_out_by": limits} for q, limits in branches]}, table=table)
    data: dict[str, Any] = {}
    lines: list[str] = []
    if method == "closed-form":
        joints = model.inverse_kinematics(pose, start)
    else:
        result = solve_ik(model, position if position_only else pose, start, method)  # type: ignore[arg-type]
        joints = result.q
        data["errors"] = result.errors
        lines.append(f"The solver took {len(result.errors) - 1} steps.")
    q = from_si(joints[: len(names)], degrees, mechanism)
    lengths = ", and the insertion is in metres" if mechanism.takes_instrument else ""
    lines.append(f"Angles are in {'degrees' if degrees else 'radians'}{lengths}.")
    if mechanism.takes_instrument:
        depth = float(model.wrist_depth(joints))
        data["clear_of_rcm"] = depth >= RCM_CLEARANCE
        if depth < RCM_CLEARANCE:
            lines.append(
                f"Note: the wrist is {1e3 * depth:.1f} mm past the remote centre of motion (RCM). A planned path must "
                f"keep it at least {1e3 * RCM_CLEARANCE:g} mm past the RCM."
            )
    return Result({"q": q, **data}, lines, [names, format_six_decimals(q)])
