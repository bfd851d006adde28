"""Rendering a run as an MP4 or GIF video, with no display."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import Image

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.extras import require
from ..common.ffmpeg import mp4_writer
from ..common.parallel import parallel_map
from ..files.atomic import atomic_replace, refuse_overwrite
from ..models import Arm
from ..scenarios import Endoscope, World
from ..sim.scene.camera import Camera
from ..sim.stored.result import Run
from ..sim.stored.scene_run import SceneRun, without_masters
from ..sim.stored.true_tip import add_true_tip, path_of_tip
from .bullet.stills import StillRenderer
from .frames import drawn_joints, endoscope_joints, extra_caption, joints_at, loose_object_poses, object_poses
from .layout import Layout, subsample
from .scene_context import SceneContext

DEFAULT_MAX_SECONDS = 12.0
"""The longest that a video lasts if no speed is given, in seconds. A longer run is sped up to fit."""
_FRAME_RATE = {".gif": 12.5, ".mp4": 25.0}
"""The frames in each second of video, by the file's suffix."""
_MAX_FRAMES = {".gif": 1500, ".mp4": 50_000}
"""The most frames that a video may have, by the file's suffix."""


@dataclass(frozen=True)
class _Clip:
    """A few consecutive frames of a video, with everything that a worker process needs to draw them."""

    arm: Arm
    reference: Array
    """The tip's reference path, as an (n, 3) array in m."""
    height: int
    """The picture's height, in pixels."""
    frames: list[tuple[Array, list[Array], str, tuple[tuple[str, Array], ...], tuple[Array, ...], Array | None]]
    """The arguments of `StillRenderer.take` for each image of this stretch of video.

    They are the arm's joint positions, the tip's past positions, the caption, the objects' poses, the other arms' joint
    positions and the endoscope's joint positions.
    """
    world: World
    motion: Array
    """Samples of the joint positions from the whole run, as an (n, 7) array, from which the camera is placed.

    Every clip of a video gets the same samples, so the camera does not jump between clips.

    A clip is a few consecutive images of a video, which one worker process draws.
    """
    context: SceneContext
    """The other arms and the endoscope of a scene."""
    meshes: Path | None
    """The copy of jhu-dvrk/dvrk_model whose CAD meshes draw the arms, or None."""


def check_video_path(path: Path, force: bool) -> None:
    """Raise `InputError` if a video cannot be written to `path`.

    The suffix must be .mp4 or .gif. An MP4 needs psmlab's optional `video` dependencies. An existing file is refused
    unless `force` is true.
    """
    if path.suffix.lower() not in _FRAME_RATE:
        raise InputError(f"--video must end in .mp4 or .gif; got {path}. Give a file name such as run.mp4.")
    if path.suffix.lower() == ".mp4":
        require("imageio_ffmpeg", "video")
    refuse_overwrite(path, force)


def write_video(
    run: Run | SceneRun,
    path: Path,
    speed: float | None = None,
    height: int = 400,
    progress: Callable[[float], None] = lambda _: None,
    endoscope: bool = False,
    meshes: str | Path | None = None,
) -> None:
    """Write a video of a run, which shows the whole arm beside a close-up, or the view through the endoscope.

    Args:
        run: The run, of one arm or of a scene.
        path: The .mp4 or .gif file to write. An existing file is replaced.
        speed: The pace, as a multiple of real time. By default it is 1, or more if the video would otherwise be longer
            than `DEFAULT_MAX_SECONDS`.
        height: The picture's height, in pixels.
        progress: A function that is called with the fraction that is done, from 0 to 1.
        endoscope: Whether to look through the endoscope. If the run had no endoscope, one is added that looks at the
            middle of the fingertips' path.
        meshes: The folder of your copy of jhu-dvrk/dvrk_model, to draw the arms with its CAD meshes.

    Raises:
        InputError: The suffix is unknown, the `video` extra is missing for an MP4, there would be too many frames,
            or `endoscope` is set for an MTM.
        OSError: The file cannot be written.
    """
    check_video_path(path, force=True)
    run = without_masters(run)
    context = SceneContext.of(run)
    run, *neighbours = run.runs.values()
    if endoscope:
        run.arm.parameters.required_instrument("A video through the endoscope")
    log = next(add_true_tip(run, [run.log]))
    suffix = path.suffix.lower()
    speed = speed or max(1.0, log["t"][-1] / DEFAULT_MAX_SECONDS)
    count = round(log["t"][-1] / speed * _FRAME_RATE[suffix]) + 1
    if count > _MAX_FRAMES[suffix]:
        raise InputError(
            f"The video would have {count:,} frames, and the limit for {suffix} is {_MAX_FRAMES[suffix]:,} frames. "
            "Raise --speed to make the video shorter."
        )
    stride = len(log["t"]) // 2000 + 1
    frames = []
    for k in np.searchsorted(log["t"], np.linspace(0, log["t"][-1], count)):
        error = 1e3 * np.linalg.norm(log["tip"][k] - log["tip_ref"][k])
        caption = (
            f"t = {log['t'][k]:.1f} s  ({speed:.2g}x)     tip error {error:.3f} mm{extra_caption(run.model, log, k)}"
        )
        trails = [log[name][: k + 1 : stride] for name in ("tip", "true_tip") if name in log]
        others = joints_at(neighbours, log["t"][k])
        frames.append(
            (drawn_joints(run.arm, log, k), trails, caption, object_poses(log, k), others, endoscope_joints(log, k))
        )
    reference = path_of_tip(run.model, log, slice(None, None, stride))
    motion = subsample(log["q"], 60)
    if endoscope and not context.endoscope:
        fingertips = run.arm.fingertips(np.nan_to_num(motion))
        middle = (fingertips.min(axis=0) + fingertips.max(axis=0)) / 2
        context = context._replace(endoscope=Endoscope.looking_at(middle))
    folder = Layout(run.arm, scene_context=context).with_meshes(meshes).meshes
    clips = [
        _Clip(run.arm, reference, height, frames[k : k + 15], run.world, motion, context, folder)
        for k in range(0, count, 15)
    ]

    def images() -> Iterator[Image.Image]:
        for done, clip in enumerate(parallel_map(_through_the_endoscope if endoscope else _render, clips), 1):
            yield from clip
            progress(done / len(clips))

    write = _write_gif if suffix == ".gif" else _write_mp4
    with atomic_replace(path) as draft:
        write(images(), draft, _FRAME_RATE[suffix])


def _render(clip: _Clip) -> list[Image.Image]:
    """Return the images of `clip`, drawn by PyBullet. Each shows the whole arm beside a close-up.

    A clip is a few consecutive images of a video, which one worker process draws.
    """
    with closing(
        StillRenderer(clip.arm, clip.world, clip.motion, clip.reference, clip.height, clip.context, clip.meshes)
    ) as stills:
        return [stills.take(*frame) for frame in clip.frames]


def _through_the_endoscope(clip: _Clip) -> list[Image.Image]:
    """Return the images of `clip` as the left camera of the stereo endoscope sees them.

    A clip is a few consecutive images of a video, which one worker process draws.
    """
    scope = clip.context.endoscope
    arms = [(clip.arm, np.eye(4)), *clip.context.neighbours]
    assert scope
    scope = scope.replace(height=clip.height, width=2 * round(clip.height * scope.width / scope.height / 2))
    with closing(Camera(dict(zip(clip.context.names, arms, strict=True)), clip.world, scope, clip.meshes)) as camera:
        images = []
        for q, _, _, objects, others, scope_q in clip.frames:
            poses = loose_object_poses(clip.world, objects)
            picture = camera.picture([q, *others], poses, np.array(scope.joints if scope_q is None else scope_q))
            images.append(Image.fromarray(picture))
        return images


def _write_gif(images: Iterator[Image.Image], path: Path, rate: float) -> None:
    """Write the images as a looping GIF, with `rate` frames a second.

    All frames share one palette, so that still parts do not flicker. It comes from the last frame, which has the whole
    trail.
    """
    frames = list(images)
    palette = frames[-1].quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=1000 / rate, loop=0, optimize=True)


def _write_mp4(images: Iterator[Image.Image], path: Path, rate: float) -> None:
    """Write the images as an H.264 video with `rate` frames a second, and raise `OSError` if ffmpeg fails."""
    first = next(images)
    with mp4_writer(path, first.size, rate) as write:
        for image in chain([first], images):
            write(image.tobytes())
