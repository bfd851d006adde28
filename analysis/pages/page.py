"""A report as one self-contained HTML file. Everything put into it is escaped, so users' names stay text."""

import base64
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from ...common.text import short
from ...files.atomic import write_text
from .plots import styled

_TEMPLATE = Path(__file__).parent / "templates" / "page.html"


@dataclass(frozen=True)
class Link:
    """To another report, by a path from this one's folder. It may be a cell of a table."""

    text: str
    path: str

    @property
    def url(self) -> str:
        return f"./{quote(self.path)}"  # whatever the path says, it is never taken for another address


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    figure: Figure | None = None
    table: Sequence[Sequence[object]] = ()
    """The first row is the header."""
    code: str = ""


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    verdict: str
    tone: Literal["good", "warning", "bad"]
    headlines: Sequence[tuple[str, float, str]]
    """Label, value and unit."""
    sections: Sequence[Section]
    notes: Sequence[str] = ()
    links: Sequence[Link] = ()

    def write(self, path: Path) -> None:
        environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        environment.filters.update(image=_data_url, short=short)
        environment.tests["link"] = lambda cell: isinstance(cell, Link)
        write_text(path, environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(page=self))


def _data_url(figure: Figure) -> str:
    svg = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        figure.savefig(svg, format="svg", dpi=130, metadata={"Date": None, "Creator": None, "Type": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
