import pytest
from served import Served


@pytest.fixture
def serve():
    """Starts `psmlab serve` with some more arguments, in a process of its own."""
    arms = []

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
def psm(_shared):
    """One served arm for as long as it lives, on the light backend, with a clean record of what it has heard."""
    if not _shared or _shared[-1].process.poll() is not None:
        _shared.append(Served("--state-rate", 500, "--backend", "fast"))
    _shared[-1].heard.clear()
    return _shared[-1]
