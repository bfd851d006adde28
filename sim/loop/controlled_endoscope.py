"""The endoscope's arm (ECM) in the control loop."""

import numpy as np

from ...common.arrays import Array
from ...controllers import State
from ...files.log_files import Log
from ...scenarios import Trajectory
from ...scenarios.stored_runs import ENDOSCOPE_Q, ENDOSCOPE_Q_REF
from ..plant.endoscope import SceneEndoscope
from ..reference.references import ArmReference, History, PlannedReference


class ControlledEndoscope:
    """A moving endoscope in the control loop, which measures and commands it on each tick as it does a PSM.

    The endoscope has no dynamics, so it needs no controller or monitor. `times` has the time of each of the run's
    ticks, in seconds.
    """

    def __init__(self, endoscope: SceneEndoscope, times: Array) -> None:
        self.name = endoscope.settings.name
        self._endoscope = endoscope
        self._times = times
        q = endoscope.settings.joints_at(times)
        self.path = Trajectory(times, q, np.zeros(q.shape), np.zeros(q.shape))
        self.reference: ArmReference = PlannedReference(self.path)
        self.count = 0
        self._measured = History()
        self._measured.add(0.0, endoscope.q)  # a run may end before the endoscope is first measured

    @property
    def t(self) -> float:
        """The time of the last measurement, in seconds from the start."""
        return float(self._times[self.count - 1])

    @property
    def state(self) -> State:
        """The positions and velocities of the endoscope's yaw, pitch, insertion and roll. The efforts are zero."""
        return State(self.t, self._endoscope.q.copy(), self._endoscope.dq.copy(), np.zeros(4))

    def begin(self) -> None:
        """Log the endoscope's joint positions for the run's first control tick."""
        self.measure()

    def measure(self) -> bool:
        """Log the endoscope's joint positions for the next tick, and return whether that tick is the run's last."""
        self.count += 1
        self._measured.add(self.t, self._endoscope.q)
        return self.count == len(self._times)

    def control(self) -> None:
        """Command the endoscope to its reference for the present tick."""
        self._endoscope.servo_jp(self.reference.at(self.t).q)

    def forget(self) -> None:
        """Drop the measurements and the reference from before the present tick."""
        self._measured.forget(self.t)
        self.reference.forget(self.t)

    def signals_at(self, t: Array) -> Log:
        """Return the endoscope's (n, 4) joint positions and their reference at the times `t`, as log signals."""
        return {ENDOSCOPE_Q: self._measured.at(t), ENDOSCOPE_Q_REF: self.reference.logged(t).q}
