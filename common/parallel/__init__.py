"""Using several cores: a `pool` of workers for many jobs, and a `standby` process that shortens a single run."""

from .pool import parallel_map, start_workers, usable_cores

__all__ = ["parallel_map", "start_workers", "usable_cores"]
