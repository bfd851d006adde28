"""The default backend, and the independent judge: its rigid bodies share no code with our dynamics."""

from ..common.arrays import Array
from .backend import OWN
from .bullet_arm import BulletArm
from .simulated import SimulatedBackend


class PyBulletBackend(SimulatedBackend):
    """The tip and the RCM are measured from PyBullet's own link poses."""

    name = "pybullet"
    own_columns = 14
    engine: BulletArm

    def _build(self, q: Array, dq: Array, step: float) -> None:
        self.engine = BulletArm(self.plant, step, q, dq)
        self.q, self.dq = self.engine.q, self.engine.dq

    def _step(self, effort: Array) -> None:
        self.engine.step(effort)

    def measured_js(self, row: Array) -> None:
        super().measured_js(row)
        row[OWN] = self.engine.link_poses()

    def stop(self) -> None:
        if hasattr(self, "engine"):
            self.engine.close()

    def signals(self, rows: Array) -> dict[str, Array]:
        return self.engine.tip_and_rcm(rows[:, OWN])
