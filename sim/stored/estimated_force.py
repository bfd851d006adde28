"""Estimating the external force on the tool from the motors' currents, for a run's log."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...files.log_files import Log
from ...models.estimation.observer import MomentumObserver, Point
from .result import Run


def loaded_point(run: Run) -> Point:
    """Return where the run's external forces act: "tip" if its world has only pushes, and otherwise "fingertips"."""
    return "tip" if run.world.pushes and not run.world.tangible else "fingertips"


def add_estimated_force(run: Run, pieces: Iterable[Log]) -> Iterator[Log]:
    """Yield each of the log's consecutive chunks `pieces`, with `estimated_force` added if the run has a world.

    The estimate is (n, 3), in N in the base frame. The momentum observer knows only what the controller does: the model
    and the measurements.
    """
    observer = MomentumObserver(run.model, at=loaded_point(run)) if run.world else None
    for log in pieces:
        if observer and "estimated_force" not in log:
            signals = (np.nan_to_num(log[name], posinf=0.0, neginf=0.0) for name in ("t", "q", "dq", "effort"))
            log = log | {"estimated_force": observer.update(*signals)}
        yield log
