"""Saving the plots of reports as PDF or SVG files of their own, as for a paper."""

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ...common.errors import InputError
from ...files.atomic import atomic_replace, refuse_overwrite
from ...files.claims import claims

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".pdf", ".svg")


class _Plot(NamedTuple):
    """One plot of a report."""

    report: Path
    """The HTML file that shows the plot."""
    title: str
    """The title of the plot's section in that report."""
    figure: "Figure"
    """The plot itself."""


_collected = ContextVar[list[_Plot] | None]("plots", default=None)
"""The plots of the reports that have been written in the enclosing `with saving_plots` block, or None outside one."""


@contextmanager
def saving_plots(path: str | Path, force: bool = False) -> Iterator[list[Path]]:
    """Save every plot of the reports that a `with` block writes, each as a PDF or SVG file.

    Args:
        path: The pattern of the files' names, which ends in .pdf or .svg. With "figures/circle.pdf", the first plot of
            a run's report is saved as "figures/circle-1-path-and-errors.pdf". If the block writes several reports, as
            for the arms of a scene, each name also has the name of its report's folder.
        force: Whether to replace files that were saved with the same `path` before.

    Yields:
        A list, which holds the paths of the files once the block has ended.

    Raises:
        InputError: The suffix is neither .pdf nor .svg, the folder cannot be written, or there are such files already
            and `force` is false. These are checked before the block begins.
    """
    path = Path(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(
            f"Plots are saved as PDF or SVG, so their name must end in .pdf or .svg; got {path}. "
            "Give a name such as figures/circle.pdf."
        )
    plots: list[_Plot] = []
    saved: list[Path] = []
    with claims():
        refuse_overwrite(path, force=True)  # no file gets this very name, but its claim stands for them all
        earlier = sorted(path.parent.glob(f"{glob.escape(path.stem)}-[0-9]*-*{path.suffix}"))
        if earlier and not force:
            raise InputError(
                f"{earlier[0]} exists already. Choose another name for the plots, or add --force to replace them."
            )
        with _collecting(plots):
            yield saved
        several_reports = len({plot.report for plot in plots}) > 1
        for number, plot in enumerate(plots, 1):
            title = f"{plot.report.resolve().parent.name} {plot.title}" if several_reports else plot.title
            words = "-".join(re.findall(r"\w+", title.lower()))[:80]
            saved.append(path.with_name(f"{path.stem}-{number}-{words}{path.suffix}"))
            _save(plot.figure, saved[-1])


@contextmanager
def not_saving_plots() -> Iterator[None]:
    """Keep the reports that a `with` block writes out of any enclosing `with saving_plots` block."""
    with _collecting(None):
        yield


def is_saving_plots() -> bool:
    """Return whether the plots of a report that is written now will be saved, by a `with saving_plots` block."""
    return _collected.get() is not None


def note_plot(report: Path, title: str, figure: "Figure") -> None:
    """Record that the HTML file `report` shows `figure` under `title`, so that `saving_plots` can save it.

    This does nothing outside a `with saving_plots` block.
    """
    if (plots := _collected.get()) is not None:
        plots.append(_Plot(report, title, figure))


@contextmanager
def _collecting(plots: list[_Plot] | None) -> Iterator[None]:
    """Make `note_plot` add to the list `plots` during a `with` block, or do nothing if that is None."""
    token = _collected.set(plots)
    try:
        yield
    finally:
        _collected.reset(token)


def _save(figure: "Figure", path: Path) -> None:
    """Write `figure` to `path`, in the format that its suffix names."""
    from .plots import styled  # matplotlib takes long to import, and most users of this module never get here

    with styled(), atomic_replace(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=300)
