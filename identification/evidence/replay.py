"""Sending a recording's commands to a simulated arm's servo."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array, finite_array, resample
from ...models import Arm
from ...recordings import Commands
from ...sim import Imperfections, Simulator
from ...sim.loop import simulated_backend
from ...sim.plant.drives import EFFORT_AT, LONGEST_STEP, Q_AT, SENSED_SIZE
from ...sim.plant.integrator import OwnBodies, one_period
from ...sim.plant.simulation import Simulation
from .samples import SETTLING, Samples, low_pass
from .spectra import RINGING_BAND, Spectrum

BELOW_RINGING = 5.0
"""Hz. Ringing has a random phase, so only the motion below it can be compared sample by sample."""
_LONGEST = 40.0


def replay(
    arm: Arm,
    samples: Samples,
    commands: Commands,
    count: int | None = None,
    backend: str = "fast",
    imperfections: Imperfections | None = None,
) -> tuple[Array, Array]:
    """Start as `samples` do; return the simulated positions and efforts at the times of the first `count` of them."""
    wanted = samples.t[:count]
    t: Array = np.arange(0.0, wanted[-1] + LONGEST_STEP, LONGEST_STEP, dtype=np.float64)
    sent, bodies = finite_array(_on_steps(commands, t).swapaxes(0, 1), "A command"), simulated_backend(backend)
    measured = np.empty((len(t), SENSED_SIZE))
    q, effort = measured[:, Q_AT : Q_AT + 7], measured[:, EFFORT_AT : EFFORT_AT + 7]
    with Simulator(arm, control_rate=1 / LONGEST_STEP, backend=bodies, imperfections=imperfections) as simulator:
        _, q[0], _, effort[0] = simulator.reset(samples.q[0].clip(arm.lower, arm.upper), samples.dq[0])
        _obey(bodies.simulation, sent[:-1], measured[1:])
    return resample(wanted, t, q), resample(wanted, t, effort)


def _obey(simulation: Simulation, sent: Array, measured: Array) -> None:
    """`servo_jp` for each command, less its checks: on the fast backend those take twice as long as the physics."""
    (arm,) = simulation.arms
    if simulation.setup.engine is OwnBodies:
        for command, draws, row in zip(sent, arm.draws(len(sent)), measured, strict=True):
            one_period(arm.model, arm.drives, command, True, arm.q, arm.dq, draws, row)
    else:
        for command, row in zip(sent, measured, strict=True):
            arm.command[:], arm.positions = command, True
            simulation.advance()
            arm.read_sensors(row)


def _on_steps(commands: Commands, t: Array) -> Array:
    """A delay between two whole steps of the servo gives a mix of the two."""
    whole, part = divmod(round(commands.delay / LONGEST_STEP, 6), 1)
    sooner, later = (np.array(replace(commands, delay=(whole + k) * LONGEST_STEP).at(t)) for k in (0, 1))
    return np.asarray(sooner + part * (later - sooner) if commands.held else commands.at(t))


@dataclass(frozen=True)
class Replayed:
    """The efforts of the recorded joints, real and simulated, from the second second up to the fortieth."""

    real: Array
    simulated: Array
    rate: float

    @classmethod
    def of(cls, arm: Arm, samples: Samples) -> "Replayed":
        """`samples` must have commands."""
        assert samples.unfiltered.commands
        part = slice(round(SETTLING * samples.rate), round(_LONGEST * samples.rate)), slice(samples.joints)
        effort = replay(arm, samples, samples.unfiltered.commands, part[0].stop)[1]
        return cls(samples.evenly(samples.unfiltered.effort)[part], effort[part], samples.rate)

    @property
    def percent(self) -> Array:
        """100 |simulated - real| / |real| for each joint, below the ringing."""
        real, simulated = (low_pass(effort, self.rate, BELOW_RINGING, 4) for effort in (self.real, self.simulated))
        return np.asarray(100 * np.linalg.norm(simulated - real, axis=0) / np.linalg.norm(real, axis=0))

    @property
    def excess_ringing(self) -> Array:
        """For each joint, the simulated ringing over the real one, or over a twentieth of the effort."""
        real, ours = (
            Spectrum.of(effort, self.rate).within(*RINGING_BAND).rms for effort in (self.real, self.simulated)
        )
        return np.asarray(ours / np.maximum(real, 0.05 * self.real.std(axis=0)))
