"""A wheel, and a git URL, each in a clean environment and from another directory."""

import json
import subprocess
import sys

import pytest

from support import ROOT


@pytest.mark.install
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_package_runs_the_circle(tmp_path, way):
    pip, source = [tmp_path / "env/bin/pip", "--quiet"], f"git+{ROOT.as_uri()}"
    subprocess.run([sys.executable, "-m", "venv", "env"], check=True)
    if way == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", "dist", source], check=True)
        (source,) = (tmp_path / "dist").iterdir()
    subprocess.run([*pip, "install", "-c", ROOT / "constraints.txt", source], check=True)

    result = subprocess.run(["env/bin/psmlab", "run", "circle", "--out", "r", "--json"], capture_output=True, text=True)
    assert result.returncode == 0 and json.loads(result.stdout)["tip_rms_mm"] <= 0.01, result.stderr
    assert "It is kept for later" in result.stderr and (tmp_path / "r/report.html").exists()
    subprocess.run(["env/bin/psmlab", "run", "circle", "--out", "again", "--no-report"], check=True)
    assert (tmp_path / "again/log.npz").read_bytes() == (tmp_path / "r/log.npz").read_bytes()  # compiled, then cached
    code = "import psmlab.hardware, psmlab.identification, psmlab.views, psmlab.tuning, psmlab.models as m;"
    code += "m.load_arm('identified'); print(m.load_arm().urdf_path)"
    assert "site-packages" in subprocess.run(["env/bin/python", "-c", code], capture_output=True, text=True).stdout
