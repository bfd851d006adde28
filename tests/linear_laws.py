"""Random linear laws, and the eigenvalues of their loops, found with no part of `psmlab response`."""

import numpy as np
from scipy.linalg import block_diag, expm

from psmlab.analysis import linearise, measure_response
from psmlab.controllers import BaseGains, Controller
from psmlab.models import load_arm
from psmlab.models.geometry import HOME
from psmlab.sim import Experiment, Imperfections

STEP, TICK, DELAY = 0.001, 2, 3
"""Seconds, and two counts of such steps."""


def matrices(seed, inertia):
    """z' = A z + B e and effort = C z + D e, where e is the error in position and in velocity.

    It is a PD, with some of: an integrator, a resonator, and a lead or lag. Each may have the wrong sign on a joint.
    """
    random, dt, one = np.random.default_rng(seed), STEP * TICK, np.eye(7)

    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high)))

    def each(size, wrong):
        signs = np.where((random.random() < wrong) & (np.arange(7) == random.integers(7)), -1, 1)
        return np.diag(size * signs * random.uniform(0.8, 1.2, 7))

    kp = between(200, 700)
    kd = np.sqrt(kp) * between(0.5, 4)
    rates, inputs, outputs = [np.zeros((1, 1))], [0.0], [0 * one]
    if random.random() < 0.7:
        rates, inputs, outputs = [np.ones((1, 1))], [dt], [each(between(3, 6000), 0.25)]
    if random.random() < 0.4:
        turn = expm(dt * 2 * np.pi * between(0.5, 12) * np.array([[-between(1e-5, 0.1), -1], [1, 0]]))
        rates, inputs, outputs = [*rates, turn], [*inputs, dt, 0.0], [*outputs, each(between(10, 600), 0.2), 0 * one]
    if random.random() < 0.4:
        kept = np.exp(-dt * between(0.05, 30))
        rates, inputs, outputs = [*rates, [[kept]]], [*inputs, 1 - kept], [*outputs, each(kp * between(0.1, 2), 0.4)]
    a = np.kron(block_diag(*rates), one)
    b = np.kron(np.outer(inputs, [1, 0]), one)
    return a, b, inertia @ np.hstack(outputs), inertia @ np.hstack([each(kp, 0), each(kd, 0)])


def inertia_of(arm):
    return arm.mass_matrix(HOME) + arm.apparent_inertia


class RandomLaw(Controller):
    class Gains(BaseGains):
        seed: int = 0

    def reset(self, state, reference):
        a, b, c, d = matrices(self.gains.seed, inertia_of(self.model))
        self.law, self.z = np.block([[a, b], [c, d]]), np.zeros(len(a))

    def step(self, state, reference):
        after = self.law @ np.concatenate([self.z, reference.q - state.q, reference.dq - state.dq])
        self.z = after[:-7]
        return after[-7:] + self.model.gravity(reference.q)


def growth_rate(seed, arm, pose=HOME):
    """The largest real part of the loop's poles, in 1/s. The state is the plant's, the law's and two old efforts."""
    plant, (a, b, c, d) = linearise(arm, pose), matrices(seed, inertia_of(arm))
    n, m = len(plant.A), len(a)
    held = expm(STEP * np.block([[plant.A, plant.B], [np.zeros((7, n + 7))]]))[:n]
    x, z, last, older = np.split(np.eye(n + m + 14), [n, n + m, n + m + 7])
    error = -np.vstack([x[:7] + STEP / 2 * x[7:14], x[7:14]])  # the simulator's positions are half a step ahead
    efforts = [older] * TICK + [last] * TICK
    for effort in efforts[2 * TICK - DELAY :][:TICK]:
        x = held @ np.vstack([x, effort])
    loop = np.vstack([x, a @ z + b @ error, c @ z + d @ error, last])
    return np.log(abs(np.linalg.eigvals(loop)).max()) / (STEP * TICK)


def judged(seed):
    """The growth rate and the response. The rate is that at home, or where the path was found to be unstable."""
    arm, flaws = load_arm("identified"), Imperfections(delay=DELAY * STEP)
    settings = {"gains": {"seed": seed}, "control_rate": 1 / (TICK * STEP), "imperfections": flaws}
    response = measure_response(Experiment.of("step", RandomLaw, arm=arm, **settings), [HOME])
    return max(growth_rate(seed, arm, measured.pose) for measured in response.measured), response


def graded(seed):
    rate, response = judged(seed)
    return rate, response.grade, bool(response.unstable)
