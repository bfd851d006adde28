"""A scene to step by hand: from a notebook, a learning loop or a server."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...controllers import State
from ...models import ecm
from ...models.arm import pose_array
from ...models.maths.closed_form import solve_on_nearest_turn
from ...scenarios import Endoscope, load_scene
from ..loop.experiment import Experiment
from ..simulator import Simulator
from ..stored.true_tip import joints_with_give
from .camera import Camera, Images
from .plan import SceneLike, ScenePlan
from .shared import SharedBackend, shared_backends


class SceneArm(Simulator):
    """A `Simulator` in its own base frame, whose commands stay in force and take effect when the scene steps."""

    _backend: SharedBackend

    def __init__(self, experiment: Experiment, backend: SharedBackend, base: Array) -> None:
        path, flaws = experiment.trajectory, experiment.imperfections
        settings: dict[str, Any] = {"imperfections": flaws, "world": path.world, "calibration": experiment.calibration}
        super().__init__(experiment.arm, control_rate=experiment.control_rate, backend=backend, **settings)
        self.base = base
        """The 4x4 pose of its RCM in the scene."""
        self.state = super().reset(path.q[0], path.dq[0])
        """As it was measured after the last step."""
        self.servo_jp(path.q[0])

    def reset(self, q: ArrayLike, dq: ArrayLike | None = None) -> State:
        raise InputError("One arm of a scene cannot start again by itself: reset the scene.")

    def servo_cp(self, pose: ArrayLike, jaw: float | None = None) -> State:
        """`servo_jp`, for the tip's 4x4 pose in the base frame. By default the jaw keeps its last command.

        As on a dVRK, the roll keeps to the nearest turn. So it stops at its limit, and does not spin back.
        """
        self.arm.inverse_kinematics(pose, near=self.state.q)  # which refuses a pose that is out of reach
        q = solve_on_nearest_turn(self.arm.model, pose_array(pose), self.state.q)
        return self.servo_jp(np.r_[q[:6], self._first[6] if jaw is None else jaw])

    def _step(self, positions: bool) -> State:
        self._backend.send(self._command, positions)
        return self.state


class SceneEndoscope:
    """It has no dynamics: it goes where it is told at the dVRK's speeds, and stays within the joints' limits."""

    def __init__(self, settings: Endoscope) -> None:
        self.settings, self.q, self.dq = settings, np.array(settings.joints), np.zeros(4)
        self.goal, self._moving = self.q.copy(), False

    @property
    def pose(self) -> Array:
        """The camera's 4x4 pose in the scene: z ahead, y up, x left."""
        return self.settings.camera(self.q)

    def servo_jp(self, q: ArrayLike) -> None:
        """Yaw, pitch, insertion and roll."""
        if (q := finite_array(q, "q")).shape != (4,):
            raise InputError(f"The endoscope has four joints ({', '.join(ecm.JOINT_NAMES)}); got shape {q.shape}.")
        self.goal, self._moving = q.clip(ecm.LOWER, ecm.UPPER), True

    def advance(self, seconds: float) -> None:
        """The scene calls this."""
        if self._moving:
            change = (self.goal - self.q).clip(-seconds * ecm.SPEED, seconds * ecm.SPEED)
            self.q, self.dq, self._moving = self.q + change, change / seconds, bool(change.any())


class Scene:
    """Several arms and an endoscope in one world, in MuJoCo. Command the arms, step, and look.

        with Scene("handover", blocks=2) as scene:
            scene.arms["PSM1"].servo_jp([0, 0.1, 0.13, 0, 0, 0, 0.5])
            scene.step(500)
            picture = scene.render().left

    It takes a scene's name or file, or any scenario, with the `settings` of `load_scene`. Each arm starts where its
    scenario does, and holds there until it is commanded: `run_scene` runs the controllers. There is no safety monitor.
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
        backends, plan = shared_backends(self.plan), self.plan
        self.arms = {name: SceneArm(each, backends[name], plan.bases[name]) for name, each in plan.experiments.items()}
        self.endoscope, self._backends = SceneEndoscope(plan.endoscope), list(backends.values())

    @property
    def t(self) -> float:
        """Seconds since the reset."""
        return self._backends[0].ticks * self.dt

    @property
    def objects(self) -> dict[str, Array]:
        """The 4x4 pose of each loose object in the scene, by its name."""
        first = next(iter(self.arms.values()))
        return {name: first.base @ pose for name, pose in first.objects.items()}

    def step(self, ticks: int = 1) -> dict[str, State]:
        """So many control periods. Returns what each arm then measures."""
        for _ in range(ticks):
            for backend in self._backends:
                backend.wait()
            for arm in self.arms.values():
                arm.state = arm.measure()
            self.endoscope.advance(self.dt)
        return {name: arm.state for name, arm in self.arms.items()}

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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
