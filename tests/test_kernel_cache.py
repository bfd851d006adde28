"""Compiled code is never stale, needs no writable folder, and may be a user's own."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from psmlab.common.kernel_cache import fingerprint
from psmlab.scenarios import Line
from psmlab.sim import run
from support import ROOT

KERNEL = """
from . import constants
from .helper import scaled
from .jit import kernel

@kernel
def total(x):
    return scaled(x) + constants.OFFSETS[1]
"""
HELPER = """
from .constants import FACTOR
from .jit import inline

@inline
def scaled(x):
    return FACTOR * x
"""


@pytest.fixture
def total():
    """Runs a kernel in a copy of psmlab.common. Gives its value, and whether it came from the cache."""
    shutil.copytree(ROOT / "common", "psmlab/common", ignore=shutil.ignore_patterns("__pycache__"))
    Path("psmlab/__init__.py").touch()  # or the installed package would come first
    Path("psmlab/common/summing.py").write_text(KERNEL)
    Path("psmlab/common/helper.py").write_text(HELPER)

    def with_constants(factor, offset, **environment):
        Path("psmlab/common/constants.py").write_text(
            f"import numpy\nFACTOR, OFFSETS = {factor}, numpy.array([0, {offset}])"
        )
        code = "from psmlab.common.summing import total; print(total(1.0), bool(total.stats.cache_hits))"
        inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        return subprocess.check_output(
            [sys.executable, "-B", "-c", code], env=inherited | environment, text=True
        ).split()

    return with_constants


def test_a_change_to_a_constant_in_another_file_is_compiled_in(total):
    assert [total(2, 10), total(2, 10)] == [["12.0", "False"], ["12.0", "True"]]
    assert [total(3, 10), total(3, 20)] == [["13.0", "False"], ["23.0", "False"]]


def test_with_no_writable_folder_it_compiles_and_runs(total):
    """Files stand where the folders would be, which stops root too."""
    for name in ("psmlab/common/__pycache__", "home"):
        Path(name).touch()
    assert total(2, 10, HOME=str(Path("home").absolute()), XDG_CACHE_HOME="home") == ["12.0", "False"]


def test_the_fingerprint_of_the_compiled_loop_follows_a_constant_far_below_it(monkeypatch):
    from psmlab.sim.compiled.kernels import run_fast_batch
    from psmlab.sim.plant import contact

    before = fingerprint(run_fast_batch.py_func)
    monkeypatch.setattr(contact, "_AHEAD", 0.2)
    assert fingerprint(run_fast_batch.py_func) != before


def test_a_copy_of_a_built_in_law_runs_as_a_users_own_file(psmlab):
    source = (ROOT / "controllers/pid.py").read_text()
    Path("pid.py").write_text(source)
    assert "write imports in full" in psmlab("run", "line", "--controller", "pid.py:Pid", expect=2).err
    source = re.sub(r"from \.(?=\w)", "from psmlab.controllers.", source.replace("from ..", "from psmlab."))
    Path("pid.py").write_text(source)
    built_in = run(Line(duration=1), "pid", backend="fast").log["q"]
    for _ in range(2):  # the second run finds the kernel that the first compiled
        assert run(Line(duration=1), "pid.py:Pid", backend="fast").log["q"] == pytest.approx(built_in, abs=1e-9)
    Path("pid.py").write_text(source.replace("kp[j] * error", "0.5 * kp[j] * error"))
    assert abs(run(Line(duration=1), "pid.py:Pid", backend="fast").log["q"] - built_in).max() > 1e-6
