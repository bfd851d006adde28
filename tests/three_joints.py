"""Recordings of three joints at 200 Hz under the servo of 2016: simulated, and R. A. Gondokaryono's."""

import numpy as np
from scipy.signal import butter, filtfilt, welch

from psmlab.identification import identify, load_samples
from psmlab.identification.fitting.prior import default_prior
from psmlab.models import load_arm
from psmlab.recordings import FileOptions
from psmlab.sim import Imperfections, Simulator
from support import brisk_motion

COLUMNS = "q=1-3,dq=4-6,effort=7-9"


def followed(arm, sent, delay, start=None, dq=None, seed=0):
    """Rows of q, dq and effort, each just as its command is sent."""
    with Simulator(arm, control_rate=200, imperfections=Imperfections(delay=delay, seed=seed)) as simulator:
        states = [simulator.reset(sent[0] if start is None else start, dq), *map(simulator.servo_jp, sent[:-1])]
    return np.array([np.r_[state.q[:3], state.dq[:3], state.effort[:3]] for state in states])


def recorded(arm, delay, seed=7):
    """The recording, and its commands after their times."""
    path = brisk_motion(joints=3, cycles=4).plan(arm, 200)
    return followed(arm, path.q, delay, seed=seed), np.c_[path.t, path.q[:, :3]]


def fitted_to(data, name):
    files = data / f"three_joints/{name}.csv", data / f"three_joints/{name}_commands.csv"
    samples = load_samples(files[0], FileOptions(columns=COLUMNS, rate=200), commands=files[1])
    return identify([samples], prior=load_arm(default_prior(3), servo="2016"))


def replay_error(data, name, arm):
    """The mean error below 5 Hz, and the insertion's ringing over the real one; with no part of `identify`."""
    real = np.loadtxt(data / f"three_joints/{name}.csv", delimiter=",")
    sent = np.loadtxt(data / f"three_joints/{name}_commands.csv", delimiter=",")[:3, : len(real)].T
    start = (np.pad(x, (0, 4)) for x in (real[0, :3], real[0, 3:6]))
    both = np.array([followed(arm, np.pad(sent, ((0, 0), (0, 4))), 0.002, *start), real])[:, :, 6:]
    ours, theirs = filtfilt(*butter(4, 5, fs=200), both, axis=1)[:, 400:-200]
    hertz, density = welch(both[:, 400:, 2], 200, nperseg=512)
    ringing = np.sqrt(density[:, (hertz >= 7) & (hertz <= 16)].sum(axis=1))
    percent = 100 * np.linalg.norm(ours - theirs, axis=0) / np.linalg.norm(theirs, axis=0)
    return percent.mean(), ringing[0] / ringing[1]
