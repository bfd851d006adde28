"""Gains that change during a run: a record of what watchers do to them, and the replay of such a record."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..common.errors import InputError
from .loop.experiment import GainChange
from .loop.ticks import Loop


class GainChanges:
    """Sees to the `gain_changes` of one loop: those that its experiment asks for, and those that it logs."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._waiting = loop, list(loop.experiment.gain_changes)
        if self._waiting and loop.backend.real_time:
            raise InputError(
                "The gains were changed during that run, and a real arm only gets gains that are rehearsed."
            )

    @contextmanager
    def around_watchers(self) -> Iterator[None]:
        """Make the changes that are due, and afterwards note any new gains."""
        loop = self._loop
        before = loop.controller.gains
        while self._waiting and self._waiting[0].tick <= loop.count:
            loop.controller.gains = type(before).parse(self._waiting.pop(0).gains, "The changed gains")
        yield
        if loop.controller.gains is not before and not loop.finished:
            loop.gain_changes.append(GainChange(tick=loop.count, gains=loop.controller.gains.model_dump(mode="json")))

    @contextmanager
    def around_batch(self) -> Iterator[None]:
        """End the next batch of ticks where a change is due."""
        batch = self._loop.batch
        if self._waiting:
            self._loop.batch = min(batch, self._waiting[0].tick - self._loop.count)
        yield
        self._loop.batch = batch
