"""Benchmarks of the dvrk backend against a served arm in another process, over DDS on the loopback interface."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, closing
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from timing import Row, listed, released

from psmlab.analysis import measure
from psmlab.hardware import Address
from psmlab.hardware.transports.topics import Joints
from psmlab.models import JOINT_NAMES, load_arm
from psmlab.scenarios import load_scenario
from psmlab.sim import Imperfections, load_run, run

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from served import Served, child

from support import ECHO_WORKSPACE, confine_ros, oldest_python, start

CASES = [
    *((name, "ik", {}) for name in ("crown", "circle", "line")),
    ("block-o", "ik", {"speed": 0.02, "acceleration": 0.04}),
    ("circle", "computed-torque", {}),
]


def start_run(psm, *arguments):
    """Start `psmlab run` on the served arm with the given arguments, and return its process."""
    return start(
        "run",
        *arguments,
        "--arm",
        "identified",
        "--backend",
        "dvrk",
        "--name",
        psm.name,
        "--yes",
        "--no-report",
        "--json",
    )


def served_tracking() -> Iterator[Row]:
    """Compare the tracking error over DDS with that of a plain simulation.

    The plain simulation's delay is the measured age of the state plus one millisecond, which is the served arm's own
    step.
    """
    confine_ros()
    with (
        closing(Served("--state-rate", 250, "--backend", "pybullet", spy=())) as psm,
        tempfile.TemporaryDirectory() as scratch,
    ):
        for name, controller, settings in CASES:
            flags = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
            shown = json.loads(
                start_run(psm, name, *flags, "--controller", controller, "--out", scratch, "--force").communicate()[0]
            )
            what = f"Over DDS at 250 Hz against plain simulation: {name}, {controller}"
            if shown["status"] != "ok":
                yield Row(what, shown.get("reason") or shown["error"], "<= 1.5x", False)
                continue
            ages = load_run(scratch).log["state_age"]
            flaws = Imperfections(delay=float(np.median(ages)) + 0.001)
            plain = run(
                load_scenario(name, **settings),
                controller,
                arm="identified",
                backend="fast",
                control_rate=250,
                imperfections=flaws,
            )
            ratio = shown["tip_rms_mm"] / measure(plain).tip_rms_mm
            measured = f"{ratio:.2f}x ({shown['tip_rms_mm']:.2g} mm RMS; the oldest state {1e3 * ages.max():.0f} ms)"
            yield Row(what, measured, "<= 1.5x", ratio <= 1.5)


_RECEIVING = """
import sys, time
from psmlab.hardware import Address
from psmlab.hardware.client.remote_arm import RemoteArm
remote = RemoteArm(Address(sys.argv[1]))
remote.connect()
getattr(remote, "listen_only_for_a_stream", lambda: None)()
time.sleep(0.5)
began = time.process_time()
time.sleep(3)
print((time.process_time() - began) / 3, remote.state_rate)
remote.close()
"""


def receiving() -> Iterator[Row]:
    """Compare the CPU load of receiving the state at 1 kHz, with no controller, with that of release ced9276."""
    confine_ros()
    with closing(Served("--state-rate", 1000, "--backend", "fast", spy=())) as psm, released("ced9276") as before:
        psm.make_ready()
        command = [sys.executable, "-c", _RECEIVING, psm.name]
        said = [[subprocess.check_output(command, env=env).split() for env in (None, before)] for _ in range(3)]
    (now, rate), (then, _) = np.median(np.array(said, float), axis=0)
    measured = f"{now:.2f} of a core at {rate:.0f} Hz, {now / then:.2f}x ced9276's {then:.2f}"
    yield Row("CPU to receive at -p 0.001", measured, "<= 0.5x", now <= then / 2)


def periods() -> Iterator[Row]:
    """Run the circle under computed torque at 250 Hz, with the state published at several rates.

    A higher rate gives a fresher state, until receiving it delays the control loop.
    """
    confine_ros()
    for rate in (250, 500, 1000):
        with (
            closing(Served("--state-rate", rate, "--backend", "fast", spy=())) as psm,
            tempfile.TemporaryDirectory() as scratch,
        ):
            process = start_run(psm, "circle", "--out", scratch, "--force")
            while not any("effort mode" in text for text in psm.messages("status")) and process.poll() is None:
                time.sleep(0.1)
            before = _cpu_seconds(process.pid)
            time.sleep(5)
            after = _cpu_seconds(process.pid)
            shown = json.loads(process.communicate()[0])
            ages = 1e3 * np.percentile(load_run(scratch).log["state_age"], [50, 99, 100])
        measured = f"{(after - before) / 5:.2f} of a core; {listed(ages)} ms; {shown['tip_rms_mm']:.3f} mm"
        what = f"At -p {1 / rate:g}: psmlab's CPU; the state's median, 99th centile and worst age; tip RMS"
        yield Row(what, measured, "ok", shown["status"] == "ok")


def _cpu_seconds(pid):
    """Return the CPU time in seconds that a process has used."""
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def chirp() -> Iterator[Row]:
    """Compare the frequency response that a chirp measures on the served arm with the simulated one."""
    confine_ros()
    with (
        closing(Served("--state-rate", 250, "--backend", "pybullet", spy=())) as psm,
        tempfile.TemporaryDirectory() as scratch,
    ):
        for controller in ("computed-torque", "ik"):
            flags = ("--arm", "identified", "--backend", "dvrk", "--name", psm.name, "--yes", "--json")
            shown = json.loads(start("response", "--controller", controller, *flags, cwd=scratch).communicate()[0])
            gaps = shown["chirp"]["gaps_db"].values()
            met = len(gaps) == 6 and max(gaps) <= 2
            yield Row(f"A chirp over DDS against the simulated one, {controller}", f"{listed(gaps)} dB", "<= 2 dB", met)


def milliseconds_until_hold(psm, controller, number, whom="controller"):
    """Send a signal to the controller's or the guard's process in a run, and return the time until `hold` in ms."""
    psm.heard.clear()
    process = psm.streaming(controller)
    pid, sent = process.pid if whom == "controller" else child(process.pid, "client.guard"), time.monotonic()
    os.kill(pid, number)
    psm.assert_held()
    if whom == "controller":  # If the guard was hit, the controller ends by itself and kills the guard.
        process.kill()
    process.communicate()
    return 1e3 * (psm.first("hold") - sent)


def guard() -> Iterator[Row]:
    """Measure how soon the arm is stopped after the controller or the guard is killed, frozen or interrupted."""
    confine_ros()
    with closing(Served("--state-rate", 250)) as psm, tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for whom, number in product(("controller", "guard"), (signal.SIGKILL, signal.SIGSTOP)):
            worst = max(
                milliseconds_until_hold(psm, controller, number, whom) for controller in ("ik", "computed-torque") * 2
            )
            yield Row(
                f"From {number.name} of the {whom} to hold, worst of 4", f"{worst:.0f} ms", "<= 100 ms", worst <= 100
            )
        gaps, arm = [], load_arm("identified")
        for _ in range(3):
            milliseconds_until_hold(psm, "ik", signal.SIGINT)
            tips = arm.forward_kinematics([psm.q, psm.messages("servo_jp")[-1].position])[:, :3, 3]
            gaps.append(1e3 * np.linalg.norm(tips[0] - tips[1]))
        yield Row(
            "Tip to last setpoint after Ctrl-C at speed", f"{listed(gaps, '.2f')} mm", "<= 0.3 mm", max(gaps) <= 0.3
        )


def ros_helper() -> Iterator[Row]:
    """Measure the latency that the ROS helper process adds.

    A joint state goes to the helper and back 250 times a second, with no ROS in between.
    """
    delays = []
    with (
        patch.dict(os.environ, PYTHONPATH=str(ECHO_WORKSPACE)),
        closing(Address("TEST", "crtk", ros_python=oldest_python()).open()) as transport,
    ):
        transport.subscribe("measured_js", lambda joints: delays.append(time.time() - joints.stamp))
        transport.advertise("measured_js")
        for _ in range(1000):
            transport.publish("measured_js", Joints(time.time(), *[(0.1,) * 6] * 3, JOINT_NAMES[:6]))
            time.sleep(0.004)
    median = 1e3 * np.median(delays)
    yield Row(f"There and back through the helper ({transport.versions})", f"{median:.2f} ms", "< 1 ms", median < 1)


BENCHMARKS = (served_tracking, receiving, periods, chirp, guard, ros_helper)
