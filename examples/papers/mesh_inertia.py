"""Give a link the inertia of a mesh, and save the result as an arm file."""

import trimesh

from psmlab.models import load_arm
from psmlab.models.toolbox.mesh_inertia import mesh_inertial

trimesh.creation.box([60, 30, 90]).apply_translation([0, 0, 45]).export("housing.stl")  # as Blender would, in mm
housing, warnings = mesh_inertial("housing.stl", mass=0.3, units="mm")
parameters = load_arm("blender").parameters
parameters.replace(name="lighter", links=parameters.links | {"insertion_link": housing}).write("lighter.toml")
print(housing, *warnings)
