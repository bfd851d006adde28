"""Estimating the external force on the tool from the motors' currents, for a run's log."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...files.log_files import Log
from ...models.estimation.observer import MomentumObserver, Point
from .result import Run


def loaded_point(run: Run) -> Point:
    """Return the name of the point on the tool at which the run's external force is taken to act.

    It is "tip" if the run's world has scripted forces (pushes) and nothing to touch. In every other case it is
    "fingertips".
    """
    return "tip" if run.world.pushes and not run.world.tangible else "fingertips"


def add_estimated_force(run: Run, pieces: Iterable[Log]) -> Iterator[Log]:
    """Yield each chunk of the run's log from `pieces`, with the signal `estimated_force` added.

    The signal is the (n, 3) external force on the tool, in N in the base frame. A momentum observer estimates it from
    only the controller's model of the arm and the measurements. Nothing is added if the run's world is empty, or if the
    chunk already has the signal.
    """
    observer = MomentumObserver(run.model, at=loaded_point(run)) if run.world else None
    for log in pieces:
        if observer and "estimated_force" not in log:
            signals = (np.nan_to_num(log[name], posinf=0.0, neginf=0.0) for name in ("t", "q", "dq", "effort"))
            log = log | {"estimated_force": observer.update(*signals)}
        yield log
