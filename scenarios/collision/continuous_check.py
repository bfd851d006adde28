"""Compiled collision checks of an arm's convex pieces against the world's, at given joints and between them.

The continuous check is by conservative advancement. No point of a piece moves further than the sum over the joints of
`lever * |change|`. So a pair of pieces with some clearance need not be measured again until that sum has used the
clearance up, and nothing is missed between two measurements.
"""

import math

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel, scratch
from ...models.geometry import INSERTION, JAW, N_LINKS, PARENT, PITCH, YAW
from ...models.kinematics import times_exponential
from ...models.maths.algebra import set_row
from .convex import gap, gap_lower_bound

CONTACT_TOLERANCE = 2e-6
"""The tolerance, in m, within which the tool counts as having reached its minimum allowed distance from an obstacle.

Without a tolerance, the check of a path that grazes that limit would take ever smaller steps, and never end.
"""
_FAR = 0.002
"""The spare clearance, in m, above which a quick estimate of the distance between two convex shapes is good enough.

Spare clearance is the estimate from `gap_lower_bound` minus the distance that must be kept. With less to spare, the
exact distance is computed by the slower GJK algorithm.
"""
_SOON = 0.0005
"""How early, in m of the tool's travel, the distance from a tool piece to an obstacle piece may be measured again.

A distance is due to be measured again once the tool piece has travelled far enough to use up its clearance. When one
distance is due, the same tool piece's other distances are measured too if they would be due within this much more
travel.
"""
_IDENTITY = np.eye(4)
_poses = scratch(N_LINKS, 4, 4)
_joints = scratch(7)


@inline
def _place(model: Record, start: Array, end: Array, share: float, poses: Array) -> None:
    """Fill the (links, 4, 4) `poses` with the transforms of the arm's links at one point of a straight joint move.

    The joint positions are `start + share * (end - start)`. Each transform takes its link from where it lies with all
    joints at zero to where it lies at those positions. A negative jaw angle counts as zero, because the fingers cannot
    close further once they meet.
    """
    q = _joints()
    for j in range(7):
        q[j] = start[j] + share * (end[j] - start[j])
    q[JAW] = max(q[JAW], 0.0)
    for link in range(N_LINKS):
        for i in range(4):
            for j in range(4):
                poses[link, i, j] = _IDENTITY[i, j] if PARENT[link] < 0 else poses[PARENT[link], i, j]
        times_exponential(link, model, q, poses[link])


@inline
def travel_bound(piece: Record, start: Array, end: Array) -> float:
    """Return an upper bound, in m, on how far any point of a convex `piece` of the tool goes in a straight joint move.

    The move is from the joint positions `start` to `end`. Yaw and pitch swing the piece about the remote centre of
    motion. The radius of that swing is at most |`piece.middle` - insertion| + `piece.reach`, where `middle` is the
    height of a point on the shaft at zero insertion, and the piece lies within `reach` of that point. Each later joint
    j adds at most `piece.levers[j]` times its own change.
    """
    travel = max(abs(piece.middle - start[INSERTION]), abs(piece.middle - end[INSERTION])) + piece.reach
    travel *= abs(end[YAW] - start[YAW]) + abs(end[PITCH] - start[PITCH])
    for j in range(INSERTION, 7):
        travel += piece.levers[j] * abs(end[j] - start[j])
    return float(travel)


@kernel
def fill_link_transforms(model: Record, q: Array, poses: Array) -> None:
    """Fill the (links, 4, 4) array `poses` with a transform for each of the arm's links.

    Each transform takes its link from where it lies with all joints at zero to where it lies at the joint positions
    `q`.
    """
    _place(model, q, q, 0.0, poses)


@kernel
def fill_travel_bounds(tool: Array, q: Array, out: Array) -> None:
    """Write into `out` an upper bound, in m, on how far each convex shape of the tool moves in each step of a path.

    `q` has the path's (n, 7) joint positions, and `tool` is the array of the shapes. `out` is (n - 1, shapes), and its
    row k is for the straight joint move from `q[k]` to `q[k + 1]`.
    """
    for k in range(len(q) - 1):
        for p in range(len(tool)):
            out[k, p] = travel_bound(tool[p], q[k], q[k + 1])


@kernel
def measure_gaps(
    model: Record, points: Array, tool: Array, world: Array, q: Array, gaps: Array, nearest: Array
) -> None:
    """Write into `gaps` the distance, in m, from each tool part to each obstacle at the (n, 7) joint positions `q`.

    `gaps` is (n, parts, obstacles). An entry is overwritten only by a smaller distance, so fill it with infinity first.
    `tool` and `world` are arrays of `PIECE` records, which describe the convex shapes of the tool and of the obstacles.
    If `q` has one row, the (parts, obstacles, 6) array `nearest` receives each pair's nearest points: the point on the
    part, and then the point on the obstacle.
    """
    poses = _poses()
    for k in range(len(q)):
        _place(model, q[k], q[k], 0.0, poses)
        for p in range(len(tool) - 1, -1, -1):  # the lower end of the shaft is most often the nearest
            for w in range(len(world)):
                part, obstacle, pose = tool[p].body, world[w].body, poses[tool[p].link]
                if gap_lower_bound(points, tool[p], pose, world[w]) < gaps[k, part, obstacle]:
                    distance, on_tool, on_obstacle = gap(points, tool[p], pose, world[w])
                    if distance < gaps[k, part, obstacle]:
                        gaps[k, part, obstacle] = distance
                        set_row(nearest[part], obstacle, 0, on_tool)
                        set_row(nearest[part], obstacle, 3, on_obstacle)


@kernel
def sweep(
    model: Record, points: Array, tool: Array, world: Array, q: Array, margins: Array, workspace: Array
) -> tuple[float, int, int]:
    """Find where the tool first comes too near an obstacle, on straight joint moves through the (n, 7) `q`.

    `tool` and `world` are arrays of the convex shapes of the tool and of the obstacles, whose vertices are in `points`.
    `margins` is (tool shapes, obstacle shapes), and has the distance in m that each two shapes must keep. A negative
    distance skips that check. `workspace` must be zeros of the shape (3 + obstacle shapes, tool shapes).

    Returns:
        The index into `q` (2.5 is halfway from `q[2]` to `q[3]`), the index of the tool's shape, and that of the
            obstacle's shape. The first is -1 if the path keeps all the distances.
    """
    poses, moved, speed, soonest, due = _poses(), workspace[0], workspace[1], workspace[2], workspace[3:]
    for k in range(max(len(q) - 1, 1)):
        start, end, share = q[k], q[min(k + 1, len(q) - 1)], 0.0
        for p in range(len(tool)):
            speed[p] = travel_bound(tool[p], start, end) + 1e-12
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
                if soonest[p] > moved[p] + CONTACT_TOLERANCE / 2:
                    continue
                soonest[p] = math.inf
                for w in range(len(world)):
                    if margins[p, w] < 0:
                        continue
                    if due[w, p] <= moved[p] + _SOON:
                        slack = gap_lower_bound(points, tool[p], poses[tool[p].link], world[w]) - margins[p, w]
                        if slack < _FAR:
                            slack = gap(points, tool[p], poses[tool[p].link], world[w])[0] - margins[p, w]
                        if slack < CONTACT_TOLERANCE:
                            return k + share, p, w
                        due[w, p] = moved[p] + slack
                    soonest[p] = min(soonest[p], due[w, p])
    return -1.0, 0, 0
