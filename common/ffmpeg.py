"""Writing an H.264 video one picture at a time, through ffmpeg."""

import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from .extras import require


@contextmanager
def mp4_writer(
    path: Path, size: tuple[int, int], rate: float, options: Sequence[str] = ()
) -> Iterator[Callable[[bytes], None]]:
    """Yield a function that adds a picture, given as the bytes of its RGB pixels, to the video at `path`.

    `size` is the pictures' width and height, each of which is padded to an even number. `rate` is the number of frames
    in each second, and `options` are further arguments for ffmpeg's encoder.

    Raises:
        OSError: ffmpeg failed, as on a full disk. The writer of imageio-ffmpeg is not used, as it would not notice
            that.
    """
    command = [require("imageio_ffmpeg", "video").get_ffmpeg_exe(), "-y", "-loglevel", "error"]
    command += ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{size[0]}x{size[1]}", "-r", f"{rate:g}", "-i", "-"]
    command += ["-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2", "-c:v", "libx264", "-pix_fmt", "yuv420p", "-crf", "15"]
    with TemporaryFile("w+", errors="replace") as errors:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": errors}
        ffmpeg = subprocess.Popen([*command, *options, str(path.absolute())], start_new_session=True, **pipes)

        def check() -> None:
            failed = ffmpeg.wait()
            errors.seek(0)
            if (complaint := errors.readline().strip()) or failed:
                raise OSError(
                    f"ffmpeg failed: {complaint.rpartition(': ')[2] or 'the disk may be full'}. The MP4 video was not "
                    "written. Check the free disk space"
                )

        def write(pixels: bytes) -> None:
            assert ffmpeg.stdin
            try:
                ffmpeg.stdin.write(pixels)
            except BrokenPipeError:
                check()  # ffmpeg has exited early, and its own message says why

        with suppress(BrokenPipeError), ffmpeg:
            yield write
        check()
