"""Numbers for people to read."""

import math


def short(value: object) -> str:
    """A number to three digits, in plain notation where that is readable; anything else as it is."""
    if isinstance(value, list | tuple):
        return ", ".join(f"({short(entry)})" if isinstance(entry, list | tuple) else short(entry) for entry in value)
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if not math.isfinite(value):
        return "-"
    return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
