"""The tool's pieces against the world's: at given joints, and all the way between them.

No point of a piece moves further than the sum over the joints of `lever * |change|`. So a pair that has some room need
not be looked at again until that sum has used it up, and nothing is missed between two looks.
"""

import math

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel, scratch
from ...models.geometry import INSERTION, JAW, LINK_NAMES, N_LINKS, PARENT, PITCH, TIP_LINK, YAW, chain_to
from ...models.kinematics import times_exponential
from ...models.maths.algebra import set_row
from .convex import gap, rough_gap

TOUCH = 2e-6
"""m. Less room than this counts as none, or a path that grazes would be looked at for ever."""
_FAR, _SOON = 0.002, 0.0005
"""m. With more room than the first, a rough gap will do. A pair that is due within the second is looked at early."""
_CHAIN = np.array([*chain_to(TIP_LINK), LINK_NAMES.index("finger_1"), LINK_NAMES.index("finger_2")])
_IDENTITY = np.eye(4)
_poses, _joints = scratch(N_LINKS, 4, 4), scratch(7)


@inline
def _place(model: Record, start: Array, end: Array, share: float, poses: Array) -> None:
    """How each link of the tool has moved since all joints were zero. The fingers close no further than they meet."""
    q = _joints()
    for j in range(7):
        q[j] = start[j] + share * (end[j] - start[j])
    q[JAW] = max(q[JAW], 0.0)
    for link in _CHAIN:
        for i in range(4):
            for j in range(4):
                poses[link, i, j] = _IDENTITY[i, j] if PARENT[link] < 0 else poses[PARENT[link], i, j]
        times_exponential(link, model, q, poses[link])


@inline
def most_travel(piece: Record, start: Array, end: Array) -> float:
    """Yaw and pitch turn it about the RCM. All of it lies within `reach` of the point of the shaft at `middle`."""
    travel = max(abs(piece.middle - start[INSERTION]), abs(piece.middle - end[INSERTION])) + piece.reach
    travel *= abs(end[YAW] - start[YAW]) + abs(end[PITCH] - start[PITCH])
    for j in range(INSERTION, 7):
        travel += piece.levers[j] * abs(end[j] - start[j])
    return float(travel)


@kernel
def place(model: Record, q: Array, poses: Array) -> None:
    """Fill (links, 4, 4) `poses` with how each link of the tool has moved since all joints were zero."""
    _place(model, q, q, 0.0, poses)


@kernel
def travels(tool: Array, q: Array, found: Array) -> None:
    """Fill (n - 1, pieces) `found` with the most that each piece moves from each row of `q` to the next."""
    for k in range(len(q) - 1):
        for p in range(len(tool)):
            found[k, p] = most_travel(tool[p], q[k], q[k + 1])


@kernel
def measure(model: Record, points: Array, tool: Array, world: Array, q: Array, gaps: Array, nearest: Array) -> None:
    """Lower the (n, parts, obstacles) `gaps` to the true ones. For one sample, `nearest` gets the points."""
    poses = _poses()
    for k in range(len(q)):
        _place(model, q[k], q[k], 0.0, poses)
        for p in range(len(tool) - 1, -1, -1):  # the lower end of the shaft is most often the nearest
            for w in range(len(world)):
                part, obstacle, pose = tool[p].body, world[w].body, poses[tool[p].link]
                if rough_gap(points, tool[p], pose, world[w]) < gaps[k, part, obstacle]:
                    found, ours, theirs = gap(points, tool[p], pose, world[w])
                    if found < gaps[k, part, obstacle]:
                        gaps[k, part, obstacle] = found
                        set_row(nearest[part], obstacle, 0, ours)
                        set_row(nearest[part], obstacle, 3, theirs)


@kernel
def sweep(
    model: Record, points: Array, tool: Array, world: Array, q: Array, margins: Array, notes: Array
) -> tuple[float, int, int]:
    """Along straight lines through the rows of `q`: where a pair first comes within its margin, and which; or -1.

    `notes` is (3 + world, tool) zeros, to work in.
    """
    poses, moved, speed, soonest, due = _poses(), notes[0], notes[1], notes[2], notes[3:]
    for k in range(max(len(q) - 1, 1)):
        start, end, share = q[k], q[min(k + 1, len(q) - 1)], 0.0
        for p in range(len(tool)):
            speed[p] = most_travel(tool[p], start, end) + 1e-12
        while True:
            step = math.inf
            for p in range(len(tool)):
                step = min(step, (soonest[p] - moved[p]) / speed[p])
            for p in range(len(tool)):
                moved[p] += min(step, 1 - share) * speed[p]
            if (share := share + step) > 1:
                break
            _place(model, start, end, share, poses)
            for p in range(len(tool)):
                if soonest[p] > moved[p] + TOUCH / 2:
                    continue
                soonest[p] = math.inf
                for w in range(len(world)):
                    if margins[p, w] < 0:
                        continue
                    if due[w, p] <= moved[p] + _SOON:
                        room = rough_gap(points, tool[p], poses[tool[p].link], world[w]) - margins[p, w]
                        if room < _FAR:
                            room = gap(points, tool[p], poses[tool[p].link], world[w])[0] - margins[p, w]
                        if room < TOUCH:
                            return k + share, p, w
                        due[w, p] = moved[p] + room
                    soonest[p] = min(soonest[p], due[w, p])
    return -1.0, 0, 0
