"""Checking the stability of the linear loop all along the paths that are judged, both at rest and at their speed.

A run may cross an unstable region too quickly for anything to show, so the loop is frozen at points of the path and
disturbed there. That is too slow to do on every tick. But a controller's gains can be seen on every tick, from how its
output follows a small ripple on its input. So the points are spread over the path's poses and speeds, and more are put
wherever the gains differ from those at all the points so far.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common.arrays import Array
from ...controllers import BUILT_IN, Reference
from ...models.mechanisms import PSM, Mechanism
from ...scenarios import Trajectory
from ...sim import Experiment
from ...sim.reference.references import PlannedReference
from .law_traits import LawTraits
from .pose_response import PoseResponse, away_from_limits, measure_probes, unstable_response
from .probing import Probe, Unstable, at_rest, frictionless, in_free_space
from .random_laws import settling_motions
from .replay import inputs_on_reference, replay
from .transients import Excitation, transient_responses

_POINTS_BY_MOTION = 10
"""The largest number of points that are spread over the poses and the speeds of one path."""
_POINTS_BY_GAINS = 6
"""The largest number of further points at which the controller's gains stand out, at rest and again at speed."""
_POINTS_BY_INTEGRAL = 2
"""The largest number of further points at which an integral gain stands out, for each of two ways to see that."""
_SAME_INTEGRAL = 0.2
"""The relative difference of an integral gain from its trend within which a point needs no test of its own."""
_TREND_SECONDS = 1.0
"""The length of the running median that gives that trend, in seconds."""
_SAME_MOTION = 0.02
"""The difference of positions (rad) and of velocities (rad/s) within which two points need only one test."""
_SAME_GAINS = 0.05
"""The relative difference of a controller's gains within which two points need only one test."""
_MIN_SPEED = 1e-3
"""The speed below which a joint counts as being at rest, in rad/s (units of 0.1 m/s for the insertion)."""
_RIPPLE = 1e-3 * np.array([np.linspace(1, 0.5, 7), 15 * np.linspace(0.6, 1, 7)])
"""The amplitudes of the ripple on the measured positions (first row) and velocities, which reveals the gains."""
_PULSE = np.array([1.0, -0.8, 0.9, 0.7, -1.0, 0.6, 0.8])
"""The relative size at each joint of the pulse that disturbs the loop at every point."""


@dataclass(frozen=True)
class PathCheck:
    """The result of checking the linear loop's stability along the paths of some scenarios."""

    scenarios: tuple[str, ...] = ()
    """The names of the scenarios whose paths were checked. There are none if the check was not made."""
    points: int = 0
    """The number of points at which the loop was disturbed, at rest and also at the path's velocity."""
    speeds: Array = field(default_factory=lambda: np.zeros(7))
    """The (7,) highest speed of each joint at those points, in rad/s (m/s for the insertion)."""
    weakest: PoseResponse | None = None
    """The response at a point where the loop is unstable, or else at the point where it settles worst."""
    mechanism: Mechanism = PSM
    """The kind of arm, which names the joints."""

    def covers(self) -> str:
        """Return sentences on where and at which speeds the loop was checked, or an empty string if it was not."""
        if not self.scenarios:
            return ""
        where = f"Along {' and '.join(self.scenarios)}, the linear loop was checked at {self.points} point"
        where += "" if self.points == 1 else "s"
        mechanism = self.mechanism
        moving = [
            f"{mechanism.joint_names[j]} {self.speeds[j]:.2g} {mechanism.joint_units[j]}/s"
            for j in np.flatnonzero(self.speeds > _MIN_SPEED * mechanism.joint_scale)
        ]
        if not moving:
            return f"{where}, at rest. It was not checked at any speed."
        others = "" if len(moving) == 7 else ", with the other joints at rest"
        return (
            f"{where}, both at rest and in motion. The speeds covered are up to: {', '.join(moving)}{others}. Faster "
            "motion was not checked."
        )


def check_along_paths(runs: Mapping[str, Experiment], law: LawTraits) -> PathCheck:
    """Check the linear loop along the path of each of the `runs`, which are named, on the "fast" backend.

    The runs must have the same controller, whose traits are `law`. The loop gets a pulse at each point. At the point
    where it settles worst, its margins are measured too, and it is searched for slow poles.
    """
    probes = []
    points = 0
    for name, run in runs.items():
        ticks = _ticks_to_test(run)
        points += len(ticks)
        probes += [probe for tick in ticks for probe in _probes_at(run, name, tick)]
    speeds = np.max([abs(probe.point.dq) for probe in probes], axis=0)
    if law.random:
        motions = settling_motions(probes, law.batching, _PULSE)
    else:
        results = transient_responses(probes, [Excitation(0.001, pulse=_PULSE)], law.batching)
        motions = [result if isinstance(result, Unstable) else result[0].dq for result in results]

    slowness = []
    for probe, motion in zip(probes, motions, strict=True):
        if isinstance(motion, Unstable):
            return PathCheck(tuple(runs), points, speeds, unstable_response(probe, motion), probe.mechanism)
        slowness.append(np.arange(len(motion)) @ abs(motion))  # for each joint, the integral of time times speed
    worst = probes[(slowness / (np.median(slowness, axis=0) + 1e-300)).max(axis=1).argmax()]
    (weakest,) = measure_probes([Probe(worst.experiment, worst.point, where=worst.where)], law)
    return PathCheck(tuple(runs), points, speeds, weakest, worst.mechanism)


def _probes_at(run: Experiment, name: str, tick: int) -> list[Probe]:
    """Return a probe at rest at one `tick` of the path called `name`, and one in motion if the path moves there."""
    path = run.trajectory
    q = away_from_limits(run.plant, path.q[tick])
    where = f"at {path.t[tick]:.3g} s of {name} (joints {list_joints(q)}"
    probes = [Probe(run, at_rest(q), rough=True, where=f"held still at its pose {where})")]
    if (abs(path.dq[tick]) > _MIN_SPEED * run.arm.mechanism.joint_scale).any():
        moving = f"moving as it does {where}; velocities {list_joints(path.dq[tick])})"
        probes.append(Probe(run, Reference(q, path.dq[tick], path.ddq[tick]), rough=True, where=moving))
    return probes


def list_joints(values: Array) -> str:
    """Return joint values as a short text, such as "0.25, 0, 0.12"."""
    return ", ".join(f"{value:.3g}" for value in values.round(4) + 0.0)


def _ticks_to_test(run: Experiment) -> list[int]:
    """Return the ticks of the run's path at which to test the loop, in order."""
    path = run.trajectory
    motion = np.hstack([path.q, path.dq]) / np.tile(run.arm.mechanism.joint_scale, 2)
    ticks = [0]
    for tick in abs(path.dq).argmax(axis=0).tolist():  # each joint at its highest speed
        if abs(motion[ticks] - motion[tick]).max(axis=1).min() > _SAME_MOTION:
            ticks.append(tick)
    ticks += _most_different(motion, ticks, _POINTS_BY_MOTION - len(ticks), _SAME_MOTION)
    if run.controller_class not in BUILT_IN.values():  # their gains change smoothly with the pose and the speed
        still = Trajectory(path.t, path.q, np.zeros(path.q.shape), np.zeros(path.q.shape))
        for reference in (path, still):
            with suppress(Exception):  # a controller need not cope with an arm that ignores it
                replays = _Replays(run, reference)
                ticks += _most_different(replays.gains(), ticks, _POINTS_BY_GAINS, _SAME_GAINS)
                if reference is path:
                    for signs in replays.integral_gains():
                        ticks += _most_different(signs, ticks, _POINTS_BY_INTEGRAL, _SAME_INTEGRAL)
    return sorted(set(ticks))


def _most_different(features: Array, known: list[int], count: int, tolerance: float) -> list[int]:
    """Return up to `count` ticks, each with the (ticks, n) `features` that differ most from those of all before it.

    The `known` ticks come before them all. The search ends once every tick is within `tolerance` of a chosen one. A
    tick is taken from the middle of its stretch of similar ticks, since a small disturbance would leave it at an edge.
    """
    distance = np.min([abs(features - features[tick]).max(axis=1) for tick in known], axis=0)
    chosen: list[int] = []
    while len(chosen) < count and distance.max() > tolerance:
        farthest = int(distance.argmax())
        unlike = np.flatnonzero(abs(features - features[farthest]).max(axis=1) > distance[farthest] / 8)
        before, after = unlike[unlike < farthest].max(initial=-1), unlike[unlike > farthest].min(initial=len(features))
        chosen.append(int(before + after) // 2)
        distance = np.minimum(distance, abs(features - features[chosen[-1]]).max(axis=1))
    return chosen


class _Replays:
    """Readings of the gains of the controller of `run` on each tick of `path`.

    The controller is stepped with an arm that is exactly on the path, and again with a small error in its measurements.
    Its model has no friction, as in the tests of the linear loop.
    """

    def __init__(self, run: Experiment, path: Trajectory) -> None:
        self._run = in_free_space(run).following(path, model=frictionless(run.model))
        self._ripple = _RIPPLE * run.arm.mechanism.joint_scale
        self._ahead = PlannedReference(path)
        self._inputs = inputs_on_reference(self._run, Reference(path.q, path.dq, path.ddq))
        self._plain = replay(self._run, self._inputs, self._ahead)

    def _change(self, q_error: Array, dq_error: Array) -> Array:
        """Return the (ticks, 7) change in the commands that these errors in the measurements cause."""
        inputs = self._inputs.copy()
        inputs[:, 0] += q_error
        inputs[:, 1] += dq_error
        return np.nan_to_num(replay(self._run, inputs, self._ahead) - self._plain)

    def gains(self) -> Array:
        """Return (ticks, 14) numbers that change wherever the stiffness or the damping does, relative to its size.

        The error is a ripple with a period of four ticks, so that no integrator winds up. The numbers are the two
        phases of the ripple that this causes in each joint's command.
        """
        phase = 1j ** (np.arange(len(self._inputs)) % 4)
        ripple = (
            self._change(np.outer(phase.real, self._ripple[0]), np.outer(phase.imag, self._ripple[1])) / phase[:, None]
        )
        gains = np.pad(sliding_window_view(ripple, 4, axis=0).mean(axis=2), ((2, 1), (0, 0)), mode="edge")
        gains /= _usual_size(gains)
        return np.hstack([gains.real, gains.imag])

    def integral_gains(self) -> Iterator[Array]:
        """Yield two (ticks, 7) signals that stand out wherever an integral gain does, which a ripple hardly shows.

        The error is constant. A gain that multiplies the integral then shows in the command, and a gain inside the
        integral shows in the command's rate. Each signal is taken relative to its running median, since the arm's
        changing inertia adds a slow trend.
        """
        from scipy.ndimage import median_filter

        change = self._change(self._ripple[0] / 100, np.zeros(7))
        rounding = 1e-6 * abs(change).max(axis=0)
        window = min(len(change), round(_TREND_SECONDS / self._run.dt)) | 1
        for signal in (change, np.gradient(change, axis=0)):
            trend = np.transpose([median_filter(joint, window, mode="nearest") for joint in signal.T])
            yield (signal - trend) / np.maximum(_usual_size(signal), rounding)


def _usual_size(signals: np.ndarray) -> Array:
    """Return the median magnitude of each column of `signals`, or 20 times its noise if that is more.

    A random controller's noise must not pass for a change of its gains.
    """
    noise = np.median(abs(signals[4:] - signals[:-4]), axis=0)
    return np.asarray(np.maximum(np.median(abs(signals), axis=0), 20 * noise) + 1e-300)
