"""Compute a link's inertia from a mesh, and save an arm file that uses it.

The example writes housing.stl and lighter.toml to the current folder, and prints the link's mass, centre of mass and
inertia. Run it:

    python examples/papers/mesh_inertia.py
"""

import trimesh

from psmlab.models import load_arm
from psmlab.models.toolbox.mesh_inertia import mesh_inertial

# A box stands in for a mesh that was exported from Blender, in mm and in the link's own frame.
box = trimesh.creation.box([60, 30, 90]).apply_translation([0, 0, 45])
box.export("housing.stl")

# The mass is in kg, and is spread evenly through the mesh.
housing, warnings = mesh_inertial("housing.stl", mass=0.3, units="mm")

# Replace one link of a built-in arm. `--arm lighter.toml` then uses the result.
parameters = load_arm("blender").parameters
links = parameters.links | {"insertion_link": housing}
parameters.replace(name="lighter", links=links).write("lighter.toml")
print(housing, *warnings)
