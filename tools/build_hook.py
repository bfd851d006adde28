"""The hook by which Hatchling builds psmlab, whose subpackages stand at the top of the repository."""

from __future__ import annotations

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class BuildHook(BuildHookInterface):
    """Links the subpackages into src/psmlab for an editable install, and records the commit in a wheel."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Prepare a build, whose `version` is "editable" or "standard"."""
        self._scratch = tempfile.TemporaryDirectory()
        root = Path(self.root)
        if version == "editable":
            _link_subpackages(root)
            return
        about = runpy.run_path(str(root / "common/version.py"))
        commit = about["commit"]()
        if commit:
            record = Path(self._scratch.name, about["COMMIT_FILE"])
            record.write_text(commit)
            build_data["force_include"][str(record)] = f"psmlab/common/{record.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Remove the temporary files of the build."""
        self._scratch.cleanup()


def _link_subpackages(root: Path) -> None:
    """Make src/psmlab a whole package. Type checkers and editors follow links, but not an import hook."""
    for marker in root.glob("*/py.typed"):
        link = root / "src/psmlab" / marker.parent.name
        if not link.is_symlink():
            link.symlink_to(Path("../..", link.name), target_is_directory=True)
