"""Seeded worlds that have a way, and a measure of clearance that shares no code with the planner.

The measure is PyBullet's: its kinematics from the URDF, and its distances, in millimetres so that its margins vanish.
"""

import xml.etree.ElementTree as ET
from itertools import pairwise

import numpy as np
import pybullet
from scipy.spatial.transform import Rotation

from psmlab.models import POINTING_DOWN, load_arm

ARM = load_arm("identified")
JOINTS = ("yaw", "pitch", "insertion", "roll", "wrist_pitch", "wrist_yaw", "jaw")
CAPSULES = [  # of a Large Needle Driver, in mm: the part, its link, the radius, x and y, and the two ends' z
    (0, "roll_link", 4.0, 0, 0, 0, -408.0),
    (1, "roll_link", 3.3, 0, 0, -410.2, -415.2),
    (1, "wrist_pitch_link", 2.4, 0, 0, 0, -9.1),
    *((2, link, 0.6, x, y, -2, -9.6) for link, x in (("finger_1", 0.6), ("finger_2", -0.6)) for y in (0.6, -0.6)),
]


class Ruler:
    """For objects as a scenario file gives them."""

    def __init__(self, objects):
        self.client = {"physicsClientId": pybullet.connect(pybullet.DIRECT)}
        self.body = pybullet.loadURDF(str(ARM.urdf_path), useFixedBase=True, **self.client)
        count = pybullet.getNumJoints(self.body, **self.client)
        infos = [pybullet.getJointInfo(self.body, k, **self.client) for k in range(count)]
        self.links, numbers = ({info[k].decode(): info[0] for info in infos} for k in (12, 1))
        self.drivers = {numbers[name]: (j, 1.0) for j, name in enumerate(JOINTS)}
        for joint in ET.parse(ARM.urdf_path).iterfind("joint[mimic]"):
            mimic = joint.find("mimic")
            self.drivers[numbers[joint.get("name")]] = JOINTS.index(mimic.get("joint")), float(mimic.get("multiplier"))
        self.capsules = [self.shape("CAPSULE", radius=c[2], height=abs(c[5] - c[6])) for c in CAPSULES]
        self.obstacles = [self.placed(each) for each in objects]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pybullet.disconnect(**self.client)

    def shape(self, kind, **sizes):
        return pybullet.createCollisionShape(getattr(pybullet, f"GEOM_{kind}"), **sizes, **self.client)

    def placed(self, each):
        sizes = {
            new: 1e3 * np.array(each[key]) for key, new in (("radius", "radius"), ("length", "height")) if key in each
        }
        sizes |= {"halfExtents": 500 * np.array(each["size"])} if "size" in each else {}
        sizes |= {"vertices": (1e3 * np.array(each["points"])).tolist()} if "points" in each else {}
        turn = Rotation.from_euler("xyz", each.get("rotation", (0, 0, 0)), degrees=True).as_quat()
        return self.shape(each["shape"].upper().replace("HULL", "MESH"), **sizes), 1e3 * np.array(each["center"]), turn

    def gaps(self, q):
        """In metres, for the shaft, the wrist and the fingers, from each object. Below zero inside one."""
        q, gaps = [*q[:6], max(q[6], 0)], np.full((3, len(self.obstacles)), np.inf)
        for number, (j, ratio) in self.drivers.items():
            pybullet.resetJointState(self.body, number, ratio * q[j], **self.client)
        for (part, link, _, x, y, *ends), capsule in zip(CAPSULES, self.capsules, strict=True):
            at, turn = pybullet.getLinkState(self.body, self.links[link], False, True, **self.client)[4:6]
            middle = pybullet.multiplyTransforms([1e3 * v for v in at], turn, (x, y, sum(ends) / 2), (0, 0, 0, 1))[0]
            for k, (shape, center, rotation) in enumerate(self.obstacles):
                found = pybullet.getClosestPoints(
                    -1, -1, 1e4, -1, -1, capsule, shape, middle, center, turn, rotation, **self.client
                )
                gaps[part, k] = min(gaps[part, k], *(point[8] / 1e3 for point in found))
        return gaps

    def least(self, corners, step=0.0005):
        """Along straight lines through these joints, at samples between which the fingers move by about `step`."""
        corners = np.asarray(corners)
        gone = np.r_[0, (abs(np.diff(corners, axis=0)) @ (0.2, 0.2, 1, 0.02, 0.02, 0.01, 0.005)).cumsum()]
        at = np.linspace(0, gone[-1], 2 + int(gone[-1] / step))
        return np.min([self.gaps(q) for q in np.transpose([np.interp(at, gone, x) for x in corners.T])], axis=0)


def random_object(random, center, size):
    shape = random.choice(["box", "sphere", "capsule", "cylinder", "hull"])
    radius, length = size * random.uniform(0.2, 0.6), size * random.uniform(0.5, 2)
    sizes = {
        "box": {"size": (size * random.uniform(0.3, 1.5, 3)).tolist()},
        "sphere": {"radius": radius},
        "hull": {"points": (size * random.uniform(-0.7, 0.7, (12, 3))).tolist()},
    }.get(shape, {"radius": radius, "length": length})
    pose = {"center": np.asarray(center).tolist(), "rotation": random.uniform(-180, 180, 3).tolist()}
    return {"shape": str(shape), "fixed": True, **pose, **sizes}


def seeded_world(seed, clearance=0.003):
    """The keys of an `around`, and whether only the shaft is blocked on the straight way.

    A winding way is drawn first, and objects are kept only if it clears them; so there is one. The first object blocks
    the straight way: for an odd seed, high up.
    """
    random = np.random.default_rng(seed)
    while True:
        points = random.uniform((-0.07, -0.07, -0.19), (0.07, 0.07, -0.13), (2, 3))
        tilts = random.uniform(-1, 1, (2, 3)) * (25, 25, 60)
        poses = np.tile(np.eye(4), (2, 1, 1))
        poses[:, :3, :3], poses[:, :3, 3] = Rotation.from_euler("xyz", tilts, True).as_matrix() @ POINTING_DOWN, points
        start, goal = ARM.inverse_kinematics(poses)
        detour = np.linspace(start, goal, 4) + np.outer(
            (0, 1, 1, 0), random.uniform(-1, 1, 7) * (0.5, 0.5, 0.04, 0, 0, 0, 0)
        )
        if np.linalg.norm(points[0] - points[1]) < 0.06 or ARM.outside_limits(detour).any():
            continue
        middle = ARM.fingertips((start + goal) / 2)
        drawn = [random_object(random, middle * (random.uniform(0.25, 0.6) if seed % 2 else 0.97), 0.025)]
        drawn += [
            random_object(random, random.uniform((-0.08, -0.08, -0.2), (0.08, 0.08, -0.03)), 0.03) for _ in range(14)
        ]
        with Ruler(drawn[:1]) as ruler:
            if ruler.least(detour, 0.002).min() < clearance + 0.0015 or ruler.least([start, goal], 0.002).min() > 0:
                continue
        with Ruler(drawn) as ruler:
            room = np.min([ruler.least(pair, 0.002) for pair in pairwise(detour)], axis=(0, 1))
        objects = [each for each, gap in zip(drawn, room, strict=True) if gap >= clearance + 0.0015]
        with Ruler(objects) as ruler:
            straight = ruler.least([start, goal], 0.002).min(axis=1)
        keys = {"points": points, "tilts": tilts, "clearance": clearance, "world": {"objects": objects}}
        return keys, bool(straight[0] <= 0 < straight[1:].min())
