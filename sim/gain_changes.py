"""Gains that change during a run: a record of what watchers do to them, and the replay of such a record."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..common.errors import InputError
from .loop.experiment import GainChange
from .loop.ticks import Loop


class GainChanges:
    """Sees to the `gain_changes` of a loop's arms: those that their experiments ask for, and those that they log."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._waiting = loop, {arm: list(arm.experiment.gain_changes) for arm in loop.arms}
        if any(changes and arm.backend.real_time for arm, changes in self._waiting.items()):
            raise InputError(
                "The gains were changed during that run, and a real arm only gets gains that are rehearsed."
            )

    @contextmanager
    def around_watchers(self) -> Iterator[None]:
        """Make the changes that are due, and afterwards note any new gains."""
        before = {arm: arm.controller.gains for arm in self._loop.arms}
        for arm, changes in self._waiting.items():
            while changes and changes[0].tick <= arm.count:
                arm.controller.gains = type(before[arm]).parse(changes.pop(0).gains, "The changed gains")
        yield
        for arm, gains in before.items():
            if arm.controller.gains is not gains and not arm.finished:
                arm.gain_changes.append(GainChange(tick=arm.count, gains=arm.controller.gains.model_dump(mode="json")))

    @contextmanager
    def around_batch(self) -> Iterator[None]:
        """End the next batch of ticks where a change is due."""
        batch = self._loop.batch
        until_due = [changes[0].tick - arm.count for arm, changes in self._waiting.items() if changes]
        self._loop.batch = min([batch, *until_due])
        yield
        self._loop.batch = batch
