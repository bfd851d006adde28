import fcntl
import gc
import json
import os
import re
import shutil
import signal
import sys
from contextlib import closing, nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest
import stalls
from hypothesis import settings

from psmlab.cli import app
from psmlab.models import load_arm
from psmlab.sim import Experiment
from psmlab.sim.loop import warm_up
from support import IDEAL, confine_ros

confine_ros()
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C, and so would its children
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
gc.set_threshold(20_000)  # the libraries make millions of objects that last, and Python would keep scanning them


def pytest_sessionfinish():
    """pytest ends with five whole collections, of a second or two each."""
    gc.collect()
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("realtime"):
            item.add_marker(pytest.mark.flaky(reruns=12, only_rerun=stalls.SIGNS))
        elif {"screen", "browser"} & set(item.fixturenames):  # a busy software renderer can miss a click, or merge keys
            item.add_marker(pytest.mark.view)
            item.add_marker(pytest.mark.flaky(reruns=2))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("flaky") and item.execution_count > 1:
        stalls.wait_for_calm()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    with stalls.watching() if item.get_closest_marker("realtime") else nullcontext():
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI installs all that the tests need, so there a skip is a failure; but for outside data, if it has none."""
    report = yield
    if report.skipped and os.environ.get("PSMLAB_NO_SKIPS") and "PSMLAB_DATA" not in str(report.longrepr):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session", autouse=True)
def compiled_once():
    """By one worker while the others wait, so that every process runs the same machine code, to the last bit."""
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        warm_up(Experiment.of("line"), "pybullet")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def blender():
    return load_arm("blender")


@pytest.fixture(scope="session")
def identified():
    return load_arm("identified")


@pytest.fixture(scope="session")
def ideal():
    """A real PSM's bodies and friction behind ideal drives, for what amplifiers and noise would only blur."""
    return load_arm(IDEAL)


@pytest.fixture(scope="session", params=["blender", "identified"])
def arm(request):
    return load_arm(request.param)


@pytest.fixture(scope="session", params=["mtmr", "mtml"])
def mtm(request):
    return load_arm(request.param)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("PSMLAB_DATA"):
        pytest.skip("needs other people's data: set PSMLAB_DATA, as docs/development.md says")
    return Path(os.environ["PSMLAB_DATA"])


@pytest.fixture
def psmlab(capfd, monkeypatch):
    """Run the command line in this process. With --json, `json` is all of its standard output, parsed."""

    def invoke(*arguments, expect=0):
        words = [str(argument) for argument in arguments]
        monkeypatch.setattr(sys, "argv", ["psmlab", *words])
        capfd.readouterr()
        with pytest.raises(SystemExit) as ending:
            app(words, prog_name="psmlab")
        out, err = capfd.readouterr()
        assert expect in (None, ending.value.code), out + err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--json" in words else None)

    return invoke


@pytest.fixture
def browser():
    """Headless Chromium. A script's error, or a request that leaves this machine, fails the test."""
    from browsing import Browser

    if not shutil.which("chromium"):
        pytest.skip("needs Chromium")
    with closing(Browser()) as made:
        yield made
    assert not made.errors
    assert all(re.match(r"(http|ws)://127\.0\.0\.1[:/]|file:|data:|blob:|about:", url) for url in made.requests)
