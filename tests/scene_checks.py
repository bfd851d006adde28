"""Experiments on scenes and their tasks, which the tests make in small and the benchmarks in full."""

import gymnasium
import numpy as np

from psmlab.models import ecm
from psmlab.scenarios import Endoscope, Prop, Psm, SceneFile, World
from psmlab.sim import Scene, run, run_scene
from support import dh_pose

TASKS = ("Reach", "NeedlePick", "PegTransfer", "Handover")


def make(task, **settings):
    return gymnasium.make(f"psmlab.envs:psmlab/{task}-v0", **settings)


def episode(env, seed, oracle=True):
    """Whether it ends at the goal."""
    env.reset(seed=seed)
    env.action_space.seed(seed)
    while True:
        *_, over, info = env.step(env.unwrapped.oracle() if oracle else env.action_space.sample())
        if over:
            return info["is_success"]


def camera_by_the_table(q, right_angle=np.pi / 2):
    """ECM.json of sawIntuitiveResearchKit, which writes a right angle as 1.5708, and its straight endoscope."""
    r, lens = right_angle, np.eye(4)
    lens[:3, :3] = [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]
    return dh_pose([(r, 0, 0, r), (-r, 0, 0, -r), (r, 0, -0.3822, 0), (0, 0, 0.3829, 0)], q) @ lens


def ecm_gap(right_angle=np.pi / 2):
    joints = np.random.default_rng(0).uniform(ecm.LOWER, ecm.UPPER, (1000, 4))
    return max(abs(ecm.forward_kinematics(q) - camera_by_the_table(q, right_angle)).max() for q in joints)


def projection_errors(seed):
    """Of three small balls, seen from a random pose: the worst in pixels in either eye, and in depth in mm."""
    random, radius = np.random.default_rng(seed), 0.0015
    q = random.uniform((-0.6, -0.5, 0.05, -1.2), (0.6, 0.5, 0.15, 1.2))
    scope = Endoscope(center=(1, 0, -1), rotation=random.uniform(-40, 40, 3), joints=q)  # the PSM is out of sight
    camera = scope.pose @ camera_by_the_table(q)
    ahead = random.uniform((-0.004, -0.02, 0.07), (0.004, 0.02, 0.13), (3, 3)) + np.outer((-0.022, 0, 0.022), (1, 0, 0))
    balls = [
        Prop(name=f"ball {k}", shape="sphere", radius=radius, center=(camera @ (*at, 1))[:3], fixed=True, colour=hue)
        for k, (at, hue) in enumerate(zip(ahead, np.eye(3), strict=True))
    ]
    with Scene(SceneFile(arms=[Psm(name="PSM1")], endoscope=scope, world=World(objects=balls))) as scene:
        seen = scene.render()
    pixels = depth = 0.0
    for k, (x, y, z) in enumerate(ahead):
        left, right = ((seen.intrinsics @ (side * scope.baseline / 2 - x, -y, z))[:2] / z for side in (1, -1))
        hued = [(eye[..., k] > 40) & (eye[..., k] > 2.0 * eye[..., k - 1]) for eye in (seen.left, seen.right)]
        for point, where in zip((left, right, left), (*hued, seen.mask == seen.labels.index(f"ball {k}")), strict=True):
            pixels = max(pixels, np.linalg.norm(np.argwhere(where).mean(axis=0)[::-1] - point))
        u, v = left.round().astype(int)
        ray, centre = np.linalg.solve(seen.intrinsics, (u, v, 1)), np.array([scope.baseline / 2 - x, -y, z])
        hit = np.roots([ray @ ray, -2 * ray @ centre, centre @ centre - radius**2]).min()
        depth = max(depth, 1e3 * abs(seen.depth[v, u] - hit))
    return pixels, depth


def in_company_mm(scenario, controller, backend):
    """How far one arm's tip is from its run alone, when it stands turned and shifted beside another that moves."""
    own = Psm(name="PSM1", center=(0.3, 0.1, 0.2), rotation=(0, 0, 70), scenario=scenario)
    among = run_scene(SceneFile(arms=[own, Psm(name="PSM2", center=(-0.3, 0, 0), scenario="line")]), controller)
    alone = run(scenario, controller, arm="identified", backend=backend)
    assert among.first.ok and alone.ok
    return 1e3 * np.linalg.norm(among.first.log["tip"][: len(alone.log["t"])] - alone.log["tip"], axis=1).max()
