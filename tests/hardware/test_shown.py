"""--web beside an arm that moves by itself."""

import re
import signal

import pytest
from browsing import address_of

from psmlab.sim import load_run
from support import wait_until

pytestmark = pytest.mark.realtime


def test_a_real_and_a_served_arm_are_only_shown_in_a_browser(serve, browser):
    """The pages are opened only afterwards: drawing in software would take the cores from the arm."""
    psm = serve("--backend", "fast", "--web", "--listen", 0, "--world", "wipe")
    process = psm.start_run("line", "--duration", 2, "--controller", "ik", "--web", "--listen", 0, "--stay")
    url = address_of(process)
    ending = next(line for line in process.stderr if "is saved" in line or "Error" in line)
    assert "is saved" in ending and load_run("r").status == "ok", ending + load_run("r").reason
    for page, plots in ((browser.open(url), 2), (browser.open(address_of(psm.process)), 3)):
        wait_until(lambda page=page, plots=plots: page.locator(".uplot").count() == plots)
        assert not page.get_by_role("slider").count() and page.get_by_role("button", name="close-up").count()
        assert not page.get_by_role("button", name=re.compile("pause|step|restart|save|quit")).count()
        page.close()
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0
