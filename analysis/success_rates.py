"""How often a task succeeds, over the runs of a comparison."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

COVERS = (
    "Each interval is Wilson's, at 95%, and is widened where failures come together in a run. It covers other seeds "
    "of this simulation, with this arm and these cables. It says nothing of a real arm."
)
_NAMES = ("scenario", "controller", "arm")


def success_interval(succeeded: Sequence[int], attempted: Sequence[int]) -> tuple[float, float]:
    """From the counts of each run. Failures that come together count as fewer trials, by Kish's design effect."""
    good, tried = np.array(succeeded), np.array(attempted)
    count, rate, z = float(tried.sum()), good.sum() / tried.sum(), NormalDist().inv_cdf(0.975)
    if len(tried) > 1 and 0 < rate < 1:
        variance = len(tried) / (len(tried) - 1) * ((good - rate * tried) ** 2).sum() / count**2
        count = float(np.clip(rate * (1 - rate) / max(variance, 1e-12), len(tried), count))
    middle, half = rate + z**2 / (2 * count), z * np.sqrt(rate * (1 - rate) / count + (z / (2 * count)) ** 2)
    low, high = (np.array([middle - half, middle + half]) / (1 + z**2 / count)).round(12).tolist()
    return low + 0.0, high


def success_rates(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """One for each scenario, controller and arm among these rows of a comparison, where objects had goals."""
    groups, rates = defaultdict[tuple[str, ...], list[dict[str, Any]]](list), []
    for row in rows:
        if "attempted" in row:
            groups[tuple(row[name] for name in _NAMES)].append(row)
    for names, runs in groups.items():
        good, tried = ([run[key] for run in runs] for key in ("succeeded", "attempted"))
        causes = Counter(cause for run in runs for cause in run["failures"].split("; ") if cause)
        counts = {"runs": len(runs), "attempted": sum(tried), "succeeded": sum(good), "rate": sum(good) / sum(tried)}
        found = {"interval": success_interval(good, tried), "failures": dict(causes.most_common())}
        rates.append(dict(zip(_NAMES, names, strict=True)) | counts | found)
    return rates


def rates_table(rates: Sequence[dict[str, Any]]) -> list[list[object]]:
    rows: list[list[object]] = [
        [
            *(rate[name] for name in (*_NAMES, "runs")),
            f"{rate['succeeded']} of {rate['attempted']}",
            f"{100 * rate['rate']:.1f}",
            " to ".join(f"{100 * end:.1f}" for end in rate["interval"]),
            ", ".join(f"{cause}: {count}" for cause, count in rate["failures"].items()),
        ]
        for rate in rates
    ]
    return rows and [[*map(str.capitalize, _NAMES), "Runs", "Succeeded", "Rate (%)", "95% interval", "Failures"], *rows]
