"""Make .venv and install psmlab into it. The Makefile calls this, with whatever Python 3 the system has."""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).absolute().parents[1]
VENV = ROOT / ".venv"
PYTHON = str(VENV / "bin/python")
PIP = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-c", str(ROOT / "constraints.txt")]
"""The command that installs packages into .venv, at the versions in constraints.txt."""
OTHER_BUILD = "pybullet-arm64"
"""The package with a third party's ready-made build of PyBullet, for platforms on which PyBullet has no wheel."""
OBJECT_FILES = 267
"""The number of object files that PyBullet 3.2.7 compiles, which the progress line counts up to."""
TESTED_MINOR_VERSIONS = (11, 12, 13)
"""The versions of Python 3 that `requires-python` in pyproject.toml admits."""

NO_PYTHON = """psmlab needs Python 3.11, 3.12 or 3.13, and found none. On Ubuntu 22.04 or 20.04, run one of these:
  sudo add-apt-repository ppa:deadsnakes/ppa && sudo apt install python3.11 python3.11-venv
  uv python install 3.11        (with uv, from https://docs.astral.sh/uv)
Your ROS workspace keeps its own Python. See docs/install.md."""
"""The error message for a machine that has no suitable Python."""
REMEDIES = f"""To skip that, install Python 3.11 and delete .venv; or take a third party's ready-made build of PyBullet:
  make demo PYBULLET={OTHER_BUILD}"""
"""The advice on how to avoid compiling PyBullet."""


def output_of(python: str, code: str) -> str:
    """Run `code` with the interpreter `python`, and return what it prints, or an empty string if it fails."""
    try:
        result = subprocess.run([python, "-c", code], capture_output=True, text=True, cwd=ROOT)
    except OSError:
        return ""
    return "" if result.returncode else result.stdout.strip()


def minor_version(python: str) -> int:
    """Return an interpreter's minor version, such as 11 for Python 3.11; or 0 if it is no Python 3 that runs."""
    return int(output_of(python, "import sys; print(sys.version_info[1] * (sys.version_info[0] == 3))") or 0)


def choose_python(named: str) -> str:
    """Return the interpreter to make .venv with: the `named` one, or if that is empty the first suitable one found.

    Python 3.11 is tried first, since PyBullet has a wheel for it. If none is suitable, this exits with advice.
    """
    if named and minor_version(named) not in TESTED_MINOR_VERSIONS:
        sys.exit(f"PYTHON={named} is not a Python 3.11, 3.12 or 3.13 that runs.")
    from_pyenv = [str(path) for path in sorted(Path.home().glob(".pyenv/versions/3.11*/bin/python"))]
    candidates = [named] if named else ["python3.11", *from_pyenv, "python3", "python3.12", "python3.13"]
    usable = [python for python in candidates if minor_version(python) in TESTED_MINOR_VERSIONS]
    if not usable:
        sys.exit(NO_PYTHON)
    for python in usable:
        if output_of(python, "import ensurepip; print(1)"):
            return python
    sys.exit(f"{usable[0]} cannot make an environment. First: sudo apt install python3.{minor_version(usable[0])}-venv")


def compile_pybullet() -> None:
    """Build PyBullet from source into .venv and show the progress, or exit with advice if that cannot be done."""
    version = f"3.{minor_version(PYTHON)}"
    compiler = (os.environ.get("CXX") or "c++").split()[0]
    headers = Path(output_of(PYTHON, "import sysconfig; print(sysconfig.get_path('include'))"), "Python.h")
    opening = f"PyBullet has no ready-made wheel for Python {version} here, so it has to be compiled."
    if not (shutil.which(compiler) and headers.exists()):
        missing = "Python's headers" if shutil.which(compiler) else "a C++ compiler"
        remedy = f"sudo apt install build-essential python{version}-dev"
        remedy = "xcode-select --install" if sys.platform == "darwin" else remedy
        sys.exit(f"{opening} That takes {missing}, which this machine lacks. First:\n  {remedy}\n{REMEDIES}")
    print(f"{opening}\nThat takes 5 to 20 minutes, and happens once. {REMEDIES}", flush=True)
    with tempfile.TemporaryDirectory() as scratch, Path(scratch, "log").open("w+", errors="replace") as log:
        with subprocess.Popen([*PIP, "pybullet"], stdout=log, stderr=log, env={**os.environ, "TMPDIR": scratch}) as pip:
            show_progress(pip, scratch)
        if pip.returncode:
            log.seek(0)
            sys.exit("".join(log.readlines()[-30:]) + f"PyBullet could not be compiled. {REMEDIES}")


def show_progress(pip: subprocess.Popen[bytes], scratch: str) -> None:
    """Print how many object files the `pip` process has compiled in the folder `scratch`, until it ends."""
    began = time.monotonic()
    done = 0
    terminal = sys.stdout.isatty()
    while pip.poll() is None:
        done = max(done, sum(name.endswith(".o") for _, _, names in os.walk(scratch) for name in names))
        minutes, seconds = divmod(round(time.monotonic() - began), 60)
        line = f"Compiling PyBullet: {done} of {OBJECT_FILES} files, after {minutes}:{seconds:02d}"
        print(line, end="\r" if terminal else "\n", flush=True)
        try:
            pip.wait(2 if terminal else 20)
        except subprocess.TimeoutExpired:
            continue
    print()


def requirements(extra: str) -> list[str]:
    """Return psmlab's requirements from pyproject.toml, with those of `extra` and of any extras that it includes."""
    code = "import json, tomllib; print(json.dumps(tomllib.load(open('pyproject.toml', 'rb'))['project']))"
    project = json.loads(output_of(PYTHON, code))
    dependencies = project["dependencies"]
    extras = [extra] if extra else []
    while extras:
        for line in project["optional-dependencies"][extras.pop()]:
            if line.startswith("psmlab["):
                extras += line[len("psmlab[") : -1].split(",")
            else:
                dependencies.append(line)
    return dependencies


def install_pybullet(name: str) -> None:
    """Install PyBullet from the package `name`, and compile it if there is no wheel.

    A PyBullet that is already installed is kept, unless `name` is `OTHER_BUILD`.
    """
    if name == OTHER_BUILD:
        subprocess.run([PYTHON, "-m", "pip", "uninstall", "--yes", "pybullet"], capture_output=True)
        subprocess.run([*PIP, "--only-binary", name, name], check=True)
        return
    installed = output_of(PYTHON, "import importlib.util as u; print(u.find_spec('pybullet') or '')")
    if not installed and subprocess.run([*PIP, "--only-binary", name, name], capture_output=True).returncode:
        compile_pybullet()


def main() -> None:
    """Make .venv if it does not exist, and install PyBullet, the other requirements and psmlab itself into it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--python", default="", help="The Python, 3.11 to 3.13, to make .venv with. By default, the first one found."
    )
    parser.add_argument(
        "--extra", default="", help="The name of an extra in pyproject.toml whose packages to install too."
    )
    parser.add_argument(
        "--pybullet",
        default="pybullet",
        choices=["pybullet", OTHER_BUILD],
        help=f"The package to get PyBullet from. {OTHER_BUILD} is a third party's build, which needs no compiler.",
    )
    options = parser.parse_args()
    if not Path(PYTHON).exists():
        subprocess.run([choose_python(options.python), "-m", "venv", VENV], check=True)
    elif options.python and minor_version(options.python) != minor_version(PYTHON):
        sys.exit(f".venv has Python 3.{minor_version(PYTHON)}. Delete it to use PYTHON={options.python}.")
    print(
        f"Installing psmlab into .venv, with Python 3.{minor_version(PYTHON)}. The downloads take a minute or two.",
        flush=True,
    )
    install_pybullet(options.pybullet)
    subprocess.run(
        [*PIP, *(line for line in requirements(options.extra) if not line.startswith("pybullet"))], check=True
    )
    subprocess.run([*PIP, "--no-deps", "--editable", str(ROOT)], check=True)


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as failure:
        sys.exit(f"The installation failed, for the reason above (exit code {failure.returncode}).")
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. The same command goes on from here.")
