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
OTHER_BUILD = "pybullet-arm64"
OBJECT_FILES = 267
"""As many as PyBullet 3.2.7 compiles."""

NO_PYTHON = """psmlab needs Python 3.11 or later, and found none. On Ubuntu 22.04 or 20.04, either of these gives one:
  sudo add-apt-repository ppa:deadsnakes/ppa && sudo apt install python3.11 python3.11-venv
  uv python install 3.11        (with uv, from https://docs.astral.sh/uv)
Your ROS workspace keeps its own Python. See docs/install.md."""
WAYS_OUT = f"""To skip that, install Python 3.11 and delete .venv; or take a third party's ready-made build of PyBullet:
  make demo PYBULLET={OTHER_BUILD}"""


def ask(python: str, code: str) -> str:
    """What the code prints under that Python; nothing if it fails."""
    try:
        answer = subprocess.run([python, "-c", code], capture_output=True, text=True, cwd=ROOT)
    except OSError:
        return ""
    return "" if answer.returncode else answer.stdout.strip()


def minor_version(python: str) -> int:
    return int(ask(python, "import sys; print(sys.version_info[1] * (sys.version_info[0] == 3))") or 0)


def choose_python(named: str) -> str:
    """Python 3.11 comes first, since PyBullet has a wheel for it."""
    if named and minor_version(named) < 11:
        sys.exit(f"PYTHON={named} is not a Python 3.11 or later that runs.")
    elsewhere = [str(path) for path in sorted(Path.home().glob(".pyenv/versions/3.11*/bin/python"))]
    candidates = [named] if named else ["python3.11", *elsewhere, "python3", "python3.12", "python3.13"]
    usable = [python for python in candidates if minor_version(python) >= 11]
    if not usable:
        sys.exit(NO_PYTHON)
    for python in usable:
        if ask(python, "import ensurepip; print(1)"):
            return python
    sys.exit(f"{usable[0]} cannot make an environment. First: sudo apt install python3.{minor_version(usable[0])}-venv")


def compile_pybullet() -> None:
    version, compiler = f"3.{minor_version(PYTHON)}", (os.environ.get("CXX") or "c++").split()[0]
    headers = Path(ask(PYTHON, "import sysconfig; print(sysconfig.get_path('include'))"), "Python.h")
    opening = f"PyBullet has no ready-made wheel for Python {version} here, so it has to be compiled."
    if not (shutil.which(compiler) and headers.exists()):
        missing = "Python's headers" if shutil.which(compiler) else "a C++ compiler"
        remedy = f"sudo apt install build-essential python{version}-dev"
        remedy = "xcode-select --install" if sys.platform == "darwin" else remedy
        sys.exit(f"{opening} That takes {missing}, which this machine lacks. First:\n  {remedy}\n{WAYS_OUT}")
    print(f"{opening}\nThat takes 5 to 20 minutes, and happens once. {WAYS_OUT}", flush=True)
    with tempfile.TemporaryDirectory() as scratch, Path(scratch, "log").open("w+", errors="replace") as log:
        with subprocess.Popen([*PIP, "pybullet"], stdout=log, stderr=log, env={**os.environ, "TMPDIR": scratch}) as pip:
            show_progress(pip, scratch)
        if pip.returncode:
            log.seek(0)
            sys.exit("".join(log.readlines()[-30:]) + f"PyBullet could not be compiled. {WAYS_OUT}")


def show_progress(pip: subprocess.Popen[bytes], scratch: str) -> None:
    began, done, terminal = time.monotonic(), 0, sys.stdout.isatty()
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
    """psmlab's, with those of an extra."""
    code = "import json, tomllib; print(json.dumps(tomllib.load(open('pyproject.toml', 'rb'))['project']))"
    project = json.loads(ask(PYTHON, code))
    found, wanted = project["dependencies"], [extra] if extra else []
    while wanted:
        for line in project["optional-dependencies"][wanted.pop()]:
            if line.startswith("psmlab["):
                wanted += line[len("psmlab[") : -1].split(",")
            else:
                found.append(line)
    return found


def install_pybullet(name: str) -> None:
    """One that is there already stays, unless the other build is asked for."""
    if name == OTHER_BUILD:
        subprocess.run([PYTHON, "-m", "pip", "uninstall", "--yes", "pybullet"], capture_output=True)
        subprocess.run([*PIP, "--only-binary", name, name], check=True)
        return
    there = ask(PYTHON, "import importlib.util as u; print(u.find_spec('pybullet') or '')")
    if not there and subprocess.run([*PIP, "--only-binary", name, name], capture_output=True).returncode:
        compile_pybullet()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default="")
    parser.add_argument("--extra", default="")
    parser.add_argument("--pybullet", default="pybullet", choices=["pybullet", OTHER_BUILD])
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
