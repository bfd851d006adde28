"""The numbers that say how a run went."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, mean_square, resample
from ...common.arrays import rms as rms
from ...models import Arm
from ...models.arm import matching_joints
from ...models.dynamics import rnea_in_turn
from ...models.friction import add_friction_along, relaxed_memory
from ...models.geometry import JAW
from ...models.maths.spatial import angle_between
from ...sim import Run, SceneRun
from ...sim.plant.drives import LONGEST_STEP
from ...sim.stored.true_tip import adding_true_tip, true_errors
from .attempts import successes
from .forces import adding_estimated_force, true_force

EFFORT_PARTS = ("inertia", "gravity", "friction")
RINGING = 0.05
"""`chatter` beyond this counts as a limit cycle."""


@dataclass(frozen=True)
class Metrics:
    """How a run went. Errors are between the tip and its reference; a field that does not apply is None."""

    duration_s: float
    tip_rms_mm: float
    tip_max_mm: float
    orientation_rms_deg: float
    orientation_max_deg: float
    rcm_max_mm: float
    peak_effort_percent: float
    """Of its limit, for the joint that comes nearest. Among objects, neither this nor the next counts the grip."""
    saturated_percent: float
    """Of the ticks, those with any joint or disc at its limit."""
    realtime_factor: float
    jitter_max_ms: float | None = None
    """On a real arm: how late the latest tick began."""
    missed_deadlines: int | None = None
    contact_force_max_n: float | None = None
    force_error_rms_n: float | None = None
    """Of the momentum observer's estimate, its lag included, in a simulation that has a world."""
    true_tip_rms_mm: float | None = None
    """With a calibration: from the path, and not from a compensated reference."""
    true_tip_max_mm: float | None = None
    true_fingertips_rms_mm: float | None = None
    """The tip is on the wrist-yaw axis, so only the fingertips feel that joint's error."""
    true_fingertips_max_mm: float | None = None
    grip_force_max_n: float | None = None
    attempted: int | None = None
    """The objects that have a goal, in a simulation: also those that the run never came to."""
    succeeded: int | None = None
    """Those of them that end at it."""

    def as_dict(self) -> dict[str, Any]:
        """The fields that apply, by name."""
        return {name: value for name, value in asdict(self).items() if value is not None}


def tip_error(log: dict[str, Array]) -> Array:
    """m, for each tick."""
    gap = log["tip"] - log["tip_ref"]
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", gap, gap)))


def orientation_error(log: dict[str, Array]) -> Array:
    """rad, for each tick."""
    return angle_between(log["tip_rotation"], log["tip_rotation_ref"])


def commanded_effort(log: dict[str, Array]) -> Array:
    """What the limits apply to. A run of format 1 has only the measured effort."""
    return log.get("commanded_effort", log["effort"])


def aligned_commanded_effort(run: Run) -> Array | None:
    """The commanded effort at the moments of the measured one, as a dVRK publishes the two.

    A simulated amplifier's command is logged as its mean over the period before, which stands for an earlier moment.
    """
    log = run.log
    if "commanded_effort" not in log or "stamp" in log or run.arm.parameters.amplifiers.ideal:
        return log.get("commanded_effort")
    early = max(0.0, 1 / run.settings["control_rate"] - LONGEST_STEP) / 2
    return resample(log["t"], log["t"] - early, log["commanded_effort"])


def saturated(arm: Arm, effort: Array) -> NDArray[np.bool_]:
    """(n, 7): which joints are at their effort limit, or are driven by a disc that is at its own."""
    coupling = np.array(arm.parameters.instrument.coupling)
    full = abs(effort) >= 0.999 * arm.effort_limit
    full[:, 3:] |= (abs(effort[:, 3:] @ coupling) >= 0.999 * arm.parameters.limits.disc_effort) @ (coupling != 0).T
    return np.asarray(full)


def chatter(arm: Arm, effort: Array) -> float:
    """The RMS step of effort from tick to tick as a share of its limit, in the worst joint and worst tenth of a run."""
    return chatter_of_steps(arm, np.diff(effort, axis=0))


def chatter_of_steps(arm: Arm, steps: Array) -> float:
    worst = np.max([mean_square(part) for part in np.array_split(steps, min(10, len(steps)))], axis=0)
    return float((np.sqrt(worst) / arm.effort_limit).max())


def effort_parts(arm: Arm, q: Array, dq: Array, ddq: Array, memory: Array | None = None) -> dict[str, Array]:
    """The effort that a motion needs, by cause. Friction's `memory` carries over from one piece of it to the next."""
    q, dq, ddq = matching_joints(q=q, dq=dq, ddq=ddq)
    at_rest, gravity, rigid, friction = (np.zeros(q.shape) for _ in range(4))
    rnea_in_turn(arm.model, q, at_rest, at_rest, gravity)
    rnea_in_turn(arm.model, q, dq, ddq, rigid)
    memory = relaxed_memory(arm.model, q[0]) if memory is None else memory
    add_friction_along(arm.model, q, dq, memory, friction)
    return dict(zip(EFFORT_PARTS, (rigid - gravity, gravity, friction), strict=True))


def with_effort_parts(run: Run) -> Run:
    """The run with derived signals in its log: the three `effort_` parts, and any estimated force or true tip."""
    return replace(run, log=next(adding_derived(run, [run.log])))


def adding_derived(run: Run, pieces: Iterable[dict[str, Array]]) -> Iterator[dict[str, Array]]:
    return adding_true_tip(run, adding_estimated_force(run, adding_effort_parts(run.model, pieces)))


def adding_effort_parts(model: Arm, pieces: Iterable[dict[str, Array]]) -> Iterator[dict[str, Array]]:
    memory = None
    for log in pieces:
        if "effort_gravity" not in log:
            memory = relaxed_memory(model.model, log["q_ref"][0]) if memory is None else memory
            parts = effort_parts(model, log["q_ref"], log["dq_ref"], log["ddq_ref"], memory)
            log = log | {f"effort_{name}": part for name, part in parts.items()}
        yield log


def combined(parts: Sequence[Metrics], ticks: Sequence[int]) -> Metrics:
    """Of a whole run, from those of its pieces."""

    def over(name: str, power: int = 0) -> Any:
        if getattr(parts[0], name) is None:
            return None
        values = np.array([getattr(part, name) for part in parts])
        return float(np.average(values**power, weights=ticks) ** (1 / power) if power else values.max())

    if len(parts) == 1:
        return parts[0]
    on_clock = parts[0].missed_deadlines is not None
    return replace(
        parts[-1],
        **{name: over(name, 2) for name in ("tip_rms_mm", "orientation_rms_deg")},
        **{name: over(name) for name in ("tip_max_mm", "orientation_max_deg", "rcm_max_mm", "peak_effort_percent")},
        saturated_percent=over("saturated_percent", 1),
        jitter_max_ms=over("jitter_max_ms"),
        missed_deadlines=sum(part.missed_deadlines or 0 for part in parts) if on_clock else None,
        **{name: over(name) for name in ("contact_force_max_n", "true_tip_max_mm", "true_fingertips_max_mm")},
        grip_force_max_n=over("grip_force_max_n"),
        **{name: over(name, 2) for name in ("force_error_rms_n", "true_tip_rms_mm", "true_fingertips_rms_mm")},
    )


def worst_of(each: Sequence[Metrics]) -> Metrics:
    """Of several arms: each figure is that of the arm for which it is largest."""
    values = {field.name: [getattr(metrics, field.name) for metrics in each] for field in fields(Metrics)}
    most: dict[str, Any] = {name: max((x for x in of if x is not None), default=None) for name, of in values.items()}
    return replace(each[0], **most)


def measure(run: Run | SceneRun) -> Metrics:
    """The metrics of a run's whole log. For a scene, each figure is that of the arm for which it is largest."""
    return worst_of([_measure_one_arm(each) for each in run.runs.values()])


def _measure_one_arm(run: Run) -> Metrics:
    log, optional = run.log, dict[str, Any]()
    if (truth := true_force(log)) is not None:
        error = next(adding_estimated_force(run, [log]))["estimated_force"] - truth
        optional["contact_force_max_n"] = float(np.linalg.norm(log["contact_force"], axis=1).max())
        optional["force_error_rms_n"] = rms(np.linalg.norm(error, axis=1))
    if run.calibration:
        errors = true_errors(run.model, run.arm, next(adding_true_tip(run, [log])))
        for point, error in zip(("tip", "fingertips"), errors, strict=True):
            optional |= {f"true_{point}_rms_mm": 1e3 * rms(error), f"true_{point}_max_mm": float(1e3 * error.max())}
    if "grip_force" in log:
        optional["grip_force_max_n"] = float(log["grip_force"].max())
    if found := successes(run):
        optional |= {"attempted": len(found), "succeeded": sum(found)}
    effort = commanded_effort(log)
    if run.world.solid:  # a grasp is meant to take all that the jaw has
        effort = np.column_stack([effort[:, :JAW], effort[:, JAW].clip(0)])
    position, orientation = tip_error(log) * 1e3, np.degrees(orientation_error(log))
    duration, on_clock = float(log["t"][-1]), "lateness" in log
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
        jitter_max_ms=float(log["lateness"].max() * 1e3) if on_clock else None,
        missed_deadlines=int(log["missed"].sum()) if on_clock else None,
        **optional,
    )


def true_tip_in_words(metrics: Metrics) -> str:
    if metrics.true_tip_rms_mm is None:
        return ""
    return (
        f"The true tip is {metrics.true_tip_rms_mm:.3g} mm RMS from the path, and {metrics.true_tip_max_mm:.3g} mm "
        f"at most; the fingertips {metrics.true_fingertips_rms_mm:.3g} and {metrics.true_fingertips_max_mm:.3g} mm."
    )
