"""The backends of arms that share one MuJoCo model."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ..loop.simulated import SimulatedBackend
from ..plant.drives import substeps_for
from ..plant.mujoco_arm import MujocoArm, Physics
from ..plant.mujoco_model import Stand
from .plan import ScenePlan


class SharedBackend(SimulatedBackend):
    """Each keeps what it is sent. The last to be waited for moves them all."""

    def __init__(self, engine: MujocoArm, before: "list[SharedBackend]", last: bool) -> None:
        super().__init__(MujocoArm)
        self.own_engine, self._before, self._last = engine, before, last
        self._sent = np.zeros((2, 7)), False

    def _new_engine(self, *start: Any) -> MujocoArm:
        return self.own_engine

    def send(self, command: Array, positions: bool) -> None:
        self._sent = command, positions

    def wait(self) -> None:
        if self._last:
            everyone = [*self._before, self]
            engines = [backend.own_engine for backend in everyone]
            for _ in self._substeps:
                for backend in everyone:
                    backend.own_engine.apply(backend.net_effort(*backend._sent))
                self.own_engine.physics.step(engines)
        self.ticks += 1


def shared_backends(plan: ScenePlan) -> dict[str, SharedBackend]:
    """Raises `InputError` if a tool starts inside anything, another tool included."""
    steps = {each.dt / substeps_for(each.plant, each.dt) for each in plan.experiments.values()}
    if len(steps) > 1:
        raise InputError(f"The arms' amplifiers need different physics steps. Set --control-rate {1 / min(steps):.0f}.")
    stands, backends = [], list[SharedBackend]()
    for (name, each), base in zip(plan.experiments.items(), plan.bases.values(), strict=True):
        path = each.trajectory
        stands.append(Stand(each.plant, path.q[0].copy(), path.dq[0].copy(), path.world, each.calibration, base, name))
    physics = Physics(stands, plan.world, steps.pop())
    for number, stand in enumerate(stands):
        engine = MujocoArm(stand.arm, physics.dt, stand.q, stand.dq, (physics, number))
        backends.append(SharedBackend(engine, backends.copy(), last=stand is stands[-1]))
    return dict(zip(plan.experiments, backends, strict=True))
