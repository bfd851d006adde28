from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..common.errors import unknown_name
from .options import Units
from .output import Result, say


def main(
    mesh: Annotated[Path, Argument(help="An STL, OBJ, PLY, GLB or DAE file, drawn in the link's frame.")],
    *,
    mass: Annotated[float, Option(help="kg.")],
    link: Annotated[str, Option(help="The link that it is.")] = "insertion_link",
    units: Units = None,
    y_up: Annotated[
        bool, Option("--y-up", help="The mesh has y up, as Blender writes OBJ and GLB by default.")
    ] = False,
) -> Result:
    """Turn a mesh into a link's entry for an arm file.

    Example: psmlab inertia carriage.stl --mass 0.3 --units mm
    """
    from ..models.geometry import LINK_NAMES
    from ..models.toolbox.mesh_inertia import mesh_inertial

    if link not in LINK_NAMES:
        raise unknown_name("link", link, LINK_NAMES)
    body, warnings = mesh_inertial(mesh, mass, units, y_up)
    for warning in warnings:
        say(f"Warning: {warning}")
    lines = [f"[links.{link}]", f"mass = {body.mass}", f"center = {[*body.center]}", f"inertia = {[*body.inertia]}"]
    return Result({"link": link, **body.model_dump(), "warnings": warnings}, lines)
