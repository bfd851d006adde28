"""A wheel, and a git URL, each in a clean environment and from another directory."""

import json
import subprocess
import sys

import jedi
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
    if way == "wheel":
        assert_editors_see_the_keywords_of_run(tmp_path / "env/bin/python")
        head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
        assert json.loads((tmp_path / "r/run.json").read_text())["versions"]["psmlab_commit"] == head


@pytest.mark.install
@pytest.mark.timeout(600)
def test_editors_see_an_editable_install():
    assert_editors_see_the_keywords_of_run(sys.executable)


def assert_editors_see_the_keywords_of_run(python):
    environment = jedi.create_environment(str(python), safe=False)
    (signature,) = jedi.Script("from psmlab.sim import run\nrun(", environment=environment).get_signatures()
    assert {"control_rate", "imperfections", "gains"} <= {parameter.name for parameter in signature.params}

    program = "from psmlab.sim import run\nrun('line', control_rate=250)\nrun('line', delay=0.003)"
    mypy = [sys.executable, "-m", "mypy", "--python-executable", python, "-c", program]
    checked = subprocess.run(mypy, capture_output=True, text=True).stdout
    assert '3: error: Unexpected keyword argument "delay" for "run"' in checked and "Found 1 error" in checked, checked
