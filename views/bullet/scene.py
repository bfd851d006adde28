"""The arm and its world as PyBullet bodies that are only drawn.

They are in a PyBullet client of their own, so drawing cannot change the physics.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from ...common.arrays import Array
from ...models import Arm
from ...models.maths.spatial import quaternion_from_rotation
from ...models.urdf.urdf_writer import MASSLESS, add_joint, add_link, format_numbers, urdf_tree
from ...scenarios import World
from ...sim.plant.bullet import Client
from ..meshes import as_obj
from ..scene_context import SceneContext
from ..shapes import Camera as Camera
from ..shapes import arm_shapes, endoscope_poses, endoscope_shapes, ghost_objects, ghost_shapes, world_shapes


class Scene:
    """The bodies that PyBullet draws for an arm, its reference path, its world and the rest of its scene.

    Args:
        arm: The arm, whose base frame is PyBullet's world frame.
        client: The PyBullet client to load the bodies into.
        reference: The tip's reference path, as an (n, 3) array in m.
        world: The surfaces and objects.
        ghost: Whether this is a second run, of which only the arms' moving parts and the loose objects are drawn, in a
            translucent colour.
        context: The other arms and the endoscope.
        meshes: A copy of jhu-dvrk/dvrk_model whose CAD meshes draw the arms, or None.
    """

    body: int
    """PyBullet's id of the arm's body. The reference path, surfaces and fixed objects are links of the same body."""

    def __init__(
        self,
        arm: Arm,
        client: Client,
        reference: Array | None = None,
        world: World | None = None,
        ghost: bool = False,
        context: SceneContext | None = None,
        meshes: Path | None = None,
    ) -> None:
        self.arm = arm
        self.client = client
        robot = urdf_tree(arm.parameters)
        files = {}
        for link in robot.iter("link"):
            link[:] = link.findall("inertial")
        world = world or World()
        self._neighbours: list[Scene] = []
        for other, base in context.neighbours if context else ():
            self._neighbours.append(Scene(other, client, world=World(shared=True), ghost=ghost, meshes=meshes))
            _set_pose(client, self._neighbours[-1].body, base)
        self._endoscope = context.endoscope if context else None
        parts = endoscope_shapes(self._endoscope, meshes) if self._endoscope else {}
        self._endoscope_parts = [
            (link, _load_free_body(client, mesh, colour)) for (link, colour), mesh in parts.items()
        ]
        self.move_endoscope(None)
        shapes = ghost_shapes(arm, meshes) if ghost else arm_shapes(arm, reference, not world.solid, meshes)
        surfaces = ghost_objects(world.loose) if ghost else world_shapes(world)
        loose = [(link, colour) for link, colour in surfaces if link != "base"]
        self._objects = {link: _load_free_body(client, surfaces.pop((link, colour)), colour) for link, colour in loose}
        self.place([(prop.signal, prop.pose) for prop in world.loose])
        for k, ((link_name, colour), triangles) in enumerate((shapes | surfaces).items()):
            files[f"{k}.obj"] = as_obj(triangles)
            _attach(robot, f"shape_{k}", link_name, f"{k}.obj", colour)
        self.body, self.joints = client.load(robot, files)
        self.surface_links = [self.joints[f"shape_{len(shapes) + k}"] for k in range(len(surfaces))]
        """The indices of the links of `body` that carry the world's surfaces and fixed objects."""
        self._indices = [self.joints[link.joint] for link in arm.mechanism.links]

    def pose(self, q: Sequence[float] | Array, neighbours: Sequence[Array] = ()) -> None:
        """Draw the first arm at the seven joint positions `q`, and the other arms at the positions in `neighbours`."""
        for scene, joints in zip(self._neighbours, neighbours, strict=False):
            scene.pose(joints)
        travels = [[link.multiplier * q[link.driver]] for link in self.arm.mechanism.links]
        self.client.resetJointStatesMultiDof(self.body, self._indices, travels)

    def move_endoscope(self, q: Array | None) -> None:
        """Move the drawn endoscope to the joint positions `q`. This does nothing if the scene has no endoscope.

        `q` has the endoscope's yaw, pitch, insertion and roll, in rad (m for the insertion). If `q` is None, the
        endoscope's starting joint positions are used.
        """
        if self._endoscope:
            poses = endoscope_poses(self._endoscope, q)
            for link, body in self._endoscope_parts:
                _set_pose(self.client, body, poses[link])

    def place(self, objects: Iterable[tuple[str, Array]]) -> None:
        """Move the drawn movable objects. Each entry of `objects` is an object's name in the log, and its 4x4 pose."""
        for name, pose in objects:
            _set_pose(self.client, self._objects[name], pose)


def _set_pose(client: Client, body: int, pose: Array) -> None:
    client.resetBasePositionAndOrientation(body, pose[:3, 3].tolist(), quaternion_from_rotation(pose[:3, :3]).tolist())


def _load_free_body(client: Client, triangles: Array, colour: tuple[float, ...]) -> int:
    """Load a mesh as a massless body of its own, and return PyBullet's id of that body."""
    robot = Element("robot", name="object")
    add_link(robot, "base", MASSLESS)
    _attach(robot, "shape", "base", "object.obj", colour)
    return client.load(robot, {"object.obj": as_obj(triangles)})[0]


def _attach(robot: Element, name: str, parent: str, mesh: str, colour: tuple[float, ...]) -> None:
    """Add a mesh file to a URDF, fixed to the link `parent`.

    The mesh gets a link of its own, because PyBullet's window gives each link only one colour.
    """
    visual = SubElement(add_link(robot, name, MASSLESS), "visual")
    SubElement(SubElement(visual, "geometry"), "mesh", filename=mesh)
    SubElement(SubElement(visual, "material", name=name), "color", rgba=format_numbers((*colour, 1)[:4]))
    add_joint(robot, name, "fixed", parent, name)
