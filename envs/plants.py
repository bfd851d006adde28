"""The simulation behind the tracking environments: many plants, each in an episode of its own."""

import pickle
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, cast

import cloudpickle
import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.jit import Record, as_pointer
from ..common.lanes import SIMD_WIDTH
from ..common.simd_layout import LaneView, aligned_zeros
from ..controllers import ComputedTorque
from ..controllers.base import CompiledController, Controller, Reference, State
from ..models.mechanisms import PSM
from ..sim.compiled.batched_loop import simd_law, supports_simd
from ..sim.compiled.simd_arms import SIMD_MONITOR, simd_drives, simd_model
from ..sim.loop.backends import FastBackend
from ..sim.loop.monitor import make_monitor, safety_stop_for
from ..sim.plant.contact import CONTACT
from ..sim.plant.drives import SENSED_SIZE, make_drives
from ..sim.reference.references import Horizon, PlannedReference
from ..tuning.plants import CORNERS, EXTREME
from .interface import OBSERVATION_SIZE, observe
from .stepping import (
    CAUSE,
    REWARD,
    TICK,
    TRUE_DQ,
    TRUE_Q,
    Batches,
    Rows,
    SharedSettings,
    step_in_simd_lanes,
    step_sequentially,
)
from .task import TrackingTask

_LAYOUTS = simd_model(PSM), simd_drives(PSM), SIMD_MONITOR
"""The memory layouts that interleave the data of several simulated arms, so that SIMD code can step them at once.

There are three, in this order: for an arm's rigid-body model, for its drives, and for its safety monitor.
`_Start.records` has the same order.
"""


class _Start(NamedTuple):
    """The initial values of one simulated arm's episode, which are cached so that the arm can be reset quickly."""

    records: tuple[Record, Record, Record]
    """The three structs that compiled code needs for a simulated arm: rigid-body model, drives, safety monitor."""
    memory: Array
    """The base controller's internal state at the start of an episode, such as its integral term.

    The base controller is the compiled controller to whose efforts a learned policy adds a correction.
    """
    state: Array
    """The simulated arm's state vector at the start of the episode, which becomes its row of `Rows.states`."""
    observation: Any
    """The 42 numbers that the policy observes of the arm at the start of an episode, as a float32 array."""


class Plants:
    """A fixed number of simulated arms (plants), each of which runs its own episode of a path tracking task.

    Each arm has a numbered slot. A reset may put an arm with other physical parameters into the slot.

    The object can be pickled or copied at any step. If the policy adds to the efforts of a controller written in
    Python, the copy includes that controller's state.

    Args:
        task: The task's settings.
        count: The number of slots.
    """

    def __init__(self, task: TrackingTask, count: int) -> None:
        self._task = task
        nominal = task.nominal
        paths = [experiment.trajectory for experiment in task.nominals]
        self._first_ticks = np.cumsum([0, *(len(path.t) for path in paths)])
        controller = self._new_controller()
        self._compiled = isinstance(controller, CompiledController) and controller.compiled
        self._cached_start = lru_cache(maxsize=256)(self._make_start)
        self._controllers: dict[int, Controller] = {}
        self.scenarios = np.zeros(count, int)
        """The index of the scenario that each slot runs."""
        self._episodes = [(0, 0)] * count
        self._draws_each_tick = 7
        # With a controller written in Python the kernel calls no control law, but it still needs one as an argument.
        base_controller: Any = controller if self._compiled else ComputedTorque(nominal.model, nominal.dt)
        references = np.vstack([np.hstack([path.q, path.dq, path.ddq]) for path in paths])
        self._shared = SharedSettings(
            nominal.model.model.array, nominal.dt, self._compiled, task.kind, task.scale, references
        )
        start = self._cached_start(0, 0)
        gains = base_controller.gain_rows()
        self._rows = Rows(*(np.tile(row, (count, 1)) for row in (start.state, start.observation, np.zeros(7))))
        self._in_lanes = count > 1 and self._can_use_lanes(base_controller)
        if self._in_lanes:
            size = -(-count // SIMD_WIDTH)  # the number of SIMD batches, rounded up
            self._law = simd_law(base_controller.law, nominal.model)
            records = (layout.pack([record] * count) for layout, record in zip(_LAYOUTS, start.records, strict=True))
            arrays = (aligned_zeros((size, *array.shape, SIMD_WIDTH)) for array in (start.memory, gains))
            self._batches = Batches(*records, *arrays)
            self._batches.gains[:] = gains[..., None]
        else:
            example = (nominal.model.model, gains, start.memory, nominal.dt, *np.zeros((5, 7)), np.zeros((2, 7)))
            parts = (*(record.array[0] for record in start.records), start.memory, gains)
            self._batches = Batches(*(np.repeat(np.asarray(part)[None], count, axis=0) for part in parts))
            self._law = as_pointer(base_controller.law, example)

    def get_state(self) -> bytes:
        """Return the state of every simulated arm and of its controller, as pickled bytes for `set_state`.

        The attributes of controllers written in Python are pickled separately, and nested in the result as bytes. This
        lets them be unpickled later than the rest, once the controller's source file has been imported again.
        """
        attributes = {
            n: {name: value for name, value in vars(controller).items() if name not in ("gains", "_look_ahead")}
            for n, controller in self._controllers.items()
        }
        controllers = cloudpickle.dumps(attributes)
        state = self._batches, self._rows, self.scenarios, self._episodes, self._draws_each_tick, controllers
        return pickle.dumps((self._fingerprint, *state))

    def set_state(self, state: bytes) -> None:
        """Restore every simulated arm and its controller from `state`, the bytes that `get_state` returned.

        Raises `InputError` if `state` was saved with other task settings, or on a processor with a different SIMD
        width.
        """
        fingerprint, batches, rows, scenarios, episodes, draws_each_tick, controllers = pickle.loads(state)
        if fingerprint != self._fingerprint:
            raise InputError(
                "The snapshot cannot be restored: it was taken in an environment with other settings, or on a "
                "processor with a different SIMD width. Restore it with the same settings, on the same kind of "
                "processor."
            )
        self._rows = rows
        self.scenarios = scenarios
        self._episodes = episodes
        self._draws_each_tick = draws_each_tick
        for array, saved in zip(self._batches, batches, strict=True):
            array[:] = saved
        self._controllers = {}
        for n, attributes in pickle.loads(controllers).items():
            self._controllers[n] = self._new_controller(self.scenarios[n])
            vars(self._controllers[n]).update(attributes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Plants, (self._task, len(self.scenarios)), self.get_state()

    __setstate__ = set_state

    @cached_property
    def _fingerprint(self) -> tuple[Any, ...]:
        """A summary of the task's settings, which `set_state` compares to refuse a mismatched saved state."""
        shared = self._shared
        nominal = self._task.nominal
        paths = shared.references.shape, round(float(shared.references[:, :7].sum()), 3)
        return paths, shared.dt, shared.kind, shared.scale, nominal.model.name, self._batches.gains.shape

    @property
    def observations(self) -> Any:
        """A copy of the 42 numbers that the policy last observed of each simulated arm, as an (arms, 42) array."""
        return self._rows.observations.copy()

    @property
    def finished(self) -> Any:
        """Whether each simulated arm has reached the end of its path, as an array with one bool per arm."""
        return self._rows.states[:, TICK] == self._first_ticks[self.scenarios + 1] - 1

    @property
    def steps(self) -> Any:
        """The number of control periods since each simulated arm was last reset, as an (arms,) array."""
        return self._rows.states[:, TICK].astype(int) - self._first_ticks[self.scenarios]

    @property
    def q(self) -> Array:
        """The true (not measured) joint positions of each simulated arm, as an (arms, 7) array in rad and m."""
        return self._rows.states[:, TRUE_Q:TRUE_DQ]

    @property
    def contact_forces(self) -> Array:
        """The contact force on each simulated arm's tool, as an (arms, 3) array in N, in the arm's base frame."""
        if self._in_lanes:  # SIMD lanes are used only where there is nothing to touch
            return np.zeros((len(self.scenarios), 3))
        return np.array(self._batches.drives["forces"][:, CONTACT])

    def reset(self, n: int, plant: int, scenario: int = 0) -> None:
        """Start a new episode for simulated arm number `n`.

        `plant` chooses the arm's physical parameters, as an index into the task's family of random variants. `scenario`
        is the index of the task's scenario to track.
        """
        self.scenarios[n] = scenario
        self._episodes[n] = (plant, scenario)
        _, drives, _ = self._restart(n).records
        self._draws_each_tick = max(self._draws_each_tick, 7 * int(drives.draws_each_period))
        if not self._compiled:
            self._controllers[n] = self._new_controller(self.scenarios[n])
            self._controllers[n].reset(*self._controller_inputs(n))

    def step(
        self,
        actions: Array,
        random: np.random.Generator,
        resting: Any,
        own_generators: Mapping[int, np.random.Generator] | None = None,
    ) -> tuple[Array, Any]:
        """Advance every simulated arm (plant) by one control period.

        Args:
            actions: The (count, 7) actions.
            random: The random generator for the simulated noise of every plant that is not in `own_generators`.
            resting: A (count,) mask of the plants that have just been reset. They stay at their start.
            own_generators: Separate random generators for some of the plants, by the plant's index.

        Returns:
            Two (count,) arrays. The first has each plant's reward. The second has an integer code for why the safety
                monitor stopped the plant, or 0 if it did not.
        """
        draws = random.standard_normal((len(actions), self._draws_each_tick))
        for n, generator in (own_generators or {}).items():
            if not resting[n]:
                draws[n] = generator.standard_normal(self._draws_each_tick)
        for n, controller in self._controllers.items():
            if not resting[n]:
                state, reference = self._controller_inputs(n)
                cast(Horizon, controller._look_ahead).now = state.t
                efforts = controller.step(state, reference)
                if np.shape(efforts) != (7,):
                    raise InputError(
                        f"The controller's step must return 7 efforts; got shape {np.shape(efforts)}. Make "
                        "the method step() of the class given as `controller` return a flat array with one "
                        "effort for each joint."
                    )
                self._rows.efforts[n] = efforts
        advance = step_in_simd_lanes if self._in_lanes else step_sequentially
        advance(self._law, self._shared, self._batches, self._rows, actions, draws)
        for n in resting.nonzero()[0].tolist():
            self._restart(n)
        return self._rows.states[:, REWARD].copy(), self._rows.states[:, CAUSE].astype(np.int64)

    def reason(self, n: int, cause: int) -> str:
        """Return a sentence that says why the safety monitor stopped simulated arm number `n`.

        `cause` is the integer code that `step` returned for that arm.
        """
        monitors = self._batches.monitors
        monitor = LaneView(monitors, n) if self._in_lanes else monitors.view(np.recarray)[n]
        return str(safety_stop_for(monitor, cause))  # type: ignore[arg-type]

    def _can_use_lanes(self, base_controller: CompiledController) -> bool:
        """Return whether the task's simulated arms can be stepped several at a time, with SIMD instructions.

        Three things must hold. No scenario may have a world (surfaces, objects or pushes). The controller and the
        drives must support SIMD. And the integer settings of the drives must be the same for all the arms, since a SIMD
        batch stores them only once.

        Only the arms at the extremes of the task's parameter ranges are checked. If they pass, so does every arm
        between them.
        """
        task = self._task
        corners = (task.family.plant(task.nominal.model, EXTREME, CORNERS + k) for k in range(CORNERS))
        start = task.nominal.trajectory.q[0]
        drives = [
            make_drives(imperfections.applied_to(arm), imperfections, task.nominal.dt, start)
            for arm, imperfections in corners
        ]
        no_world = not any(experiment.trajectory.world for experiment in task.nominals)
        return (
            no_world
            and supports_simd(base_controller, drives[0])
            and len(set(map(simd_drives(PSM).shared_integers, drives))) == 1
        )

    def _restart(self, n: int) -> _Start:
        """Put simulated arm number `n` back in the initial state of its episode, and return that state."""
        start = self._cached_start(*self._episodes[n])
        batches = self._batches
        self._rows.states[n] = start.state
        self._rows.observations[n] = start.observation
        if not self._in_lanes:
            parts = (*(record.array[0] for record in start.records), start.memory)
            for rows, part in zip(batches, parts, strict=False):
                rows[n] = part
            return start
        batch, lane = divmod(n, SIMD_WIDTH)
        for layout, wide, record in zip(_LAYOUTS, batches, start.records, strict=False):
            layout.view_lane_values(wide)[batch, :, lane] = layout.lane_values(record)
        batches.memories[batch, ..., lane] = start.memory
        batches.drives["first"][batch, lane] = batches.drives["clock"][batch]
        return start

    def _new_controller(self, scenario: int = 0) -> Controller:
        """Return a new base controller, whose `reference_ahead` reads the task's scenario with the given index."""
        nominal = self._task.nominals[scenario]
        return nominal.new_controller(Horizon(PlannedReference(nominal.trajectory)))

    def _controller_inputs(self, n: int) -> tuple[State, Reference]:
        """Return the measured `State` and the `Reference` of simulated arm number `n`, for a Python controller."""
        state = self._rows.states[n].copy()
        t = (state[TICK] - self._first_ticks[self.scenarios[n]]) * self._shared.dt
        reference = self._shared.references[int(state[TICK])].copy()
        return State(t, state[:7], state[7:14], state[14:21]), Reference(reference[:7], reference[7:14], reference[14:])

    def _make_start(self, plant: int, scenario: int) -> _Start:
        """Compute and return the initial state of an episode, by setting up a simulation as an ordinary run does.

        `plant` chooses the arm's physical parameters, as an index into the task's family of random variants. `scenario`
        is the index of the task's scenario to track.
        """
        task = self._task
        backend = FastBackend()
        measured = np.empty(SENSED_SIZE)
        experiment = task.on_plant(plant, scenario)
        backend.start(experiment)
        simulated = backend.simulated_arm
        simulated.read_sensors(measured)
        path = experiment.trajectory
        memory = np.zeros((1, 7))
        state = State(0.0, *measured.reshape(-1, 7)[:3])
        reference = Reference(path.q[0], path.dq[0], path.ddq[0])
        if self._compiled:
            controller: Any = self._new_controller(scenario)
            controller.reset(state, reference)
            memory = controller.memory
        monitor = make_monitor(experiment.model, experiment.safety, experiment.dt, task.positions, state.effort)
        observation: Any = np.empty(OBSERVATION_SIZE, np.float32)
        observe(experiment.model.model, state.q, state.dq, state.effort, *reference, observation)
        state_row = np.r_[measured, simulated.q, simulated.dq, self._first_ticks[scenario], 0.0, 0.0]
        return _Start((experiment.plant.model, simulated.drives, monitor), memory, state_row, observation)
