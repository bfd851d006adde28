"""Benchmarks on the real dVRK software that PSMLAB_DVRK names, with `psmlab physics` as its arm."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from itertools import product
from pathlib import Path

from timing import Row, listed

from psmlab.scenarios import STANDARD

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from conformance import runs
from conformance.benches import PROGRAM, RealDvrk

from support import confine_ros

CONTROLLERS = ("ik", "computed-torque")
COLD_STARTS, REPEATS = 20, 5
_QUICKER_O = ("--set", "speed=0.02", "--set", "acceleration=0.04")  # as in over_dds.py


def _failures(results):
    """Return the reason of each run that failed, as a text to append to a row."""
    return "".join(f"; {each.get('reason') or each['error']}" for each in results if each["status"] != "ok")


def cold_starts() -> Iterator[Row]:
    """Count the runs that succeed on dVRK software that has just started, and has never been homed."""
    confine_ros()
    for kind in runs.COLD_STARTS:
        results = [runs.cold_start(kind) for _ in range(COLD_STARTS)]
        good = sum(each["status"] == "ok" for each in results)
        measured = f"{good} of {COLD_STARTS}{_failures(results)}"
        yield Row(f"A cold start, {kind}", measured, "all", good == COLD_STARTS)


def real_tracking() -> Iterator[Row]:
    """Compare each run's tracking error with that of its rehearsal.

    The arm has velocity noise and encoder quantisation. A run that fails is not repeated.
    """
    confine_ros()
    with closing(RealDvrk("--encoders")) as dvrk:
        for scenario, controller in product(STANDARD, CONTROLLERS):
            words = (scenario, *(_QUICKER_O if scenario == "block-o" else ()))
            results = [runs.tracking(dvrk, controller, *words) for _ in range(REPEATS)]
            good = [each for each in results if each["status"] == "ok"]
            ratios = [each["tip_rms_mm"] / each["rehearsed_mm"] for each in good]
            errors = listed((each["tip_rms_mm"] for each in good), ".3f")
            measured = f"{errors} mm; {listed(ratios, '.2f')} of the rehearsal's{_failures(results)}"
            met = len(good) == REPEATS and all(abs(ratio - 1) <= 0.3 for ratio in ratios)
            yield Row(f"{scenario} under {controller}", measured, "no stop; 0.7 to 1.3", met)


def real_interruptions() -> Iterator[Row]:
    """Interrupt a run in each of several ways, and check the safety promises."""
    confine_ros()
    for interruption, controller in product(runs.INTERRUPTIONS, CONTROLLERS):
        try:
            found = runs.interruption_on_new_software(interruption, controller)
        except AssertionError as error:  # A stall of the computer can end the run before it is interrupted.
            yield Row(f"{interruption} under {controller}", f"not measured: {str(error)[:200]}", "every promise", False)
            continue
        figures = ", ".join(f"{name} {value:.3f}" for name, value in list(found._asdict().items())[2:] if value)
        broken = found.broken_promises(interruption, controller)
        yield Row(f"{interruption} under {controller}", f"{found.state}; {figures}", "every promise", not broken)


def real_pid() -> Iterator[Row]:
    """Compare the efforts of psmlab's servo model with those of the dVRK's own PID."""
    confine_ros()
    with tempfile.TemporaryDirectory() as folder:
        found = runs.pid_against_model(Path(folder))
    worst = found.percent.max()
    yield Row("Our model's efforts against the real PID's, on the worst actuator", f"{worst:.1g}%", "< 2%", worst < 2)
    for degrees, efforts in found.grips.items():
        yield Row(f"A wall of 2 mm, gripped at {degrees} deg: real, model", f"{listed(efforts, '.3f')} N m", "", True)


BENCHMARKS = (cold_starts, real_tracking, real_interruptions, real_pid) if PROGRAM else ()
