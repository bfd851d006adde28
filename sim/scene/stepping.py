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
from ..stored.true_tip import joints_with_deflection
from .camera import Camera, CameraView, Images
from .plan import SceneLike, ScenePlan


class SceneArm(ArmView, ReleasedSceneArm):
    """One arm of a `Scene`. Its commands take effect when the scene steps, and stay in force until the next ones.

    The scene makes these itself, and has them in `Scene.arms`.

    Args:
        experiment: The arm's experiment, which gives its model, world and imperfections.
        backend: The backend that is attached to this arm of the scene's simulation.
        base: The 4x4 pose of the arm's base frame in the scene's frame.
    """

    def __init__(self, experiment: Experiment, backend: SimulatedBackend, base: Array) -> None:
        self.arm = experiment.arm
        self.dt = experiment.dt
        self.imperfections = experiment.imperfections
        self.world = experiment.trajectory.world
        self.calibration = experiment.calibration
        self._simulation = backend.simulation
        self._number = backend.number
        self.base = base
        """The 4x4 pose of the arm's base frame, whose origin is its RCM, in the scene's frame."""

    def _after_command(self, simulation: Simulation) -> State:
        return self.state


class Scene:
    """Several arms and an endoscope in one MuJoCo world, to step by hand: command the arms, step, and render.

        with Scene("handover", blocks=2) as scene:
            scene.arms["PSM1"].servo_jp([0, 0.1, 0.13, 0, 0, 0, 0.5])
            scene.step(500)
            picture = scene.render().left

    Each arm starts where its scenario does, and holds there until it is commanded. To run the controllers instead, use
    `run_scene`. There is no safety monitor. A copy or a pickle of a scene continues exactly as the original would, and
    independently of it.

    Args:
        name_or_file: A `SceneFile`, "handover", a scene file or a scene's run folder; or any scenario, as a scene with
            one arm; or a `ScenePlan`, with which the other arguments are ignored.
        control_rate: The number of control periods in each second, in Hz. The default is that of the arms' gains files,
            or else 1,000.
        **settings: Changes to the scene or the scenario, as for `load_scene`.

    Attributes:
        arms: The `SceneArm` of each PSM, by its name.

    Raises:
        InputError: The scene is invalid, a tool would start inside something, or MuJoCo is not installed.
    """

    def __init__(
        self, name_or_file: SceneLike | ScenePlan, /, control_rate: float | None = None, **settings: Any
    ) -> None:
        self.plan = (
            name_or_file
            if isinstance(name_or_file, ScenePlan)
            else ScenePlan.of(load_scene(name_or_file, **settings), control_rate=control_rate)
        )
        """The scene's plan, with the placement, the world and the experiment of each arm."""
        self.dt = self.plan.first.dt
        """The control period, in seconds."""
        self._cameras: dict[str, Camera] = {}
        self.reset()

    def reset(self) -> None:
        """Start the simulation again at time zero. This replaces `arms` and `endoscope` with new objects."""
        self._simulation = simulation = Simulation(self.plan.setup)
        simulation.begin_stepping()
        self.arms: dict[str, SceneArm] = {}
        for name, backend in SimulatedBackend.backends_of(simulation).items():
            experiment = self.plan.experiments[name]
            self.arms[name] = SceneArm(experiment, backend, self.plan.bases[name])
            self.arms[name].servo_jp(experiment.trajectory.q[0])

    @property
    def endoscope(self) -> SceneEndoscope:
        """The endoscope's arm (ECM). Its `servo_jp` takes a yaw, a pitch, an insertion and a roll, in rad and m."""
        assert self._simulation.endoscope
        return self._simulation.endoscope

    @property
    def t(self) -> float:
        """The simulated time since the last reset, in seconds."""
        return self._simulation.ticks * self.dt

    @property
    def objects(self) -> dict[str, Array]:
        """The 4x4 pose of each movable object in the scene's frame, by the object's name."""
        first = next(iter(self.arms.values()))
        return {name: first.base @ pose for name, pose in first.objects.items()}

    def step(self, ticks: int = 1) -> dict[str, State]:
        """Advance the simulation, with each arm under its last command.

        Args:
            ticks: The number of control periods to simulate.

        Returns:
            The state that each arm measures afterwards, by the arm's name.
        """
        for _ in range(ticks):
            self._simulation.step()
        return {name: arm.state for name, arm in self.arms.items()}

    def get_state(self) -> Snapshot:
        """Return a snapshot of the time, every arm with its command, the endoscope and the objects."""
        return self._simulation.get_state()

    def set_state(self, snapshot: Snapshot) -> None:
        """Continue from a snapshot, exactly as the scene that it was taken from would have.

        Args:
            snapshot: What `get_state` returned, on this scene or on another with the same arms and world.

        Raises:
            InputError: The snapshot is from a scene with other settings, or is not a snapshot.
        """
        self._simulation.set_state(snapshot)

    def render(self) -> Images:
        """Return the images that the endoscope sees now. This needs no display and no GPU.

        Raises:
            InputError: This machine cannot open an OpenGL context.
        """
        return self.camera.images(*self.camera_inputs())

    def view(self, camera: str = "left") -> CameraView:
        """Return what one camera sees now, with its depth, its mask, its lens and its pose.

        Args:
            camera: "left" or "right" for an eye of the endoscope, "wrist" for the camera on the first arm's tool, or
                a name such as "PSM2_wrist" for that on any arm's.

        Returns:
            The camera's view.

        Raises:
            InputError: There is no such camera, or this machine cannot open an OpenGL context.
        """
        return self._camera_with(camera).views({camera: True}, *self.camera_inputs())[camera]

    @property
    def camera(self) -> Camera:
        """The camera that renders the endoscope's images. It is made when it is first used."""
        return self._camera_with("left")

    def _camera_with(self, name: str) -> Camera:
        """Return a renderer that has the camera called `name`, and make one if there is none yet."""
        key = "left" if name == "right" else name
        if key not in self._cameras:
            self._cameras[key] = self.plan.camera([key])
        return self._cameras[key]

    def camera_inputs(self) -> tuple[list[Array], list[Array], Array]:
        """Return the present state of the scene, as the arguments that the `camera` takes.

        Returns:
            The (7,) joint positions that put each arm's tool where it really is, the 4x4 pose of each loose object in
                the scene's frame, and the endoscope's (4,) joint positions.
        """
        joints = [joints_with_deflection(arm.arm, arm.signals() | {"q": arm.state.q}) for arm in self.arms.values()]
        return joints, list(self.objects.values()), self.endoscope.q

    def close(self) -> None:
        """Free the renderers of the cameras' images, if any were made. The simulation is not affected."""
        while self._cameras:
            self._cameras.popitem()[1].close()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cameras": {}}

    def __copy__(self) -> Self:
        return deepcopy(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
