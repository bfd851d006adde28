"""A replay as one HTML file that needs no server, to send to someone or to show in a notebook."""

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

_FRAME_RATE = 25
"""The number of frames in each second of a saved replay, unless that would exceed `_MAX_FRAMES`."""
_MAX_FRAMES = 1000
"""The most moments of a run that an HTML replay stores, not counting the one at its start."""
_LEFT, _RIGHT = 0.13, 0.97
"""The left and the right edge of the plots, as fractions of their picture's width."""
_TEMPLATE = Path(__file__).parent / "web" / "replay.html"


def save_replay(
    run: Run | SceneRun, path: str | Path, other: Run | SceneRun | None = None, meshes: str | Path | None = None
) -> None:
    """Write the replay of a run as one HTML file, with a 3D view, a time slider and plots. The file opens offline.

    The replay has 25 frames a second, or fewer in a run of over 40 s, which gets about 1,000 in all.

    Args:
        run: The run, of one arm or of a scene.
        path: The file to write. An existing file is replaced.
        other: A second run to lay over the first, in purple.
        meshes: The folder of your copy of jhu-dvrk/dvrk_model, to draw the arms with its CAD meshes.

    Raises:
        InputError: The `web` extra is not installed.
    """
    write_text(Path(path), replay_page(run, other, meshes))


def replay_page(run: Run | SceneRun, other: Run | SceneRun | None = None, meshes: str | Path | None = None) -> str:
    """Return the HTML of the page that `save_replay` writes, for `run` with any `other` run laid over it."""
    from jinja2 import Environment, StrictUndefined

    require("viser", "web")
    playback = Playback(run, other)
    playback.layout = playback.layout.with_meshes(meshes)
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(_TEMPLATE.read_text("utf-8"))
    first_arms = [result.first for result in (run, other) if result]
    endings = [arm_run.failure_message() for arm_run in first_arms if not arm_run.ok]
    plots = {
        "plots": _plots_as_svg(playback.plots),
        "left": _LEFT,
        "right": _RIGHT,
        "end": float(playback.plots[0].t[-1]),
    }
    return template.render(names=playback.names, endings=endings, scene=_player_html(playback), **plots)


def notebook_html(run: Run) -> str:
    """Return the HTML that shows a run in Jupyter: its replay in an iframe, or the reason why there can be none."""
    heading = f"{run.scenario_name} under {run.controller_name}: {run.status}. {run.reason}"
    try:
        page = replay_page(run) if run.log else ""
    except InputError as error:
        heading = f"{heading} It cannot be shown here. {error}"
        page = ""
    frame = f'<iframe srcdoc="{html.escape(page)}" style="width:100%;height:520px;border:1px solid #ddd"></iframe>'
    return f"<p>{html.escape(heading)}</p>{frame if page else ''}"


def _player_html(playback: Playback) -> str:
    """Return an HTML page that plays the replay `playback` in 3D, by the viser library's built-in player.

    The data of the whole replay are embedded in the page.
    """
    from .web.server import Server
    from .web.stage import Stage

    end = float(playback.times[-1])
    server = Server(Web(port=0))
    try:
        stage = Stage(server, playback.layout)
        count = min(_MAX_FRAMES, round(end * _FRAME_RATE) + 1)
        recording = server.get_scene_serializer()
        for k, t in enumerate(np.linspace(0, end, count + 1).tolist()):
            recording.insert_sleep(end / count if k else 0.0)
            stage.draw(playback.frame(t))
        return recording.as_html()
    finally:
        server.stop()


def _plots_as_svg(plots: Sequence[Plot]) -> str:
    """Draw the plots one above another, and return the SVG image as a data URL."""
    from matplotlib.figure import Figure

    height = 1.9 * len(plots) + 0.3
    figure = Figure((4.6, height))
    margins = {"left": _LEFT, "right": _RIGHT, "top": 1 - 0.3 / height, "bottom": 0.45 / height, "hspace": 0.35}
    for axes, plot in zip(figure.subplots(len(plots), sharex=True, gridspec_kw=margins), plots, strict=True):
        for label, values in plot.curves.items():
            axes.plot(plot.t, values, color=plot.colours[label], linewidth=0.8, label=label)
        axes.set_title(plot.title, loc="left", fontsize=9, fontweight="bold")
        low, high = axes.get_ylim()
        axes.set(xlim=plot.t[[0, -1]], ylim=(low, high + 0.3 * (high - low)))  # leave space for the legend
        axes.tick_params(labelsize=8)
        axes.legend(
            loc="upper center", ncols=4, fontsize=7, handlelength=1, columnspacing=1, frameon=False, borderpad=0
        )
    axes.set_xlabel("time (s)", fontsize=8)
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
