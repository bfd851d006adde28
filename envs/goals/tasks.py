"""The four tasks."""

import math
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...models.urdf.mjcf_writer import FINGER_FRICTION
from ...scenarios import Handover, NeedlePick, PegTransfer, World, load_scene
from ...scenarios.tasks import kit
from ...scenarios.tasks.handover import MEETING
from ...scenarios.tasks.peg_transfer import CARRIED
from .oracles import CALM, LEVEL, OPEN, SHUT, STILL, UP, carry, gap_to, holds, pick, put
from .task import GoalTask, Seen, Setup, toward

_AT_A_BLOCK, _AT_A_NEEDLE = 0.016, 0.014


def _setup(world: World, goal: Array, center: Array, seed: int, lowest: float) -> Setup:
    """One arm, which starts somewhere over the middle."""
    start = center + np.random.default_rng([seed, 1]).uniform((-0.02, -0.02, 0.04), (0.02, 0.02, 0.05))
    return Setup(world, goal, start[None], np.array([center + np.array([(-0.06, -0.06, lowest), (0.06, 0.06, 0.06)])]))


def _about(seen: Seen, arm: int, thing: Array, hold: Array) -> Array:
    """An object's position, x axis and z axis; and the way and the turn, in radians, to where it is taken hold of."""
    way, turn = gap_to(seen, arm, hold)
    return np.array([*thing[:3, 3], *thing[:3, 0], *thing[:3, 2], *way, math.radians(turn)])


@dataclass(frozen=True)
class _OnATable(GoalTask):
    center: tuple[float, ...] = PegTransfer.model_fields["center"].default
    """Of the top of the board or the pad, from the RCM."""
    friction: float = FINGER_FRICTION


class ReachTask(_OnATable):
    """Bring the true fingertips to a point."""

    def lay_out(self, seed: int) -> Setup:
        goal = self.center + np.random.default_rng(seed).uniform((-0.04, -0.04, 0.005), (0.04, 0.04, 0.025))
        return _setup(World(objects=[kit.table(kit.at(self.center))]), goal, np.array(self.center), seed, 0.0)

    def achieved(self, seen: Seen) -> Array:
        return np.asarray(seen.true_fingertips[0])

    def oracle(self, seen: Seen) -> Array:
        return toward(CALM * (seen.setup.goal - self.achieved(seen)), OPEN)


class NeedlePickTask(_OnATable):
    """Lift the needle from its pad, and hold its centre at a point."""

    def lay_out(self, seed: int) -> Setup:
        task = NeedlePick(seed=seed, center=self.center, friction=self.friction)
        setup = _setup(task.own_world(), task.poses()[1][:3, 3], np.array(self.center), seed, -0.004)
        return setup._replace(closed_jaw=kit.NEEDLE_GRIP)

    def achieved(self, seen: Seen) -> Array:
        return seen.objects["needle"][:3, 3]

    def observe(self, seen: Seen) -> Array:
        return _about(seen, 0, seen.objects["needle"], self._hold(seen))

    def oracle(self, seen: Seen) -> Array:
        if holds(seen, 0, needle := seen.objects["needle"], _AT_A_NEEDLE):
            return toward(CALM * (seen.setup.goal - needle[:3, 3]), SHUT)
        return pick(seen, 0, self._hold(seen), 0.01)

    @staticmethod
    def _hold(seen: Seen) -> Array:
        return kit.needle_hold(seen.objects["needle"])


class _Pegs(GoalTask):
    def achieved(self, seen: Seen) -> Array:
        return seen.objects["block 1"][:3, 3]

    def is_reached(self, achieved: Array, goal: Array) -> Array:
        """It stands on the board, with the peg in its hole."""
        gap = achieved - goal
        return np.asarray((np.linalg.norm(gap[..., :2], axis=-1) <= kit.HOLE + kit.WALL) & (abs(gap[..., 2]) <= 0.001))

    def observe(self, seen: Seen) -> Array:
        return _about(seen, 0, seen.objects["block 1"], self._hold(seen))

    @staticmethod
    def _pegs(seen: Seen) -> Array:
        """Their feet."""
        middles = np.array([prop.center for prop in seen.setup.world.objects if prop.name.startswith("peg")])
        return np.asarray(middles * LEVEL + seen.setup.goal[2] * UP)

    def _hold(self, seen: Seen) -> Array:
        block, pegs = seen.objects["block 1"], self._pegs(seen)
        peg = pegs[np.linalg.norm(pegs - block[:3, 3], axis=1).argmin()]
        return kit.block_hold(block, kit.at(peg), seen.setup.scene.arms[0].pose)

    def _is_let_go(self, seen: Seen) -> bool:
        return bool(np.hypot(*(self.achieved(seen) - seen.setup.goal)[:2]) <= kit.HOLE + kit.WALL)


class PegTransferTask(_Pegs, _OnATable):
    """Move one block to the peg whose foot is the goal."""

    def lay_out(self, seed: int) -> Setup:
        task = PegTransfer(seed=seed, blocks=1, center=self.center, friction=self.friction)
        setup = _setup(task.own_world(), task.transfers()[0].end[:3, 3], np.array(self.center), seed, 0.005)
        return setup._replace(closed_jaw=kit.BLOCK_GRIP)

    def oracle(self, seen: Seen) -> Array:
        if holds(seen, 0, block := seen.objects["block 1"], _AT_A_BLOCK):
            return put(block, seen.setup.goal, self._pegs(seen))
        return toward(STILL, OPEN) if self._is_let_go(seen) else pick(seen, 0, self._hold(seen), CARRIED - 0.008)


@dataclass(frozen=True)
class HandoverTask(_Pegs):
    """The same with two arms. The first cannot reach the goal, nor the second the block."""

    scene: str = "handover"
    """Or a scene file with a `handover`, whose board is level and has its blocks toward +x."""
    friction: float = FINGER_FRICTION

    def lay_out(self, seed: int) -> Setup:
        file = load_scene(self.scene)
        given = (file.handover or Handover()).replace(seed=seed, friction=self.friction, blocks=6)
        task, center = given.layout, np.array(given.center)
        first, *_ = transfers = task.transfers()  # only the first has its block, and the others offer their pegs
        end = next((each.end for each in transfers if each.end[0, 3] < center[0] - 0.02), None)
        if end is None:
            raise InputError(f"The board of {self.scene} must have its blocks toward +x, and its empty pegs toward -x.")
        world = World(objects=[*kit.peg_board(task.top), kit.block(1, first.block, end)], finger_friction=self.friction)
        starts = (
            center
            + np.random.default_rng([seed, 1]).uniform(-0.005, 0.005, (2, 3))
            + [(0.03, 0, 0.05), (-0.03, 0, 0.05)]
        )
        bounds = center + np.array(
            [[(0.002, -0.04, 0.005), (0.06, 0.04, 0.07)], [(-0.06, -0.04, 0.005), (0.002, 0.04, 0.07)]]
        )
        return Setup(world, end[:3, 3], starts, bounds, file.replace(handover=None, arms=file.arms[:2]), kit.BLOCK_GRIP)

    def observe(self, seen: Seen) -> Array:
        block = seen.objects["block 1"]
        return np.append(super().observe(seen), _about(seen, 1, block, kit.far_hold(block, seen.holds[0]))[9:])

    def oracle(self, seen: Seen) -> Array:
        return np.concatenate(self._giver_and_taker(seen))

    def _giver_and_taker(self, seen: Seen) -> tuple[Array, Array]:
        block, pegs, giver = seen.objects["block 1"], self._pegs(seen), seen.holds[0]
        middle = seen.setup.bounds[0, 0] * LEVEL + (-0.002, 0.04, seen.setup.goal[2] + MEETING)
        giving, taking = (holds(seen, arm, block, _AT_A_BLOCK) for arm in (0, 1))
        clear, waits, keeps = giver[2, 3] > block[2, 3] + 0.02, toward(STILL, OPEN), toward(STILL, SHUT)
        if taking and (giving or not clear):
            return toward(0.005 * UP * (not giving), OPEN), keeps
        if taking:
            aside = middle + np.array([0.03, 0, 0.025])
            return toward(aside - giver[:3, 3], OPEN), put(block, seen.setup.goal, pegs)
        if not giving:
            return waits if self._is_let_go(seen) else pick(seen, 0, self._hold(seen), CARRIED - 0.008), waits
        x, y, _ = (giver - block)[:3, 3]
        turn = -math.degrees(math.atan2(y, x))
        if np.linalg.norm(middle - block[:3, 3]) >= 0.002 or abs(turn) >= 6:
            return carry(block, middle, pegs, turn), waits
        return keeps, pick(seen, 1, kit.far_hold(block, giver), 0.012)
