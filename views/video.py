"""A run as a video, with no display."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.extras import require
from ..common.parallel import on_cores
from ..files.atomic import refuse_overwrite, replacing
from ..models import Arm
from ..scenarios import World
from ..sim.stored.result import Run
from ..sim.stored.true_tip import adding_true_tip, path_of_tip
from .bullet.stills import Stills
from .frames import drawn_joints, further_words, object_poses
from .layout import spread

USUAL_LENGTH = 12.0
"""Seconds. A longer run is sped up to this, unless a speed is given."""
_FRAME_RATE = {".gif": 12.5, ".mp4": 25.0}
_MOST_FRAMES = {".gif": 1500, ".mp4": 50_000}


@dataclass(frozen=True)
class _Shot:
    """Some frames, with all that another process needs to draw them."""

    arm: Arm
    reference: Array
    height: int
    frames: list[tuple[Array, list[Array], str, tuple[tuple[str, Array], ...]]]
    """Joints, trails, caption and objects."""
    world: World
    motion: Array


def check_video_path(path: Path, force: bool) -> None:
    if path.suffix.lower() not in _FRAME_RATE:
        raise InputError(f"--video must end in .mp4 or .gif; got {path}.")
    if path.suffix.lower() == ".mp4":
        require("imageio_ffmpeg", "video")
    refuse_overwrite(path, force)


def write_video(
    run: Run,
    path: Path,
    speed: float | None = None,
    height: int = 400,
    progress: Callable[[float], None] = lambda _: None,
) -> None:
    check_video_path(path, force=True)
    log, kind = next(adding_true_tip(run, [run.log])), path.suffix.lower()
    speed = speed or max(1.0, log["t"][-1] / USUAL_LENGTH)
    count = round(log["t"][-1] / speed * _FRAME_RATE[kind]) + 1
    if count > _MOST_FRAMES[kind]:
        raise InputError(
            f"That is {count:,} frames, and the limit for {kind} is {_MOST_FRAMES[kind]:,}. Raise --speed."
        )
    stride, frames = len(log["t"]) // 2000 + 1, []
    for k in np.searchsorted(log["t"], np.linspace(0, log["t"][-1], count)):
        error = 1e3 * np.linalg.norm(log["tip"][k] - log["tip_ref"][k])
        caption = (
            f"t = {log['t'][k]:.1f} s  ({speed:.2g}x)     tip error {error:.3f} mm{further_words(run.model, log, k)}"
        )
        trails = [log[name][: k + 1 : stride] for name in ("tip", "true_tip") if name in log]
        frames.append((drawn_joints(run.arm, log, k), trails, caption, object_poses(log, k)))
    reference = path_of_tip(run.model, log, slice(None, None, stride))
    motion = spread(log["q"], 60)
    shots = [_Shot(run.arm, reference, height, frames[k : k + 15], run.world, motion) for k in range(0, count, 15)]

    def images() -> Iterator[Image.Image]:
        for done, shot in enumerate(on_cores(_render, shots), 1):
            yield from shot
            progress(done / len(shots))

    with replacing(path) as draft:
        (_write_gif if kind == ".gif" else _write_mp4)(images(), draft, _FRAME_RATE[kind])


def _render(shot: _Shot) -> list[Image.Image]:
    with closing(Stills(shot.arm, shot.world, shot.motion, shot.reference, shot.height)) as stills:
        return [stills.take(*frame) for frame in shot.frames]


def _write_gif(images: Iterator[Image.Image], path: Path, rate: float) -> None:
    """One palette, from the last frame, which has the whole trail: so that still parts do not flicker."""
    frames = list(images)
    palette = frames[-1].quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=1000 / rate, loop=0, optimize=True)


def _write_mp4(images: Iterator[Image.Image], path: Path, rate: float) -> None:
    first = next(images)
    writer = require("imageio_ffmpeg", "video").write_frames(
        str(path), first.size, fps=rate, quality=7, macro_block_size=2
    )
    writer.send(None)
    try:
        writer.send(first.tobytes())
        for image in images:
            writer.send(image.tobytes())
    finally:
        writer.close()
