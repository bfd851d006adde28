"""Teleoperation against the real dVRK software. `make test-dvrk` runs these."""

import json
import signal

import numpy as np
import pytest
from conformance.benches import PROGRAM, REAL_VERSION
from conformance.master_runs import force_until, pick_up_a_block, served_psm_under_the_dvrk
from conformance.teleoperation import TRANSCRIPT, differences, our_answer, real_answer

pytestmark = [
    pytest.mark.realtime,
    pytest.mark.dvrk,
    pytest.mark.skipif(not PROGRAM or REAL_VERSION != "2.4", reason="needs the real dVRK 2.4: see `make test-dvrk`"),
]


def test_the_real_teleoperation_agrees_with_ours_and_with_its_transcript():
    real = real_answer()
    for other in (our_answer(), json.loads(TRANSCRIPT.read_text())):
        assert np.max(list(differences(other, real).values())) < 0.01


def test_the_real_softwares_mtm_picks_up_a_block():
    found = pick_up_a_block()
    print(found)
    assert found.result["status"] == "interrupted" and found.lift > 0.02, found


@pytest.mark.parametrize(
    ("ending", "guard_too"),
    [(signal.SIGINT, False), (signal.SIGKILL, False), (signal.SIGSTOP, False), (signal.SIGKILL, True)],
)
def test_the_force_is_capped_and_ends_whatever_happens_to_psmlab(ending, guard_too):
    force, seconds, holds, compensates = found = force_until(ending, guard_too)
    print(found)
    assert 0.4 < force < 0.5 + 1e-9 and seconds < 0.1 and holds and compensates


def test_the_dvrks_own_teleoperation_drives_a_served_psm():
    tip, handle, jaw = found = served_psm_under_the_dvrk(np.array([0.04, -0.03, 0.02]))
    print(found)
    assert np.linalg.norm(handle) > 0.05 and np.linalg.norm(tip - 0.2 * handle) < 0.001
    assert jaw == pytest.approx(np.radians(20), abs=0.02)
