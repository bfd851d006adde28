"""The options and the output that the commands which write a LeRobot dataset share."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..common.errors import InputError
from ..common.extras import require
from .options import Workers, drop_unset, parse_assignments
from .output import Result

if TYPE_CHECKING:
    from ..envs import DatasetSummary


@dataclass(frozen=True)
class CameraOptions:
    """The options that say which pictures a dataset has."""

    camera: Annotated[
        list[str] | None,
        Option(
            help="A camera whose video the dataset gets: left, right, wrist (on the first arm's tool), or a name such "
            "as PSM2_wrist. Repeatable. By default `record` takes left, right and wrist; and `export` takes left, "
            "right and the wrist cameras of the run's scene."
        ),
    ] = None
    image_size: Annotated[
        str | None,
        Option(
            metavar="PIXELS",
            help="The size of every picture, as in 224 for a square or 320x240 for a width and a height. By default "
            "224 for `record`, and each camera's own size for `export`.",
        ),
    ] = None
    randomise_images: Annotated[
        bool,
        Option("--randomise-images", help="Give each episode its own lighting, textures, colours and camera poses."),
    ] = False
    set_endoscope: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="A setting of the endoscope, as under [endoscope] in a scene file, such as "
            "calibration=left.yaml,right.yaml. Repeatable.",
        ),
    ] = None
    set_wrist_camera: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="A setting of every wrist camera, such as field_of_view=100. Repeatable."),
    ] = None

    def settings(self) -> dict[str, Any]:
        """Return the options that the user gave, as arguments for `GoalEnv`."""
        size = re.fullmatch(r"([0-9]{1,9})(?:x([0-9]{1,9}))?", self.image_size or "")
        if self.image_size is not None and not size:
            raise InputError(f"--image-size takes pixels, as in 224 or 320x240; got '{self.image_size}'.")
        return drop_unset(
            cameras=[name.strip() for names in self.camera or () for name in names.split(",")] or None,
            image_size=size and (int(size[1]), int(size[2] or size[1])),
            randomise_images=self.randomise_images or None,
            endoscope_settings=parse_assignments(self.set_endoscope) or None,
            wrist_camera_settings=parse_assignments(self.set_wrist_camera) or None,
        )


@dataclass(frozen=True)
class LeRobotOptions:
    """The options of `psmlab export` that turn stored runs into a dataset."""

    lerobot: Annotated[
        bool,
        Option("--lerobot", help="Write the runs as a LeRobot dataset in the folder --out, with an episode for each."),
    ] = False
    instruction: Annotated[
        str | None, Option(help="The task in words, for every episode. By default it names the run's scenario.")
    ] = None
    fps: Annotated[int | None, Option(help="The dataset's frames in each second. By default 10.")] = None
    actions: Annotated[
        str | None,
        Option(
            help="What an action is: 'joints', the joint positions that are commanded at the next frame; or 'gripper', "
            "the move to them as an environment's action with three axes of rotation. By default 'joints'."
        ),
    ] = None
    workers: Workers = None

    def settings(self) -> dict[str, Any]:
        """Return the options that the user gave, as arguments for `export_demonstrations`."""
        return drop_unset(instruction=self.instruction, fps=self.fps, actions=self.actions, workers=self.workers)


def require_extra() -> None:
    """Raise `InputError` if the `lerobot` extra is missing, before an import names only a part of it."""
    for module in ("pyarrow", "gymnasium", "imageio_ffmpeg"):
        require(module, "lerobot")


def dataset_result(summary: "DatasetSummary", folder: Path) -> Result:
    """Return the result of a command that has written the dataset in `folder`."""
    lines = [f"Episodes: {summary.episodes:,}, with {summary.frames:,} frames. Failed: {len(summary.failed):,}."]
    if summary.failed:
        numbers = ", ".join(map(str, summary.failed[:20])) + (", ..." if len(summary.failed) > 20 else "")
        lines.append(f"The failed episodes are kept, and marked: {numbers}")
    if summary.resumed:
        lines.append(f"Episodes that were already there: {summary.resumed:,}.")
    return Result(summary._asdict() | {"folder": folder}, [*summary.notes, *lines, f"Dataset: {folder}"])
