"""Whether an arm is the one that its model describes, by its tool and by the efforts that it measures.

Kinematics cannot tell: a PSM Si has a Classic's, and so may a tool with another coupling.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...common.arrays import Array, resample
from ...models import Arm
from ...models.friction import friction_reach
from ...models.geometry import EFFORT_UNITS, JAW, JOINT_NAMES, PITCH, SIZE, SLIGHTLY_PAST
from ...models.parameters import ArmParameters, Base

WINDOW = 0.2
"""Seconds over which efforts are averaged, which rids them of noise, ringing and the amplifiers' lag."""
MODEL_ROOM = np.array([0.03, 0.03, 0.03, 0.1, 0.1, 0.1, 0.1])
"""An effort may be off by all that friction can bear, plus this share of its limit. Wrists vary from day to day."""
SI_GETS_NO_EFFORTS = "The dynamics of a PSM Si are not modelled. Use --controller ik."
_SI_PITCH = 2.0  # N m beyond the model: no tilt or load makes a Classic need that
_TOP_OF_RAIL = (0.0, 0.04, 0.35)  # in end_link: over the shaft, half a metre from the RCM
_SI = "a PSM Si, which has a Classic's kinematics and no counterweights"


def wrong_tool(tool_type: str, model: Arm) -> str:
    """Why the tool that an arm reports is not the model's. Empty if it is, or if the arm does not say."""
    ours = model.parameters.instrument.name
    if tool_type in ("", "unknown") or _identity(tool_type) == _identity(ours):
        return ""
    generation = f" Models 420xxx belong on {_SI}." if _identity(tool_type).startswith("420") else ""
    return (
        f"The arm's tool is {tool_type}, and the model's is {ours}.{generation} Give the dVRK's file for that tool, "
        "under its own name, with --instrument, and use an arm file that was identified with it."
    )


def _identity(tool: str) -> str:
    """Its model number; or its name, if it has none."""
    number = re.search(r"\d{6}", tool)
    return number[0] if number else tool.partition(":")[0].upper()


def wrong_efforts(model: Arm, t: Array, q: Array, dq: Array, effort: Array) -> str:
    """Why these measurements cannot be of the model's arm, with the likely cause. Empty if they can."""
    if len(t) < 2:
        return ""
    found = Comparison.of(model, t, q, dq, effort)
    excess = abs(found.surplus) / found.room
    if excess.max() <= 1:
        return ""
    k, j = np.unravel_index(excess.argmax(), excess.shape)
    needs, unit = found.expected[k, j] + found.surplus[k, j], EFFORT_UNITS[j]
    return (
        f"The arm's {JOINT_NAMES[j]} needs {needs:.2f} {unit} where the model '{model.name}' expects "
        f"{found.expected[k, j]:.2f}, and friction explains {found.room[k, j]:.2f} at most. "
        f"The likely cause is {_likely_cause(model, found)}"
    )


@dataclass(frozen=True)
class Comparison:
    """Each array has a row for each window, and a column for each joint but the jaw, which may be gripping."""

    motion: tuple[Array, Array, Array]
    expected: Array
    surplus: Array
    room: Array
    """Infinite for a joint on its limit, where the stop may bear any effort."""

    @classmethod
    def of(cls, model: Arm, t: Array, q: Array, dq: Array, effort: Array) -> Self:
        """The stamps `t` may be uneven: a speed's noise over a gap of a microsecond is no acceleration."""
        count = max(1, min(int((t[-1] - t[0]) / WINDOW), len(t) // 2))
        stamps, t = t, np.linspace(t[0], t[-1], len(t))
        q, dq, effort = (resample(t, stamps, values) for values in (q, dq, effort))

        def means(values: Array) -> Array:
            return np.array([part.mean(axis=0) for part in np.array_split(values, count)])

        expected = model.inverse_dynamics(q, dq, ddq := np.gradient(dq, t, axis=0)) + model.friction_along(q, dq)
        q, dq, ddq, expected, effort = map(means, (q, dq, ddq, expected, effort))
        room = friction_reach(model.model, dq) + MODEL_ROOM * model.effort_limit
        room[np.minimum(q - model.lower, model.upper - q) < SLIGHTLY_PAST * SIZE] = np.inf
        return cls((q, dq, ddq), expected[:, :JAW], (effort - expected)[:, :JAW], room[:, :JAW])

    def misfit(self, added: Array) -> Array:
        """What is left of the surplus if the model needed `added` more, as shares of the room."""
        return np.asarray((self.surplus - added[:, :JAW]) / self.room).ravel()


def _likely_cause(model: Arm, found: Comparison) -> str:
    """The change to the model that fits best, of those that would let it pass. A tilt has two angles to fit with."""
    from scipy.optimize import least_squares

    if abs(np.median(found.surplus[:, PITCH])) > _SI_PITCH:
        return f"that this is {_SI}. Use --controller ik, or an arm file that was identified on this arm."
    bodies, parameters = model.inverse_dynamics(*found.motion), model.parameters

    def fit(changed: Callable[[Array], ArmParameters], first: Sequence[float], lowest: float, highest: float) -> Any:
        def misfit(x: Array) -> Array:
            return found.misfit(Arm(changed(x)).inverse_dynamics(*found.motion) - bodies)

        return least_squares(misfit, first, bounds=(lowest, highest), x_scale=highest / 6, max_nfev=30)

    tool = fit(lambda kg: parameters.with_payload(kg[0]), [0.1], 0, 3)
    rail = fit(lambda kg: parameters.with_payload(kg[0], "end_link", _TOP_OF_RAIL), [0.1], 0, 3)
    tilt = fit(lambda degrees: parameters.replace(base=Base(tilt=degrees)), parameters.base.tilt, -180, 180)
    causes = [
        (tool.cost, tool, f"a load of about {tool.x[0]:.1g} kg on the tool, or something touching it"),
        (rail.cost, rail, f"a load of about {rail.x[0]:.1g} kg on the insertion's rail, or something touching it"),
        (2 * tilt.cost + 0.001 * len(found.room), tilt, "a tilt of the base: measure it, and give it with --base-tilt"),
    ]
    another = "a file that is another arm's: identify this arm, and give that file with --arm."
    if passing := [(cost, cause) for cost, solution, cause in causes if abs(solution.fun).max() < 1]:
        return f"{min(passing)[1]}. Failing that, it is {another}"
    return f"{another} Check too that nothing touches the arm, and that --base-tilt is right."
