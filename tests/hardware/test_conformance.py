"""The served arm does what the real dVRK software did, and that software still does what was recorded of it."""

import os
from contextlib import closing

import pytest
from conformance.benches import PROGRAM, REAL_VERSION, ServedInRealTime, ServedOnSimulatedTime, ros_master
from conformance.probe import Probe
from conformance.transcripts import VERSIONS, differences, real_dvrk, stored, transcript_of, trials_for

from psmlab.hardware.transports.topics import TOPICS

NOT_SERVED = {"pid_feed_forward/servo_jf"}
"""Only dVRK 2.3 has it."""
needs_the_dvrk = pytest.mark.skipif(not PROGRAM, reason="needs the real dVRK software: see `make test-dvrk`")


def assert_conforms(name, open_bench, version):
    found = transcript_of(name, open_bench, version)
    assert found and not (lines := list(differences(found, stored(version)["trials"][name]))), "\n".join(lines)


def assert_has_the_topics(bench, section="topics"):
    probe, transport = Probe(bench), bench.transport
    published, subscribed = (
        {topic: kind for topic, kind in topics.items() if topic not in NOT_SERVED}
        for topics in stored(bench.version)[section].values()
    )
    assert {topic: TOPICS[topic].type for topic in published | subscribed} == published | subscribed
    for topic in published:
        transport.subscribe(topic, id)
    probe.wait_until(lambda: all(map(transport.has_publisher, published)))
    probe.prepare(*subscribed)


@pytest.mark.parametrize(("version", "name"), [(version, name) for version in VERSIONS for name in trials_for(version)])
def test_the_served_arm_gives_the_real_softwares_transcript(version, name):
    assert_conforms(name, ServedOnSimulatedTime, version)


@pytest.mark.parametrize("version", VERSIONS)
def test_the_served_arm_has_the_real_softwares_topics(version):
    with closing(ServedOnSimulatedTime(version)) as bench:
        assert_has_the_topics(bench)


def test_the_served_mtm_has_the_real_softwares_topics():
    with closing(ServedOnSimulatedTime("2.4", kind="MTM")) as bench:
        assert_has_the_topics(bench, "topics of an MTM")


@pytest.mark.realtime
@pytest.mark.parametrize("name", ["messages", "cartesian_state", "cartesian_impedance", "manual_tool_detection"])
def test_every_type_of_message_gets_through_to_psmlab_serve(name):
    assert_conforms(name, ServedInRealTime, "2.4")


@pytest.mark.realtime
@pytest.mark.crtk
@pytest.mark.skipif(not os.environ.get("ROS_VERSION"), reason="needs a workspace: see `make test-crtk`")
@pytest.mark.parametrize("name", trials_for(REAL_VERSION))
def test_psmlab_serve_conforms_in_a_labs_workspace(name):
    with ros_master():
        assert_conforms(name, ServedInRealTime, REAL_VERSION)


@pytest.mark.realtime
@pytest.mark.dvrk
@needs_the_dvrk
@pytest.mark.parametrize("name", trials_for(REAL_VERSION))
def test_the_real_software_gives_its_transcript(name):
    assert_conforms(name, real_dvrk, REAL_VERSION)


@pytest.mark.realtime
@pytest.mark.dvrk
@needs_the_dvrk
def test_the_real_software_has_its_topics():
    with closing(real_dvrk(REAL_VERSION)) as bench:
        assert_has_the_topics(bench)
