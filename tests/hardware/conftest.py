import pytest
from served import Served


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


def _reused(arms, rate, request):
    """One served arm until it dies or a test fails on it, on the light backend, with no record of what it has heard."""
    if arms and (arms[0].process.poll() is not None or arms[0].rate != rate or request.node.execution_count > 1):
        arms.pop().close()
    if not arms:
        arms.append(Served("--state-rate", rate, "--backend", "fast"))
        arms[0].rate = rate
    arms[0].heard.clear()
    return arms[0]


@pytest.fixture
def psm(_shared, request):
    return _reused(_shared, 250, request)


@pytest.fixture
def psm_at_500_hz(_shared, request):
    return _reused(_shared, 500, request)
