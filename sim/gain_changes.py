"""Recording the changes that watchers make to the gains during a run, and replaying such a record."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..common.errors import InputError
from .loop.control_loop import Loop
from .loop.experiment import GainChange


class GainChanges:
    """The keeper of the gain changes of a loop's arms.

    It applies the changes that each arm's experiment lists, and logs every change in the arm's own `gain_changes`. It
    refuses listed changes on a real arm.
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
        """Apply the gain changes that are due, let the block call the watchers, and then log any gains that changed."""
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
        """Shorten the loop's batch of ticks within the block, so that it ends where the next gain change is due."""
        batch = self._loop.batch
        until_due = [changes[0].tick - arm.count for arm, changes in self._pending.items() if changes]
        self._loop.batch = min([batch, *until_due])
        yield
        self._loop.batch = batch
