"""The log of a run that ended while the arm homed, or was on its way to the start."""

import numpy as np

from ...common.arrays import Array, resample
from ...sim import Experiment
from ...sim.loop.backend import reference_signals
from ...sim.plant.engine import signals_by_kinematics
from .remote_arm import RemoteArm

SETPOINT_SIGNALS = ("q_setpoint", "dq_setpoint", "commanded_effort")


def approach_log(remote: RemoteArm, experiment: Experiment, since: float) -> dict[str, Array]:
    """Each valid state after the stamp `since`, or else one row of NaN. The reference is the arm's own setpoint."""
    stamps, values = remote.states(since)
    if not (valid := len(stamps)):
        stamps, values = np.zeros(1), np.full((1, 3, 7), np.nan)
    log = {
        "t": stamps - stamps[0],
        "stamp": stamps,
        **dict(zip(("q", "dq", "effort"), values.swapaxes(0, 1), strict=True)),
    }
    tips, rest = signals_by_kinematics(experiment.model, log["q"]), np.zeros_like(log["q"])
    log |= {name: signal if valid else signal * np.nan for name, signal in tips.items()}
    if valid and len(setpoints := np.array(remote.setpoint_history.copy())):
        on_stamps = resample(stamps, np.maximum.accumulate(setpoints[:, 0]), setpoints[:, 1:])
        log |= zip(SETPOINT_SIGNALS, np.hsplit(on_stamps, 3), strict=True)
    q_ref, dq_ref = log.get("q_setpoint", rest + experiment.trajectory.q[0]), log.get("dq_setpoint", rest)
    ddq_ref = rest
    if valid > 1:  # on even times, since two stamps can be very close
        even = np.linspace(stamps[0], stamps[-1], valid)
        ddq_ref = resample(stamps, even, np.gradient(resample(even, stamps, dq_ref), even, axis=0))
    log["command"] = q_ref if experiment.controller_class.mode == "position" else rest
    return log | reference_signals(experiment.model, q_ref, dq_ref, ddq_ref)
