"""The setup joints and the base frames, against the real dVRK software. `make test-dvrk` runs these."""

import json
from contextlib import closing

import numpy as np
import pytest
from conformance.benches import PROGRAM, REAL_VERSION, TRANSPORT, RealDvrk

from psmlab.common.errors import InputError
from psmlab.hardware import Address, DvrkBackend
from psmlab.hardware.transports.topics import Joints
from psmlab.models.dvrk.setup_joints import read_base_frame
from psmlab.scenarios import SceneFile
from psmlab.sim import run_scene
from support import SAMPLES, wait_until

pytestmark = [
    pytest.mark.realtime,
    pytest.mark.dvrk,
    pytest.mark.skipif(not PROGRAM or REAL_VERSION != "2.4", reason="needs the real dVRK 2.4: see `make test-dvrk`"),
]
ARMS = ("PSM1", "PSM2", "PSM3", "ECM")


def cart(kind, file):
    """The real software with these setup joints, and a kinematic PSM on each of the first two."""

    def with_setup_joints(system, name):
        setup_joints = {"name": "SUJ", "type": kind, "arm_file": str(file)}
        if kind != "SUJ_Fixed":
            setup_joints["simulation"] = "KINEMATIC"
        psm = system["arms"][0]
        on_cart = ({"component": "SUJ", "interface": interface} for interface in ARMS)
        system["arms"] = [
            setup_joints,
            *(psm | {"name": each, "base_frame": next(on_cart)} for each in (name, f"{name}_2")),
        ]

    return closing(RealDvrk(kinematic="PSM", period=0.01, extend=with_setup_joints))


def published_pose(arm, joints=None):
    with closing(Address(f"SUJ/{arm}", TRANSPORT).open()) as transport:
        heard = []
        if joints is not None:
            transport.advertise("servo_jp")
            wait_until(lambda: transport.has_listener("servo_jp"))
            transport.publish("servo_jp", Joints(0, tuple(joints)))
        transport.subscribe("local/measured_cp", heard.append)
        wait_until(lambda: len(heard) > 50)
        return heard[-1].value


def test_the_poses_from_joint_values_are_the_real_softwares(data):
    file, errors = data / "dvrk/suj-simulated.json", []
    with cart("SUJ_Classic", file):
        for arm in ARMS:
            for joints in (None, np.random.default_rng(len(errors)).uniform(-1, 1, 6)):
                errors.append(abs(published_pose(arm, joints) - read_base_frame(file, arm, joints).pose).max())
    print(errors)
    assert max(errors) < 1e-6


def test_a_scene_from_the_system_file_runs_and_one_that_is_a_centimetre_off_is_refused():
    file = SAMPLES / "scene-3" / "suj-fixed.json"
    with cart("SUJ_Fixed", file) as bench:
        errors = [abs(published_pose(arm) - read_base_frame(file, arm).pose).max() for arm in ARMS]
        names = [arm["name"] for arm in json.loads((bench.folder / "system-PSM1.json").read_text())["arms"][1:]]
        line = {"kind": "line", "start": (0, 0, -0.1135), "end": (0.01, 0, -0.1135), "duration": 1}
        arms = [{"name": name, "scenario": line} for name in names]
        scene, plans = SceneFile(arms=arms, setup_joints=bench.folder / "system-PSM1.json"), []

        def run_on_the_cart(scene):
            backends = {
                name: DvrkBackend(name, TRANSPORT, confirm=lambda plan: not plans.append(plan)) for name in names
            }
            return run_scene(scene, "ik", backends=backends, control_rate=100)

        assert run_on_the_cart(scene).first.ok
        assert run_on_the_cart(scene).first.ok and "The scene agrees with the dVRK's base frames" in plans[-1]
        first, second = scene.arms
        with pytest.raises(InputError, match=r"differs by 10\.0 mm and 0\.0 deg"):
            run_on_the_cart(scene.replace(arms=[first, second.replace(center=np.add(second.center, (0, 0.01, 0)))]))
    print(errors)
    assert max(errors) < 1e-6
