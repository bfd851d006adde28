"""The search: CMA-ES (Hansen's pycma) over the logarithms of the gains, steered along the requirements' edge."""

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
from .pools import Pool
from .scoring import RESERVE, Case, Group, Scores, score, worst_cases
from .steering import Sample, proposals
from .trial import Task

_GROUPS: list[Group] = [[0], [1], [2], [3, 4, 5, 6]]
"""Yaw, pitch and insertion each get a factor of their own; the wrist's joints, which share their motors, share one."""
_WIDEST = np.log(100.0)
_SCREENINGS = (0, 0.3, 0.75)
"""Shares of the search at which the worst plants are picked, as those depend on the gains."""
_PATIENCE, _WORTHWHILE = 3, 0.015
"""A search has settled once so many generations have lowered no group's error by this share."""


class Budget(Schema):
    """How large a search is."""

    generations: Annotated[int, Field(ge=1, le=1000)] = 20
    """At most: a search that has settled ends sooner."""
    population: Annotated[int, Field(ge=4, le=200)] = 12
    plants: Annotated[int, Field(ge=1, le=100)] = 6
    """On which the search scores the tracking. It looks for the worst margins on 32 times as many."""
    unseen: Annotated[int, Field(ge=1, le=100_000)] = 1000
    """Other plants, on which the winner is judged. Unless this is given, a controller in Python gets a fifth."""


@dataclass(frozen=True)
class Space:
    """Gains as a vector x: each is its starting value times exp(x)."""

    start: BaseGains

    @property
    def size(self) -> int:
        return sum(4 if len(value) == 7 else len(value) for value in self.start.tunable().values())

    def parts(self) -> list[tuple[Group, slice]]:
        """Joints, and the entries of x that are theirs alone. A gain that all joints share makes them one part."""
        if any(len(value) != 7 for value in self.start.tunable().values()):
            return [(list(range(7)), slice(None))]
        return [(group, slice(k, None, len(_GROUPS))) for k, group in enumerate(_GROUPS)]

    def gains(self, x: Array) -> dict[str, Any]:
        factors, numbers = list(np.exp(x)), {}
        for name, value in self.start.tunable().items():
            widths = list(map(len, _GROUPS)) if len(value) == 7 else [1] * len(value)
            numbers[name] = value * np.repeat([factors.pop(0) for _ in widths], widths)
        changed = {name: value.item() if value.size == 1 else value.tolist() for name, value in numbers.items()}
        return self.start.model_dump(mode="json") | changed  # unchecked: a trial scores gains that are refused


class History:
    """The scores of finished generations. The search is seeded, so replaying them restores it exactly."""

    def __init__(self, path: Path | None, problem: object) -> None:
        self._path, self._key = path, hashlib.sha256(json.dumps(problem, sort_keys=True).encode()).hexdigest()
        self.costs: list[list[Any]] = []
        if path and path.exists():
            try:
                stored = json.loads(path.read_text(encoding="utf-8"))
                key, self.costs = stored["problem"], stored["costs"]
            except (ValueError, KeyError, TypeError):
                key = None
            if key != self._key:
                raise InputError(
                    f"{path} holds an unfinished search with other settings, or of an earlier psmlab. "
                    "Delete it, or change --out."
                )

    def append(self, costs: list[Any]) -> None:
        self.costs.append(costs)
        if self._path:
            write_text(self._path, json.dumps({"format": 4, "problem": self._key, "costs": self.costs}))


def search(
    task: Task,
    start: BaseGains,
    budget: Budget,
    pool: Pool,
    checkpoint: Path | None,
    progress: Callable[[int, float], None],
) -> tuple[dict[str, Any], list[float], int]:
    """Return the best gains, the best cost after each generation, and how many generations came from `checkpoint`.

    The joints barely disturb each other, so each part of the space has a strategy of its own, and they share trials.
    """
    space, random = Space(start), np.random.default_rng(task.family.seed)
    history = History(
        checkpoint, [_identity(task), start.model_dump(mode="json"), budget.model_dump(exclude={"unseen"}), RESERVE]
    )
    best, (groups, parts) = np.zeros(space.size), zip(*space.parts(), strict=True)
    strategies = [_strategy(len(best[part]), budget.population, random) for part in parts]
    resumed, cases, best_costs = len(history.costs), list[Case](), []
    samples, screened = list[list[Sample]](), -np.inf
    due = {int(share * budget.generations) for share in _SCREENINGS}
    for generation in range(budget.generations):
        settled = bool(samples) and all(_has_settled(own, budget.population) for own in samples)
        if settled or (generation in due and generation > screened + _PATIENCE):
            screened = generation
            known, cases = cases, worst_cases(task, space.gains(best), groups, budget.plants, cases, pool)
            if cases != known:
                samples = [[] for _ in parts]
            elif settled:
                break
        for strategy, own, part in zip(strategies, samples, parts, strict=True):
            steered = proposals(own, strategy.stds.mean())[: budget.population // 3] if own else [best[part]]
            strategy.inject([np.resize(x.clip(-_WIDEST, _WIDEST), strategy.N) for x in steered], force=True)
        asked, points = [strategy.ask() for strategy in strategies], np.empty((budget.population, space.size))
        for drawn, part in zip(asked, parts, strict=True):
            points[:, part] = np.array(drawn)[:, : len(best[part])]
        if generation >= resumed:
            found = score(task, [space.gains(x) for x in points], groups, budget.plants, cases, pool)
            history.append([values.tolist() for values in found])
        scores = Scores(*map(np.array, history.costs[generation]))
        for k, part in enumerate(parts):
            strategies[k].tell(asked[k], scores.total[:, k].tolist())
            samples[k] += map(Sample, points[:, part], *(values[:, k] for values in scores))
            best[part] = min(samples[k], key=lambda sample: sample.total).x
        best_costs.append(float(np.mean([min(sample.total for sample in own) for own in samples])))
        progress(generation + 1, best_costs[-1])
    return space.gains(best), best_costs, resumed


def _has_settled(samples: list[Sample], population: int) -> bool:
    """On gains that miss no requirement."""
    best, earlier = min(samples, key=lambda sample: sample.total), samples[: -_PATIENCE * population]
    met = best.total < best.tracking + _WORTHWHILE
    return met and min((sample.total for sample in earlier), default=np.inf) < best.total + _WORTHWHILE


def _strategy(size: int, population: int, random: np.random.Generator) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

    options = {"popsize": population, "bounds": [-_WIDEST, _WIDEST], "verbose": -9, "seed": np.nan}
    options["randn"] = lambda *shape: random.standard_normal(shape)
    return cma.CMAEvolutionStrategy(np.zeros(max(size, 2)), 0.4, options)


def _identity(task: Task) -> list[object]:
    settings = task.model_dump(mode="json", exclude={"controller", "scenarios", "names"})
    return [controller_name(task.controller), [*map(task.identity, range(len(task.scenarios)))], settings]
