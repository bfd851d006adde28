"""Experiments on grasping, which the tests make in small and the benchmarks in full."""

import math
from typing import NamedTuple

import mujoco
import numpy as np

from psmlab.models import Arm, load_arm
from psmlab.models.maths.spatial import invert, make_pose, pose_from_seven, rotation_from_degrees
from psmlab.scenarios import PegTransfer, Prop, World
from psmlab.scenarios.tasks import kit
from psmlab.scenarios.tasks.task import Waypoint, tip_pose_from_gripper
from psmlab.sim import Imperfections, Simulator, run
from psmlab.sim.loop import simulated_backend

WALL, ABOVE = 0.002, 0.0052
"""The wall's thickness, and how far the jaw's pivot is over its top."""
SNAPPED_SHUT = math.radians(-20)
"""The command with which dvrk_python closes a jaw."""
OVER_THE_WALL = (0, 0, 0.15, 0, 0, 0, 0.6)


def slip_formula(effort, friction):
    """Each finger's face runs through the pivot, and presses on the wall's edge: GRASPING's V."""
    half_angle, normal = math.atan2(WALL / 2, ABOVE), effort / math.hypot(WALL / 2, ABOVE)
    return 2 * normal * (friction * math.cos(half_angle) - math.sin(half_angle))


def slip(effort, friction):
    """The pull that frees a fixed wall, and how far the pivot was over that wall once the jaw had closed.

    The arm's insertion is made strong enough, and all of its jaw's effort reaches the wall.
    """
    given = load_arm("identified").parameters
    disc_effort = effort * given.instrument.coupling[3][3]  # both fingers' discs saturate
    limits = given.limits.replace(effort=(30, 30, 100, *given.limits.effort[3:]), disc_effort=disc_effort)
    arm = Arm(given.replace(limits=limits, friction={}, drives=given.drives.replace(bias=[0] * 7, stiffness=[0] * 7)))
    top = arm.forward_kinematics(q := np.array(OVER_THE_WALL))[2, 3] - ABOVE
    wall = Prop(shape="box", size=(WALL, 0.02, 0.02), center=(0, 0, top - 0.01), fixed=True)
    world, most, held = World(objects=[wall], finger_friction=friction), 0.0, 0.0
    with Simulator(arm, world=world, imperfections=Imperfections(noise_scale=0)) as sim:
        sim.reset(q)
        for k in range(9000):
            q[6], q[2] = max(-0.4, 0.6 - 0.001 * k), 0.15 - 1e-5 * max(0, k - 1500)
            state = sim.servo_jp(q)
            most = max(most, -sim.contact_force[2]) if k > 1500 else 0.0
            held = state.q[6] if k <= 1500 else held
            if state.q[6] < held - 0.007:  # it has slid by 0.1 mm
                break
    return most, WALL / 2 / math.tan(held / 2)


class Carry(PegTransfer):
    """Picks a block, and then swings it about at up to 7 cm/s, with the wrist turning."""

    blocks: int = 1
    seconds: int = 60

    def waypoints(self):
        *picking, lifted = self.transfers()[0].waypoints()[:5]
        turns = np.random.default_rng(self.seed).uniform(-1, 1, (self.seconds, 2, 3))
        poses = [make_pose(rotation_from_degrees(20 * turn), 0.01 * way + (0, 0, 0.025)) for turn, way in turns]
        return [*picking, lifted, *(Waypoint(lifted.pose @ pose, lifted.jaw, 1.0) for pose in poses)]


def drift_mm(seconds, controller="ik"):
    """The most that any corner of the block moves in the fingers."""
    result = run(Carry(seconds=seconds), controller, check=True)
    log, held = result.log, slice(np.searchsorted(result.log["t"], 2.8), None)
    tool = result.arm.forward_kinematics(log["true_q"][held])
    tool[:, :3, 3] += log["give"][held]
    in_tool = invert(tool) @ pose_from_seven(log["object_block_1"][held])
    corners = np.unique(result.world.loose[0].triangles().reshape(-1, 3), axis=0)
    moved = (in_tool[::50] - in_tool[0])[:, :3] @ np.c_[corners, np.ones(len(corners))].T
    return 1e3 * np.linalg.norm(moved, axis=1).max()


class Jab(NamedTuple):
    finite: bool
    crossings: int
    """Of the middle of any wall, by a fingertip or by the middle of a part."""
    deepest_mm: float
    unpaid_uj: float
    """The most energy that the objects had beyond the work that the tool had done on them."""
    from_nowhere_uj: float
    """The most that they gained while the tool touched none of them."""
    fastest: float
    touched: bool


def tray(seed):
    """A peg board with two blocks, a flat or a round needle and a ball, in thin walls."""
    task = PegTransfer(seed=seed, blocks=2)
    x, y, z = task.center
    walls = [((0.002, 0.13, 0.03), (side * 0.045, 0)) for side in (-1, 1)]
    walls += [((0.09, 0.002, 0.03), (0, side * 0.064)) for side in (-1, 1)]
    more = [Prop(shape="box", size=size, center=(x + a, y + b, z + 0.015), fixed=True) for size, (a, b) in walls]
    needle = kit.needle(task.top @ kit.pose_from((0, 0.024, 0.0005), 37 * seed), task.top)
    wire = [part.replace(shape="capsule", size=None, radius=0.0005, length=0.0035) for part in needle.parts]
    more.append(needle.replace(parts=wire) if seed % 4 < 2 else needle)
    more.append(Prop(name="ball", shape="sphere", radius=0.002, mass=0.0003, center=(x + 0.03, y, z + 0.002)))
    return task.own_world().merged_with(World(objects=more))


def jab(seed, steps=1200):
    """Three hasty moves at things, up to 8 mm under the board's top, with the jaw snapping open and shut."""
    random, arm = np.random.default_rng(seed), load_arm("identified")
    world = tray(seed).replace(finger_friction=random.choice([0.02, 0.1, 0.3, 0.5, 1.0]))
    aim = random.choice(world.loose).pose[:3, 3]
    points = aim + random.uniform((-0.008, -0.008, -0.008), (0.008, 0.008, 0.014), (3, 3))
    points = np.vstack(
        [aim + np.array([0, 0, 0.04]), points[:2], points[2] + random.uniform(-0.02, 0.02, 3) * (1, 1, 0)]
    )
    turns = [rotation_from_degrees(angles) for angles in random.uniform(-1, 1, (4, 3)) * (25, 25, 60)]
    stops = arm.inverse_kinematics(tip_pose_from_gripper(make_pose(turns, points)))
    when, k = np.cumsum([0, *random.uniform(0.2, 0.35, 3)]) * 1000, np.arange(steps)
    q = np.column_stack([np.interp(k, when, joint) for joint in stops.T])
    shut = random.uniform(150, 700)
    q[:, 6] = np.where((k > shut) & (k < shut + random.uniform(200, 800)), SNAPPED_SHUT, random.uniform(0.3, 1.3))

    backend = simulated_backend("mujoco")
    with Simulator(arm, backend=backend, world=world, calibration=[None, "berkeley"][seed % 2]) as sim:
        sim.reset(q[0])
        engine = backend.engine
        model, data, rows, ledger = engine.model, engine.data, [], []
        first = model.nv - 6 * len(world.loose)
        by_contacts, inertia = np.zeros(model.nv), np.zeros(model.nv)

        def second_half(*_):
            """The contacts' forces are gone once the next step has begun."""
            before = data.qvel[:first].copy()
            mujoco.mj_step2(model, data)
            rows = np.flatnonzero(data.efc_type >= int(mujoco.mjtConstraint.mjCNSTR_CONTACT_FRICTIONLESS))
            rows = rows[model.geom_bodyid[data.contact.geom[data.efc_id[rows]]].max(axis=1, initial=0) >= bodies[0]]
            on_objects = np.zeros(data.nefc)
            on_objects[rows] = data.efc_force[rows]
            mujoco.mj_mulJacTVec(model, data, by_contacts, on_objects)
            work = -by_contacts[:first] @ (before + data.qvel[:first]) / 2 * sim.dt
            ledger.append([work, by_contacts[:first].any(), -data.contact.dist.min(initial=0)])

        engine.physics.second_half = second_half
        bodies = np.arange(model.nbody - len(world.loose), model.nbody)
        masses = model.body_mass[bodies]
        for command in q:
            sim.servo_jp(command)
            mujoco.mj_mulM(model, data, inertia, data.qvel)
            energy = inertia[first:] @ data.qvel[first:] / 2 + 9.81 * masses @ data.xipos[bodies, 2]
            ledger[-1].append(energy)
            rows.append(engine.link_poses())
        log = engine.tip_and_rcm(np.array(rows))
    (work, touching, depth, energy) = np.array(ledger).T
    if not (np.isfinite(rows).all() and np.isfinite(ledger).all()):
        return Jab(False, 0, 0.0, 0.0, 0.0, 0.0, True)
    alone = np.split(energy, np.flatnonzero(touching))
    gained = max((part - np.minimum.accumulate(part)).max(initial=0) for part in alone)
    unpaid = (energy - energy[0] - np.cumsum(work)).max()
    speed = max(np.linalg.norm(np.diff(log[prop.signal][:, :3], axis=0), axis=1).max() for prop in world.loose) / 0.001
    return Jab(True, _crossings(arm, world, log), 1e3 * depth.max(), 1e6 * unpaid, 1e6 * gained, speed, touching.any())


def _crossings(arm, world, log):
    """From the logged poses and the world's own description: MuJoCo's collisions play no part."""
    fingers = arm.link_poses(log["true_q"])[:, -2:]
    ends = [fingers[:, k] @ (side * 0.0006, 0, -0.0096, 1) for k, side in enumerate((1, -1))]
    points = [(None, end + np.c_[log["give"], np.zeros(len(end))]) for end in ends]
    poses = {prop: prop.pose if prop.fixed else pose_from_seven(log[prop.signal]) for prop in world.objects}
    points += [(prop, poses[prop] @ (*solid.center, 1)) for prop in world.loose for solid in prop.solids]
    count = 0
    for prop, wall in ((each, solid) for each in world.objects for solid in each.solids if solid.size):
        into, half, across = invert(poses[prop] @ wall.pose), np.divide(wall.size, 2), np.argmin(wall.size)
        for point in (point for owner, point in points if owner is not prop):
            own = (into @ point[..., None])[:, :3, 0]
            for k in np.flatnonzero(own[:-1, across] * own[1:, across] < 0):
                share = own[k, across] / (own[k, across] - own[k + 1, across])
                count += bool((abs(own[k] + share * (own[k + 1] - own[k])) < half).all())
    return count
