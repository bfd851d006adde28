import modern_robotics
import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose

from psmlab.models import JOINT_NAMES, Arm, lagrange, load_arm
from psmlab.models.geometry import HOME, LINKS
from support import SAMPLES, random_states


def assert_relative(ours, theirs, tolerance):
    assert np.abs(ours - theirs).max() <= tolerance * np.abs(theirs).max()
    assert_allclose(ours, theirs, rtol=1e3 * tolerance, atol=1e-13)  # the wrist's small efforts too


@pytest.mark.parametrize(
    ("name", "tool"), [("blender", None), ("identified", None), ("identified", SAMPLES / "odd_tool.json")]
)
def test_rnea_is_pinocchios_on_the_same_urdf(name, tool):
    arm = load_arm(name, tool)
    model = pinocchio.buildModelFromUrdf(str(arm.urdf_path), mimic=True)
    assert [joint for joint in model.names if joint in JOINT_NAMES] == list(JOINT_NAMES)
    data, states = model.createData(), random_states(arm, 200)
    theirs = [pinocchio.rnea(model, data, *state).copy() for state in zip(*states, strict=True)]
    assert_relative(arm.inverse_dynamics(*states) - states[2] @ arm.model.motor_inertia, np.array(theirs), 1e-9)


def test_rnea_is_modern_robotics_on_the_sources_serial_chain(blender):
    """The numbers are those of Jayaraju et al., with every centre of mass on the z axis."""
    passive = {"back_link", "front_link", "bottom_link", "top_link", "counterweight", "jaw_pulley"}
    arm = Arm(blender.parameters.scaled([link.name not in passive for link in LINKS]))
    bodies = [
        (5, 0, (0.2458, 0.0150, 0.2458)),
        (5, 0, (13.870, 13.7647, 0.7060)),
        (2, 0.2159, (0.2877, 0.09508, 0.2418)),
        (1, 0.2237, (1.1920, 1.1920, 0.0009)),
        (1, 0.01105, (0.0028, 0.0008, 0.0028)),
        (1, 0.0065, (0.0002, 0.0002, 0.0002)),
        (2, -0.0037, (0.0005, 0.0009, 0.0008)),  # both fingers, on a joint that is held still
    ]
    screws = [(0, -1, 0, 0, 0, 0), (-1, 0, 0, 0, 0, 0), (0, 0, 0, 0, 0, -1), (0, 0, -1, 0, 0, 0)]
    screws += [(-1, 0, 0, 0, -0.0156, 0), (0, -1, 0, 0.0065, 0, 0), (0, -1, 0, 0.0065, 0, 0)]
    frames = [modern_robotics.RpToTrans(np.eye(3), [0, 0, dz]) for dz in np.diff([0, *(z for _, z, _ in bodies), 0])]
    inertias = [np.diag([*inertia, mass, mass, mass]) for mass, _, inertia in bodies]
    for state in np.stack(random_states(arm, 20), axis=1) * [1, 1, 1, 1, 1, 1, 0]:
        theirs = modern_robotics.InverseDynamics(
            *state, [0, 0, -9.81], np.zeros(6), frames, inertias, np.transpose(screws)
        )
        assert_relative(arm.inverse_dynamics(*state)[:6], theirs[:6], 1e-9)


def test_euler_lagrange_agrees_term_by_term(arm):
    for q, dq, ddq in zip(*random_states(arm, 4), strict=True):
        terms = lagrange.euler_lagrange(arm, q, dq)
        assert_relative(arm.inverse_dynamics(q, dq, ddq), lagrange.inverse_dynamics(arm, q, dq, ddq), 1e-10)
        assert_relative(arm.mass_matrix(q), terms.mass, 1e-10)
        assert_relative(arm.coriolis_matrix(q, dq), terms.coriolis, 1e-9)
        assert_relative(arm.gravity(q), terms.gravity, 1e-10)


def test_mass_rate_less_twice_coriolis_is_skew_symmetric(arm):
    q, dq, _ = random_states(arm, 50)
    rest = (arm.mass_matrix(q + 1e-6 * dq) - arm.mass_matrix(q - 1e-6 * dq)) / 2e-6 - 2 * arm.coriolis_matrix(q, dq)
    assert_allclose(rest, -rest.mT, atol=1e-7)


def test_forward_dynamics_undoes_inverse_dynamics(arm):
    q, dq, ddq = random_states(arm, 100)
    wrench = [0.01, 0.02, -0.01, 1, -2, 0.5]
    assert_allclose(arm.forward_dynamics(q, dq, arm.inverse_dynamics(q, dq, ddq, wrench), wrench), ddq, atol=1e-8)


def test_holding_up_a_weight_is_a_wrench_at_the_tip(arm):
    q, rest = random_states(arm, 20)[0], np.zeros(7)
    loaded = Arm(arm.parameters.with_payload(0.3))
    assert_allclose(arm.inverse_dynamics(q, rest, rest, [0, 0, 0, 0, 0, 0.3 * 9.81]), loaded.gravity(q), atol=1e-12)


def test_one_sample_is_the_same_however_it_is_given(identified):
    q, dq, ddq = random_states(identified, 5)
    batch = identified.inverse_dynamics(q, dq, ddq)
    for form in (np.array, list, tuple, lambda x: np.repeat(x, 2)[::2]):
        assert_allclose(identified.inverse_dynamics(form(q[3]), form(dq[3]), form(ddq[3])), batch[3], atol=1e-14)
    assert_allclose(identified.inverse_dynamics(*np.zeros((3, 7), int)), identified.gravity(np.zeros(7)))


def test_motor_inertia_acts_through_the_coupling(identified):
    discs = np.array([0, 0, 0, 0, 0, 1.0, 0])
    ddq = identified.parameters.instrument.joints_from_actuators() @ discs
    assert ddq @ identified.model.motor_inertia @ ddq == pytest.approx(identified.parameters.drives.inertia[5])


def test_friction_in_steady_sliding_is_the_sum_of_its_terms(identified):
    t, pitch = np.linspace(0, 1.5, 300), identified.parameters.friction["pitch"]
    q = HOME + np.outer(t, [0, 0.5, 0, 0, 0, 0, 0])
    sliding = sum(pitch.coulomb) + 0.5 * pitch.viscous + pitch.film * 0.5 / 0.7 + identified.parameters.drives.bias[1]
    dq, ddq = np.gradient(q, t, axis=0), np.zeros_like(q)
    assert (identified.effort_along(t, q, dq, ddq) - identified.inverse_dynamics(q, dq, ddq))[-1, 1] == pytest.approx(
        sliding
    )


def test_friction_only_takes_energy_and_remembers_small_motions(identified):
    t = np.linspace(0, 20, 20_001)
    for size in (0.0002, 0.3):
        q, dq = (size * np.outer(wave(2 * np.pi * t), [1, 1, 0.1, 1, 1, 1, 1]) for wave in (np.sin, np.cos))
        friction = identified.friction_along(q + HOME, 2 * np.pi * dq)
        assert (friction * dq).sum() > 0
        assert_allclose(friction[-1], friction[2000], atol=1e-9)  # no drift from cycle to cycle
        if size < 0.001:
            assert_allclose(friction[-1], friction[0], atol=1e-9)  # it never slid
