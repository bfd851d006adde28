"""Replaying a recording's commands through the position servo of a simulated arm."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array, finite_array, resample
from ...models import Arm
from ...recordings import Commands
from ...sim import Imperfections, Simulator
from ...sim.loop import simulated_backend
from ...sim.plant.drives import EFFORT_AT, MAX_PHYSICS_STEP, Q_AT, SENSED_SIZE
from ...sim.plant.integrator import FastEngine, advance_and_sense
from ...sim.plant.simulation import Simulation
from .samples import SETTLING_TIME, Samples, low_pass
from .spectra import RINGING_BAND, Spectrum

SLOW_MOTION_CUTOFF = 5.0
"""The frequency below which real and simulated efforts are compared sample by sample, in Hz.

A joint's effort also oscillates at higher frequencies, which is called ringing. That oscillation has a random phase, so
a simulation cannot match it sample by sample.
"""
_MAX_REPLAY_TIME = 40.0
"""The time into a recording, in seconds, at which `ReplayedEfforts` stops replaying its commands."""


def replay(
    arm: Arm,
    samples: Samples,
    commands: Commands,
    count: int | None = None,
    backend: str = "fast",
    imperfections: Imperfections | None = None,
) -> tuple[Array, Array]:
    """Simulate an arm under its position servo, from the first state of a recording.

    Args:
        arm: The arm to simulate.
        samples: The recording, which gives the first state and the times of the results.
        commands: The setpoints for all 7 joints, on the recording's clock.
        count: The number of samples to simulate, or None for all of them.
        backend: The name of the simulated backend.
        imperfections: How the simulated arm differs from `arm`, if at all.

    Returns:
        The simulated (n, 7) joint positions in rad and m, and the (n, 7) efforts in N m and N.
    """
    sample_times = samples.t[:count]
    t: Array = np.arange(0.0, sample_times[-1] + MAX_PHYSICS_STEP, MAX_PHYSICS_STEP, dtype=np.float64)
    sent = finite_array(_commands_at_steps(commands, t).swapaxes(0, 1), "A command")
    simulated = simulated_backend(backend)
    measured = np.empty((len(t), SENSED_SIZE))
    q, effort = measured[:, Q_AT : Q_AT + 7], measured[:, EFFORT_AT : EFFORT_AT + 7]
    with Simulator(arm, control_rate=1 / MAX_PHYSICS_STEP, backend=simulated, imperfections=imperfections) as simulator:
        _, q[0], _, effort[0] = simulator.reset(samples.q[0].clip(arm.lower, arm.upper), samples.dq[0])
        _run_commands(simulated.simulation, sent[:-1], measured[1:])
    return resample(sample_times, t, q), resample(sample_times, t, effort)


def _run_commands(simulation: Simulation, sent: Array, measured: Array) -> None:
    """Step `simulation` once for each command in `sent`, and write the sensor readings into each row of `measured`.

    A command is a (2, 7) array of joint positions and velocities for the position servo. The effect is that of calling
    `servo_jp` for each command. The input checks of `servo_jp` are skipped, because on the "fast" backend they take
    twice as long as the physics.
    """
    (arm,) = simulation.arms
    if simulation.setup.engine is FastEngine:
        for command, draws, row in zip(sent, arm.draws(len(sent)), measured, strict=True):
            advance_and_sense(arm.model, arm.drives, command, True, arm.q, arm.dq, draws, row)
    else:
        for command, row in zip(sent, measured, strict=True):
            arm.command[:] = command
            arm.positions = True
            simulation.advance()
            arm.read_sensors(row)


def _commands_at_steps(commands: Commands, t: Array) -> Array:
    """Return the (2, n, 7) position and velocity setpoints at the times `t` of the servo's steps.

    If `commands.held` is set, each setpoint stays constant until the next one arrives, and the delay may not be a whole
    number of servo steps. The setpoints are then computed with the delay rounded down and rounded up to whole steps,
    and the two results are interpolated linearly.
    """
    whole_steps, fraction = divmod(round(commands.delay / MAX_PHYSICS_STEP, 6), 1)
    sooner, later = (np.array(replace(commands, delay=(whole_steps + k) * MAX_PHYSICS_STEP).at(t)) for k in (0, 1))
    return np.asarray(sooner + fraction * (later - sooner) if commands.held else commands.at(t))


@dataclass(frozen=True)
class ReplayedEfforts:
    """A real arm's recorded efforts, and the efforts of a simulated arm that is sent the same position commands.

    Both start 1 s into the recording. They stop at 40 s, or at the recording's end if that is sooner.
    """

    real: Array
    """The (n, joints) efforts recorded on the real arm, unfiltered, in N m (N for the insertion)."""
    simulated: Array
    """The (n, joints) efforts of the simulated arm, unfiltered, in N m (N for the insertion)."""
    rate: float
    """The sampling rate, in Hz."""

    @classmethod
    def of(cls, arm: Arm, samples: Samples) -> "ReplayedEfforts":
        """Simulate `arm` under the position commands in `samples`, and return the real and the simulated efforts.

        The recording `samples` must include its position commands.
        """
        assert samples.unfiltered.commands
        rows = slice(round(SETTLING_TIME * samples.rate), round(_MAX_REPLAY_TIME * samples.rate))
        simulated = replay(arm, samples, samples.unfiltered.commands, rows.stop)[1]
        real = samples.evenly(samples.unfiltered.effort)
        return cls(real[rows, : samples.joints], simulated[rows, : samples.joints], samples.rate)

    @property
    def percent(self) -> Array:
        """Each joint's error of the simulated effort, in per cent, after both efforts are low-pass filtered at 5 Hz.

        The error is 100 |simulated - real| / |real|, with the norm taken over time.
        """
        real, simulated = (low_pass(effort, self.rate, SLOW_MOTION_CUTOFF, 4) for effort in (self.real, self.simulated))
        return np.asarray(100 * np.linalg.norm(simulated - real, axis=0) / np.linalg.norm(real, axis=0))

    @property
    def excess_ringing(self) -> Array:
        """Each joint's ratio of simulated to real ringing, which is the RMS of the effort between 7 and 16 Hz.

        The real ringing is taken to be at least 5% of the real effort's standard deviation.
        """
        real, simulated = (
            Spectrum.of(effort, self.rate).within(*RINGING_BAND).rms for effort in (self.real, self.simulated)
        )
        return np.asarray(simulated / np.maximum(real, 0.05 * self.real.std(axis=0)))
