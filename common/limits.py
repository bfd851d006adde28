"""How much psmlab takes on. Each limit is well above an hour at 1 kHz, and is checked before any work starts."""

from .errors import InputError

MAX_FILE_BYTES = 4 * 2**30
MAX_SETTINGS_BYTES = 64 * 2**20
MAX_SUMMARY_BYTES = 2**30
"""Of a run's run.json, which has the triangles of every mesh in its world."""
MAX_NESTING, MAX_KEYS = 16, 100_000
"""Of a settings file: its brackets, or the parts of a dotted key; and its keys and tables."""
MAX_EXPANSION, SMALL_BYTES = 50, 128 * 2**20
"""A compressed file may unpack to so many times its size, or to the second in any case."""
MAX_SAMPLES = 10_000_000
MAX_DURATION = 4 * 3600.0
MIN_RATE, MAX_RATE = 10.0, 20_000.0


def check_control_rate(rate: float) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(f"The control rate must be from {MIN_RATE:g} to {MAX_RATE:g} Hz; got {rate:g}.")


def check_samples(count: float, what: str) -> None:
    if count > MAX_SAMPLES:
        raise InputError(f"{what} has {count:,.0f} samples; the limit is {MAX_SAMPLES:,}.")
