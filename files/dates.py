"""Converting dates and times of day, in any usual format, to seconds.

No motion lasts a day, so a date serves only to show that midnight has passed. It therefore does not matter whether its
day or its month comes first.
"""

import re
from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array

_DAY = 86_400.0
"""The length of a day, in seconds."""
_TIME_SUFFIX = (
    r"(?P<part>[.,:_]\d+)?\s*(?P<half>[ap]m)?\s*(z|utc|gmt|[a-z]{1,3}[sd]?t)?\s*(?P<zone>[-+]\d\d:?\d\d)?(\s\d{4})?"
)
"""The regular expression for what may follow the hours, minutes and whole seconds in a timestamp.

In order, and each optional: a fraction of a second, am or pm, a time zone's name, a UTC offset and a year.
"""
_DATE_PATTERNS = [
    re.compile(start + _TIME_SUFFIX, re.IGNORECASE | re.ASCII)
    for start in (
        r"(?P<date>.{0,40}?)(?<![\d:])(?P<h>\d\d?):(?P<m>\d\d):(?P<s>\d\d)",
        r"(?P<date>\d{4}([-_.]?)\d\d\2\d\d)[-_. t](?P<h>\d\d)[-_.]?(?P<m>\d\d)[-_.]?(?P<s>\d\d)",
    )
]
"""The regular expressions for the two forms of timestamp that psmlab reads.

The first matches a time with colons, such as 12:00:00, which may follow a date in any format. The second matches a
compact date and time, such as 20240131_120000.
"""


def is_date(cell: str) -> bool:
    """Return whether `cell`, the text of one cell of a data table, is a time of day, with or without a date."""
    return any(pattern.fullmatch(cell) for pattern in _DATE_PATTERNS)


def dates_to_seconds(cells: Sequence[str]) -> Array | None:
    """Convert the timestamps in `cells`, such as "12:00:00", to seconds since the midnight before the first one.

    Return None if any of the texts has no time of day, or if the times are all the same.
    """
    times = []
    dates = []
    for cell in cells:
        if not (match := _DATE_PATTERNS[0].fullmatch(cell) or _DATE_PATTERNS[1].fullmatch(cell)):
            return None
        hour = int(match["h"])
        zone = (match["zone"] or "+0000").replace(":", "")
        if match["half"]:
            hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
        minutes = 60 * hour + int(match["m"]) - int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:]))
        fraction = (match["part"] or ".0")[1:]
        times.append(60 * minutes + int(match["s"]) + float(f"0.{fraction}"))
        dates.append(match["date"])
    steps = np.diff(times)
    past_midnight = (np.array(dates[1:]) != np.array(dates[:-1])) | (steps < -_DAY / 2)
    steps += _DAY * past_midnight
    if not steps.any():
        return None
    return times[0] + _spread_over_seconds(np.r_[0.0, steps.cumsum()].round(9))


def _spread_over_seconds(t: Array) -> Array:
    """Return evenly spaced sample times, in seconds, if the times `t` were rounded to whole seconds.

    That is taken to be the case if all of `t` are whole numbers, and several samples share each value. Such times show
    only the average sampling rate, so the result starts at zero and advances at that rate. In any other case `t` is
    returned unchanged.
    """
    ticks = np.flatnonzero(np.diff(t)) + 1
    if (t % 1).any() or not 2 <= len(ticks) < len(t) / 2:
        return t
    return np.asarray(np.arange(len(t)) * np.ptp(t[ticks]) / np.ptp(ticks))
