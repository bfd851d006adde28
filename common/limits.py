"""Limits on the size of the files and runs that psmlab accepts.

Each size limit is well above what an hour at 1 kHz needs, and is checked before any work starts.
"""

from .errors import InputError

MAX_FILE_BYTES = 4 * 2**30
"""The size of the largest data file that psmlab reads, in bytes."""
MAX_SETTINGS_BYTES = 64 * 2**20
"""The size of the largest settings file, such as a TOML or YAML file, in bytes."""
MAX_SUMMARY_BYTES = 2**30
"""The largest size that psmlab accepts for a stored run's summary file, `run.json`, in bytes.

The limit is high because that file holds the triangles of every mesh in the simulated surroundings.
"""
MAX_NESTING = 16
"""The most levels of nested tables or lists that psmlab accepts in a TOML or YAML settings file.

In TOML it limits both the depth of the brackets and the number of parts in a dotted key such as `a.b.c`.
"""
MAX_KEYS = 100_000
"""The largest total number of keys and tables that psmlab accepts in a settings file, such as a TOML file."""
MAX_EXPANSION = 50
"""The largest ratio of unpacked size to size on disk that psmlab accepts for a compressed file.

A file that unpacks to at most `ALWAYS_UNPACKED_BYTES` is accepted whatever its ratio.
"""
ALWAYS_UNPACKED_BYTES = 128 * 2**20
"""The unpacked size, in bytes, up to which a compressed file is accepted whatever its compression ratio."""
MAX_SAMPLES = 10_000_000
"""The largest number of samples (points in time) that psmlab accepts in a trajectory or a recording of an arm."""
MAX_DURATION = 4 * 3600.0
"""The longest duration that psmlab accepts for a motion, in seconds."""
MIN_RATE = 10.0
"""The lowest control rate (commands per second) that psmlab accepts, in Hz."""
MAX_RATE = 20_000.0
"""The highest control rate (commands per second) that psmlab accepts, in Hz."""


def check_control_rate(rate: float) -> None:
    """Raise `InputError` unless the control `rate`, in Hz, is between `MIN_RATE` and `MAX_RATE`."""
    if not hasattr(rate, "__float__"):
        raise InputError(f"control_rate must be a number, in Hz; got {rate!r}.")
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(f"The control rate must be from {MIN_RATE:g} to {MAX_RATE:g} Hz; got {rate:g}.")


def check_samples(count: float, what: str) -> None:
    """Raise `InputError` if `count` exceeds `MAX_SAMPLES`. `what` names the data at the start of the message."""
    if count > MAX_SAMPLES:
        raise InputError(
            f"{what} has {count:,.0f} samples; the limit is {MAX_SAMPLES:,}. Use a shorter duration, or "
            "fewer samples per second."
        )
