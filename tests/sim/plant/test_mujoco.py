"""The third engine: free motion, the true tool, and what a grasp bears."""

import mujoco
import numpy as np
import pytest
from grasping import ABOVE, OVER_THE_WALL, drift_mm, jab, slip, slip_formula

from psmlab.common.errors import InputError
from psmlab.models import JOINT_NAMES, Arm, load_arm
from psmlab.models.geometry import HOME, LINKS
from psmlab.scenarios import Circle, Line, PointToPoint, Prop, Push, Surface, Wipe, World
from psmlab.sim import Imperfections, Simulator, run
from support import SAMPLES, WITHIN_BERKELEYS, brisk_motion, random_joints, random_states

QUIET = Imperfections(noise_scale=0)
FAR_AWAY = World(objects=[Prop(shape="sphere", radius=0.01, center=(1, 1, 1), fixed=True)])


def slab(top, **more):
    return Prop(shape="box", size=(0.1, 0.1, 0.01), center=(0, 0, top - 0.005), fixed=True, **more)


def hold(sim, q, seconds, start=None):
    """Go there in the first half of the time."""
    for k in range(round(1000 * seconds)):
        share = 1 if start is None else min(1, k / (500 * seconds))
        state = sim.servo_jp(q if start is None else np.add(start, share * np.subtract(q, start)))
    return state


@pytest.mark.parametrize("controller", ["ik", "computed-torque"])
def test_free_motion_is_that_of_the_fast_engine(arm, controller):
    ours, theirs = (run(Circle(duration=4), controller, arm=arm, backend=name).log for name in ("fast", "mujoco"))
    assert abs(ours["tip"] - theirs["tip"]).max() < 1e-6 and 0 < theirs["rcm"].max() < 1e-6
    assert abs(ours["tip_rotation"] - theirs["tip_rotation"]).max() < 1e-5


def test_so_it_is_with_an_odd_tool_a_tilted_base_a_payload_and_several_steps_a_tick():
    odd = load_arm("identified", SAMPLES / "odd_tool.json", base_tilt=(20, -10))
    settings = {"arm": odd, "control_rate": 250, "imperfections": Imperfections(payload=0.02, delay=0.002)}
    ours = run(brisk_motion(cycles=1), "ik", backend="fast", **settings).log
    theirs = run(brisk_motion(cycles=1), "ik", world=FAR_AWAY, **settings).log
    assert abs(ours["tip"] - theirs["tip"]).max() < 1e-6
    assert abs(theirs["true_q"] - ours["q"]).max() < 1e-5 and abs(theirs["give"]).max() < 1e-8


def test_surfaces_and_pushes_act_as_in_the_other_engines(identified):
    wipe = Wipe(length=0.01, world=World(pushes=[Push(force=(0, 0.5, 0), start=1, end=2)]))
    ours, theirs = (run(wipe, "impedance", arm=identified, backend=name).log for name in ("fast", "mujoco"))
    assert ours["contact_force"].max() > 0.3 and abs(ours["contact_force"] - theirs["contact_force"]).max() < 1e-3


def test_cables_move_the_fingers_and_not_the_motors(arm):
    plain, cabled = (run(WITHIN_BERKELEYS, arm=arm, backend="mujoco", calibration=c) for c in (None, "berkeley"))
    assert abs(plain.log["tip"] - cabled.log["tip"]).max() < 1e-5
    found, true = arm.fingertips(cabled.log["true_q"]), arm.fingertips(cabled.calibration.true_joints(cabled.log["q"]))
    assert np.linalg.norm(found - true, axis=1).max() < 5e-5 < 0.003 < abs(found - arm.fingertips(plain.log["q"])).max()


@pytest.mark.parametrize("calibration", [None, "berkeley"])
@pytest.mark.parametrize("stiffness", [1000, 3000])
def test_the_true_fingers_stop_at_an_object_the_arm_gives_way_and_the_motors_feel_it(ideal, calibration, stiffness):
    arm, start = Arm(ideal.parameters.replace(friction={})), np.array(HOME)
    top = arm.fingertips(start)[2] - 0.005
    with Simulator(arm, world=World(objects=[slab(top)], arm_stiffness=stiffness), calibration=calibration) as sim:
        free = sim.reset(start)
        state = hold(sim, start + 0.008 * np.eye(7)[2], 2, start)
        now, force = sim.signals(), sim.contact_force
    assert force[2] > 1.5 and now["give"] == pytest.approx(force / stiffness, rel=0.01, abs=1e-6)
    assert arm.fingertips(now["true_q"])[2] + now["give"][2] == pytest.approx(top, abs=0.0003)
    assert state.effort[2] - free.effort[2] == pytest.approx(force[2], rel=0.03)


@pytest.mark.parametrize(("height", "part"), [(0.06, "shaft"), (0.012, "wrist")])
def test_the_shaft_and_the_wrist_collide_too(identified, height, part):
    z = identified.fingertips(HOME)[2] + height
    bar = Prop(shape="cylinder", radius=0.001, length=0.05, center=(0.007, 0, z), rotation=(90, 0, 0), fixed=True)
    swing = PointToPoint(start=HOME, end=np.add(HOME, np.eye(7)[0] * 0.1), touches="all")
    result = run(swing, "ik", arm=identified, world=World(objects=[bar]))
    assert result.log["contact_force"][:, 0].min() < -1, part


def test_the_fingers_meet_and_the_monitor_lets_a_shut_jaw_be(identified):
    shut = Line(duration=3, jaw=(0.5, -0.6, -0.6, 0.5), jaw_times=(0, 0.5, 2, 3))
    for controller in ("ik", "computed-torque"):
        result = run(shut, controller, arm=identified, world=FAR_AWAY, check=True)
        assert -0.02 < result.log["q"][:, 6].min() < 0.001 and not result.log["grip_force"].any()


def test_a_jaw_that_cannot_open_is_still_stopped(identified):
    z = identified.fingertips(HOME)[2] + 0.002
    jambs = [Prop(shape="box", size=(0.004, 0.01, 0.004), center=(x, 0, z), fixed=True) for x in (-0.004, 0.004)]
    opening = PointToPoint(start=HOME, end=np.add(HOME, np.eye(7)[6] * 1.3), touches="all")
    assert "jaw" in run(opening, "ik", arm=identified, world=World(objects=jambs)).reason


@pytest.mark.parametrize(("effort", "friction"), [(0.04, 0.5), (0.16, 0.25), (0.16, 0.3), (0.16, 1.0)])
def test_a_grasp_slips_when_the_formula_says(effort, friction):
    force, above = slip(effort, friction)
    assert force == pytest.approx(slip_formula(effort, friction), rel=0.1)
    assert above == pytest.approx(ABOVE, abs=5e-5), "the wall slid while the jaw closed"


def test_a_block_stays_put_in_the_fingers():
    assert drift_mm(15) < 0.2 / 4


@pytest.mark.long
@pytest.mark.parametrize("seed", range(5025, 5035))
def test_a_jab_breaks_nothing(seed):
    found = jab(seed)
    assert found.finite and not found.crossings and max(found.unpaid_uj, found.from_nowhere_uj) < 10


@pytest.mark.parametrize("shape", ["box", "sphere", "capsule", "cylinder", "hull"])
@pytest.mark.parametrize("mass", [5e-5, 10.0])
def test_each_shape_falls_freely_and_lies_on_a_surface_at_both_ends_of_the_masses(shape, mass):
    corners = 0.004 * (2 * np.array(list(np.ndindex(2, 2, 2))) - 1)
    sizes = {"box": {"size": [0.008] * 3}, "sphere": {"radius": 0.004}, "hull": {"points": corners}}
    sizes = sizes.get(shape, {"radius": 0.004, "length": 0.01})
    thing = Prop(shape=shape, **sizes, mass=mass, center=(0.05, 0, -0.17), rotation=(90, 0, 0))
    with Simulator(
        "identified", world=World(objects=[thing], surfaces=[Surface(shape="plane", center=(0, 0, -0.2))])
    ) as sim:
        sim.reset(HOME)
        hold(sim, HOME, 0.05)
        assert sim.objects["object 1"][2, 3] == pytest.approx(-0.17 - 9.81 * 0.05**2 / 2, abs=0.0003)
        hold(sim, HOME, 0.5)
        assert sim.objects["object 1"][:3, 3] == pytest.approx((0.05, 0, -0.196), abs=2e-5)


@pytest.mark.parametrize(("jaw", "sunk"), [(-0.01, 0.25), (-0.35, 0.35)], ids=["the rating", "saturated discs"])
def test_the_lightest_and_thinnest_object_can_be_squeezed(identified, jaw, sunk):
    """Contacts are soft, so the fingers sink into it by a share of its thickness."""
    top = identified.forward_kinematics(OVER_THE_WALL)[2, 3] - 0.007
    chip = Prop(shape="box", size=(0.0005, 0.006, 0.006), center=(0, 0, top - 0.003), mass=5e-5)
    with Simulator(identified, world=World(objects=[slab(top - 0.006), chip]), imperfections=QUIET) as sim:
        sim.reset(OVER_THE_WALL)
        hold(sim, shut := (*OVER_THE_WALL[:6], jaw), 1, OVER_THE_WALL)
        state = hold(sim, np.subtract(shut, 0.02 * np.eye(7)[2]), 1, shut)
        assert sim.objects["object 2"][2, 3] == pytest.approx(chip.center[2] + 0.02, abs=0.001)
        assert state.q[6] == pytest.approx(0.0005 / 0.007, rel=sunk) and sim.grip_force > 10


@pytest.mark.parametrize("backend", ["fast", "pybullet"])
def test_the_other_engines_refuse_objects_and_say_why(backend):
    with pytest.raises(InputError, match=f"{backend} cannot simulate objects, such as 'object 1'.*mujoco"):
        run("line", world=FAR_AWAY, backend=backend)


@pytest.mark.parametrize("source", ["identified", "blender"])
def test_an_exported_arm_loads_by_itself_and_has_our_kinematics_and_inertia(psmlab, source):
    assert "Left out: the amplifiers' lag" in psmlab("export", source, "--out", "psm.xml").out
    arm, model = load_arm(source), mujoco.MjModel.from_xml_path("psm.xml")
    data, gears = mujoco.MjData(model), np.zeros((model.nv, 7))
    for link in LINKS:
        gears[model.joint(link.joint).dofadr[0], link.driver] = link.multiplier
    for q, dq, ddq in zip(*random_states(arm, 5), strict=True):
        data.qpos, data.qvel, inertial = gears @ q, gears @ dq, np.zeros(model.nv)
        mujoco.mj_forward(model, data)
        mujoco.mj_mulM(model, data, inertial, gears @ ddq)
        assert data.site("tip").xpos == pytest.approx(arm.forward_kinematics(q)[:3, 3], abs=1e-12)
        assert data.site("tip").xmat.reshape(3, 3) == pytest.approx(arm.forward_kinematics(q)[:3, :3], abs=1e-12)
        assert (inertial + data.qfrc_bias) @ gears == pytest.approx(
            arm.inverse_dynamics(q, dq, ddq), rel=1e-6, abs=1e-6
        )

    mujoco.mj_resetDataKeyframe(model, data, model.key("home").id)
    goal = np.array(HOME) + 0.1 * (random_joints(arm, 1)[0].clip(0) - HOME)
    data.ctrl[:7] = goal if source == "blender" else arm.model.to_actuators @ goal
    mujoco.mj_step(model, data, 2000)
    assert [data.joint(name).qpos[0] for name in JOINT_NAMES] == pytest.approx(goal, abs=0.01)
