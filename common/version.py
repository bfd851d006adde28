"""Which psmlab this is: its version number, and the commit that it was made from."""

import subprocess
from functools import cache
from pathlib import Path

VERSION = "0.2.0"
"""The version of psmlab. CITATION.cff has it too."""
COMMIT_FILE = "commit.txt"
"""The file beside this module in which a wheel records the commit that it was built from."""


@cache
def commit() -> str | None:
    """Return the hash of psmlab's git commit, or None if it is not known.

    The hash ends in "-dirty" if files had been changed since that commit.
    """
    folder = Path(__file__).resolve().parent
    if (folder / COMMIT_FILE).is_file():
        return (folder / COMMIT_FILE).read_text().strip()
    if not (folder.parent / ".git").exists():  # git would find the repository of a project that has installed psmlab
        return None
    command = ["git", "--no-optional-locks", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None
