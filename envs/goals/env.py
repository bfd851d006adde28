"""A task as a Gymnasium environment, with the goal dictionaries that hindsight replay takes."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple, Self

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError, unknown_name
from ...models import Arm, Calibration, load_arm, load_calibration
from ...models.maths.spatial import pose_from_seven
from ...sim import Backend, Scene, SceneArm, ScenePlan, SceneRun, Snapshot
from ...sim.reference.fingers import Fingers
from ...sim.scene.camera import Camera
from ...tuning.plants import SEARCHED, PlantFamily
from . import tasks
from .hands import BOUND, Hands, starting_scene
from .policy import run_policy
from .task import PERIOD, GoalTask, Seen

_RATE = 100
"""Hz, at which the servo gets its positions."""
_EPISODE = ("task", "_hands", "_seen", "_has_begun", "np_random")
"""What an environment has of an episode, beside its scene."""


class GoalState(NamedTuple):
    """What `GoalEnv.get_state` returns. It can be used many times, and be pickled."""

    plan: ScenePlan
    simulation: Snapshot
    episode: dict[str, Any]


class GoalEnv(gymnasium.Env[Any, Any]):
    """Each episode draws its layout, each arm's plant from the first `plants` of the tuner's `family`, and its cables.

    Those are the calibration `cables`, with each joint's error times 1 +- `cable_spread`. With no `plants` the arm is
    as its file says. Any other `settings` are those of the task's class.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": round(1 / PERIOD)}  # noqa: RUF012
    scene: Scene
    """The simulation of the present episode."""

    def __init__(
        self,
        task: type[GoalTask] | str,
        *,
        observation: str = "state",
        image_size: int = 96,
        arm: Arm | str | Path = "identified",
        family: PlantFamily | None = None,
        plants: int = 200,
        cables: Calibration | str | Path | None = None,
        cable_spread: float = 0.3,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        for kind, given, known in (
            ("observation", observation, ("state", "image")),
            ("render_mode", render_mode or "rgb_array", ("rgb_array",)),
        ):
            if given not in known:
                raise unknown_name(kind, str(given), known)
        if not (isinstance(plants, int) and plants >= 0 and 0 <= cable_spread <= 1):
            raise InputError("plants must be a whole number from 0 up, and cable_spread from 0 to 1.")
        task = getattr(tasks, task, task) if isinstance(task, str) else task
        if not (isinstance(task, type) and issubclass(task, GoalTask)):
            raise InputError("task must be a subclass of GoalTask, or the name of a built-in one, such as ReachTask.")
        try:
            self.task = task(**settings)
        except TypeError as error:
            raise InputError(f"These settings do not suit {task.__name__}: {error}") from None
        self.render_mode, self._size = render_mode, image_size if observation == "image" else None
        self.arm = arm if isinstance(arm, Arm) else load_arm(arm)
        self._family, self._plants, self._spread = family or PlantFamily(), plants, cable_spread
        self._cables = load_calibration(cables) if cables else None
        self._eye: Camera | None = None
        self._lay_out(np.random.default_rng(0))
        shown, _ = self._look(draw=False)  # Gymnasium makes an environment before it forks its workers
        self.observation_space = Dict({key: _space(value) for key, value in shown.items()})
        self.action_space, self._has_begun = Box(-1.0, 1.0, (5 * len(self.scene.arms),), np.float32), False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if options:
            raise InputError(f"This environment's reset takes no options; got {', '.join(map(repr, options))}.")
        super().reset(seed=seed)
        self.close()
        self._has_begun = True
        self._lay_out(self.np_random)
        return self._look()

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._has_begun:
            raise InputError("There is no episode under way: call reset first.")
        moves, ticks = [], round(PERIOD * _RATE)
        for (name, goal), fingers in zip(self._hands.goals(action).items(), self._hands.fingers.values(), strict=True):
            start, end = fingers.q, fingers.move(*goal, PERIOD)
            moves.append((self.scene.arms[name], np.linspace(start, end, ticks + 1)[1:], (end - start) / PERIOD))
        for k in range(ticks):
            for arm, way, speed in moves:
                arm.servo_jp(way[k], speed)
            self.scene.step()
        shown, info = self._look()
        return (
            shown,
            float(self.compute_reward(shown["achieved_goal"], shown["desired_goal"], info)),
            False,
            False,
            info,
        )

    def compute_reward(self, achieved_goal: ArrayLike, desired_goal: ArrayLike, info: Any = None) -> Any:
        """0 at the goal and -1 elsewhere, for one pair or for rows of them."""
        return np.float32(self.task.is_reached(np.asarray(achieved_goal), np.asarray(desired_goal))) - 1

    def compute_terminated(self, achieved_goal: ArrayLike, desired_goal: ArrayLike, info: Any = None) -> Any:
        """Never: an episode goes on to its time limit, and what counts is where it ends."""
        return np.zeros(np.shape(achieved_goal)[:-1], bool)[()]

    compute_truncated = compute_terminated

    def oracle(self) -> Any:
        """The action that a script would take now. It knows what a policy of the state knows."""
        return self.task.oracle(self._seen).astype(np.float32)

    def render(self) -> Any:
        return self.scene.camera.picture(*self.scene.moment()) if self.render_mode else None

    def run_policy(
        self,
        policy: Callable[[Any], ArrayLike],
        backends: Mapping[str, Backend] | None = None,
        objects: Callable[[], Mapping[str, ArrayLike]] | None = None,
        *,
        goal: ArrayLike | None = None,
        seconds: float = 10.0,
        seed: int = 0,
    ) -> SceneRun:
        """Run a policy of the state as an ordinary run, under `ik` and the monitor: in simulation, or on real arms.

        `backends` has one for each arm's name. `objects` is then asked, before each action, for each object's 4x4 pose
        in the scene. The layout is that of `reset` with this `seed`, and `goal` replaces its goal.
        """
        if self._size:
            raise InputError("Only a policy of the state runs outside its environment.")
        layout_seed = _layout_seed(gymnasium.utils.seeding.np_random(seed)[0])
        return run_policy(self.task, self.arm, policy, backends, objects, goal, seconds, layout_seed)

    def get_state(self) -> GoalState:
        """Return a snapshot of the episode: its layout, its simulation, the fingers' commands and the random generator.

        A wrapper's own state, such as the steps that `TimeLimit` has counted, is not in it.
        """
        own = {name: getattr(self, name) for name in _EPISODE}
        return GoalState(self.scene.plan, self.scene.get_state(), self._copied(own))

    def set_state(self, snapshot: GoalState) -> None:
        """Go on from a snapshot, also of another episode, exactly as the environment that gave it would have."""
        if not isinstance(snapshot, GoalState) or type(snapshot.episode["task"]) is not type(self.task):
            raise InputError(
                f"set_state takes what get_state returned, in an environment of {type(self.task).__name__}."
            )
        if snapshot.simulation.setup.identity != self.scene.plan.setup.identity:
            self.close()
            self.scene = Scene(snapshot.plan)
        self.scene.set_state(snapshot.simulation)
        for name, value in self._copied(snapshot.episode).items():
            setattr(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_eye": None}

    def __copy__(self) -> Self:
        return deepcopy(self)

    def _copied(self, episode: dict[str, Any]) -> dict[str, Any]:
        """A deep copy, which shares what never changes."""
        constants = self.arm, episode["_hands"].setup
        return deepcopy(episode, {id(constant): constant for constant in constants})

    def close(self) -> None:
        self.scene.close()
        if self._eye:
            self._eye.close()
            self._eye = None

    def _lay_out(self, random: np.random.Generator) -> None:
        setup, each = self.task.lay_out(_layout_seed(random)), dict[str, Any]()
        for psm in setup.scene.arms:
            number, factors = int(random.integers(self._plants or 1)), 1 + self._spread * random.uniform(-1, 1, (6, 1))
            plant, flaws = self._family.plant(self.arm, SEARCHED, number) if self._plants else (self.arm, None)
            cables = self._cables and self._cables.with_matrix(factors * self._cables.matrix)
            each[psm.name] = {"arm": plant, "imperfections": flaws, "calibration": cables or psm.calibration}
        self.scene = Scene(ScenePlan.of(starting_scene(setup, self.arm), "ik", control_rate=_RATE, each=each))
        fingers = {psm.name: Fingers(self.arm, psm.pose, np.array(psm.start)) for psm in self.scene.plan.file.arms}
        self._hands = Hands(self.task, setup, fingers)

    def _look(self, draw: bool = True) -> tuple[Any, dict[str, Any]]:
        arms = self.scene.arms.values()
        now = [arm.signals() for arm in arms]
        true: Array = np.array([_true_fingertips(arm, row) for arm, row in zip(arms, now, strict=True)])
        base = next(iter(arms)).base
        objects = {prop.name: base @ pose_from_seven(now[0][prop.signal]) for prop in self.scene.plan.world.loose}
        self._seen: Seen = self._hands.seen([arm.state.q for arm in arms], objects, true)
        shown = self._hands.observation(self._seen)
        if self._size and not draw:
            self.scene.plan.endoscope.replace(width=self._size, height=self._size)  # which refuses a wrong size
            shown["observation"] = np.zeros((self._size, self._size, 3), np.uint8)
        elif self._size:
            self._eye = self._eye or self.scene.plan.camera(width=self._size, height=self._size)
            shown["observation"] = self._eye.picture(*self.scene.moment())
        info = {"is_success": bool(self.task.is_reached(shown["achieved_goal"], shown["desired_goal"]))}
        grips, forces = [float(row.get("grip_force", 0.0)) for row in now], [arm.contact_force for arm in arms]
        return shown, info | {"grip_force": np.array(grips), "contact_force": np.array(forces)}


class ShowsItsReward(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Gymnasium's own wrappers hide `compute_reward`, which learning libraries ask of the outermost one."""

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.compute_reward = env.get_wrapper_attr("compute_reward")


def _layout_seed(random: np.random.Generator) -> int:
    return int(random.integers(2**31))


def _true_fingertips(arm: SceneArm, row: dict[str, Array]) -> Array:
    own = arm.arm.fingertips(row.get("true_q", arm.state.q)) + row.get("give", 0.0)
    return np.asarray(arm.base[:3, :3] @ own + arm.base[:3, 3])


def _space(example: Any) -> Box:
    low, high = (0, 255) if example.dtype == np.uint8 else (-BOUND, BOUND)
    return Box(low, high, example.shape, example.dtype)
