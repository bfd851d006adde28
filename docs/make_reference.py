"""`make docs`: the reference for Python, which pdoc builds from the docstrings."""

import sys
from pathlib import Path

import pdoc
import pdoc.render

from psmlab.common import arrays

PUBLIC = [
    f"psmlab.{name}"
    for name in (
        *("models", "models.maths.spatial", "scenarios", "controllers", "sim", "views", "recordings"),
        *("analysis", "analysis.judging.response", "analysis.export", "analysis.pages.plots"),
        *("identification", "tuning", "calibration", "hardware", "envs", "common.errors"),
        *(f"models.toolbox.{path.stem}" for path in sorted(Path(__file__).parents[1].glob("models/toolbox/[a-z]*.py"))),
    )
]
"""What these modules export is public."""


def build(folder: Path) -> None:
    pdoc.render.configure(template_directory=Path(__file__).with_name("reference"), docformat="markdown")
    pdoc.pdoc(*PUBLIC, output_directory=folder)


if __name__ == "__main__":
    arrays.Array = type("Array", (), {"__module__": "builtins"})  # shorter than NumPy's name for it
    build(Path(sys.argv[1]))
    print(f"Open {sys.argv[1]}/index.html")
