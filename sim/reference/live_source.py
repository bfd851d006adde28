"""The interface of a live reference: a browser, a policy, a device, or any Python of your own."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from ...common.errors import InputError
from ...controllers import State
from ..loop.controlled_arm import ControlledArm
from ..loop.controlled_endoscope import ControlledEndoscope


class LiveSource:
    """Steers a run as it goes. Subclass this, write `setpoint`, and give an instance to `run` as its `source`.

    The scenario then gives only the start and the world. The reference goes toward each setpoint for one `period`, at
    no more than about a third of the dVRK's `move` speeds, and keeps clear of the joints' limits and of the cannula.
    The controller, the monitor, the log and the metrics all get that reference, and the stored run repeats it.
    """

    period = 0.02
    """Seconds between two setpoints. It is rounded to whole control periods."""
    duration = 10.0
    """Seconds for which it steers. The run ends then, or once a scene's other arms are done too. To end the run
    sooner, raise `psmlab.sim.Closed`."""
    arms: Sequence[str] = ()
    """In a scene: the names of the arms that it steers, of which one may be the endoscope's. By default, the first."""
    bounds: ArrayLike | None = None
    """The lowest and the highest corner of a box that the fingertips are kept to, in metres: (2, 3), or one such for
    each PSM that is steered. It is in the scene's frame, or in a single arm's base frame. A real arm needs one."""
    note = "A live source steers this run, so no rehearsal covers its moves, or its clearance from anything."
    """For the run's notes, and for the plan that the user of a real arm confirms."""

    def reset(self) -> None:
        """Called for each run, before anything moves. Do slow work here: a real arm cannot wait for `setpoint`."""

    def setpoint(self, state: State) -> ArrayLike | None:
        """Return where the arm should go: seven joint positions, or four for the endoscope, in radians and metres.

        `state` is the arm's last measurement. With None, the arm goes on toward the last setpoint.
        """
        raise InputError(f"{type(self).__name__} needs a method setpoint(state), or setpoints(arms).")

    def setpoints(self, arms: Mapping[str, ControlledArm | ControlledEndoscope]) -> Mapping[str, ArrayLike | None]:
        """Write this instead, to steer several arms or to see more than a state. Return the setpoints by arms' names.

        `arms` has every PSM of the run, steered or not, and the endoscope if that moves. Each has its `state`, and a
        PSM's `last_signals()` has its contact force and the objects' poses, in its own base frame.
        """
        name, *more = self.arms or list(arms)[:1]
        if more:
            raise InputError(f"{type(self).__name__} steers several arms, so it needs a method setpoints(arms).")
        return {name: self.setpoint(arms[name].state)}
