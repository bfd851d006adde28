"""The interface through which a browser, a policy, a device or any Python code steers a run live."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from ...common.errors import InputError
from ...controllers import State
from ..loop.controlled_arm import ControlledArm
from ..loop.controlled_endoscope import ControlledEndoscope


class LiveSource:
    """The base class of a source of setpoints that steers a run as it goes.

    Subclass it, write `setpoint`, and give an instance to `run` as its `source`. The scenario then gives only the start
    and the world.

    The reference moves toward each setpoint for one `period`, at no more than about a third of the dVRK's `move`
    speeds, and keeps clear of the joint limits and of the cannula. The controller, the monitor, the log and the metrics
    all get that reference, and repeating the stored run follows it again.
    """

    period = 0.02
    """The time between two setpoints, in seconds. It is rounded to whole control periods."""
    duration = 10.0
    """The time for which the source steers, in seconds.

    The run ends after this time. If a scene has arms whose planned motion takes longer, the run goes on until they
    finish. To end the run sooner, raise `psmlab.sim.Closed` in `setpoint`.
    """
    arms: Sequence[str] = ()
    """The names of the scene's arms that the source steers, which may include the endoscope.

    By default, the first arm.
    """
    bounds: ArrayLike | None = None
    """The lowest and the highest corner of a box that the fingertips must stay in, in m. A real arm needs such a box.

    The shape is (2, 3), or (n, 2, 3) with a box for each PSM that is steered. The corners are in the scene's frame, or
    in the base frame of a single arm.
    """
    note = (
        "This run is steered live, so no rehearsal covers its moves: they are neither simulated beforehand nor "
        "checked for collisions."
    )
    """A sentence that tells the user that the run is steered live, and that its moves are not checked beforehand.

    It is stored in the run's notes. On a real arm it is also shown when the user is asked to confirm the run.
    """

    def reset(self) -> None:
        """Prepare this source for a new run. This is called before any arm moves, and by default does nothing.

        Do any slow work here. `setpoint` is called inside the control loop, which must not be held up on a real arm.
        """

    def setpoint(self, state: State) -> ArrayLike | None:
        """Return the joint positions that the arm should move toward. This is called once in each `period`.

        Args:
            state: The arm's last measured state.

        Returns:
            Seven joint positions, or four for the endoscope, in rad (m for the insertion). With None, the arm goes on
                toward the last setpoint.

        Raises:
            InputError: The subclass overrides neither this method nor `setpoints`.
        """
        raise InputError(
            f"The LiveSource subclass {type(self).__name__} needs a method setpoint(state), or setpoints(arms), "
            "that returns the joint positions to move toward."
        )

    def setpoints(self, arms: Mapping[str, ControlledArm | ControlledEndoscope]) -> Mapping[str, ArrayLike | None]:
        """Return the setpoints of all the steered arms.

        Override this in place of `setpoint` to steer several arms, or to see more than the joint state.

        Args:
            arms: Every PSM of the run, steered or not, and the endoscope if that moves, by name. A single arm's name is
                "". Each has its `state`. A PSM's `last_signals()` also has its contact force and the objects' poses, in
                its own base frame.

        Returns:
            A setpoint like that of `setpoint` for each steered arm, by the arm's name. An arm that is left out goes on
                toward its last setpoint.

        Raises:
            InputError: The source steers several arms, and the subclass does not override this method.
        """
        name, *other_names = self.arms or list(arms)[:1]
        if other_names:
            raise InputError(
                f"{type(self).__name__} steers several arms, so it needs a method setpoints(arms). Add one to this "
                "LiveSource subclass that returns a dictionary of target joint positions, by the name of each arm."
            )
        return {name: self.setpoint(arms[name].state)}
