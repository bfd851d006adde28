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
    arm = Served("--state-rate", 500, "--backend", "fast")
    yield arm
    arm.close()


@pytest.fixture
def psm(_shared):
    """One served arm for a whole file, on the light backend, with a clean record of what it has heard."""
    _shared.heard.clear()
    return _shared
