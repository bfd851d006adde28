"""The `psmlab record` command, which records demonstrations of a task's oracle."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError
from .datasets import CameraOptions, dataset_result, require_extra
from .options import PoolOptions, parse_assignments
from .output import Result, progress_bar


def main(
    task: Annotated[
        str,
        Argument(
            help="The task whose oracle (its scripted expert) is recorded: Reach-v0, NeedlePick-v0, PegTransfer-v0, "
            "Handover-v0, or a GoalTask of your own as file.py:Class."
        ),
    ],
    *,
    out: Annotated[Path, Option(help="The dataset's folder. If it has fewer episodes, it is continued.")],
    episodes: Annotated[int, Option(min=1, max=1_000_000, help="The number of episodes in the dataset.")] = 50,
    seed: Annotated[int, Option(min=0, help="The first episode's seed. Each later episode has the next seed.")] = 0,
    steps: Annotated[
        int | None,
        Option(min=1, help="The most actions of 0.1 s in an episode. By default the built-in task's own limit."),
    ] = None,
    set: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="An argument of the environment, such as rotation_axes=3, cables=berkeley or arm=my_arm.toml. "
            "Repeatable.",
        ),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace the dataset in --out, instead of continuing it.")] = False,
    cameras: CameraOptions,
    pool: PoolOptions,
) -> Result:
    """Record demonstrations of a task, as a LeRobot dataset.

    Each episode is the task's oracle with another seed, and has the cameras' videos, the robot's state and the actions.
    If the command is stopped, give it again to go on. To make a dataset of stored runs, use `psmlab export --lerobot`.

    Example: psmlab record PegTransfer-v0 --episodes 50 --out pegs
    """
    require_extra()
    from ..envs import record_demonstrations

    settings = cameras.settings() | parse_assignments(set)
    own: dict[str, Any] = {
        "task": task,
        "folder": out,
        "episodes": episodes,
        "seed": seed,
        "steps": steps,
        "force": force,
    }
    with progress_bar(f"{episodes} episodes") as update:
        own |= {"workers": pool.workers, "cluster": pool.cluster, "progress": update}
        if clash := own.keys() & settings.keys():
            raise InputError(f"'{clash.pop()}' is not an argument of the environment, so it does not go with --set.")
        summary = record_demonstrations(**own, **settings)
    return dataset_result(summary, out)
