"""Recording the changes that watchers make to the gains during a run, and replaying such a record."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..common.errors import InputError
from .loop.control_loop import Loop
from .loop.experiment import GainChange


class GainChanges:
    """A helper that replays and records the changes of controller gains during a run of `loop`.

    It replays the changes in each arm's `Experiment.gain_changes`, which come from a stored run. It records every
    change, replayed or made by a callback, in `ControlledArm.gain_changes`. Making one raises `InputError` if changes
    are to be replayed on a real arm.
    """

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._pending = {arm: list(arm.experiment.gain_changes) for arm in loop.arms}
        if any(changes and arm.backend.real_time for arm, changes in self._pending.items()):
            raise InputError(
                "The stored run cannot be repeated on a real arm, because its gains were changed while it ran. A "
                "real arm only gets gains that are rehearsed (tried in simulation) first. Repeat the run in "
                "simulation instead."
            )

    @contextmanager
    def around_watchers(self) -> Iterator[None]:
        """Return a context manager that replays and records changes of gains, to wrap the calls of the run's callbacks.

        On entry, it applies each change that is scheduled in `Experiment.gain_changes` and is now due. The callbacks
        (`watchers`) may then change gains too. On exit, it appends the new gains to `ControlledArm.gain_changes`, for
        each arm that is still running and whose gains were replaced.
        """
        before = {arm: arm.controller.gains for arm in self._loop.arms}
        for arm, changes in self._pending.items():
            while changes and changes[0].tick <= arm.count:
                arm.controller.gains = type(before[arm]).parse(changes.pop(0).gains, "The changed gains")
        yield
        for arm, gains in before.items():
            if arm.controller.gains is not gains and not arm.finished:
                arm.gain_changes.append(GainChange(tick=arm.count, gains=arm.controller.gains.model_dump(mode="json")))

    @contextmanager
    def around_batch(self) -> Iterator[None]:
        """Return a context manager in which `Loop.advance` stops at the tick of the next scheduled change of gains.

        It lowers `Loop.batch`, the number of ticks that `advance` runs, on entry, and restores that number on exit.
        """
        batch = self._loop.batch
        until_due = [changes[0].tick - arm.count for arm, changes in self._pending.items() if changes]
        self._loop.batch = min([batch, *until_due])
        yield
        self._loop.batch = batch
