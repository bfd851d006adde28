"""The checks that a run must pass before a real arm moves: of its settings, and by a rehearsal in simulation."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.measuring.metrics import orientation_error, rms, tip_error
from ...analysis.stability.along_paths import check_along_paths
from ...analysis.stability.law_traits import inspect_law
from ...analysis.stability.margins import Margins, Requirements
from ...analysis.stability.nonlinear_checks import BackendFactory, run_nonlinear_checks
from ...analysis.stability.pose_response import away_from_limits, measure_probes
from ...analysis.stability.probing import Probe, at_rest
from ...analysis.stability.response import Response, describe_fault, describe_shortfalls
from ...common.arrays import Array
from ...common.errors import InputError
from ...controllers import InverseKinematics
from ...models import Arm
from ...models.dvrk.real_drives import amplifier_range, with_real_drives
from ...models.dvrk.si import is_si
from ...models.geometry import JAW
from ...scenarios import World
from ...sim import Experiment, FastBackend, execute
from ...sim.loop import backend_for, simulated_backend
from ...sim.loop.simulated import SimulatedBackend
from .effort_check import SI_GETS_NO_EFFORTS, describe_unfit_mtm
from .inspection import MIN_EFFORT_RATE, RECOMMENDED_PERIOD

ROUND_TRIP = 0.002
"""The delay that psmlab assumes for the network and the dVRK's internal control loop together, in seconds.

The total delay of effort control is this delay plus the age of the measured joint state.
"""
MIN_MARGINS = Requirements(gain_margin=1.5, phase_margin=20, peak_sensitivity=3.5, overshoot=70)
"""The smallest stability margins with which psmlab allows effort control of a real arm.

With less, the control loop would oscillate. These limits are much looser than the targets of `psmlab tune`, because
they must be met at the worst of the poses and amplifier speeds that are checked.
"""


def fixed_jaw_effort(experiment: Experiment) -> float:
    """Return the constant torque, in N m, that a real arm's jaw gets throughout a run under effort control.

    It is the mean of the jaw torque that the model needs along the trajectory. The torque is sent only once, because on
    a dVRK a command to the jaw interrupts the effort commands to the other joints.
    """
    path = experiment.trajectory
    return float(experiment.model.effort_along(path.t, path.q, path.dq, path.ddq)[:, JAW].mean())


class _WithFixedJaw(SimulatedBackend):
    """A simulated backend that gives the jaw one constant effort, as effort control on a real arm does."""

    free_jaw = True

    def start(self, experiment: Experiment) -> None:
        super().start(experiment)
        self._jaw_effort = fixed_jaw_effort(experiment)

    def servo(self, command: Array, positions: bool) -> None:
        command[0, JAW] = self._jaw_effort
        super().servo(command, positions)


def check_settings(experiment: Experiment) -> None:
    """Raise `InputError` if the experiment's settings are not allowed on hardware. No arm needs to be connected."""
    path = experiment.trajectory
    if not experiment.safety.enabled:
        raise InputError("The safety monitor cannot be turned off on hardware. Leave out --no-safety.")
    if experiment.compensation and experiment.compensation.example:
        raise InputError(
            f"The calibration '{experiment.compensation.name}' is an example from another lab's arm, and would make "
            "your arm less accurate. Fit a calibration to your own tool with `psmlab calibrate`."
        )
    if abs(path.dq[[0, -1]]).max() > 1e-3:
        raise InputError(
            "On hardware a motion must start and end at rest, and this one does not. "
            "Choose a motion whose joint velocities are zero at both ends, or run this one in simulation."
        )
    is_psm = experiment.model.mechanism.takes_instrument
    if path.world.tangible and not is_psm:
        raise InputError(
            "psmlab cannot plan a real MTM's way around obstacles, so it refuses a world with anything to touch. "
            "Leave out --world, and clear the arm's workspace."
        )
    if experiment.controller_class.mode == "position":
        return
    for arm in (experiment.model, experiment.arm):
        if not is_psm and (problem := describe_unfit_mtm(arm)):
            raise InputError(f"Effort control is refused. {problem}")
        if is_psm and is_si(arm.parameters):
            raise InputError(f"Effort control is refused. {SI_GETS_NO_EFFORTS}")
        if not arm.parameters.fit_for_hardware:
            raise InputError(
                f"Effort control is refused: the arm '{arm.name}' is not fit for hardware. Use --arm identified "
                "(a built-in model) or an arm file from `psmlab identify`, since joint efforts for a real arm need a "
                "model fitted to measurements. Or use --controller ik, which sends joint positions."
            )
    if is_psm and np.ptp(path.q[:, JAW]) > 1e-3:
        raise InputError(
            "Effort control is refused: this motion moves the jaw, and on a dVRK a position command to the jaw takes "
            "the whole arm out of effort mode. Keep the jaw still with --set jaw=0, or send joint positions with "
            "--controller ik."
        )
    if experiment.control_rate < MIN_EFFORT_RATE:
        raise InputError(
            f"Effort control is refused below {MIN_EFFORT_RATE:g} Hz on a real arm. Raise --control-rate to at least "
            "that rate."
        )


def rehearse(experiment: Experiment, state_rate: float) -> dict[str, float]:
    """Simulate a run before it goes to a real arm, and check the controller's stability as `psmlab response` does.

    The simulation has realistic motor drives, and the delay that is expected in the real arm's control loop.

    Args:
        experiment: The experiment that is to run on the real arm.
        state_rate: The rate at which that arm publishes its joint state, in Hz.

    Returns:
        A dict with the simulated "delay" in seconds, and the tracking errors "tip_rms_mm", "orientation_max_deg" and,
        for a PSM, "jaw_max_deg". For any controller but `ik`, the dict also has the worst stability margins, named as
        in `Margins.as_dict`.

    Raises:
        InputError: If `state_rate` is too low for effort control, or if the simulated run or the stability check fails.
    """
    if experiment.trajectory.world.shared:  # the whole scene has been rehearsed already, with its world
        experiment = experiment.following(replace(experiment.trajectory, world=World()))
    effort_mode = experiment.controller_class.mode == "effort"
    imperfections = experiment.imperfections
    if effort_mode and state_rate < 0.9 * experiment.control_rate:
        period = RECOMMENDED_PERIOD if experiment.control_rate * RECOMMENDED_PERIOD <= 1 else 0.001
        slower = ", or lower --control-rate" if state_rate >= MIN_EFFORT_RATE else ""
        raise InputError(
            f"Effort control is refused: the arm's state comes at {state_rate:.0f} Hz, which is too slow for a "
            f"controller that runs at {experiment.control_rate:g} Hz. Start the dVRK with `-p {period:g}`, its "
            f"publishing period in seconds (or psmlab serve with --state-rate {1 / period:g}){slower}; or use "
            "--controller ik, which sends joint positions."
        )
    delay = max(imperfections.delay, ROUND_TRIP + (1 / state_rate if effort_mode else 0.0))
    imperfections = imperfections.replace(
        delay=delay, encoders=True, velocity_noise=imperfections.velocity_noise or 0.2
    )
    experiment = experiment.varied(arm=with_real_drives(experiment.arm), imperfections=imperfections)
    conditions = f"at {experiment.control_rate:g} Hz with {delay * 1e3:.1f} ms of delay and real drives"
    flags = f"--control-rate {experiment.control_rate:g} --max-delay {math.ceil(1e3 * delay + 0.5) / 1e3:g}"
    tuning = (
        f"Tune gains with `psmlab tune`. Give that command the same --arm and --controller as this run, and add {flags}"
    )
    default_backend = partial(simulated_backend, backend_for(experiment.trajectory.world, "fast"))
    has_jaw = experiment.model.mechanism.takes_instrument
    engine: BackendFactory = default_backend
    if effort_mode and has_jaw:
        engine = partial(_WithFixedJaw, default_backend().engine_class)
    if experiment.controller_class is InverseKinematics:  # the loop is the arm's own servo, which is running already
        checks = run_nonlinear_checks(experiment, {}, {"the path": experiment}, engine)
        failure = checks.nominal_friction_stop or checks.failure
        problem = f"{failure.trial.capitalize()}, {failure.what}" if failure else ""
        margins: dict[str, float] = {}
    else:
        problem, margins = _check_stability(experiment, engine)
    if problem:
        slower = (
            "Slow it with a lower --share, the fraction of the arm's speed and effort limits that the motion may use"
            if experiment.scenario.fastest
            else "Slow it with --duration"
        )
        remedy = tuning if effort_mode or "is stopped" not in problem else slower
        raise InputError(
            f"The run is refused: psmlab first simulates a run for a real arm, and this rehearsal {conditions} "
            f"failed. {problem}. {remedy}."
        )
    run = execute(experiment, engine())
    if run.status == "interrupted":
        raise KeyboardInterrupt
    run.raise_for_status()
    errors = {
        "tip_rms_mm": 1e3 * rms(tip_error(run.log)),
        "orientation_max_deg": math.degrees(orientation_error(run.log).max()),
    }
    if has_jaw:
        errors["jaw_max_deg"] = math.degrees(abs(run.log["q"] - run.log["q_ref"])[:, JAW].max())
    return {"delay": delay, **errors, **margins}


def _check_stability(experiment: Experiment, engine: BackendFactory) -> tuple[str, dict[str, float]]:
    """Check that the experiment's control loop is stable all along its path, with enough margin in up to five places.

    The check is made with the fastest and with the slowest motor amplifiers that a real arm is likely to have. `engine`
    makes the backend that simulates the path.

    Return a pair. After a failure, it is a sentence that says what is wrong, and an empty dict. After a pass, it is an
    empty string, and a dict of the worst stability margins by name.
    """
    path = experiment.trajectory.q
    arm = experiment.arm
    all_margins: list[Margins] = []
    points = np.unique(away_from_limits(arm, path[np.linspace(0, len(path) - 1, 4).astype(int)]), axis=0)
    poses = dict(enumerate(points, 1))
    law = inspect_law([experiment])
    for amplifiers in amplifier_range(arm):
        plant = experiment.varied(arm=Arm(arm.parameters.replace(amplifiers=amplifiers)))
        runs = {"the path": plant}
        response = Response(plant, measure_probes([Probe(plant, at_rest(pose)) for pose in points], law), MIN_MARGINS)
        if not _objection(response):
            checks = run_nonlinear_checks(plant, poses, runs, FastBackend, run_engine=engine, is_random=law.random)
            response = replace(response, nonlinear_checks=checks)
        if not _objection(response):
            response = replace(response, along_paths=check_along_paths(runs, law))
        if objection := _objection(response):
            return objection, {}
        all_margins.append(response.margins)
    return "", Margins.worst(all_margins).as_dict()


def _objection(response: Response) -> str:
    """Return a sentence on why the tests so far rule out this loop on a real arm, or an empty string if they do not."""
    checks = response.nonlinear_checks
    if problem := describe_fault(response.unstable, checks.failure):
        return f"Unstable: {problem}"
    if response.experiment.controller_class.mode == "effort" and MIN_MARGINS.missed(response.margins):
        mechanism = response.experiment.arm.mechanism
        shortfalls = describe_shortfalls(MIN_MARGINS, response.joints, poses=response.measured, mechanism=mechanism)
        return f"The loop would ring: {shortfalls}"
    if checks.nominal_friction_stop:
        return f"The controller is too soft: {checks.nominal_friction_stop.describe()}"
    return ""
