"""Gymnasium environments: `gymnasium.make("psmlab.envs:psmlab/Track-v0")`, or `make_vec` for many plants at once."""

from ..common.extras import require

require("gymnasium", "gym").register(
    "psmlab/Track-v0", entry_point="psmlab.envs.track:TrackEnv", vector_entry_point="psmlab.envs.track:VectorTrackEnv"
)

from .task import TrackingTask  # noqa: E402
from .track import TrackEnv, VectorTrackEnv  # noqa: E402

__all__ = ["TrackEnv", "TrackingTask", "VectorTrackEnv"]
