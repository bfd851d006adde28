"""The metrics of a run, such as tracking errors and saturation, and the signals that are derived from its log."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, mean_square, resample
from ...common.arrays import rms as rms
from ...models import Arm
from ...models.arm import matching_joints
from ...models.dynamics import rnea_sequential
from ...models.friction import add_friction_along, relaxed_memory
from ...models.geometry import JAW
from ...models.maths.spatial import angle_between
from ...sim import Run, SceneRun
from ...sim.plant.drives import MAX_PHYSICS_STEP
from ...sim.stored.scene_run import without_masters
from ...sim.stored.true_tip import add_true_tip, true_errors
from .attempts import successes
from .forces import add_estimated_force, true_force

EFFORT_PARTS = ("inertia", "gravity", "friction")
"""The names of the components into which `effort_parts` splits the joint efforts."""
MAX_CHATTER = 0.05
"""The largest RMS change of an effort from tick to tick that is acceptable, as a fraction of its limit.

Efforts that change by more count as a limit cycle. The function `chatter` computes the value to compare.
"""


@dataclass(frozen=True)
class Metrics:
    """The summary statistics of a run.

    Errors are between the tip and its reference, unless a field says otherwise. A field that does not apply is None.
    """

    duration_s: float
    """The time of the last tick in the log, in seconds."""
    tip_rms_mm: float
    """The RMS distance between the tip and its reference position, in mm."""
    tip_max_mm: float
    """The largest distance between the tip and its reference position, in mm."""
    orientation_rms_deg: float
    """The RMS angle of the rotation between the tip's orientation and its reference, in degrees."""
    orientation_max_deg: float
    """The largest angle of the rotation between the tip's orientation and its reference, in degrees."""
    rcm_max_mm: float
    """The largest distance of the tool's shaft from the remote centre of motion (RCM), in mm.

    Only PyBullet and MuJoCo measure this distance. On other backends it is zero.
    """
    peak_effort_percent: float
    """The largest commanded effort of any joint, in percent of that joint's limit.

    If the simulation has objects or other arms, efforts that close the jaw are ignored, since a grasp is meant to
    saturate the jaw's drive.
    """
    saturated_percent: float
    """The percentage of control ticks on which some drive is at its effort limit.

    Both the joints' limits and those of the four discs that drive the tool count. If the simulation has objects or
    other arms, efforts that close the jaw are ignored, since a grasp is meant to saturate the jaw's drive.
    """
    realtime_factor: float
    """The run's duration divided by the wall-clock time that it took, or NaN if that time is not known."""
    jitter_max_ms: float | None = None
    """The longest time by which a tick began late, in ms. Only a run on a real arm has this value."""
    missed_deadlines: int | None = None
    """The number of control deadlines that were missed. Only a run on a real arm has this value."""
    contact_force_max_n: float | None = None
    """The largest magnitude of the contact force on the tool, in N.

    It is None unless the run was a simulation with surfaces, objects or external forces.
    """
    force_error_rms_n: float | None = None
    """The RMS difference between the estimated and the true external force on the tool, in N.

    A momentum observer makes the estimate, and its lag is part of the error. The value is None unless the run was a
    simulation with surfaces, objects or external forces.
    """
    true_tip_rms_mm: float | None = None
    """The RMS distance of the true tip from the planned path, in mm, or None if the run has no calibration.

    A calibration models the error of the cable drives, which the encoders cannot see. The true tip is the tip's
    position with that error included. The distance is from the path as planned, even if the controller's reference was
    offset from that path to cancel the error.
    """
    true_tip_max_mm: float | None = None
    """The largest distance of the true tip from the planned path, in mm, in a run with a calibration.

    The true tip is the tip's position with the cable-drive error included, which the calibration models.
    """
    true_fingertips_rms_mm: float | None = None
    """The RMS distance of the true fingertips from their planned path, in mm, in a run with a calibration.

    "True" means with the cable-drive error included, which the calibration models. An error of the wrist-yaw joint
    moves the fingertips but not the tip, because the tip frame's origin lies on that joint's axis.
    """
    true_fingertips_max_mm: float | None = None
    """The largest distance of the true fingertips from their planned path, in mm, in a run with a calibration.

    "True" means with the cable-drive error included, which the calibration models.
    """
    grip_force_max_n: float | None = None
    """The largest force with which each finger presses on an object, in N, in a simulation with objects."""
    attempted: int | None = None
    """The number of simulated objects that have a goal pose, whether or not the arm tried to move them."""
    succeeded: int | None = None
    """The number of simulated objects that are at their goal poses when the run ends."""
    target_rms_mm: float | None = None
    """The RMS distance of the tip from where the simulated operator of a teleoperation wants it, in mm."""
    target_max_mm: float | None = None
    """The largest distance of the tip from where the simulated operator of a teleoperation wants it, in mm."""
    following_percent: float | None = None
    """The percentage of a teleoperation's ticks on which the tool follows its master."""
    clutch_count: int | None = None
    """The number of times that the clutch or the camera pedal is pressed in a teleoperation."""
    feedback_force_max_n: float | None = None
    """The largest force that the law of a teleoperation puts on the hand, in N."""

    def as_dict(self) -> dict[str, Any]:
        """Return the metrics by field name, leaving out those that are None."""
        return {name: value for name, value in asdict(self).items() if value is not None}


def tip_error(log: dict[str, Array]) -> Array:
    """Return the distance between the tip and its reference position on each tick, in metres."""
    gap = log["tip"] - log["tip_ref"]
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", gap, gap)))


def orientation_error(log: dict[str, Array]) -> Array:
    """Return the angle between the tip's orientation and its reference on each tick, in rad."""
    return angle_between(log["tip_rotation"], log["tip_rotation_ref"])


def commanded_effort(log: dict[str, Array]) -> Array:
    """Return the (n, 7) commanded efforts, to which the limits apply, in N m (N for the insertion).

    A log in the oldest file format (version 1) has only the measured efforts, which are then returned instead.
    """
    return log.get("commanded_effort", log["effort"])


def aligned_commanded_effort(run: Run) -> Array | None:
    """Return a run's (n, 7) commanded efforts, sampled at the same moments as its measured efforts.

    A real dVRK publishes both efforts for the same moment. A simulation with non-ideal amplifiers instead logs the
    command's mean over the previous control period. That mean belongs to an earlier moment, so it is resampled here.
    The result is None if the log has no commanded efforts.
    """
    log = run.log
    if "commanded_effort" not in log or "stamp" in log or run.arm.parameters.amplifiers.ideal:
        return log.get("commanded_effort")
    early = max(0.0, 1 / run.settings["control_rate"] - MAX_PHYSICS_STEP) / 2
    return resample(log["t"], log["t"] - early, log["commanded_effort"])


def saturated(arm: Arm, effort: Array) -> NDArray[np.bool_]:
    """Return an (n, 7) mask that is True where a joint's `effort` saturates the drives of `arm`.

    A joint is saturated if its effort is at least 99.9% of the joint's limit. A joint that shares its actuators with
    others, as those of a PSM's tool do, is also saturated if one of those actuators is at 99.9% of its own limit.
    """
    shared = slice(arm.mechanism.coupled.start, arm.mechanism.coupled.stop)
    coupling = arm.parameters.joints_from_actuators()[shared, shared]
    at_actuators = abs(effort[:, shared] @ coupling) >= 0.999 * arm.parameters.actuator_effort_limits()[shared]
    at_limit = abs(effort) >= 0.999 * arm.effort_limit
    at_limit[:, shared] |= at_actuators @ (coupling != 0).T
    return np.asarray(at_limit)


def chatter(arm: Arm, effort: Array) -> float:
    """Return the RMS change of the (n, 7) efforts from tick to tick, as a fraction of the effort limit.

    The value is that of the worst joint in the worst tenth of the run.
    """
    return chatter_of_steps(arm, np.diff(effort, axis=0))


def chatter_of_steps(arm: Arm, steps: Array) -> float:
    """Return the RMS of the (n, 7) tick-to-tick effort changes `steps`, as a fraction of the effort limit.

    The RMS is computed for each joint in each tenth of the run, and the largest value is returned.
    """
    worst = np.max([mean_square(part) for part in np.array_split(steps, min(10, len(steps)))], axis=0)
    return float((np.sqrt(worst) / arm.effort_limit).max())


def effort_parts(arm: Arm, q: Array, dq: Array, ddq: Array, memory: Array | None = None) -> dict[str, Array]:
    """Split the joint efforts that a motion needs into inertia, gravity and friction.

    Args:
        arm: The model that gives the efforts.
        q: The (n, 7) joint positions in time order, in rad (m for the insertion).
        dq: The joint velocities, in those units per second.
        ddq: The joint accelerations, in those units per second squared.
        memory: The friction's internal state, which is updated in place, so that it carries over from one chunk of a
            motion to the next. By default the friction starts relaxed.

    Returns:
        The (n, 7) efforts in N m (N for the insertion), by the names in `EFFORT_PARTS`. The inertia includes the
            Coriolis and centrifugal terms.
    """
    q, dq, ddq = matching_joints(q=q, dq=dq, ddq=ddq)
    at_rest, gravity, rigid, friction = (np.zeros(q.shape) for _ in range(4))
    rnea_sequential(arm.model, q, at_rest, at_rest, gravity)
    rnea_sequential(arm.model, q, dq, ddq, rigid)
    memory = relaxed_memory(arm.model, q[0]) if memory is None else memory
    add_friction_along(arm.model, q, dq, memory, friction)
    return dict(zip(EFFORT_PARTS, (rigid - gravity, gravity, friction), strict=True))


def with_effort_parts(run: Run) -> Run:
    """Return a copy of `run` whose log also has the signals that are computed from it.

    `effort_inertia`, `effort_gravity` and `effort_friction` are always added. The estimated external force is added if
    the run has surfaces, objects or pushes. The true joints and tip, which include the cable-drive error, are added if
    the run has a calibration.
    """
    return replace(run, log=next(add_derived_signals(run, [run.log])))


def add_derived_signals(run: Run, pieces: Iterable[dict[str, Array]]) -> Iterator[dict[str, Array]]:
    """Yield each of the consecutive chunks `pieces` of a run's log, with the signals computed from it added.

    The efforts for inertia, gravity and friction are always added. The estimated external force is added if the run has
    surfaces, objects or pushes. The true joints and tip, which include the cable-drive error, are added if the run has
    a calibration.
    """
    return add_true_tip(run, add_estimated_force(run, add_effort_parts(run.model, pieces)))


def add_effort_parts(model: Arm, pieces: Iterable[dict[str, Array]]) -> Iterator[dict[str, Array]]:
    """Yield each log chunk in `pieces`, with `effort_inertia`, `effort_gravity` and `effort_friction` added.

    These are the efforts that the arm model `model` needs to follow the logged reference trajectory.
    """
    memory = None
    for log in pieces:
        if "effort_gravity" not in log:
            memory = relaxed_memory(model.model, log["q_ref"][0]) if memory is None else memory
            parts = effort_parts(model, log["q_ref"], log["dq_ref"], log["ddq_ref"], memory)
            log = log | {f"effort_{name}": part for name, part in parts.items()}
        yield log


def combine_chunk_metrics(parts: Sequence[Metrics], ticks: Sequence[int]) -> Metrics:
    """Return the metrics of a whole run, given the metrics of each consecutive chunk of its log.

    `parts` has the metrics of each chunk, and `ticks` has the number of log rows in each chunk.
    """

    def combine(name: str, power: int = 0) -> Any:
        """Return a field's maximum over the chunks, or its mean for `power` 1, or its RMS for `power` 2."""
        if getattr(parts[0], name) is None:
            return None
        values = np.array([getattr(part, name) for part in parts])
        return float(np.average(values**power, weights=ticks) ** (1 / power) if power else values.max())

    if len(parts) == 1:
        return parts[0]
    real_time = parts[0].missed_deadlines is not None
    return replace(
        parts[-1],
        **{name: combine(name, 2) for name in ("tip_rms_mm", "orientation_rms_deg")},
        **{name: combine(name) for name in ("tip_max_mm", "orientation_max_deg", "rcm_max_mm", "peak_effort_percent")},
        saturated_percent=combine("saturated_percent", 1),
        jitter_max_ms=combine("jitter_max_ms"),
        missed_deadlines=sum(part.missed_deadlines or 0 for part in parts) if real_time else None,
        **{name: combine(name) for name in ("contact_force_max_n", "true_tip_max_mm", "true_fingertips_max_mm")},
        grip_force_max_n=combine("grip_force_max_n"),
        **{name: combine(name, 2) for name in ("force_error_rms_n", "true_tip_rms_mm", "true_fingertips_rms_mm")},
        target_rms_mm=combine("target_rms_mm", 2),
        following_percent=combine("following_percent", 1),
        **{name: combine(name) for name in ("target_max_mm", "feedback_force_max_n")},
    )


def worst_of(each: Sequence[Metrics]) -> Metrics:
    """Combine the metrics of several arms, taking each value from the arm for which it is largest."""
    values = {field.name: [getattr(metrics, field.name) for metrics in each] for field in fields(Metrics)}
    largest: dict[str, Any] = {
        name: max((x for x in per_arm if x is not None), default=None) for name, per_arm in values.items()
    }
    return replace(each[0], **largest)


def overall_metrics(result: Run | SceneRun, each: Sequence[Metrics]) -> Metrics:
    """Return `worst_of` the metrics of `each` arm of `result`, leaving out the masters of a teleoperation."""
    return worst_of(each[: len(without_masters(result).runs)])


def clutch_count(log: dict[str, Array]) -> int | None:
    """Return how often the clutch is pressed in the log of a teleoperation, or None for any other log."""
    return int((np.diff(log["clutch"], prepend=0) > 0).sum()) if "clutch" in log else None


def measure(run: Run | SceneRun) -> Metrics:
    """Compute the metrics of a run from its whole log.

    Args:
        run: The run of one arm, or of a scene.

    Returns:
        The metrics. For a scene, each value is that of the arm for which it is largest. A teleoperation's are
            those of its PSMs.
    """
    return worst_of([_measure_one_arm(arm_run) for arm_run in without_masters(run).runs.values()])


def _measure_one_arm(run: Run) -> Metrics:
    log = run.log
    optional: dict[str, Any] = {}
    if (simulated_force := true_force(log)) is not None:
        error = next(add_estimated_force(run, [log]))["estimated_force"] - simulated_force
        optional["contact_force_max_n"] = float(np.linalg.norm(log["contact_force"], axis=1).max())
        optional["force_error_rms_n"] = rms(np.linalg.norm(error, axis=1))
    if run.calibration:
        errors = true_errors(run.model, run.arm, next(add_true_tip(run, [log])))
        for point, error in zip(("tip", "fingertips"), errors, strict=True):
            optional |= {f"true_{point}_rms_mm": 1e3 * rms(error), f"true_{point}_max_mm": float(1e3 * error.max())}
    if "grip_force" in log:
        optional["grip_force_max_n"] = float(log["grip_force"].max())
    if at_goal := successes(run):
        optional |= {"attempted": len(at_goal), "succeeded": sum(at_goal)}
    if "tip_target" in log:
        error = 1e3 * np.linalg.norm(log["tip"] - log["tip_target"], axis=1)
        optional |= {"target_rms_mm": rms(error), "target_max_mm": float(error.max())}
    if "following" in log:
        optional |= {"following_percent": float(100 * log["following"].mean()), "clutch_count": clutch_count(log)}
    if "feedback_force" in log:
        optional["feedback_force_max_n"] = float(np.linalg.norm(log["feedback_force"], axis=1).max())
    effort = commanded_effort(log)
    if run.world.solid:  # a grasp is meant to saturate the jaw, so leave out its closing effort
        effort = np.column_stack([effort[:, :JAW], effort[:, JAW].clip(0)])
    position = tip_error(log) * 1e3
    orientation = np.degrees(orientation_error(log))
    duration = float(log["t"][-1])
    real_time = "lateness" in log
    return Metrics(
        duration_s=duration,
        tip_rms_mm=rms(position),
        tip_max_mm=float(position.max()),
        orientation_rms_deg=rms(orientation),
        orientation_max_deg=float(orientation.max()),
        rcm_max_mm=float(log["rcm"].max() * 1e3),
        peak_effort_percent=float(100 * (abs(effort) / run.arm.effort_limit).max()),
        saturated_percent=float(100 * saturated(run.arm, effort).any(axis=1).mean()),
        realtime_factor=duration / run.wall_time if run.wall_time else float("nan"),
        jitter_max_ms=float(log["lateness"].max() * 1e3) if real_time else None,
        missed_deadlines=int(log["missed"].sum()) if real_time else None,
        **optional,
    )


def describe_true_tip(metrics: Metrics) -> str:
    """Return sentences on how far the tip and fingertips are from their paths, cable-drive error included.

    The result is an empty string if the run had no calibration, which is what models the cable-drive error.
    """
    if metrics.true_tip_rms_mm is None:
        return ""
    return (
        f"The true tip is {metrics.true_tip_rms_mm:.3g} mm RMS from the path, and {metrics.true_tip_max_mm:.3g} mm "
        f"at most. The true fingertips are {metrics.true_fingertips_rms_mm:.3g} mm RMS from their path, and "
        f"{metrics.true_fingertips_max_mm:.3g} mm at most."
    )
