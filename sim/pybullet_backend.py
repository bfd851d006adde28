"""The default backend, and the independent judge: its rigid bodies share no code with our dynamics."""

from itertools import chain

import numpy as np

from ..common.arrays import Array
from ..controllers.base import Law
from .backend import OWN
from .bullet_arm import BulletArm
from .compiled_loop import Batch, Control, Plant, around_an_engine
from .contact import CONTACT, PUSH, touch
from .simulated import SimulatedBackend

_POSES = slice(OWN.start, OWN.start + 14)


class PyBulletBackend(SimulatedBackend):
    """The tip and the RCM are measured from PyBullet's own link poses."""

    name = "pybullet"
    own_columns = 21
    engine: BulletArm

    def _build(self, q: Array, dq: Array, step: float) -> None:
        self.engine = BulletArm(self.plant, step, q, dq)
        self.q, self.dq = self.engine.q, self.engine.dq

    def _load(self, effort: Array) -> None:
        """On Bullet's own link, and from its own pose and velocity: our Jacobian plays no part."""
        tip, fingertips, velocity = self.engine.tip_and_fingertips()
        touch(self.drives, fingertips, velocity)
        self.engine.apply_force(self._forces[CONTACT], fingertips)
        self.engine.apply_force(self._forces[PUSH], tip)

    def _step(self, effort: Array) -> None:
        self.engine.step(effort)

    def _run_batch(self, law: Law, control: Control, plant: Plant, batch: Batch) -> int:
        engine, net, substeps, poses = self.engine, plant.net, len(self._substeps), []
        try:
            for step, cause in enumerate(around_an_engine(law, control, plant, batch, substeps)):
                if step % substeps == 0:
                    poses.append(engine.link_poses())
                if cause:
                    return cause
                if self._loaded:
                    self._load(net)
                engine.step(net)
            return 0
        finally:
            batch.rows[: len(poses), _POSES] = np.fromiter(chain.from_iterable(poses), float).reshape(-1, 14)
            self.ticks += len(poses)

    def measured_js(self, row: Array) -> None:
        super().measured_js(row)
        row[_POSES] = self.engine.link_poses()

    def stop(self) -> None:
        if hasattr(self, "engine"):
            self.engine.close()

    def signals(self, rows: Array) -> dict[str, Array]:
        return self.engine.tip_and_rcm(rows[:, _POSES]) | self.drive_signals(rows)
