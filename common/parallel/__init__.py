"""Using several cores: a `pool` or a `cluster` of workers for many jobs, and a `standby` process for one run."""

from .cluster import open_workers
from .pool import parallel_map, start_workers, usable_cores

__all__ = ["open_workers", "parallel_map", "start_workers", "usable_cores"]
