"""The second process that compiles and draws for `psmlab run`."""

import subprocess
import sys
from pathlib import Path

import pytest

from psmlab.common.parallel import usable_cores
from psmlab.sim import run
from psmlab.sim.compiled import kernels
from psmlab.sim.compiled.batches import compile_loop_kernels
from psmlab.sim.loop.monitor import check
from psmlab.sim.plant.drives import sense
from support import PSMLAB

PROGRAM = """
import os
from functools import partial
from psmlab.common.parallel.standby import forking_allowed, hand_over, map_on_cores, stand_by

def job(first, ending):
    if os.getpid() != first:
        eval(ending)
    with open("done", "a") as file:
        print(os.getpid() == first, map_on_cores(abs, range(-5, 0)), file=file)

for ending in ("None", "1 / 0", "os._exit(1)"):
    with forking_allowed():
        stand_by(list)
        hand_over(partial(job, os.getpid(), ending))
"""


@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_a_job_is_done_once_even_if_the_standby_process_fails():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
    assert Path("done").read_text().splitlines() == [f"{here} [5, 4, 3, 2, 1]" for here in (False, True, True)]


def test_the_report_is_the_one_that_a_single_process_writes(psmlab):
    subprocess.run([*PSMLAB, "run", "step", "--backend", "fast", "--out", "r"], check=True, capture_output=True)
    shared = Path("r/report.html").read_text()
    psmlab("report", "r")
    assert shared.count("<img") == 4 and shared == Path("r/report.html").read_text()


def test_the_kernels_are_compiled_ahead_for_the_types_that_a_run_uses():
    used = kernels.run_fast_batch, kernels.yield_to_engine, sense, check
    for backend in ("fast", "pybullet"):
        run("step", backend=backend)
    signatures = [list(kernel.signatures) for kernel in used]
    for for_fast_backend in (True, False):
        compile_loop_kernels(for_fast_backend)
    assert [kernel.signatures for kernel in used] == signatures
