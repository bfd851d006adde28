"""Checking that a real arm is the one that its model describes, by its tool and by the efforts that it measures.

Kinematics cannot show that. A PSM Si has the kinematics of a Classic, and two tools with the same kinematics may have
different couplings.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...common.arrays import Array, resample
from ...models import Arm, load_arm
from ...models.friction import max_friction_effort
from ...models.geometry import LIMIT_OVERSHOOT, PITCH
from ...models.mechanisms.mtm import ELBOW, SHOULDER
from ...models.parameters import ArmParameters, Base

AVERAGING_WINDOW = 0.2
"""The time over which a real arm's efforts are averaged before they are compared with its model's, in seconds.

Averaging removes the effects of noise, of ringing and of the amplifiers' lag.
"""
MODEL_TOLERANCE = np.array([0.03, 0.03, 0.03, 0.1, 0.1, 0.1, 0.1])
"""The difference allowed between each joint's measured and modelled effort, as a fraction of its effort limit.

The joint's largest friction effort is added to this tolerance. The wrist's joints have a larger fraction, since the
efforts that a wrist needs vary from day to day.
"""
_MTM_TOLERANCE = np.array([0.03, 0.015, 0.03, 0.1, 0.1, 0.1, 0.1])
"""The same for an MTM. Its shoulder's limit is the sum of two motors', and that joint is where two MTMs differ most."""
SI_GETS_NO_EFFORTS = (
    "The dynamics of a PSM Si are not modelled, so psmlab cannot compute its joint efforts. Use --controller ik, "
    "which sends joint positions."
)
_SI_PITCH_SURPLUS = 2.0
"""The error in the modelled pitch torque, in N m, above which a real arm is taken to be a PSM Si.

On a PSM Classic, neither a tilted base nor a payload causes so large an error.
"""
_TOP_OF_RAIL = (0.0, 0.04, 0.35)
"""The assumed position of an unknown load on the rail along which the tool is inserted, as (x, y, z) in m.

psmlab tries such a load as an explanation when a real arm's efforts differ from its model's. The coordinates are in
the frame of the model's link `end_link`. The point is over the tool's shaft, half a metre from the RCM.
"""
_SI_DESCRIPTION = "a PSM Si, which has a Classic's kinematics and no counterweights"
_HEAVY_LINKS = ("upper_arm", "forearm", "crank")
"""The links of an MTM that make most of its shoulder's torque. Any fit to an arm's recording changes their masses."""
_SAME_TORQUE = 0.02
"""The RMS difference in the shoulder's and the elbow's holding torques, in N m, below which two MTMs count as one.

A fit to a simulated run comes within half of this. Other real arms differ from the built-in one by several times more.
"""


def describe_unfit_mtm(model: Arm) -> str:
    """Return a message if the MTM `model` may not hold up a real arm, because it was not fitted to one; or else "".

    The built-in model is refused in any disguise, whatever its file says.
    """
    if _is_the_built_in_mtm(model):
        reason = (
            "is psmlab's built-in MTM, or a copy of it. That is one arm on one day, and its shoulder torque differs "
            "from that of other arms by about 40%"
        )
    elif not model.parameters.fit_for_hardware:
        reason = "is not fit for hardware"
    else:
        return ""
    return (
        f"The model '{model.name}' {reason}, so it must not hold up a real arm. Give --arm a file that `psmlab "
        "identify` has fitted to this very arm, or use --controller ik, which sends joint positions."
    )


def _is_the_built_in_mtm(model: Arm) -> bool:
    """Return whether the MTM `model` has the masses of the built-in one, or needs the same torques to stand still.

    A copy or a mirror image keeps the masses, even with a payload. A fit to a simulated run keeps only the torques.
    """
    built_in = load_arm(model.mechanism.name)
    masses = [[arm.parameters.links[name].mass for name in _HEAVY_LINKS] for arm in (model, built_in)]
    poses = np.random.default_rng(0).uniform(built_in.lower, built_in.upper, (50, 7))
    ours, theirs = (
        arm.gravity(poses) + [arm.friction_along(q, np.zeros(7)) for q in poses] for arm in (model, built_in)
    )
    difference = np.sqrt(np.mean((ours - theirs)[:, [SHOULDER, ELBOW]] ** 2, axis=0))
    return np.allclose(masses[0], masses[1], rtol=1e-4, atol=0) or bool(difference.max() < _SAME_TORQUE)


def describe_tool_mismatch(tool_type: str, model: Arm) -> str:
    """Return a message if the `tool_type` that an arm reports is not the tool of `model`.

    The result is empty if the tools match, or if the arm does not report its tool.
    """
    model_tool = model.instrument.name
    if tool_type in ("", "unknown") or _tool_identity(tool_type) == _tool_identity(model_tool):
        return ""
    generation = (
        f" Tools with a model number 420xxx belong on {_SI_DESCRIPTION}."
        if _tool_identity(tool_type).startswith("420")
        else ""
    )
    return (
        f"The arm's tool is {tool_type}, and the model's is {model_tool}.{generation} Give the dVRK's file for the "
        "arm's tool with --instrument, without renaming the file. Also use an arm file that `psmlab identify` made "
        "with that tool mounted."
    )


def _tool_identity(tool: str) -> str:
    """Return the six-digit model number in a tool's type, or the tool's name if there is no such number."""
    number = re.search(r"\d{6}", tool)
    return number[0] if number else tool.partition(":")[0].upper()


def describe_effort_mismatch(model: Arm, t: Array, q: Array, dq: Array, effort: Array) -> str:
    """Return a message, with the likely cause, if an arm's measured efforts do not fit `model`; or else "".

    `t` has the n stamps, in seconds. `q`, `dq` and `effort` are the (n, 7) measured positions, velocities and efforts.
    """
    if len(t) < 2:
        return ""
    comparison = EffortComparison.of(model, t, q, dq, effort)
    excess = abs(comparison.surplus) / comparison.effort_tolerance
    if excess.max() <= 1:
        return ""
    k, j = np.unravel_index(excess.argmax(), excess.shape)
    measured = comparison.expected[k, j] + comparison.surplus[k, j]
    unit = model.mechanism.effort_units[j]
    return (
        f"The arm's {model.mechanism.joint_names[j]} needs {measured:.2f} {unit} where the model '{model.name}' "
        f"expects {comparison.expected[k, j]:.2f} {unit}, and friction explains a difference of "
        f"{comparison.effort_tolerance[k, j]:.2f} {unit} at most. "
        f"The likely cause is {_likely_cause(model, comparison)}"
    )


@dataclass(frozen=True)
class EffortComparison:
    """A comparison of the efforts that a real arm measured with the efforts that its model predicts.

    The efforts are averaged over consecutive windows of time. Each array of efforts has one row for each window, and
    a column for each joint. A PSM's jaw is left out, since it may be gripping something. Efforts are in N m, and N for
    the insertion.
    """

    motion: tuple[Array, Array, Array]
    """The joint positions, velocities and accelerations of the real arm, averaged over consecutive intervals of time.

    Each of the three arrays has one row for each interval, and seven columns, one for each joint.
    """
    expected: Array
    """The joint efforts that the arm's model predicts, including friction, in N m and in N for the insertion.

    The array has one row for each interval of time over which the efforts are averaged, and a column for each joint.
    """
    surplus: Array
    """The joint efforts that the real arm measured, minus those that its model predicts.

    The array has one row for each interval of time over which the efforts are averaged, and a column for each joint.
    The values are in N m, and in N for the insertion.
    """
    effort_tolerance: Array
    """The largest difference allowed between each measured joint effort and the model's prediction of it.

    The values are in N m, and in N for the insertion. The tolerance is infinite for a joint at its position limit,
    because the mechanical end stop may resist any effort there.
    """

    @classmethod
    def of(cls, model: Arm, t: Array, q: Array, dq: Array, effort: Array) -> Self:
        """Compare the (n, 7) measured `effort` with what `model` expects for the positions `q` and velocities `dq`.

        The stamps `t`, in seconds, may be uneven. The samples are first put on even times, so that noise in the
        velocity over a gap of a microsecond is not taken for an acceleration.
        """
        window_count = max(1, min(int((t[-1] - t[0]) / AVERAGING_WINDOW), len(t) // 2))
        stamps = t
        t = np.linspace(t[0], t[-1], len(t))
        q, dq, effort = (resample(t, stamps, values) for values in (q, dq, effort))

        def means(values: Array) -> Array:
            return np.array([part.mean(axis=0) for part in np.array_split(values, window_count)])

        ddq = np.gradient(dq, t, axis=0)
        expected = model.inverse_dynamics(q, dq, ddq) + model.friction_along(q, dq)
        q, dq, ddq, expected, effort = map(means, (q, dq, ddq, expected, effort))
        share = MODEL_TOLERANCE if model.mechanism.takes_instrument else _MTM_TOLERANCE
        tolerance = max_friction_effort(model.model, dq) + share * model.effort_limit
        tolerance[np.minimum(q - model.lower, model.upper - q) < LIMIT_OVERSHOOT * model.mechanism.joint_scale] = np.inf
        joints = slice(0, model.mechanism.tip_joints)
        return cls((q, dq, ddq), expected[:, joints], (effort - expected)[:, joints], tolerance[:, joints])

    def scaled_residual(self, added: Array) -> Array:
        """Return the measured minus the predicted joint efforts, after the efforts `added` are added to the prediction.

        `added` has one row for each interval of time over which the efforts were averaged, and seven columns for the
        joints. Each difference is divided by the largest difference allowed, so a magnitude above 1 is a mismatch. The
        result is flattened to one dimension.
        """
        return np.asarray((self.surplus - added[:, : self.surplus.shape[1]]) / self.effort_tolerance).ravel()


def _likely_cause(model: Arm, comparison: EffortComparison) -> str:
    """Return the words that complete "The likely cause is", for an arm whose efforts differ from its model's.

    If a PSM's pitch torque differs by more than `_SI_PITCH_SURPLUS`, the cause given is that it is a PSM Si. Otherwise
    some explanations are fitted to the efforts by least squares: a load at the tip, a load on a PSM's insertion rail,
    and a tilt of the base. The best fit that brings every effort within tolerance is named. The tilt's fit is
    penalised, since it has two free parameters where the loads have one. If no explanation fits, the cause given is
    that the model's file belongs to another arm.
    """
    from scipy.optimize import least_squares

    is_psm = model.mechanism.takes_instrument
    if is_psm and abs(np.median(comparison.surplus[:, PITCH])) > _SI_PITCH_SURPLUS:
        return (
            f"that this is {_SI_DESCRIPTION}. Use --controller ik, which sends joint positions, or an arm file that "
            "`psmlab identify` made from this arm."
        )
    rigid_body_effort = model.inverse_dynamics(*comparison.motion)
    parameters = model.parameters

    def fit(changed: Callable[[Array], ArmParameters], initial: Sequence[float], lowest: float, highest: float) -> Any:
        def misfit(x: Array) -> Array:
            return comparison.scaled_residual(Arm(changed(x)).inverse_dynamics(*comparison.motion) - rigid_body_effort)

        return least_squares(misfit, initial, bounds=(lowest, highest), x_scale=highest / 6, max_nfev=30)

    tool = fit(lambda kg: parameters.with_payload(kg[0]), [0.1], 0, 3)
    tilt = fit(lambda degrees: parameters.replace(base=Base(tilt=degrees)), parameters.base.tilt, -180, 180)
    tip = "tool" if is_psm else "handle"
    causes = [
        (tool.cost, tool, f"a load of about {tool.x[0]:.1g} kg on the {tip}, or something touching it"),
        (
            2 * tilt.cost + 0.001 * len(comparison.effort_tolerance),
            tilt,
            "a tilt of the base: measure it, and give it with --base-tilt",
        ),
    ]
    if is_psm:
        rail = fit(lambda kg: parameters.with_payload(kg[0], "end_link", _TOP_OF_RAIL), [0.1], 0, 3)
        load = f"a load of about {rail.x[0]:.1g} kg on the insertion's rail, or something touching it"
        causes.append((rail.cost, rail, load))
    wrong_file = (
        "a file that is another arm's: run `psmlab identify` on this arm, and give the resulting file with --arm."
    )
    passing = [(cost, cause) for cost, solution, cause in causes if abs(solution.fun).max() < 1]
    if passing:
        return f"{min(passing)[1]}. If that is not the cause, suspect {wrong_file}"
    return f"{wrong_file} Check too that nothing touches the arm, and that --base-tilt is right."
