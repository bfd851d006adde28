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
    """It is measured and commanded on each tick, as a PSM is. Having no dynamics, it needs no controller or monitor."""

    def __init__(self, endoscope: SceneEndoscope, times: Array) -> None:
        """`times` are those of the run's ticks."""
        self.name, self._endoscope, self._times = endoscope.settings.name, endoscope, times
        q = endoscope.settings.joints_at(times)
        self.path = Trajectory(times, q, np.zeros(q.shape), np.zeros(q.shape))
        self.reference: ArmReference = PlannedReference(self.path)
        self.count, self._measured = 0, History()
        self._measured.add(0.0, endoscope.q)  # a run may end before it is first measured

    @property
    def t(self) -> float:
        """The time of the last measurement, in seconds from the start."""
        return float(self._times[self.count - 1])

    @property
    def state(self) -> State:
        """Its four joints. The efforts are zero."""
        return State(self.t, self._endoscope.q.copy(), self._endoscope.dq.copy(), np.zeros(4))

    def begin(self) -> None:
        self.measure()

    def measure(self) -> bool:
        self.count += 1
        self._measured.add(self.t, self._endoscope.q)
        return self.count == len(self._times)

    def control(self) -> None:
        self._endoscope.servo_jp(self.reference.at(self.t).q)

    def forget(self) -> None:
        self._measured.forget(self.t)
        self.reference.forget(self.t)

    def signals_at(self, t: Array) -> Log:
        """Return its part of the log at those times."""
        return {ENDOSCOPE_Q: self._measured.at(t), ENDOSCOPE_Q_REF: self.reference.logged(t).q}
