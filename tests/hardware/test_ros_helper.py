"""The helper's own code, under Python 3.8 where there is one. `make test-crtk` tries it with the real client."""

import ast
import json
import os
import signal
import subprocess
import sys
from contextlib import closing
from itertools import groupby
from pathlib import Path

import pytest
from served import child

from psmlab.common.errors import InputError, PsmlabError, SafetyStop
from psmlab.hardware import Address
from psmlab.hardware.transports import ending, ros_helper
from psmlab.hardware.transports.topics import Joints
from support import ECHO_WORKSPACE, oldest_python, wait_until

DIES = """
import os, sys, time
from psmlab.hardware import Address
from psmlab.hardware.transports.topics import Joints, OperatingState
for steps in sys.argv[1:]:
    if os.fork():
        os.wait()
        continue
    os.environ["ECHO_LOG"] = steps
    transport = Address("TEST", "crtk").open()
    transport.subscribe("operating_state", id)
    transport.subscribe("arm_clutch", id)
    for topic in ("operating_state", "arm_clutch", "servo_jp", "servo_jf", "move_jp", "hold", "free"):
        transport.advertise(topic)
    for step in steps.split():
        if step == "wait":
            time.sleep(0.4)
        elif step == "arm_clutch":
            transport.publish(step, True)
        elif step in ("busy", "idle"):
            transport.publish("operating_state", OperatingState(time.time(), "ENABLED", True, step == "busy"))
        else:
            transport.publish(step, Joints(time.time(), (0.5,) * 6 * (step != "servo_jf"), (1.0,) * 6))
    os.kill(os.getpid(), 9)
"""
ENDINGS = {
    "servo_jp": ["servo_jp", "hold"],
    "servo_jp wait": ["hold"],
    "busy servo_jp": ["servo_jp", "hold"],
    "servo_jf arm_clutch": ["free", "hold"],
    "move_jp busy": ["hold"],
    "move_jp busy idle": [],
    "servo_jp hold": [],
    "idle": [],
}


@pytest.fixture
def workspace(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ECHO_WORKSPACE))
    monkeypatch.setenv("PSMLAB_ROS_PYTHON", oldest_python())


@pytest.mark.parametrize("module", [ros_helper, ending])
def test_it_keeps_to_python_3_8_and_the_standard_library(module):
    nodes = list(ast.walk(ast.parse(Path(module.__file__).read_text(), feature_version=(3, 8))))
    imported = {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    froms = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    imported |= {(node.module or name.name).split(".")[0] for node in froms for name in node.names}
    assert imported - sys.stdlib_module_names <= {"ending"}


def test_a_message_goes_there_and_back_and_a_dead_helper_stops_the_run(workspace):
    sent, heard = Joints(1234.5, (0.1, 0.2), (0.3, 0.4), (0.5, 0.6), ("a", "b")), []
    with closing(Address("TEST", "crtk").open()) as transport:
        transport.advertise("measured_js")
        assert not transport.has_listener("measured_js")
        transport.subscribe("measured_js", heard.append)
        wait_until(lambda: transport.has_listener("measured_js"), 10)
        transport.publish("measured_js", sent)
        assert wait_until(lambda: heard, 10) == [sent]
        transport.unsubscribe("measured_js")
        transport.publish("measured_js", sent)
        wait_until(lambda: not transport.has_listener("measured_js"), 10)
        assert heard == [sent]
        os.kill(child(os.getpid(), "ros_helper"), signal.SIGKILL)
        with pytest.raises(SafetyStop, match="helper process"):
            wait_until(lambda: transport.publish("measured_js", sent), 10)


def test_a_helper_that_froze_never_wakes_with_old_commands(workspace):
    with closing(Address("TEST", "crtk").open()) as transport:
        helper = child(os.getpid(), "ros_helper")
        os.kill(helper, signal.SIGSTOP)
        with pytest.raises(SafetyStop, match="helper process"):
            wait_until(transport.check, 10)
        wait_until(lambda: "zombie" in Path(f"/proc/{helper}/status").read_text(), 10)


@pytest.fixture(scope="module")
def echoed(tmp_path_factory):
    """A log for each of the `ENDINGS`. The helpers wait side by side, and hold stderr open until they end."""
    folder, names = tmp_path_factory.mktemp("echoed"), {"PSMLAB_ROS_PYTHON": oldest_python()}
    names["PYTHONPATH"] = str(ECHO_WORKSPACE)
    ran = subprocess.run(
        [sys.executable, "-c", DIES, *ENDINGS], capture_output=True, cwd=folder, env=os.environ | names
    )
    assert ran.stderr == b""
    return folder


@pytest.mark.long
@pytest.mark.parametrize(("steps", "expected"), ENDINGS.items(), ids=ENDINGS)
def test_it_ends_what_psmlab_was_doing_when_it_died(echoed, steps, expected):
    """No arm answers here, so it repeats itself until it gives up, and then leaves no arm free."""
    published = [json.loads(line)[1:] for line in (echoed / steps).read_text().splitlines()]
    own = published[len(steps.split()) - steps.count("wait") :]
    assert [topic for topic, _ in groupby(topic for topic, *_ in own)] == expected
    assert all(parts == [[0.5] * 6, [0.0] * 6] for topic, *parts in own if topic == "servo_jp")


def test_it_finds_a_python_by_itself_or_says_what_it_needs(workspace, monkeypatch):
    monkeypatch.delenv("PSMLAB_ROS_PYTHON")
    with closing(Address("TEST", "crtk").open()) as transport:
        assert transport.versions.startswith("ROS 1, Python 3.")
    with pytest.raises(InputError, match="'nowhere', is not a program"):
        Address("TEST", "crtk", ros_python="nowhere").open()
    monkeypatch.setenv("ECHO_NO_MASTER", "1")
    with pytest.raises(PsmlabError, match="Start roscore"):
        Address("TEST", "crtk").open()
    monkeypatch.delenv("PYTHONPATH")
    with pytest.raises(InputError, match=r"No module named 'crtk'.*Source your dVRK workspace.*--ros-python"):
        Address("TEST", "crtk").open()
