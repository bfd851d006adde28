"""The backends of a scene's arms, which are either simulated in one world or real and beside each other."""

from collections.abc import Mapping
from functools import partial

from ...common.errors import InputError
from ...models.maths.spatial import invert
from ...scenarios import Prop
from ...scenarios.collision.bodies import standing_tool
from ..loop.backend import Backend
from ..loop.real_arm import RealArm
from ..loop.simulated import SimulatedBackend
from ..plant.simulation import Simulation
from .plan import ScenePlan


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
    """Check that `backends` suit the scene `plan`, and let each real arm treat the other arms' tools as obstacles.

    This sets the `neighbours` of each `RealArm`. It raises `InputError` if the backends' names are not those of the
    scene's arms, if one of several backends is simulated, or if a real arm's controller commands efforts.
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
        backend.neighbours = partial(_neighbouring_tools, name, plan, real)


def _neighbouring_tools(name: str, plan: ScenePlan, arms: Mapping[str, RealArm]) -> list[Prop]:
    """Return the tools of the other real arms whose joints are known, as obstacles in the base frame of arm `name`."""
    return [
        standing_tool(other, plan.experiments[other].model, q).moved(invert(plan.bases[name]) @ plan.bases[other])
        for other, arm in arms.items()
        if other != name and (q := arm.standing_at()) is not None
    ]
