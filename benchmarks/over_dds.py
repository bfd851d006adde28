"""The dvrk backend against a served arm, between processes on loopback."""

import json
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
from timing import Row, listed

from psmlab.analysis import measure
from psmlab.scenarios import load_scenario
from psmlab.sim import Imperfections, load_run, run

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from served import Served

from support import confine_ros, start, wait_until

CASES = [
    *((name, "ik", {}) for name in ("crown", "circle", "line")),
    ("block-o", "ik", {"speed": 0.02, "acceleration": 0.04}),
    ("circle", "computed-torque", {}),
]


def on_arm(psm, *arguments):
    return start(
        "run",
        *arguments,
        "--arm",
        "identified",
        "--backend",
        "dvrk",
        "--name",
        psm.name,
        "--yes",
        "--no-report",
        "--json",
    )


def served_tracking() -> Iterator[Row]:
    """The plain run's delay is the measured age of the state plus a millisecond, the served arm's own step."""
    confine_ros()
    with closing(Served("--state-rate", 250, spy=())) as psm, tempfile.TemporaryDirectory() as scratch:
        for name, controller, settings in CASES:
            flags = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
            shown = json.loads(
                on_arm(psm, name, *flags, "--controller", controller, "--out", scratch, "--force").communicate()[0]
            )
            what = f"Over DDS at 250 Hz against plain simulation: {name}, {controller}"
            if shown["status"] != "ok":
                yield Row(what, shown.get("reason") or shown["error"], "<= 1.5x", False)
                continue
            flaws = Imperfections(delay=float(np.median(load_run(scratch).log["state_age"])) + 0.001)
            plain = run(
                load_scenario(name, **settings),
                controller,
                arm="identified",
                backend="fast",
                control_rate=250,
                imperfections=flaws,
            )
            ratio = shown["tip_rms_mm"] / measure(plain).tip_rms_mm
            yield Row(what, f"{ratio:.2f}x ({shown['tip_rms_mm']:.2g} mm RMS)", "<= 1.5x", ratio <= 1.5)


def chirp() -> Iterator[Row]:
    confine_ros()
    with closing(Served("--state-rate", 250, spy=())) as psm, tempfile.TemporaryDirectory() as scratch:
        for controller in ("computed-torque", "ik"):
            flags = ("--arm", "identified", "--backend", "dvrk", "--name", psm.name, "--yes", "--json")
            shown = json.loads(start("response", "--controller", controller, *flags, cwd=scratch).communicate()[0])
            gaps = shown["chirp"]["gaps_db"].values()
            met = len(gaps) == 6 and max(gaps) <= 2
            yield Row(f"A chirp over DDS against the simulated one, {controller}", f"{listed(gaps)} dB", "<= 2 dB", met)


def guard() -> Iterator[Row]:
    confine_ros()
    with closing(Served("--state-rate", 250)) as psm, tempfile.TemporaryDirectory() as scratch:
        for number in (signal.SIGKILL, signal.SIGSTOP):
            delays = []
            for _ in range(3):
                psm.heard.clear()
                process = on_arm(psm, "line", "--out", scratch, "--force")
                wait_until(lambda: len(psm.messages("servo_jf")) > 50)
                sent = time.monotonic()
                process.send_signal(number)
                wait_until(lambda: psm.messages("hold"))
                delays.append(1e3 * (next(when for when, topic, _ in psm.heard if topic == "hold") - sent))
                process.kill()
                process.communicate()
            yield Row(
                f"From {number.name} to hold, worst of 3", f"{max(delays):.0f} ms", "<= 100 ms", max(delays) <= 100
            )


BENCHMARKS = (served_tracking, chirp, guard)
