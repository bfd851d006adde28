"""Converting values to the types that strict JSON can hold."""

import math
from pathlib import Path
from typing import Any

import numpy as np


def to_json_value(value: Any) -> Any:
    """Return `value` in a form that strict JSON can hold, converting nested values too.

    Arrays and tuples become lists, NumPy scalars become Python's, paths become text, and NaN and infinity become None.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: to_json_value(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_value(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
