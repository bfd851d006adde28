"""The force at the tip, as the motors' currents tell it."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...files.log_files import Log
from ...models.estimation.observer import MomentumObserver, Point
from .result import Run


def loaded_point(run: Run) -> Point:
    """Pushes act on the tip, and all else on the fingertips."""
    return "tip" if run.world.pushes and not run.world.tangible else "fingertips"


def adding_estimated_force(run: Run, pieces: Iterable[Log]) -> Iterator[Log]:
    """In a run that has a world. The observer knows only what the controller does: the model and the measurements."""
    observer = MomentumObserver(run.model, at=loaded_point(run)) if run.world else None
    for log in pieces:
        if observer and "estimated_force" not in log:
            signals = (np.nan_to_num(log[name], posinf=0.0, neginf=0.0) for name in ("t", "q", "dq", "effort"))
            log = log | {"estimated_force": observer.update(*signals)}
        yield log
