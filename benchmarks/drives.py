"""Benchmarks of the amplifier model, against real arms and against a simulated arm with known amplifiers."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lsim
from timing import Row, listed

from psmlab.analysis import save_run
from psmlab.identification import design_excitation, identify, load_samples, validate
from psmlab.identification.evidence.samples import low_pass, prepare
from psmlab.identification.fitting.prior import default_prior
from psmlab.models import Arm, load_arm
from psmlab.models.amplifiers import Amplifiers
from psmlab.recordings import FileOptions, read_recording
from psmlab.sim import Imperfections, run

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import three_joints

DATA = os.environ.get("PSMLAB_DATA")


def closed_loop() -> Iterator[Row]:
    """Send a real arm's recorded commands to the simulated arm, and compare the efforts and their ringing."""
    folder, arm = Path(DATA, "recordings"), load_arm("identified", servo="2016")
    test = load_samples(folder / "test.csv", FileOptions(layout="wpi"), commands=folder / "test_commands.csv")
    ideal = Arm(arm.parameters.replace(amplifiers=Amplifiers()))
    for label, plant in (("identified", arm), ("The same with ideal amplifiers", ideal)):
        result, judged = validate(plant, test), plant is arm
        measured = f"{listed(score.effort_percent for score in result.scores)}%; mean {result.mean_percent:.1f}"
        measured += f", and {result.slow_percent:.1f} below 5 Hz"
        target = "<= 13.5" if judged else ""
        yield Row(f"{label}, sent test.csv's commands", measured, target, result.mean_percent <= 13.5 or not judged)
        ring = result.scores[2]
        alike = (
            abs(ring.simulated_ringing_hz - ring.real_ringing_hz) <= 1
            and 1 / 1.5 <= ring.simulated_ringing_rms / ring.real_ringing_rms <= 1.5
        )
        measured = f"{ring.simulated_ringing_hz:.1f} Hz, {ring.simulated_ringing_rms:.2f} N; "
        measured += f"really {ring.real_ringing_hz:.1f} Hz, {ring.real_ringing_rms:.2f} N"
        target = "within 1 Hz and a factor of 1.5" if judged else ""
        yield Row("The ringing of its insertion", measured, target, alike or not judged)


def another_lab() -> Iterator[Row]:
    """Fit the amplifiers to the first half of a recording from JHU, and predict the efforts of the second half."""
    whole = read_recording(Path(DATA, "jhu/psm2.bag"), with_commands=True)
    half, signals = len(whole.t) // 2, ("t", "q", "dq", "effort", "commanded_effort")
    found = identify([prepare(replace(whole, **{key: getattr(whole, key)[:half] for key in signals}))]).arm
    t, percent = np.linspace(0, whole.t[-1], len(whole.t)), []
    for j, lag in enumerate(found.parameters.amplifiers.lag[:3]):
        asked, speed, real = (np.interp(t, whole.t, x[:, j]) for x in (whole.commanded_effort, whole.dq, whole.effort))
        ours = lsim(([1], [lag, 1]), asked, t)[1] - lsim(([found.apparent_inertia[j, j], 0], [lag, 1]), speed, t)[1]
        gaps = low_pass(np.c_[real, ours - real, asked - real], 1 / t[1], 20, 4)[half:]
        percent.append(100 * np.linalg.norm(gaps[:, 1:], axis=0) / np.linalg.norm(gaps[:, 0]))
    fitted, ideal = np.transpose(percent)
    measured = f"{listed(fitted)}%; ideal ones {listed(ideal)}%"
    yield Row(
        "JHU's amplifiers, fitted to half its bag, on the other half",
        measured,
        "<= 12, 6, 6",
        (fitted <= (12, 6, 6)).all(),
    )


def known_amplifiers() -> Iterator[Row]:
    """Identify a simulated arm whose amplifier lags are known, and measure the error of the fitted lags."""
    truth = Amplifiers(lag=np.array([6, 14, 25, 12, 20, 30, 37]) / 1000, back_emf=[0.6, 0.8, 0.7, 0.6, 0.8, 0.7, 0.6])
    secret = Arm(load_arm("identified").parameters.replace(amplifiers=truth))
    flaws, motion = Imperfections(encoders=True, delay=0.002), design_excitation(secret).scenario
    with tempfile.TemporaryDirectory() as scratch:
        save_run(run(motion, "ik", arm=secret, control_rate=250, imperfections=flaws), scratch, report=False)
        found = identify([load_samples(scratch)]).arm.parameters.amplifiers
    worst = 100 * abs(np.divide(found.lag, truth.lag) - 1).max()
    yield Row(
        "Known lags, from the default excitation in PyBullet at 250 Hz", f"within {worst:.1f}%", "10%", worst <= 10
    )


def unknown_delay() -> Iterator[Row]:
    """Identify known amplifier lags from 20 s of gentle motion, whose commands arrive after an unknown delay."""
    arm, errors, covered, met = load_arm("identified", servo="2016"), [], [], True
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for delay in np.arange(6) / 1000:
            for name, rows in zip(("log.npy", "sent.npy"), three_joints.recorded(arm, delay, len(errors)), strict=True):
                np.save(name, rows)
            samples = load_samples("log.npy", FileOptions(columns=three_joints.COLUMNS, rate=200), commands="sent.npy")
            found = identify([samples], prior=load_arm(default_prior(3), servo="2016"))
            gaps = abs(np.subtract(found.arm.parameters.amplifiers.lag, arm.parameters.amplifiers.lag))[:3]
            errors.append(100 * (gaps / arm.parameters.amplifiers.lag[:3]).max())
            covered += list(gaps < 2 * found.amplifiers.lag_deviation[:3])
            met = met and (errors[-1] <= 15 or "cannot tell lag from delay" in " ".join(found.notes))
    measured = f"within {listed(errors)}%; {sum(covered)} of {len(covered)} within two deviations"
    yield Row("Known lags behind unknown delays of 0 to 5 ms", measured, "15%, or it says so", met)


def one_recording_on_the_other() -> Iterator[Row]:
    """Fit a model to one recording of a real arm, and replay another recording of the same arm with it."""
    for fitted, scored in (("psm1_1", "psm1_2"), ("psm1_2", "psm1_1"), ("psm2_1", "psm2_2"), ("psm2_2", "psm2_1")):
        found, plain = three_joints.fitted_to(Path(DATA), fitted), load_arm("identified", servo="2016")
        (ours, ringing), (theirs, _) = (three_joints.replay_error(Path(DATA), scored, a) for a in (found.arm, plain))
        measured = f"{ours:.1f}% against {theirs:.1f}%; rings {ringing:.1f}x"
        if found.warning:
            measured += "; exit code 1"
        met = ringing < 3 and (ours <= theirs + 1 or bool(found.warning))
        yield Row(f"Fitted to {fitted}, replaying {scored}, against identified", measured, "at most a point worse", met)


BENCHMARKS = (
    *((closed_loop, another_lab, one_recording_on_the_other) if DATA else ()),
    known_amplifiers,
    unknown_delay,
)
