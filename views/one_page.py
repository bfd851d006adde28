"""A replay as one HTML file that needs no server: to send to someone, or to show in a notebook."""

import base64
import html
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..common.errors import InputError
from ..common.extras import require
from ..files.atomic import write_text
from ..sim.stored.result import Run
from ..sim.stored.scene_run import SceneRun
from .frames import Playback
from .layout import Plot
from .window import Web

_FRAME_RATE, _MOST_FRAMES = 25, 1000
_LEFT, _RIGHT = 0.13, 0.97  # of the plots, as shares of their picture's width
_TEMPLATE = Path(__file__).parent / "web" / "replay.html"


def save_replay(run: Run | SceneRun, path: str | Path, other: Run | SceneRun | None = None) -> None:
    """Write the run, with any `other` laid over it, as a page with a time slider and plots. It opens offline."""
    write_text(Path(path), replay_page(run, other))


def replay_page(run: Run | SceneRun, other: Run | SceneRun | None = None) -> str:
    from jinja2 import Environment, StrictUndefined

    require("viser", "web")
    playback = Playback(run, other)
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(_TEMPLATE.read_text("utf-8"))
    endings = [each.complaint() for each in (one.first for one in (run, other) if one) if not each.ok]
    plots = {"plots": _picture(playback.plots), "left": _LEFT, "right": _RIGHT, "end": float(playback.plots[0].t[-1])}
    return template.render(names=playback.names, endings=endings, scene=_scene(playback), **plots)


def for_notebook(run: Run) -> str:
    """The page in a frame; or, where there can be none, the reason."""
    heading = f"{run.scenario_name} under {run.controller_name}: {run.status}. {run.reason}"
    try:
        page = replay_page(run) if run.log else ""
    except InputError as error:
        heading, page = f"{heading} It cannot be shown here. {error}", ""
    frame = f'<iframe srcdoc="{html.escape(page)}" style="width:100%;height:520px;border:1px solid #ddd"></iframe>'
    return f"<p>{html.escape(heading)}</p>{frame * bool(page)}"


def _scene(playback: Playback) -> str:
    """viser's own player, with the frames inside it."""
    from .web.server import Server
    from .web.stage import Stage

    end, server = float(playback.times[-1]), Server(Web(port=0))
    try:
        stage, count = Stage(server, playback.layout), min(_MOST_FRAMES, round(end * _FRAME_RATE) + 1)
        recording = server.get_scene_serializer()
        for k, t in enumerate(np.linspace(0, end, count + 1).tolist()):
            recording.insert_sleep(end / count * bool(k))
            stage.draw(playback.frame(t))
        return recording.as_html()
    finally:
        server.stop()


def _picture(plots: Sequence[Plot]) -> str:
    from matplotlib.figure import Figure

    figure, height = Figure((4.6, 1.9 * len(plots) + 0.3)), 1.9 * len(plots) + 0.3
    margins = {"left": _LEFT, "right": _RIGHT, "top": 1 - 0.3 / height, "bottom": 0.45 / height, "hspace": 0.35}
    for axes, plot in zip(figure.subplots(len(plots), sharex=True, gridspec_kw=margins), plots, strict=True):
        for label, values in plot.curves.items():
            axes.plot(plot.t, values, color=plot.colours[label], linewidth=0.8, label=label)
        axes.set_title(plot.title, loc="left", fontsize=9, fontweight="bold")
        low, high = axes.get_ylim()
        axes.set(xlim=plot.t[[0, -1]], ylim=(low, high + 0.3 * (high - low)))  # room for the legend
        axes.tick_params(labelsize=8)
        axes.legend(
            loc="upper center", ncols=4, fontsize=7, handlelength=1, columnspacing=1, frameon=False, borderpad=0
        )
    axes.set_xlabel("time (s)", fontsize=8)
    figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
