from .options import Force, RunFolder, Speed, Video
from .output import Result, progress_bar


def main(run: RunFolder, *, video: Video = None, speed: Speed = None, force: Force = False) -> Result:
    """Play a run in a window with a time slider, or render it as a video.

    Example: psmlab replay runs/circle --video circle.gif
    """
    from ..sim import load_run
    from ..sim.gui import replay
    from ..sim.gui.video import check_video_path, write_video

    if not video:
        replay(load_run(run), speed or 1.0)
        return Result({})
    check_video_path(video, force)
    with progress_bar("Rendering") as update:
        write_video(load_run(run), video, speed, progress=update)
    return Result({"video": video}, [f"Video: {video}"])
