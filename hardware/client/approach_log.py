"""The log of a run that ended while the arm was homing, or was moving to the start of its path."""

import numpy as np

from ...common.arrays import Array, resample
from ...sim import Experiment
from ...sim.loop.backend import reference_signals
from ...sim.plant.engine import signals_by_kinematics
from .remote_arm import RemoteArm

SETPOINT_SIGNALS = ("q_setpoint", "dq_setpoint", "commanded_effort")
"""The names in a log of the positions, the velocities and the efforts from the arm's topic `setpoint_js`."""


def approach_log(remote: RemoteArm, experiment: Experiment, since: float) -> dict[str, Array]:
    """Return the log of a run that ended while the real arm was homing, or moving to its start pose.

    The log has one row for each valid joint state with a time stamp later than `since`, in seconds. If there is no such
    state, the log has one row, whose measurements are NaN. The desired motion in the log, such as `q_ref`, is the
    setpoint that the dVRK published.
    """
    stamps, values = remote.states(since)
    valid_count = len(stamps)
    if not valid_count:
        stamps, values = np.zeros(1), np.full((1, 3, 7), np.nan)
    log = {
        "t": stamps - stamps[0],
        "stamp": stamps,
        **dict(zip(("q", "dq", "effort"), values.swapaxes(0, 1), strict=True)),
    }
    tip_signals = signals_by_kinematics(experiment.model, log["q"])
    zeros = np.zeros_like(log["q"])
    log |= {name: signal if valid_count else signal * np.nan for name, signal in tip_signals.items()}
    if valid_count and len(setpoints := np.array(remote.setpoint_history.copy())):
        on_stamps = resample(stamps, np.maximum.accumulate(setpoints[:, 0]), setpoints[:, 1:])
        log |= zip(SETPOINT_SIGNALS, np.hsplit(on_stamps, 3), strict=True)
    q_ref = log.get("q_setpoint", zeros + experiment.trajectory.q[0])
    dq_ref = log.get("dq_setpoint", zeros)
    ddq_ref = zeros
    if valid_count > 1:  # differentiate on evenly spaced times, since two stamps can be very close
        even_times = np.linspace(stamps[0], stamps[-1], valid_count)
        ddq_ref = resample(stamps, even_times, np.gradient(resample(even_times, stamps, dq_ref), even_times, axis=0))
    log["command"] = q_ref if experiment.controller_class.mode == "position" else zeros
    return log | reference_signals(experiment.model, q_ref, dq_ref, ddq_ref)
