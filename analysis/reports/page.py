"""A report as one self-contained HTML file. All text is escaped, so a user's names are never read as markup."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal, cast
from urllib.parse import quote

import numpy as np
from jinja2 import Environment, StrictUndefined, Template
from matplotlib.figure import Figure

from ...common.parallel.standby import map_on_cores
from ...common.text import format_short
from ...files.atomic import write_text
from .plots import panels, styled
from .saved_plots import note_plot

_TEMPLATE = Path(__file__).parent / "templates" / "page.html"


@dataclass(frozen=True)
class Link:
    """A link to another report, for use in `Page.links` or as a cell of a section's table."""

    text: str
    """The text that is shown."""
    path: str
    """The path of the other report, relative to the folder of the report that has the link."""

    @property
    def url(self) -> str:
        """The path as a percent-encoded relative URL."""
        return f"./{quote(self.path)}"  # the prefix and the quoting keep any path from being read as another URL


@dataclass(frozen=True)
class Section:
    """One section of a report: a heading, followed by whichever of its text, table, figure and code are given."""

    title: str
    """The section's heading."""
    text: str = ""
    """The paragraph under the heading."""
    figure: Figure | Callable[[], Figure] | None = None
    """A figure, which is embedded as SVG; or a function that makes it, so that several can be made on several cores."""
    table: Sequence[Sequence[object]] = ()
    """The rows of a table, the first of which is its header."""
    code: str = ""
    """Preformatted text, such as a command line."""


@dataclass(frozen=True)
class Page:
    """The content of one HTML report."""

    title: str
    """The report's heading."""
    subtitle: str
    """The line under the heading."""
    verdict: str
    """The report's conclusion, which is shown in a coloured box at the top."""
    tone: Literal["good", "warning", "bad"]
    """The kind of verdict, which makes its box green ("good"), orange ("warning") or red ("bad")."""
    headlines: Sequence[tuple[str, float, str]]
    """The key numbers that are shown under the verdict, each as (label, value, unit)."""
    sections: Sequence[Section]
    """The body of the report, in order."""
    notes: Sequence[str] = ()
    """Sentences that are listed under the key numbers."""
    links: Sequence[Link] = ()
    """Links to other reports, which follow the subtitle."""

    def write(self, path: Path) -> None:
        """Render the report, and write it to `path` as one HTML file."""
        illustrated = [k for k, section in enumerate(self.sections) if section.figure]
        urls = map_on_cores(lambda k: _data_url(self.sections[k], path), illustrated)
        write_text(path, _template().render(page=self, images=dict(zip(illustrated, urls, strict=True))))


def table_of(
    rows: Sequence[Mapping[str, object]], columns: Mapping[str, str], optional: Mapping[str, str]
) -> list[list[object]]:
    """Return a table for display: a header row, and then the chosen values of each of `rows`.

    `columns` and `optional` map a key of the rows to the title of its column. An optional column is shown only if some
    row has its key. A row that lacks a key gets an empty cell.
    """
    shown = {**columns, **{key: title for key, title in optional.items() if any(key in row for row in rows)}}
    return [list(shown.values()), *([row.get(key, "") for key in shown] for row in rows)]


def warm_up() -> None:
    """Load the template, the fonts and the code that writing a report needs, so that the first report is quicker."""
    _template()
    _data_url(Section("", figure=lambda: panels([("Title", "mm")], 1)[0]), Path())


@cache
def _template() -> Template:
    """Return the Jinja template of every report."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["short"] = format_short
    environment.tests["link"] = lambda cell: isinstance(cell, Link)
    return environment.from_string(_TEMPLATE.read_text(encoding="utf-8"))


def _data_url(section: Section, report: Path) -> str:
    """Render the figure of a `section` of the HTML file `report` as SVG, and return it as a base64 data URL."""
    svg = io.BytesIO()
    with styled(), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        figure = section.figure() if callable(section.figure) else cast(Figure, section.figure)
        figure.savefig(svg, format="svg", dpi=130, metadata={"Date": None, "Creator": None, "Type": None})
    note_plot(report, section.title, figure)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
