"""The settings of the tracking task, and the adapter that runs a trained policy as a controller."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array, finite_array
from ..common.errors import InputError, unknown_name
from ..controllers import BaseGains, Controller, GainsFile, Reference, State
from ..models import Arm
from ..scenarios import Scenario, World
from ..sim import Experiment, SafetyLimits
from ..sim.keywords import with_keyword_advice
from ..tuning.plants import SEARCHED, PlantFamily
from .interface import DEFAULT_ACTION_SCALES, OBSERVATION_SIZE, RESIDUAL, act, observe

Policy = Callable[[Any], ArrayLike]
"""The type of a policy: a function that takes an observation of the arm, and returns the action to apply to it."""


class TrackingTask:
    """The settings of the tracking task. `TrackEnv` and `VectorTrackEnv` take these as their keyword arguments.

    An action has one number from -1 to 1 for each of the seven joints, and is multiplied by `action_scale`.

    An observation has 42 numbers, in six groups of seven: the position error (in units of 0.01 rad), the velocity error
    (0.1 rad/s), the reference's position (rad), velocity (rad/s) and acceleration (rad/s^2), and the measured effort as
    a fraction of its limit. An error is the reference minus the measurement. For the insertion, 0.1 m counts as a
    radian.

    The reward is 1 / (1 + d), where d estimates from the joint errors how far the fingertips are from the path, in mm.
    Each episode draws one plant: a variant of `arm` with random masses, friction and delay. It also draws one scenario
    if there are several.

    Args:
        scenario: The motion to track: a `Scenario`, a built-in name or a file; or a list of those.
        action: The kind of action. With "effort", the scaled action is each joint's effort, as a fraction of its limit.
            With "residual", that effort is added to the effort of `controller`. With "position", the scaled action is
            an offset from the reference for the arm's own servo, in rad, and in units of 0.1 m for the insertion.
        action_scale: The factor on each action, above 0 and at most 1. By default it is 0.45 for "effort", 0.05 for
            "residual" and 0.02 for "position".
        arm: The nominal arm, which is also the controller's model: an `Arm`, a built-in name or an arm file.
        control_rate: The number of steps in a simulated second, in Hz.
        controller: The base controller, to whose efforts a "residual" action is added: a built-in name, `file.py:Class`
            or a class. It must send efforts, and not positions. By default it is computed torque.
        gains: The base controller's gains: a gains object, a dictionary or a gains file. By default, the controller's
            default gains.
        world: Surfaces and pushes to add to the scenario's own.
        family: The ranges over which the plants differ from `arm`. By default `PlantFamily()`, as in `psmlab tune`.
        plants: The number of different plants that episodes draw from. They are the family's plants 0, 1, 2 and so on.
        safety: The limits at which the safety monitor terminates an episode. By default, those of an ordinary run.

    Raises:
        InputError: A setting is unknown or out of range, the list of scenarios is empty, `controller` or `gains` is
            given for another action than "residual", or the controller does not send efforts.

    Attributes:
        kind: The kind of action as a number: 0 for "effort", 1 for "position" and 2 for "residual".
        scale: The factor on each action, which is `action_scale` or its default.
        positions: Whether actions become position commands, and not efforts.
        family: The family that plants are drawn from.
        plants: How many plants of the family are used.
        nominals: The `Experiment` of each scenario, on the nominal arm.
        nominal: The `Experiment` of the first scenario, on the nominal arm.
    """

    @with_keyword_advice(family=PlantFamily, safety=SafetyLimits)
    def __init__(
        self,
        scenario: Scenario | str | Path | Sequence[Scenario | str | Path] = "circle",
        *,
        action: str = "residual",
        action_scale: float | None = None,
        arm: Arm | str | Path = "identified",
        control_rate: float = 250.0,
        controller: str | type[Controller] | None = None,
        gains: BaseGains | GainsFile | Mapping[str, Any] | str | Path | None = None,
        world: World | None = None,
        family: PlantFamily | None = None,
        plants: int = 200,
        safety: SafetyLimits | None = None,
    ) -> None:
        if action not in DEFAULT_ACTION_SCALES:
            raise unknown_name("action", action, DEFAULT_ACTION_SCALES)
        if action != "residual" and (controller or gains):
            raise InputError(
                "`controller` and `gains` apply only with action='residual', where the policy adds to a "
                f"controller's efforts; got action='{action}'. Leave them out, or change the action."
            )
        self.kind = list(DEFAULT_ACTION_SCALES).index(action)
        self.scale = float(DEFAULT_ACTION_SCALES[action] if action_scale is None else action_scale)
        if not 0 < self.scale <= 1:
            raise InputError(
                f"`action_scale` must be above 0 and at most 1; got {self.scale:g}. It is the factor by "
                "which the policy's actions are multiplied. Leave it out to use the default."
            )
        if not (isinstance(plants, int) and plants >= 1):
            raise InputError(f"`plants` (how many variants of the arm to use) must be an integer >= 1; got {plants!r}.")
        self.positions = action == "position"
        self.family = family or PlantFamily()
        self.plants = plants
        scenarios = [scenario] if isinstance(scenario, Scenario | str | Path) else list(scenario)
        if not scenarios:
            raise InputError("The list of scenarios is empty. Give at least one motion to track, such as 'circle'.")
        settings: dict[str, Any] = {"arm": arm, "control_rate": control_rate, "safety": safety, "world": world}
        self.nominals = [Experiment.of(motion, controller, gains=gains, **settings) for motion in scenarios]
        self.nominal = self.nominals[0]
        self.nominal.arm.parameters.required_instrument("A tracking environment")
        base_class = self.nominal.controller_class
        if base_class.mode != "effort":
            raise InputError(
                f"action='residual' needs a controller that sends efforts, but {base_class.__name__} sends "
                "positions. Choose another, such as 'computed-torque'."
            )

    def on_plant(self, index: int, scenario: int = 0) -> Experiment:
        """Return the experiment that simulates one of the task's scenarios on one plant (a random variant of the arm).

        Args:
            index: The plant's number in the family, from 0, as `info["plant"]` gives it.
            scenario: The scenario's index in the task's list.

        Returns:
            The experiment. Only the simulated arm is varied: the controller's model remains the task's nominal `arm`.

        Raises:
            InputError: The fingertips would start inside a surface, or a surface is too stiff or too strongly damped to
                be simulated at this plant's physics step.
        """
        arm, imperfections = self.family.plant(self.nominal.model, SEARCHED, index)
        experiment = self.nominals[scenario].varied(arm=arm, imperfections=imperfections)
        experiment.check_world()
        return experiment

    def checked(self, actions: ArrayLike, shape: tuple[int, ...]) -> Array:
        """Check a policy's actions, and return them as an array.

        Args:
            actions: One action, or a batch of them.
            shape: The shape that they must have.

        Returns:
            The actions as an array of floats, not yet clipped or scaled.

        Raises:
            InputError: The actions are not finite, or have another shape.
        """
        actions = finite_array(actions, "The action")
        if actions.shape != shape:
            raise InputError(
                f"The action must have shape {shape}; got {actions.shape}. Give seven numbers from -1 to 1 "
                "for each simulated arm, one for each joint."
            )
        return actions

    def as_controller(self, policy: Policy) -> type[Controller]:
        """Wrap a trained policy as a controller, which `psmlab.sim.run` can run on any backend.

        The policy gets the same observations there as in the environment, and its actions are logged as `user_action`.

        Args:
            policy: A function from one (42,) observation to one (7,) action.

        Returns:
            A subclass of `Controller`, to give to `run` as its controller.

        Raises:
            InputError: Raised by the returned controller during a run, and not by this method. Either the run's control
                rate is not this task's `control_rate`, or the policy returns an invalid action.
        """
        task = self

        class PolicyController(Controller):
            """A controller that runs a trained policy, with the observations and actions of its tracking task."""

            mode = "position" if task.positions else "effort"

            def reset(self, state: State, reference: Reference) -> None:
                nominal = task.nominal
                if abs(self.dt / nominal.dt - 1) > 1e-9:
                    raise InputError(
                        f"This policy was made for {nominal.control_rate:g} Hz, but the run's control rate is "
                        f"{1 / self.dt:g} Hz. Set control_rate={nominal.control_rate:g}."
                    )
                self._base_controller = nominal.controller_class(self.model, self.dt, nominal.full_gains)
                self._base_controller.approach = self.approach
                self._base_controller._look_ahead = self._look_ahead
                self._base_controller.reset(state, reference)

            def step(self, state: State, reference: Reference) -> Array:
                observation = np.empty(OBSERVATION_SIZE, np.float32)
                command = np.zeros((2, 7))
                observe(self.model.model, state.q, state.dq, state.effort, *reference, observation)  # type: ignore[arg-type]
                action = task.checked(policy(observation), (7,))
                self.record(action=action)
                if task.kind == RESIDUAL:
                    command[0] = self._base_controller.step(state, reference)
                act(self.model.model, task.kind, task.scale, action, reference.q, reference.dq, command)
                return command if task.positions else command[0]

        return PolicyController
