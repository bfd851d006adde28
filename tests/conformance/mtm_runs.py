"""An MTM of some lab, and what is measured of it on the real dVRK software."""

import signal
import time
from contextlib import closing

import numpy as np

from psmlab.hardware.transports.ending import COMPENSATION
from psmlab.hardware.transports.topics import Joints
from psmlab.models import Arm, load_arm
from psmlab.models.dvrk.gc_file import read_gc_file
from support import wait_until

from .benches import RealDvrk
from .probe import Probe
from .runs import said, start_run

START, END = (0, 0.2, -0.1, 0, 0, 0, 0), (0.1, 0.3, 0, 0.2, 0.2, 0.1, 0.3)
SHORT_WAY = ("point-to-point", "--set", f"start={','.join(map(str, START))}", "--set", f"end={','.join(map(str, END))}")
_STAMP_ERROR = 0.02
"""Seconds by which a message's stamp may differ from the time of the cycle of the physics that it is about."""


def labs_own_mtm(shoulder_offset=0.0):
    """Stands for a file that `psmlab identify` has made. `shoulder_offset` is what the shoulder needs more, in N m."""
    parameters = load_arm("mtmr").parameters.scaled(masses=1.05)
    drives = parameters.drives.replace(bias=parameters.drives.bias + shoulder_offset * np.eye(7)[1])
    return Arm(parameters.replace(name="own", fit_for_hardware=True, drives=drives))


def gc_torques_against_ours(path, moves=6):
    """The largest difference in N m, the number of messages compared, and how many of them are on the friction's ramp.

    A stamp does not tell which cycle of the physics a message is about. So each is held against those around it.
    """
    arm, gc = load_arm("mtmr"), read_gc_file(path)
    with closing(RealDvrk(mtm="mtmr", gc_file=path, period=0.005)) as dvrk:
        probe = Probe(dvrk)
        probe.power_and_home()
        probe.collect(COMPENSATION, 0.1)
        for goal in np.random.default_rng(0).uniform(0.8 * arm.lower, 0.8 * arm.upper, (moves, 7)):
            probe.command("move_jp", Joints(0, tuple(goal)))
        messages = probe.stop_collecting(COMPENSATION)
        probe.wait(0.1)
        cycles = dvrk.cycles(messages[0].stamp - 1)
    q, dq = cycles["sensed"].swapaxes(0, 1)
    ours, errors, on_the_ramp = gc.torques(q, dq), [], 0
    for message in messages:
        first, last = np.searchsorted(cycles["time"], message.stamp + np.array([-1, 1]) * _STAMP_ERROR)
        around = abs(ours[first - 1 : last + 1] - message.effort).max(axis=1)
        speed = abs(dq[first - 1 + around.argmin()])
        errors.append(around.min())
        on_the_ramp += ((speed > gc.ramp.dead_band) & (speed < gc.ramp.saturation)).any()
    return max(errors), len(errors), on_the_ramp


def efforts_on_an_mtm(dvrk, arm_file, ending):
    """End a stream of efforts with a signal, or with None let it finish.

    Returns what the run said, whether the dVRK compensated under the efforts and afterwards, and how far the arm then
    moved, in rad.
    """
    probe, efforts = Probe(dvrk), []
    probe.transport.subscribe("servo_jf", efforts.append)
    words = ("--arm", arm_file, "--controller", "computed-torque", "--control-rate", 500, "--duration", 4)
    process = start_run(dvrk, *SHORT_WAY, *words)
    wait_until(lambda: len(efforts) > 20 or process.poll() is not None, 300)
    assert process.poll() is None, str(process.communicate())
    probe.transport.unsubscribe("servo_jf")
    during = any(any(message.effort) for message in probe.collect(COMPENSATION, 0.2))
    probe.stop_collecting(COMPENSATION)
    assert process.poll() is None, str(process.communicate())
    if ending:
        process.send_signal(ending)
    result = said(process) if ending in (None, signal.SIGINT) else None
    struck = time.time()
    time.sleep(1.5)
    afterwards = bool(probe.joints(COMPENSATION, "effort").any())
    moved = np.ptp(dvrk.cycles(struck)["q"][:, :3], axis=0).max()
    process.kill()
    process.communicate()
    return result, during, afterwards, moved
