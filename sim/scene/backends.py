"""The backends of a scene's arms, which are either simulated in one world or real and beside each other."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ...common.errors import InputError
from ...models.maths.spatial import invert
from ...models.mechanisms import ECM
from ...scenarios import Prop
from ...scenarios.collision.bodies import standing_links, standing_tool
from ..loop.backend import Backend
from ..loop.backends import BackendLike
from ..loop.real_arm import RealArm
from ..loop.simulated import SimulatedBackend
from ..plant.simulation import Simulation
from .base_frames import check_base_frames
from .clearance import refuse_overlap
from .plan import AnyPlan, ScenePlan


def check_engine(backend: object) -> None:
    """Refuse any simulated backend for a scene except "mujoco"."""
    if backend not in (None, "mujoco"):
        name = getattr(backend, "name", backend)
        raise InputError(
            f"A scene is simulated in mujoco, the only backend in which tools collide. The backend '{name}' cannot "
            "run a scene, so use 'mujoco'."
        )


def simulated_scene(plan: ScenePlan, backend: object = None) -> dict[str, SimulatedBackend]:
    """Build the simulation of a scene, and return a backend for each arm by the arm's name.

    Raises `InputError` if `backend` is neither None nor "mujoco", or if a tool starts inside anything, another tool
    included.
    """
    check_engine(backend)
    return SimulatedBackend.backends_of(Simulation(plan.setup))


def link_real_arms(plan: ScenePlan, backends: Mapping[str, Backend]) -> None:
    """Check that `backends` suit the scene `plan`, and let each real arm know of the others.

    This sets `neighbours` and `check_base_frames` of each `RealArm`. It raises `InputError` if the backends' names are
    not those of the scene's arms, if one of several backends is simulated, or if a real arm's controller commands
    efforts.
    """
    if backends.keys() != plan.experiments.keys():
        raise InputError(
            f"Give a backend for each of {', '.join(plan.experiments)}, which are the scene's arms; got backends "
            f"for {', '.join(backends)}."
        )
    if len(backends) > 1 and not all(backend.real_time for backend in backends.values()):
        raise InputError(
            "Only real arms can each have their own backend. Simulated arms share one world in MuJoCo, so leave "
            "out the backends to simulate the scene. That is the argument `backends` of run_scene(), or `backend` "
            "of execute()."
        )
    for name, experiment in plan.experiments.items():
        if backends[name].real_time and experiment.controller_class.mode != "position":
            raise InputError(
                f"A scene runs on real arms only under position control, but the controller of {name} sends "
                "efforts. Use `--controller ik`, which sends positions."
            )
    real = {name: backend for name, backend in backends.items() if isinstance(backend, RealArm)}
    for name, backend in real.items():
        backend.neighbours = partial(_neighbours, name, plan, real)
        backend.check_base_frames = partial(check_base_frames, plan, real)


def checked_for_overlap(plan: AnyPlan, backend: BackendLike) -> AnyPlan:
    """Return the `plan` for real arms, with a warning among its notes if their bodies would overlap.

    Raises `InputError` in that case instead, unless each of the arms in `backend` allows an overlap.
    """
    backends = backend.values() if isinstance(backend, Mapping) else [backend]
    warning = refuse_overlap(plan, all(getattr(each, "allow_overlap", False) for each in backends))
    if not warning:
        return plan
    noted = {
        name: each.following(replace(each.trajectory, notes=(warning, *each.trajectory.notes)))
        for name, each in plan.experiments.items()
    }
    return plan.with_experiments(noted)


def _neighbours(name: str, plan: ScenePlan, arms: Mapping[str, RealArm]) -> list[Prop]:
    """Return the other real arms whose joints are known, and any ECM, as obstacles in the base frame of arm `name`."""
    in_scene = []
    for other, arm in arms.items():
        if other != name and (q := arm.standing_at()) is not None:
            model = plan.experiments[other].model
            bodies = [standing_tool(other, model, q), *standing_links(other, model.mechanism, q)]
            in_scene += [body.moved(plan.bases[other]) for body in bodies]
    if ecm := plan.file.ecm:
        in_scene += [link.moved(ecm.pose) for link in standing_links(ecm.name, ECM, ecm.joints)]
    return [body.moved(invert(plan.bases[name])) for body in in_scene]
