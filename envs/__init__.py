"""Gymnasium environments for tracking a path, and for manipulation tasks with goals.

Importing this package registers `psmlab/Track-v0` (`TrackEnv`, and `VectorTrackEnv` for `gymnasium.make_vec`), and four
`GoalEnv` environments: `psmlab/Reach-v0`, `psmlab/NeedlePick-v0`, `psmlab/PegTransfer-v0` and `psmlab/Handover-v0`.
Make one with `gymnasium.make("psmlab.envs:psmlab/PegTransfer-v0")`. To write a task of your own, subclass `GoalTask`.

All need the `gym` extra. The tasks with goals also need the `mujoco` extra. `record_demonstrations` and
`export_demonstrations` write LeRobot datasets, and need the `lerobot` extra.
"""

from ..common.extras import require

_register = require("gymnasium", "gym").register

from .demonstrations.dataset import DatasetSummary  # noqa: E402
from .demonstrations.from_oracle import record_demonstrations  # noqa: E402
from .demonstrations.from_runs import export_demonstrations  # noqa: E402
from .goals.env import ExposeComputeReward, GoalEnv  # noqa: E402
from .goals.task import GoalTask, Setup, TaskState, toward  # noqa: E402
from .goals.tasks import HandoverTask, NeedlePickTask, PegTransferTask, ReachTask  # noqa: E402
from .task import TrackingTask  # noqa: E402
from .track import TrackEnv, VectorTrackEnv  # noqa: E402

_register("psmlab/Track-v0", "psmlab.envs.track:TrackEnv", vector_entry_point="psmlab.envs.track:VectorTrackEnv")
for _task, _steps in ((ReachTask, 30), (NeedlePickTask, 50), (PegTransferTask, 70), (HandoverTask, 120)):
    _register(
        f"psmlab/{_task.__name__.removesuffix('Task')}-v0",
        "psmlab.envs:GoalEnv",
        max_episode_steps=_steps,
        kwargs={"task": _task.__name__},
        additional_wrappers=(ExposeComputeReward.wrapper_spec(),),
    )

__all__ = [
    "DatasetSummary",
    "GoalEnv",
    "GoalTask",
    "HandoverTask",
    "NeedlePickTask",
    "PegTransferTask",
    "ReachTask",
    "Setup",
    "TaskState",
    "TrackEnv",
    "TrackingTask",
    "VectorTrackEnv",
    "export_demonstrations",
    "record_demonstrations",
    "toward",
]  # fmt: skip
