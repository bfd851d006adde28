"""The MTM in PyBullet and in MuJoCo, against our own dynamics."""

import re
from pathlib import Path

import mujoco
import numpy as np
import pytest
from mtm_checks import servoed_sweep, states_within_limits
from numpy.testing import assert_allclose

from psmlab.common.errors import InputError
from psmlab.models import Arm
from psmlab.models.mechanisms.mtm import PLATFORM
from psmlab.scenarios import Prop, World
from psmlab.sim import Simulator
from psmlab.sim.plant.bullet_arm import BulletArm


def test_the_three_engines_agree_to_a_micrometre_in_closed_loop(mtm):
    tip, q = servoed_sweep(mtm, "fast", 1.5)
    assert np.ptp(q, axis=0).min() > 0.4 and np.ptp(tip, axis=0).min() > 0.1
    for backend in ("pybullet", "mujoco"):
        their_tip, their_q = servoed_sweep(mtm, backend, 1.5)
        assert np.linalg.norm(their_tip - tip, axis=1).max() < 1e-6
        assert abs(their_q - q).max() < 1e-5  # the wrist turns the tip without moving it


@pytest.mark.parametrize("part", ["springs", "cable_efforts"])
def test_that_agreement_would_notice_a_missing_spring_or_cable(mtm, part):
    removed = {name: 0 * np.array(value) for name, value in getattr(mtm.parameters, part).items()}
    without = Arm(mtm.parameters.replace(**{part: {name: value.tolist() for name, value in removed.items()}}))
    assert abs(servoed_sweep(without, "fast", 0.5)[1] - servoed_sweep(mtm, "fast", 0.5)[1]).max() > 1e-3


def test_pybullet_accelerates_as_rnea_says_and_keeps_the_parallelogram_closed(mtm):
    middle = (mtm.lower + mtm.upper) / 2
    for q, dq, ddq in zip(*states_within_limits(mtm, 8), strict=True):
        q = middle + 0.97 * (q - middle)
        engine = BulletArm(mtm, 0.001, q, dq)
        engine.step(mtm.inverse_dynamics(q, dq, ddq))
        assert_allclose((engine.dq - dq) / 0.001, ddq, rtol=1e-3, atol=2e-4)
        crank, rod = (
            engine.client.getJointState(engine.body, engine.joints[f"elbow_pitch_{n}"])[0] for n in ("crank", "rod")
        )
        assert (crank, -rod) == pytest.approx((engine.q[2],) * 2, abs=1e-8)
        engine.close()


def test_objects_are_refused(mtm):
    world = World(objects=[Prop(shape="sphere", radius=0.01, center=(1, 1, 1), fixed=True)])
    with pytest.raises(InputError, match=r"only to a PSM.*is an MTM"):
        Simulator(mtm, world=world).reset(mtm.mechanism.home)


def test_the_exported_mjcf_loads_by_itself_and_has_our_dynamics_spring_and_cable(psmlab, mtm):
    assert "Left out: the amplifiers' lag" in psmlab("export", mtm.name, "--out", "mtm.xml").out
    model = mujoco.MjModel.from_xml_path("mtm.xml")
    data, gears = mujoco.MjData(model), np.zeros((model.nv, 7))
    for link in mtm.mechanism.links:
        gears[model.joint(link.joint).dofadr[0], link.driver] = link.multiplier
    model.opt.disableactuator = 1 << 1  # the servo's group, which leaves the joints' constant offsets
    stated = re.search(r"cubic cannot follow \(up to (\S+) N m\)", Path("mtm.xml").read_text())
    tolerance = np.full(7, 1e-6)
    tolerance[PLATFORM] += 1.05 * float(stated[1]) if stated else 0.0
    for q, dq, ddq in zip(*states_within_limits(mtm, 10), strict=True):
        data.qpos, data.qvel, inertial = gears @ q, gears @ dq, np.zeros(model.nv)
        mujoco.mj_forward(model, data)
        mujoco.mj_mulM(model, data, inertial, gears @ ddq)
        assert_allclose(data.site("tip").xpos, mtm.forward_kinematics(q)[:3, 3], atol=1e-12)
        assert_allclose(data.site("tip").xmat.reshape(3, 3), mtm.forward_kinematics(q)[:3, :3], atol=1e-12)
        assert_allclose((inertial + data.qfrc_bias) @ gears, mtm.inverse_dynamics(q, dq, ddq), atol=1e-6)
        passive = -(data.qfrc_spring + data.qfrc_actuator) @ gears
        assert (abs(passive - mtm.friction_along(q, np.zeros(7))) < tolerance).all()

    model.opt.disableactuator = 0
    mujoco.mj_resetDataKeyframe(model, data, model.key("home").id)
    goal = np.add(mtm.mechanism.home, 0.1)
    data.ctrl[:7] = mtm.model.to_actuators @ goal
    data.ctrl[7:] = mtm.gravity(goal) + mtm.friction_along(goal, np.zeros(7))
    mujoco.mj_step(model, data, 1000)
    assert [data.joint(name).qpos[0] for name in mtm.mechanism.joint_names] == pytest.approx(goal, abs=0.02)
