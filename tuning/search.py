"""The search: CMA-ES (Hansen's pycma) over the logarithms of the gains."""

import hashlib
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.schema import Schema
from ..controllers import BaseGains
from ..controllers.loading import controller_name
from ..files.atomic import write_text
from .plants import SEARCHED
from .pools import Pool
from .trial import Task, Trial

_GROUP = np.array([0, 1, 2, 3, 3, 3, 3])
"""Yaw, pitch and insertion each get a factor of their own; the wrist's joints, which share their motors, share one."""
_WIDEST = np.log(100.0)
HEADROOM = 0.002
"""Seconds of extra delay that each candidate must also survive, so that the winner is not on the edge of stability."""


class Budget(Schema):
    generations: Annotated[int, Field(ge=1)] = 30
    population: Annotated[int, Field(ge=4)] = 12
    plants: Annotated[int, Field(ge=1)] = 6
    """That the search sees."""
    unseen: Annotated[int, Field(ge=1)] = 12
    """Other plants, on which the winner is checked in PyBullet."""


@dataclass(frozen=True)
class Space:
    """Gains as a vector x: each is its starting value times exp(x)."""

    start: BaseGains

    @property
    def size(self) -> int:
        return sum(4 if len(value) == 7 else len(value) for value in self.start.tunable().values())

    def gains(self, x: Array) -> dict[str, Any]:
        factors, numbers = list(np.exp(x)), {}
        for name, value in self.start.tunable().items():
            group = _GROUP if len(value) == 7 else np.arange(len(value))
            numbers[name] = value * np.array([factors.pop(0) for _ in range(group[-1] + 1)])[group]
        changed = {name: value.item() if value.size == 1 else value.tolist() for name, value in numbers.items()}
        return self.start.model_dump(mode="json") | changed  # unchecked: a trial scores gains that are refused


class History:
    """The costs of finished generations. The search is seeded, so replaying them restores it exactly."""

    def __init__(self, path: Path | None, problem: object) -> None:
        self._path, self._key = path, hashlib.sha256(json.dumps(problem, sort_keys=True).encode()).hexdigest()
        self.costs: list[list[float]] = []
        if path and path.exists():
            try:
                stored = json.loads(path.read_text(encoding="utf-8"))
                key, self.costs = stored["problem"], stored["costs"]
            except (ValueError, KeyError, TypeError):
                key = None
            if key != self._key:
                raise InputError(f"{path} holds an unfinished search with other settings. Delete it, or change --out.")

    def append(self, costs: list[float]) -> None:
        self.costs.append(costs)
        if self._path:
            write_text(self._path, json.dumps({"format": 1, "problem": self._key, "costs": self.costs}))


def search(
    task: Task,
    start: BaseGains,
    budget: Budget,
    pool: Pool,
    checkpoint: Path | None,
    progress: Callable[[int, float], None],
) -> tuple[dict[str, Any], list[float], int]:
    """Return the best gains, the best cost after each generation, and how many generations came from `checkpoint`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

    space, random = Space(start), np.random.default_rng(task.family.seed)
    history = History(checkpoint, [_identity(task), start.model_dump(mode="json"), budget.population, budget.plants])
    options = {"popsize": budget.population, "bounds": [-_WIDEST, _WIDEST], "verbose": -9, "seed": np.nan}
    options["randn"] = lambda *shape: random.standard_normal(shape)
    strategy = cma.CMAEvolutionStrategy(np.zeros(max(space.size, 2)), 0.5, options)
    strategy.inject([np.zeros(max(space.size, 2))], force=True)  # so that the winner is no worse than the start

    resumed, best_costs = min(len(history.costs), budget.generations), []
    best: tuple[float, dict[str, Any]] = (np.inf, {})
    for generation in range(budget.generations):
        points = strategy.ask()
        candidates = [space.gains(x) for x in points]
        if generation >= resumed:
            history.append(_costs(task, candidates, budget.plants, pool))
        costs = history.costs[generation]
        strategy.tell(points, costs)
        best = min([best, *zip(costs, candidates, strict=True)], key=lambda entry: entry[0])
        best_costs.append(best[0])
        progress(generation + 1, best[0])
    return best[1], best_costs, resumed


def _costs(task: Task, candidates: list[dict[str, Any]], plants: int, pool: Pool) -> list[float]:
    """Halfway between the mean and the worst over the plants, averaged over the scenarios."""
    cases = [*((plant, 0.0) for plant in range(plants)), (0, HEADROOM)]
    batches = [
        [Trial(task, gains, scenario, SEARCHED, plant, extra_delay=delay) for plant, delay in cases]
        for gains in candidates
        for scenario in range(len(task.scenarios))
    ]
    costs = np.array([[outcome.cost for outcome in batch] for batch in pool(batches)])
    return list(((costs.mean(axis=1) + costs.max(axis=1)) / 2).reshape(len(candidates), -1).mean(axis=1).tolist())


def _identity(task: Task) -> list[object]:
    return [controller_name(task.controller), task.model_dump(mode="json", exclude={"controller"})]
