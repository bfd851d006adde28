"""The `psmlab replay` command, which plays stored runs back."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..common.errors import InputError
from .options import BrowserOptions, EndoscopeVideo, Overwrite, RunFolder, Speed, Video
from .output import Result, progress_bar


def main(
    run: RunFolder,
    other: Annotated[
        Path | None,
        Argument(
            metavar="[OTHER]",
            help="The folder of a second saved run, to show together with the first for comparison. By default "
            "only one run is shown.",
        ),
    ] = None,
    *,
    browser: BrowserOptions,
    html: Annotated[
        Path | None, Option(help="Save the replay as this self-contained .html file, which opens offline.")
    ] = None,
    video: Video = None,
    endoscope: EndoscopeVideo = False,
    speed: Speed = None,
    force: Overwrite = False,
) -> Result:
    """Play back one or two runs, or save a page or a video.

    The replay has a time slider. It opens in PyBullet's window, or with --web in a browser.

    Example: psmlab replay runs/circle --web
    """
    from ..files.atomic import refuse_overwrite
    from ..sim.stored.scene_run import load_any_run
    from ..views import replay, save_replay
    from ..views.video import check_video_path, write_video

    web = browser.address()
    if sum(map(bool, (web, html, video))) > 1:
        raise InputError(
            "Choose one of --web, --html and --video. They cannot be combined, so run `psmlab replay` once for each."
        )
    if endoscope and not video:
        raise InputError(
            "--endoscope has no effect without --video. Add --video, or use the endoscope button in a scene's "
            "browser view."
        )
    if video:
        if other:
            raise InputError(
                "--video can show only one run, but two were given. To overlay two runs, use --web or --html."
            )
        check_video_path(video, force)
        with progress_bar("Rendering") as update:
            write_video(load_any_run(run), video, speed, progress=update, endoscope=endoscope, meshes=browser.meshes)
        return Result({"video": video}, [f"Video: {video}"])
    first, second = load_any_run(run), load_any_run(other) if other else None
    if not html:
        replay(first, speed or 1.0, web, second, browser.meshes)
        return Result({})
    if html.suffix.lower() != ".html":
        raise InputError(f"--html must name a file that ends in .html; got {html}.")
    if speed:
        raise InputError(
            "--speed has no effect with --html, since the saved page has its own speed control. Leave out --speed."
        )
    refuse_overwrite(html, force)
    save_replay(first, html, second, browser.meshes)
    return Result({"page": html}, [f"Page: {html}"])
