"""A tracking task's settings, and a trained policy as a controller."""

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
from ..tuning.plants import SEARCHED, PlantFamily
from .interface import ACTIONS, OBSERVATION_SIZE, RESIDUAL, act, observe

Policy = Callable[[Any], ArrayLike]


class TrackingTask:
    """The arguments of both environments.

    An action is seven numbers from -1 to 1, times `action_scale`: an "effort" as a share of its limit, a "position" as
    an offset from the reference for the arm's servo, or a "residual" effort on top of `controller` with its `gains`.
    Each episode is on one of the first `plants` of the tuner's `family` about `arm`, and on one of the scenarios if
    there are several.
    """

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
        if action not in ACTIONS:
            raise unknown_name("action", action, ACTIONS)
        if action != "residual" and (controller or gains):
            raise InputError(f"A controller and its gains go under a residual action, and this one is '{action}'.")
        self.kind, self.scale = (
            list(ACTIONS).index(action),
            float(ACTIONS[action] if action_scale is None else action_scale),
        )
        if not (0 < self.scale <= 1 and isinstance(plants, int) and plants >= 1):
            raise InputError("action_scale must be above 0 and at most 1, and plants a whole number from 1 up.")
        self.positions, self.family, self.plants = action == "position", family or PlantFamily(), plants
        scenarios = [scenario] if isinstance(scenario, Scenario | str | Path) else list(scenario)
        if not scenarios:
            raise InputError("The list of scenarios is empty.")
        settings: dict[str, Any] = {"arm": arm, "control_rate": control_rate, "safety": safety, "world": world}
        self.nominals = [Experiment.of(each, controller, gains=gains, **settings) for each in scenarios]
        self.nominal = self.nominals[0]
        if (under := self.nominal.controller_class).mode != "effort":
            raise InputError(f"A residual goes on a controller that sends efforts, and not on {under.__name__}.")

    def on_plant(self, index: int, scenario: int = 0) -> Experiment:
        """One of the task's scenarios, with that plant of the family as its truth."""
        arm, flaws = self.family.plant(self.nominal.model, SEARCHED, index)
        experiment = self.nominals[scenario].varied(arm=arm, imperfections=flaws)
        experiment.check_world()
        return experiment

    def checked(self, actions: ArrayLike, shape: tuple[int, ...]) -> Array:
        """The actions as an array; raises `InputError` unless they are finite and of this shape."""
        if (actions := finite_array(actions, "The action")).shape != shape:
            raise InputError(f"The action must have shape {shape}; got {actions.shape}.")
        return actions

    def as_controller(self, policy: Policy) -> type[Controller]:
        """A class for `psmlab.sim.run`, on any backend. `policy` maps one observation to one action."""
        task = self

        class PolicyController(Controller):
            mode = "position" if task.positions else "effort"

            def reset(self, state: State, reference: Reference) -> None:
                nominal = task.nominal
                if abs(self.dt / nominal.dt - 1) > 1e-9:
                    raise InputError(
                        f"This policy was made for {nominal.control_rate:g} Hz: give that as the control rate."
                    )
                self._under = nominal.controller_class(self.model, self.dt, nominal.full_gains)
                self._under.approach = self.approach
                self._under.reset(state, reference)

            def step(self, state: State, reference: Reference) -> Array:
                observation, command = np.empty(OBSERVATION_SIZE, np.float32), np.zeros((2, 7))
                observe(self.model.model, state.q, state.dq, state.effort, *reference, observation)  # type: ignore[arg-type]
                action = task.checked(policy(observation), (7,))
                self.record(action=action)
                if task.kind == RESIDUAL:
                    command[0] = self._under.step(state, reference)
                act(self.model.model, task.kind, task.scale, action, reference.q, reference.dq, command)
                return command if task.positions else command[0]

        return PolicyController
