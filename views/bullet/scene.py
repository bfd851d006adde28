"""The arm as a picture, in a PyBullet client of its own: so drawing cannot change the physics."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement

from ...common.arrays import Array
from ...models import Arm
from ...models.geometry import LINKS
from ...models.maths.spatial import quaternion_from_rotation
from ...models.urdf.urdf_writer import MASSLESS, add_joint, add_link, numbers, urdf_tree
from ...scenarios import World
from ...sim.plant.bullet import Client
from ..company import Company
from ..meshes import as_obj
from ..shapes import Camera as Camera
from ..shapes import arm_shapes, endoscope_pose, endoscope_shapes, ghost_objects, ghost_shapes, world_shapes


class Scene:
    """The shapes of the arm, of any reference path and of any world; or the arms and the loose objects as a `ghost`."""

    body: int

    def __init__(
        self,
        arm: Arm,
        client: Client,
        reference: Array | None = None,
        world: World | None = None,
        ghost: bool = False,
        company: Company | None = None,
    ) -> None:
        self.client = client
        robot, files = urdf_tree(arm.parameters), {}
        for link in robot.iter("link"):
            link[:] = link.findall("inertial")
        world, self._neighbours = world or World(), []
        for other, base in company.neighbours if company else ():
            self._neighbours.append(Scene(other, client, world=World(shared=True), ghost=ghost))
            _put(client, self._neighbours[-1].body, base)
        self._endoscope = company.endoscope if company else None
        parts = endoscope_shapes() if self._endoscope else {}
        self._endoscope_parts = [_loose(client, triangles, colour) for (_, colour), triangles in parts.items()]
        self.move_endoscope(None)
        shapes = ghost_shapes(arm) if ghost else arm_shapes(arm, reference, not world.solid)
        surfaces = ghost_objects(world.loose) if ghost else world_shapes(world)
        loose = [(link, colour) for link, colour in surfaces if link != "base"]
        self._objects = {link: _loose(client, surfaces.pop((link, colour)), colour) for link, colour in loose}
        self.place([(prop.signal, prop.pose) for prop in world.loose])
        for k, ((link_name, colour), triangles) in enumerate((shapes | surfaces).items()):
            files[f"{k}.obj"] = as_obj(triangles)
            _attach(robot, f"shape_{k}", link_name, f"{k}.obj", colour)
        self.body, self.joints = client.load(robot, files)
        self.surface_links = [self.joints[f"shape_{len(shapes) + k}"] for k in range(len(surfaces))]
        self._indices = [self.joints[link.joint] for link in LINKS]

    def pose(self, q: Sequence[float] | Array, neighbours: Sequence[Array] = ()) -> None:
        for scene, joints in zip(self._neighbours, neighbours, strict=False):
            scene.pose(joints)
        travels = [[link.multiplier * q[link.driver]] for link in LINKS]
        self.client.resetJointStatesMultiDof(self.body, self._indices, travels)

    def move_endoscope(self, q: Array | None) -> None:
        """Put any endoscope at these four joints; by default at its start."""
        if self._endoscope:
            for part in self._endoscope_parts:
                _put(self.client, part, endoscope_pose(self._endoscope, q))

    def place(self, objects: Iterable[tuple[str, Array]]) -> None:
        for name, pose in objects:
            _put(self.client, self._objects[name], pose)


def _put(client: Client, body: int, pose: Array) -> None:
    client.resetBasePositionAndOrientation(body, pose[:3, 3].tolist(), quaternion_from_rotation(pose[:3, :3]).tolist())


def _loose(client: Client, triangles: Array, colour: tuple[float, ...]) -> int:
    add_link(thing := Element("robot", name="object"), "base", MASSLESS)
    _attach(thing, "shape", "base", "object.obj", colour)
    return client.load(thing, {"object.obj": as_obj(triangles)})[0]


def _attach(robot: Element, name: str, parent: str, mesh: str, colour: tuple[float, ...]) -> None:
    """On a link of its own, because PyBullet's window gives each link one colour."""
    visual = SubElement(add_link(robot, name, MASSLESS), "visual")
    SubElement(SubElement(visual, "geometry"), "mesh", filename=mesh)
    SubElement(SubElement(visual, "material", name=name), "color", rgba=numbers((*colour, 1)[:4]))
    add_joint(robot, name, "fixed", parent, name)
