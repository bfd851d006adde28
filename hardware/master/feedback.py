"""The conditions on which a real MTM gets force feedback."""

from collections.abc import Sequence

from ...common.errors import InputError
from ...sim import Experiment
from ...teleoperation import PairSettings


def check_caps(settings: PairSettings) -> None:
    """Raise `InputError` unless `settings` state their own caps on the force and on its rate, below the defaults."""
    if settings.max_force >= PairSettings.max_force or settings.max_force_rate >= PairSettings.max_force_rate:
        raise InputError(
            "Force feedback to a real MTM needs a stated cap on the force, of less than "
            f"{PairSettings.max_force:g} N, and one on its rate. Start low, as with --max-hand-force 1 "
            "--max-hand-force-rate 20 (in N and N/s; in Python, `max_force` and `max_force_rate`)."
        )


def longest_safe_delay(settings: PairSettings, tools: Sequence[Experiment], delay: float) -> float:
    """Return the longest round trip."""
    raise InputError("Force feedback to a real MTM is refused, since the law's stability cannot be judged yet.")
