"""A scene to step by hand: from a notebook, a learning loop or a server."""

from copy import deepcopy
from typing import Any, Self

from ...common.aliases.members import ReleasedSceneArm
from ...common.arrays import Array
from ...controllers import State
from ...scenarios import load_scene
from ..loop.experiment import Experiment
from ..loop.simulated import SimulatedBackend
from ..plant.endoscope import SceneEndoscope
from ..plant.simulation import Simulation, Snapshot
from ..simulator import ArmView
from ..stored.true_tip import joints_with_give
from .camera import Camera, Images
from .plan import SceneLike, ScenePlan


class SceneArm(ArmView, ReleasedSceneArm):
    """One arm of a `Scene`. Its commands stay in force, and take effect when the scene steps."""

    def __init__(self, experiment: Experiment, backend: SimulatedBackend, base: Array) -> None:
        self.arm, self.dt, self.imperfections = experiment.arm, experiment.dt, experiment.imperfections
        self.world, self.calibration = experiment.trajectory.world, experiment.calibration
        self._simulation, self._number = backend.simulation, backend.number
        self.base = base
        """The 4x4 pose of its RCM in the scene."""

    def _obey(self, simulation: Simulation) -> State:
        return self.state


class Scene:
    """Several arms and an endoscope in one world, in MuJoCo. Command the arms, step, and look.

        with Scene("handover", blocks=2) as scene:
            scene.arms["PSM1"].servo_jp([0, 0.1, 0.13, 0, 0, 0, 0.5])
            scene.step(500)
            picture = scene.render().left

    It takes a scene's name or file, or any scenario, with the `settings` of `load_scene`. Each arm starts where its
    scenario does, and holds there until it is commanded: `run_scene` runs the controllers. There is no safety monitor.
    A copy or a pickle of a scene goes on exactly as the original would, and independently of it.
    """

    def __init__(
        self, name_or_file: SceneLike | ScenePlan, /, control_rate: float | None = None, **settings: Any
    ) -> None:
        self.plan = (
            name_or_file
            if isinstance(name_or_file, ScenePlan)
            else ScenePlan.of(load_scene(name_or_file, **settings), control_rate=control_rate)
        )
        self.dt = self.plan.first.dt
        self._camera: Camera | None = None
        self.reset()

    def reset(self) -> None:
        """Start again at time zero. `arms` and `endoscope` are then new."""
        self._simulation = simulation = Simulation(self.plan.setup)
        simulation.begin_stepping()
        self.arms: dict[str, SceneArm] = {}
        for name, backend in SimulatedBackend.backends_of(simulation).items():
            experiment = self.plan.experiments[name]
            self.arms[name] = SceneArm(experiment, backend, self.plan.bases[name])
            self.arms[name].servo_jp(experiment.trajectory.q[0])

    @property
    def endoscope(self) -> SceneEndoscope:
        """The ECM, which takes `servo_jp` too."""
        assert self._simulation.endoscope
        return self._simulation.endoscope

    @property
    def t(self) -> float:
        """Seconds since the reset."""
        return self._simulation.ticks * self.dt

    @property
    def objects(self) -> dict[str, Array]:
        """The 4x4 pose of each loose object in the scene, by its name."""
        first = next(iter(self.arms.values()))
        return {name: first.base @ pose for name, pose in first.objects.items()}

    def step(self, ticks: int = 1) -> dict[str, State]:
        """So many control periods. Returns what each arm then measures."""
        for _ in range(ticks):
            self._simulation.step()
        return {name: arm.state for name, arm in self.arms.items()}

    def get_state(self) -> Snapshot:
        """Return a snapshot of the time, every arm with its command, the endoscope and the objects."""
        return self._simulation.get_state()

    def set_state(self, snapshot: Snapshot) -> None:
        """Go on from a snapshot, exactly as the scene that it was taken from would have.

        That may be another scene with the same arms and world. Any other raises `InputError`.
        """
        self._simulation.set_state(snapshot)

    def render(self) -> Images:
        """What the endoscope sees. It needs no display and no GPU."""
        return self.camera.images(*self.moment())

    @property
    def camera(self) -> Camera:
        """It is made when it is first used."""
        self._camera = self._camera or self.plan.camera()
        return self._camera

    def moment(self) -> tuple[list[Array], list[Array], Array]:
        """What the `camera` takes: the joints that put each tool where it is, the objects' poses, and the ECM's."""
        joints = [joints_with_give(arm.arm, arm.signals() | {"q": arm.state.q}) for arm in self.arms.values()]
        return joints, list(self.objects.values()), self.endoscope.q

    def close(self) -> None:
        """Let go of the renderer."""
        if self._camera:
            self._camera.close()
            self._camera = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_camera": None}

    def __copy__(self) -> Self:
        return deepcopy(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
