"""The success rates of a task over the runs of a comparison, with confidence intervals."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

INTERVAL_NOTE = (
    "Each interval is a 95% Wilson score interval, widened where failures cluster within runs. It estimates the "
    "success rate over other random seeds of this simulation, with the same arm and cable-drive error. "
    "It says nothing of a real arm."
)
"""The text above the table of success rates, which says what the confidence intervals cover."""
_GROUP_KEYS = ("scenario", "controller", "arm")
"""The columns of a comparison's table that must be equal for runs to be pooled into one success rate."""


def success_interval(succeeded: Sequence[int], attempted: Sequence[int]) -> tuple[float, float]:
    """Return the 95% Wilson score interval of a success rate, as two fractions from 0 to 1.

    Objects in the same run may tend to fail together, so they are not independent trials. The number of trials is
    therefore divided by Kish's design effect, which widens the interval.

    Args:
        succeeded: The number of objects that reached their goals in each run.
        attempted: The number of objects that had goals in each run.
    """
    successes, trials = np.array(succeeded), np.array(attempted)
    count = float(trials.sum())
    rate = successes.sum() / trials.sum()
    z = NormalDist().inv_cdf(0.975)
    if len(trials) > 1 and 0 < rate < 1:
        variance = len(trials) / (len(trials) - 1) * ((successes - rate * trials) ** 2).sum() / count**2
        count = float(np.clip(rate * (1 - rate) / max(variance, 1e-12), len(trials), count))
    middle = rate + z**2 / (2 * count)
    half = z * np.sqrt(rate * (1 - rate) / count + (z / (2 * count)) ** 2)
    low, high = (np.array([middle - half, middle + half]) / (1 + z**2 / count)).round(12).tolist()
    return low + 0.0, high  # adding zero turns -0.0 into 0.0


def success_rates(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the success rate of each combination of scenario, controller and arm, from a comparison's table `rows`.

    An object succeeds if it ends at its goal pose. Rows of runs in which no object had a goal are ignored.

    Each returned dict has the names `scenario`, `controller` and `arm`, and the number of `runs`. `attempted` and
    `succeeded` count objects. `rate` is the fraction that succeeded, `interval` is its 95% confidence interval, and
    `failures` counts the failed objects by cause.
    """
    groups: defaultdict[tuple[str, ...], list[dict[str, Any]]] = defaultdict(list)
    rates = []
    for row in rows:
        if "attempted" in row:
            groups[tuple(row[name] for name in _GROUP_KEYS)].append(row)
    for names, runs in groups.items():
        successes, trials = ([run[key] for run in runs] for key in ("succeeded", "attempted"))
        causes = Counter(cause for run in runs for cause in run["failures"].split("; ") if cause)
        counts = {
            "runs": len(runs),
            "attempted": sum(trials),
            "succeeded": sum(successes),
            "rate": sum(successes) / sum(trials),
        }
        details = {"interval": success_interval(successes, trials), "failures": dict(causes.most_common())}
        rates.append(dict(zip(_GROUP_KEYS, names, strict=True)) | counts | details)
    return rates


def rates_table(rates: Sequence[dict[str, Any]]) -> list[list[object]]:
    """Return the results of `success_rates` as a table with a header row, or an empty list if there are none."""
    rows: list[list[object]] = [
        [
            *(rate[name] for name in (*_GROUP_KEYS, "runs")),
            f"{rate['succeeded']} of {rate['attempted']}",
            f"{100 * rate['rate']:.1f}",
            " to ".join(f"{100 * end:.1f}" for end in rate["interval"]),
            ", ".join(f"{cause}: {count}" for cause, count in rate["failures"].items()),
        ]
        for rate in rates
    ]
    if not rows:
        return []
    return [[*map(str.capitalize, _GROUP_KEYS), "Runs", "Succeeded", "Rate (%)", "95% interval", "Failures"], *rows]
