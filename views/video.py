"""A run as a video, with no display."""

import subprocess
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
from PIL import Image

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.extras import require
from ..common.parallel import on_cores
from ..files.atomic import refuse_overwrite, replacing
from ..models import Arm
from ..scenarios import Endoscope, World
from ..sim.scene.camera import Camera
from ..sim.stored.result import Run
from ..sim.stored.scene_run import SceneRun
from ..sim.stored.true_tip import adding_true_tip, path_of_tip
from .bullet.stills import Stills
from .company import Company
from .frames import drawn_joints, endoscope_joints, further_words, joints_at, object_poses, poses_in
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
    frames: list[tuple[Array, list[Array], str, tuple[tuple[str, Array], ...], tuple[Array, ...], Array | None]]
    """Joints, trails, caption, objects, the other arms' joints, and the endoscope's if it moves."""
    world: World
    motion: Array
    company: Company


def check_video_path(path: Path, force: bool) -> None:
    if path.suffix.lower() not in _FRAME_RATE:
        raise InputError(f"--video must end in .mp4 or .gif; got {path}.")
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
) -> None:
    """Of the whole arm beside a close-up; or through the `endoscope`. A run that had none gets one over its path."""
    check_video_path(path, force=True)
    company, (run, *neighbours) = Company.of(run), run.runs.values()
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
        others = joints_at(neighbours, log["t"][k])
        frames.append(
            (drawn_joints(run.arm, log, k), trails, caption, object_poses(log, k), others, endoscope_joints(log, k))
        )
    reference = path_of_tip(run.model, log, slice(None, None, stride))
    motion = spread(log["q"], 60)
    if endoscope and not company.endoscope:
        fingers = run.arm.fingertips(np.nan_to_num(motion))
        company = company._replace(endoscope=Endoscope.looking_at((fingers.min(axis=0) + fingers.max(axis=0)) / 2))
    shots = [
        _Shot(run.arm, reference, height, frames[k : k + 15], run.world, motion, company) for k in range(0, count, 15)
    ]

    def images() -> Iterator[Image.Image]:
        for done, shot in enumerate(on_cores(_through_the_endoscope if endoscope else _render, shots), 1):
            yield from shot
            progress(done / len(shots))

    with replacing(path) as draft:
        (_write_gif if kind == ".gif" else _write_mp4)(images(), draft, _FRAME_RATE[kind])


def _render(shot: _Shot) -> list[Image.Image]:
    with closing(Stills(shot.arm, shot.world, shot.motion, shot.reference, shot.height, shot.company)) as stills:
        return [stills.take(*frame) for frame in shot.frames]


def _through_the_endoscope(shot: _Shot) -> list[Image.Image]:
    scope, arms = shot.company.endoscope, [(shot.arm, np.eye(4)), *shot.company.neighbours]
    assert scope
    scope = scope.replace(height=shot.height, width=2 * round(shot.height * scope.width / scope.height / 2))
    with closing(Camera(dict(zip(shot.company.names, arms, strict=True)), shot.world, scope)) as camera:
        return [
            Image.fromarray(
                camera.picture(
                    [q, *others], poses_in(shot.world, objects), np.array(scope.joints if ecm is None else ecm)
                )
            )
            for q, _, _, objects, others, ecm in shot.frames
        ]


def _write_gif(images: Iterator[Image.Image], path: Path, rate: float) -> None:
    """One palette, from the last frame, which has the whole trail: so that still parts do not flicker."""
    frames = list(images)
    palette = frames[-1].quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=1000 / rate, loop=0, optimize=True)


def _write_mp4(images: Iterator[Image.Image], path: Path, rate: float) -> None:
    """Raises `OSError` if ffmpeg fails, as on a full disk. imageio-ffmpeg's own writer would not notice that."""
    first = next(images)
    command = [require("imageio_ffmpeg", "video").get_ffmpeg_exe(), "-y", "-loglevel", "error"]
    size = f"{first.width}x{first.height}"
    command += ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", size, "-r", f"{rate:g}", "-i", "-"]
    command += ["-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2", "-c:v", "libx264", "-pix_fmt", "yuv420p", "-crf", "15"]
    with TemporaryFile("w+", errors="replace") as errors:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": errors}
        ffmpeg = subprocess.Popen([*command, str(path.absolute())], start_new_session=True, **pipes)
        assert ffmpeg.stdin
        with suppress(BrokenPipeError), ffmpeg:  # its own message says why it has gone
            for image in chain([first], images):
                ffmpeg.stdin.write(image.tobytes())
        errors.seek(0)
        if (complaint := errors.readline().strip()) or ffmpeg.wait():
            raise OSError(f"ffmpeg failed: {complaint.rpartition(': ')[2] or 'the disk may be full'}")
