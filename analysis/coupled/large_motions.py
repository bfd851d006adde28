"""Nonlinear checks of a teleoperation: pressing on a hard wall, and following the scenario.

They find what small pulses cannot: a bounce on a wall that only pushes, a cap on the force or on its rate, jitter and
loss, and a law that acts only above some force. An oscillation that noise could explain does not count.
"""

from collections.abc import Iterator

import numpy as np

from ...common.arrays import Array
from ...common.errors import SafetyStop
from ...common.text import format_short
from ...scenarios.planning.timing import Polynomial
from ...sim.loop import Loop
from ...sim.loop.oscillation import max_hunting, oscillations
from ...teleoperation.operator import HAND_POSITION, HAND_VELOCITY
from ...teleoperation.pair import SimulatedPair
from ..stability.nonlinear_checks import Failure, NonlinearChecks
from .cases import CORNER_HANDS, Hand
from .rig import TO_MASTER_AXES, Rig, advance_to, running

PRESSING_HANDS = (CORNER_HANDS[0], CORNER_HANDS[1], CORNER_HANDS[3])
"""The hands that press on the wall: light and loose, heavy and loose, and heavy and stiff."""
_GAP, _DEPTH = 0.0005, 0.0015
"""How far the tool starts from the wall, and how far beyond it the hand means the tool to go, in m."""
_PRESSING_FORCE = 0.7
"""The force for which the hand reaches further than that, in N."""
_LONGEST_REACH = 0.06
"""The furthest that the hand's goal moves, in m."""
_PRESS_START, _PRESS_SECONDS = 0.2, 0.8
"""The time at which the hand begins to press, and the time that its motion takes, in seconds."""
_LONGEST_HOLD = 16.0
"""The longest time for which the hand is held still, in seconds, if there is no delay."""
_MAX_PAUSES = 2
"""The largest number of a scenario's oscillations at which the operator stops, to see whether they go on."""
_PAUSE_LEAD = 0.5
"""How long before the end of such an oscillation the operator stops, in seconds."""
_HANDLE_HUNTING = 0.0005
"""The largest peak-to-peak swing of the handle that does not count as an oscillation, in m."""


def check_large_motions(rig: Rig) -> NonlinearChecks:
    """Return the result of the nonlinear checks, which end at the first failure."""
    scenario = rig.experiment.scenario.short_name()
    stops: list[Failure] = []

    def failures() -> Iterator[Failure]:
        for friction in (False, True):
            for hand in PRESSING_HANDS:
                if failure := press_on_wall(rig, hand, friction=friction):
                    how = "with friction and noise" if friction else "with no friction to hide it"
                    yield failure._replace(trial=f"when {hand.describe()} presses the tool on a hard wall, {how}")
        failure = _follow_scenario(rig, monitored=True)
        if failure and failure.stopped:
            stops.append(failure._replace(trial=f"on {scenario}"))
            failure = _follow_scenario(rig, monitored=False)
        if failure:
            yield failure._replace(trial=f"on {scenario}")

    failure = next(failures(), None)
    return NonlinearChecks([1.0], [scenario], True, True, failure, nominal_friction_stop=stops[0] if stops else None)


def press_on_wall(rig: Rig, hand: Hand, *, friction: bool) -> Failure | None:
    """Let `hand` press the tool on a hard wall and hold it there, and return a `Failure` if it keeps oscillating."""
    dt = rig.experiment.dt
    held_from = round((_PRESS_START + _PRESS_SECONDS + 2 * rig.delay) / dt)
    seconds = (held_from + _longest_hold(rig)) * dt
    reach = min(_LONGEST_REACH, (_GAP + _DEPTH) / rig.settings.scale + _PRESSING_FORCE / hand.stiffness)
    with running(rig.held_still(hand, rig.wall_below_tool(_GAP), seconds, friction=friction)) as (loop, pair):
        progress = Polynomial(_PRESS_SECONDS)((dt * np.arange(len(pair.script)) - _PRESS_START).clip(0)).s
        pair.script[:, HAND_POSITION] -= np.outer(reach * progress, TO_MASTER_AXES[:, 2])
        return _check_settling(rig, loop, pair, held_from)


def _longest_hold(rig: Rig) -> int:
    """Return the largest number of ticks for which a hand is held still, until everything has come to rest."""
    return round((_LONGEST_HOLD + 30 * rig.delay) / rig.experiment.dt)


def _check_settling(rig: Rig, loop: Loop, pair: SimulatedPair, held_from: int) -> Failure | None:
    """Run a `loop` whose hand is still from the tick `held_from`, and return a `Failure` if it keeps oscillating."""
    dt = rig.experiment.dt
    window = round((1.0 + 2 * rig.delay) / dt)
    try:
        loop.start()
        for end in range(held_from + window, held_from + _longest_hold(rig), window):
            advance_to(loop, end)
            if _is_at_rest(pair, window * dt):
                return None
    except SafetyStop as stop:
        return _stopped(pair, stop)
    held = pair.tool.motion(loop.t - held_from * dt)
    still = np.zeros(held["q"].shape)
    found = _lasting(pair, held | {"q_ref": still, "dq_ref": still})
    return next((failure for failure, until in found if loop.t - until < 3 * window * dt), None)


def _follow_scenario(rig: Rig, *, monitored: bool) -> Failure | None:
    """Let the operator follow the scenario, and return a `Failure` if the run is stopped or oscillates.

    A brisk motion makes even a stable loop ring. So an oscillation counts only if it goes on when the operator stops
    in the middle of it, which a further run shows.
    """
    with running(rig.on_scenario(monitored=monitored)) as (loop, pair):
        try:
            loop.start()
            while not loop.finished:
                loop.advance()
        except SafetyStop as stop:
            return _stopped(pair, stop)
        motion = pair.tool.motion()
        ends = [until for _, until in _lasting(pair, motion) if until > 0][:_MAX_PAUSES]
        following = np.flatnonzero(pair.signals_at(motion["t"])["following"])
    for end in ends:
        tick = int(following[following * rig.experiment.dt < end - _PAUSE_LEAD].max(initial=0))
        with running(rig.paused_on_scenario(tick, _longest_hold(rig))) as (loop, pair):
            if failure := _check_settling(rig, loop, pair, tick):
                return failure
    return None


def _stopped(pair: SimulatedPair, stop: SafetyStop) -> Failure:
    """Return the `Failure` that describes a safety `stop`."""
    return Failure("", f"the run is stopped at {pair.tool.t:.3g} s. {stop}".rstrip("."), stopped=True)


def _is_at_rest(pair: SimulatedPair, seconds: float) -> bool:
    """Return whether the handle, the PSM and the contact force have all varied too little to be oscillating."""
    motion = pair.tool.motion(seconds)
    force = np.linalg.norm(motion.get("contact_force", np.zeros((len(motion["t"]), 3))), axis=1)
    tool = np.column_stack([motion["q"], force])
    is_tool_still = (np.ptp(tool, axis=0) < max_hunting(pair.tool.experiment.arm.mechanism) / 2).all()
    return bool(is_tool_still and np.ptp(_handle_error(pair, motion["t"]), axis=0).max() < _HANDLE_HUNTING / 2)


def _handle_error(pair: SimulatedPair, t: Array) -> Array:
    """Return how far the handle is from the hand's goal at the times `t`, in m along the axes of the MTM's base."""
    ticks = np.rint(t / pair.tool.experiment.dt).astype(int)
    return np.asarray(pair.signals_at(t)["master_position"] @ TO_MASTER_AXES.T - pair.script[ticks, HAND_POSITION])


def _lasting(pair: SimulatedPair, motion: dict[str, Array]) -> Iterator[tuple[Failure, float]]:
    """Yield each oscillation of the handle or in the PSM's `motion`, and until when it is unmistakable."""
    t, mechanism = motion["t"], pair.tool.experiment.arm.mechanism
    error = _handle_error(pair, t)
    signals = {"t": t, "handle_error": error}
    # The handle's three axes stand in for the first three joints, each scaled to the threshold of its joint.
    per_metre = max_hunting(mechanism)[:3] / _HANDLE_HUNTING
    goal_velocity = pair.script[np.rint(t / pair.tool.experiment.dt).astype(int), HAND_VELOCITY]
    q, dq_ref = (np.pad(values * per_metre, ((0, 0), (0, 4))) for values in (error, goal_velocity))
    for swing in oscillations({"t": t, "q": q, "q_ref": np.zeros(q.shape), "dq_ref": dq_ref}, mechanism=mechanism):
        size = format_short(1e3 * _HANDLE_HUNTING * swing.relative_size)
        what = f"there is a lasting oscillation: the handle swings by {size} mm at {swing.frequency:.2g} Hz"
        yield Failure("", what, motion=signals), swing.unmistakable_until
    for swing in oscillations(motion, mechanism=mechanism):
        yield Failure.of(swing)._replace(motion=signals), swing.unmistakable_until
