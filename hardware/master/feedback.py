"""The conditions on which a real MTM gets force feedback."""

from dataclasses import replace

from ...common.errors import InputError
from ...sim import Experiment
from ...teleoperation import PairSettings

MAX_DELAY = 0.03
"""The longest delay to the master and back at which force feedback is considered at all, in seconds."""
_LONGER_DELAYS = (1.5, 3.0)
"""The multiples of the measured delay that are also tried, to know how late a pose may come during the run."""


def check_caps(settings: PairSettings) -> None:
    """Raise `InputError` unless `settings` state their own caps on the force and on its rate, below the defaults."""
    if settings.max_force >= PairSettings.max_force or settings.max_force_rate >= PairSettings.max_force_rate:
        raise InputError(
            "Force feedback to a real MTM needs a stated cap on the force, of less than "
            f"{PairSettings.max_force:g} N, and one on its rate. Start low, as with --max-hand-force 1 "
            "--max-hand-force-rate 20 (in N and N/s; in Python, `max_force` and `max_force_rate`)."
        )


def longest_safe_delay(settings: PairSettings, tool: Experiment, master_arm: str, delay: float) -> float:
    """Judge the law at the measured `delay`, and return the longest delay at which it is also known to be stable.

    Args:
        settings: The law, the scale, the channel and the caps.
        tool: The simulated PSM.
        master_arm: The built-in model of the MTM.
        delay: The time from a pose's measurement until its force reaches the MTM, in seconds.

    Raises:
        InputError: The delay is over `MAX_DELAY`, or the verdict at that delay is Unstable.
    """
    from ...analysis.coupled.response import measure_teleoperation
    from ...analysis.coupled.small_signals import CoupledProbe

    refusal = f"Force feedback is refused at the measured delay of {delay * 1e3:.1f} ms to the master and back."
    if delay > MAX_DELAY:
        raise InputError(
            f"{refusal} It may be {MAX_DELAY * 1e3:g} ms at most. Start the dVRK with `-p 0.002`, raise "
            "--control-rate, and reduce the load on this computer and the network."
        )
    response = measure_teleoperation(tool, replace(settings, real_master_delay=delay), master_arm)
    if response.grade == "unstable":
        raise InputError(
            f"{refusal} {response.verdict} Lower gains, or a shorter publishing period of the dVRK (-p), may help."
        )
    longest = delay
    for factor in _LONGER_DELAYS:
        rig = replace(response.rig, settings=replace(settings, real_master_delay=factor * delay))
        if any(CoupledProbe(rig, case).instability for case in response.cases):
            break
        longest = factor * delay
    return longest
