"""Formatting of numbers for people to read."""

import math


def format_short(value: object) -> str:
    """Format a value briefly, for a table or a message.

    A float gets three significant digits, or from 100 to 1e7 is rounded to a whole number. `None` and floats that are
    not finite become "-". The entries of a list or a tuple are joined by commas. Anything else goes through `str`.
    """
    if isinstance(value, list | tuple):
        return ", ".join(
            f"({format_short(entry)})" if isinstance(entry, list | tuple) else format_short(entry) for entry in value
        )
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if not math.isfinite(value):
        return "-"
    return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
