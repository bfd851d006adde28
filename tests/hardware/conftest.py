import json

import pytest
from served import Served
from virtual.lab import Lab

from psmlab.hardware.client import backend
from psmlab.hardware.client.host import Host
from psmlab.hardware.client.rehearsal import rehearse

_REHEARSED = {}


def _rehearsed_once(experiment, state_rate):
    """A rehearsal takes far longer than a short run, and many tests make the same run. A refusal is never kept."""
    settings = json.dumps(experiment.settings(), default=repr)
    key = settings, experiment.controller_class, hash(experiment.trajectory.q.tobytes()), state_rate
    if key not in _REHEARSED:
        _REHEARSED[key] = rehearse(experiment, state_rate)
    return dict(_REHEARSED[key])


@pytest.fixture
def open_lab(monkeypatch):
    """Makes a `Lab`. The newest also stands for this machine, so that `lab.call(psmlab, ...)` reaches its arm."""
    labs = []

    def make(*arguments, **options):
        labs.append(Lab(*arguments, **options))
        return labs[-1]

    monkeypatch.setattr(Host, "open", lambda _, address: labs[-1].open(address))
    monkeypatch.setattr(Host, "start_guard", lambda _, *arguments: labs[-1].start_guard(*arguments))
    monkeypatch.setattr(backend, "rehearse", _rehearsed_once)
    yield make
    for made in labs:
        made.close()


@pytest.fixture
def lab(open_lab):
    return open_lab()


@pytest.fixture
def serve(_shared):
    """Starts `psmlab serve` with some more arguments, in a process of its own."""
    arms = []
    while _shared:  # even an idle one takes a fifth of a core
        _shared.pop().close()

    def start(*arguments, **options):
        arms.append(Served(*arguments, **options))
        return arms[-1]

    yield start
    for arm in arms:
        arm.close()


@pytest.fixture(scope="module")
def _shared():
    arms = []
    yield arms
    for arm in arms:
        arm.close()


@pytest.fixture
def psm(_shared, request):
    """One served arm until it dies or a test fails on it, on the light backend, with no record of what it has heard."""
    if _shared and (_shared[0].process.poll() is not None or request.node.execution_count > 1):
        _shared.pop().close()
    if not _shared:
        _shared.append(Served("--state-rate", 250, "--backend", "fast"))
    _shared[0].heard.clear()
    return _shared[0]
