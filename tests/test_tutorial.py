"""The tutorials, command for command."""

import pytest
import stalls
from served import Served

from psmlab.models import load_arm
from support import ROOT, blocks, commands


@pytest.mark.realtime
@pytest.mark.timeout(1500)
def test_the_tutorial_leads_from_a_recording_to_the_served_arm(psmlab, identified):
    *simulated, (_, _, name, *serving), check, on_the_arm = commands(ROOT / "docs/tutorial.md")
    said = {words[0]: psmlab(*words, "--json").json for words in simulated}
    assert max(said["identify"]["validation_percent"]["arm"]) < 10
    friction = (sum(arm.parameters.friction["insertion"].coulomb) for arm in (load_arm("my_arm.toml"), identified))
    assert next(friction) / next(friction) == pytest.approx(1.3, rel=0.1)
    assert [said[step]["grade"] for step in ("validate", "tune", "response")] == ["good", "robust", "robust"]
    psm = Served(*serving, name=name, spy=("hold",))
    try:
        assert "would be refused" not in psmlab(*check).out
        for _ in range(8):  # the whole test is too long to run again for a stall of the machine
            result = psmlab(*on_the_arm, "--yes", "--force", "--json", expect=None).json
            if not any(word in result.get("reason", "") for word in stalls.SIGNS):
                break
            stalls.wait_for_calm()
        assert result["status"] == "ok" and result["tip_rms_mm"] < 0.2, result
        psm.assert_held()
    finally:
        psm.close()


@pytest.mark.long
def test_the_second_tutorial_leads_from_a_failed_peg_transfer_to_one_that_succeeds(psmlab):
    blind, excite, calibrate, calibrated = commands(page := ROOT / "docs/tutorial-pegs.md")
    assert psmlab(*blind, "--json").json["succeeded"] <= 4
    psmlab(*excite)
    exec(blocks(page, "python")[0], {})
    psmlab(*calibrate)
    assert psmlab(*calibrated, "--json").json["succeeded"] == 6
