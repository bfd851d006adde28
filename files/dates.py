"""Dates and times of day, in any usual spelling, as seconds.

No motion lasts a day, so a date only tells that midnight has passed. Whether its day or its month comes first does not
matter.
"""

import re
from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array

_DAY = 86_400.0
_END = r"(?P<part>[.,:_]\d+)?\s*(?P<half>[ap]m)?\s*(z|utc|gmt|[a-z]{1,3}[sd]?t)?\s*(?P<zone>[-+]\d\d:?\d\d)?(\s\d{4})?"
_SPELLINGS = [
    re.compile(start + _END, re.IGNORECASE | re.ASCII)
    for start in (
        r"(?P<date>.{0,40}?)(?<![\d:])(?P<h>\d\d?):(?P<m>\d\d):(?P<s>\d\d)",
        r"(?P<date>\d{4}([-_.]?)\d\d\2\d\d)[-_. t](?P<h>\d\d)[-_.]?(?P<m>\d\d)[-_.]?(?P<s>\d\d)",
    )
]


def is_date(cell: str) -> bool:
    return any(spelling.fullmatch(cell) for spelling in _SPELLINGS)


def seconds_of(cells: Sequence[str]) -> Array | None:
    """From the first one's midnight; or None unless each cell has a time of day, and they are not all the same."""
    times, dates = [], []
    for cell in cells:
        if not (found := _SPELLINGS[0].fullmatch(cell) or _SPELLINGS[1].fullmatch(cell)):
            return None
        hour, zone = int(found["h"]), (found["zone"] or "+0000").replace(":", "")
        if found["half"]:
            hour = hour % 12 + 12 * (found["half"].lower() == "pm")
        minutes = 60 * hour + int(found["m"]) - int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:]))
        times.append(60 * minutes + int(found["s"]) + float(f"0.{(found['part'] or '.0')[1:]}"))
        dates.append(found["date"])
    steps = np.diff(times)
    steps += _DAY * ((np.array(dates[1:]) != np.array(dates[:-1])) | (steps < -_DAY / 2))
    return times[0] + _spread_over_seconds(np.r_[0.0, steps.cumsum()].round(9)) if steps.any() else None


def _spread_over_seconds(t: Array) -> Array:
    """A clock of whole seconds tells only the rate."""
    ticks = np.flatnonzero(np.diff(t)) + 1
    if (t % 1).any() or not 2 <= len(ticks) < len(t) / 2:
        return t
    return np.asarray(np.arange(len(t)) * np.ptp(t[ticks]) / np.ptp(ticks))
