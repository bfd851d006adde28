"""The `psmlab inertia` command, which computes a link's inertial parameters from a mesh."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..common.errors import unknown_name
from .options import UNITS_HELP
from .output import Result, print_message


def main(
    mesh: Annotated[
        Path, Argument(help="The link's mesh, drawn in the link's own frame: an STL, OBJ, PLY, GLB or DAE file.")
    ],
    *,
    mass: Annotated[float, Option(help="The link's mass, in kg.")],
    link: Annotated[
        str,
        Option(help="The name of the link that the mesh describes, spelled as in an arm file's [links.NAME] tables."),
    ] = "insertion_link",
    units: Annotated[
        str | None,
        Option(
            help=f"The unit of the mesh's lengths: {UNITS_HELP} By default metres, unless the mesh is a DAE file "
            "that states its own unit."
        ),
    ] = None,
    y_up: Annotated[
        bool,
        Option(
            "--y-up",
            help="Read the mesh as having its y axis up instead of z, which is how Blender writes OBJ and GLB files "
            "by default.",
        ),
    ] = False,
) -> Result:
    """Compute a link's inertia from a mesh, for an arm file.

    It assumes a uniform density, and prints the mass (kg), the centre of mass (m) and the inertia (kg m^2) as TOML.

    Example: psmlab inertia carriage.stl --mass 0.3 --units mm
    """
    from ..models.geometry import LINK_NAMES
    from ..models.toolbox.mesh_inertia import mesh_inertial

    if link not in LINK_NAMES:
        raise unknown_name("link", link, LINK_NAMES)
    body, warnings = mesh_inertial(mesh, mass, units, y_up)
    for warning in warnings:
        print_message(f"Warning: {warning}")
    lines = [f"[links.{link}]", f"mass = {body.mass}", f"center = {[*body.center]}", f"inertia = {[*body.inertia]}"]
    return Result({"link": link, **body.model_dump(), "warnings": warnings}, lines)
