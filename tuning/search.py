"""The gain search: CMA-ES (Hansen's pycma) over the logarithms of the gains, steered along the active requirements."""

import hashlib
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.schema import Schema
from ..controllers import BaseGains
from ..controllers.loading import controller_name
from ..files.atomic import write_text
from ..models.mechanisms import PSM, Mechanism
from .pools import Pool
from .scoring import REQUIREMENT_RESERVE, Group, Scores, score, worst_cases
from .steering import Sample, propose_points
from .trial import Task

_MAX_LOG_FACTOR = np.log(100.0)
"""The bound on the logarithm of each gain's factor: a gain stays within 100 times its starting value, either way."""
_SCREENINGS = (0, 0.3, 0.75)
"""The times at which the gain search picks the simulated arms with the worst stability margins.

Each time is a fraction of the largest number of generations, so 0 is the start of the search. The arms are picked
several times, because which arms are worst depends on the gains.
"""
_STALL_GENERATIONS = 3
"""The number of generations without progress after which the gain search may end early.

Progress is a fall of at least `_MIN_IMPROVEMENT` in the best cost of any group of joints.
"""
_MIN_IMPROVEMENT = 0.015
"""The smallest fall in the cost of a group of joints that the gain search counts as progress.

The cost is logarithmic in the tracking error, so a fall of 0.015 means about 1.5% less error.
"""


class Budget(Schema):
    """The amount of work for the tuner: how many sets of gains it tries, and on how many simulated arms."""

    generations: Annotated[int, Field(ge=1, le=1000)] = 20
    """The most generations (rounds of candidate gains) that the search runs. It ends sooner if it converges."""
    population: Annotated[int, Field(ge=4, le=200)] = 12
    """The number of candidate sets of gains that are tried in each generation (round) of the search."""
    plants: Annotated[int, Field(ge=1, le=100)] = 6
    """The number of randomly varied simulated arms on which each candidate set of gains has its tracking scored.

    To find the arms with the worst stability margins, the search screens 32 times this number of other arms.
    """
    unseen: Annotated[int, Field(ge=1, le=100_000)] = 1000
    """The number of simulated arms on which the best gains are verified. The search itself uses none of these arms.

    If this field is not set, it is 1,000; or 200 for a controller in Python that is not `batched`, which is far slower.
    """


@dataclass(frozen=True)
class Space:
    """The mapping from the vector x that the gain search optimises to the controller's gains.

    Each tunable gain is its starting value times the exponential of its entry in x, so x = 0 gives the starting gains.
    """

    start: BaseGains
    """The gains from which the search starts. The search optimises factors by which they are multiplied."""
    mechanism: Mechanism = PSM
    """The kind of arm that the gains are for."""

    @property
    def groups(self) -> list[Group]:
        """The indices of the joints in each group whose gains the search scales together, by one factor for each gain.

        A PSM's tool has four joints that share their motors, and they are one group. So are an MTM's shoulder and
        elbow, whose inertias are strongly coupled. Any other joint is a group alone.
        """
        if self.mechanism.takes_instrument:
            return [[0], [1], [2], [3, 4, 5, 6]]
        return [[0], [1, 2], [3], [4], [5], [6]]

    @property
    def size(self) -> int:
        """The number of variables that the search optimises.

        A gain with one value for each joint has one for each of the `groups`. Any other tunable gain has
        one for each of its values.
        """
        return sum(len(self.groups) if len(value) == 7 else len(value) for value in self.start.tunable().values())

    def parts(self) -> list[tuple[Group, slice]]:
        """Return the independent subproblems of the gain search, each as (joint indices, slice of the search vector).

        The search vector has the logarithms of the factors by which the starting gains are multiplied. Each slice
        affects only the gains of the joints that it comes with. If any tunable gain lacks a separate value for each
        joint, there is one subproblem, with all seven joints.
        """
        if any(len(value) != 7 for value in self.start.tunable().values()):
            return [(list(range(7)), slice(None))]
        return [(group, slice(k, None, len(self.groups))) for k, group in enumerate(self.groups)]

    def gains(self, x: Array) -> dict[str, Any]:
        """Return all the gains by name, as plain values, after multiplying the tunable starting gains by exp(`x`).

        The gains are not validated here. If the controller refuses them, the simulation that tests them reports a high
        cost.
        """
        factors = list(np.exp(x))
        numbers = {}
        for name, value in self.start.tunable().items():
            widths = list(map(len, self.groups)) if len(value) == 7 else [1] * len(value)
            numbers[name] = value * np.repeat([factors.pop(0) for _ in widths], widths)
        changed = {name: value.item() if value.size == 1 else value.tolist() for name, value in numbers.items()}
        return self.start.model_dump(mode="json") | changed


class History:
    """The scores of the gain search's finished generations, from which an interrupted search can resume.

    They are saved in a checkpoint file at `path`, unless `path` is None. The search's random numbers are seeded, so
    replaying the scores restores it exactly. `problem` is any JSON value that identifies the search. An existing
    checkpoint that was written for a different `problem` raises `InputError`.
    """

    def __init__(self, path: Path | None, problem: object) -> None:
        self._path = path
        self._key = hashlib.sha256(json.dumps(problem, sort_keys=True).encode()).hexdigest()
        self.costs: list[list[Any]] = []
        """The `Scores` of each finished generation, as nested lists."""
        if path and path.exists():
            try:
                stored = json.loads(path.read_text(encoding="utf-8"))
                key, self.costs = stored["problem"], stored["costs"]
            except (ValueError, KeyError, TypeError):
                key = None
            if key != self._key:
                raise InputError(
                    f"The checkpoint {path} holds an unfinished search that had other settings, or was made by an "
                    "earlier version of psmlab. Delete that file to start the search afresh. To keep it, give "
                    "another --out, from which the checkpoint's name is made."
                )

    def append(self, costs: list[Any]) -> None:
        """Record `costs`, the scores of one generation's candidate gains, and rewrite the checkpoint file, if any."""
        self.costs.append(costs)
        if self._path:
            write_text(self._path, json.dumps({"format": 4, "problem": self._key, "costs": self.costs}))


class Problem(NamedTuple):
    """What the gain search needs to know of a controller or a teleoperation law, and of how it is tested."""

    space: Space
    """The gains that are searched."""
    seed: int
    """The seed for the search's random numbers."""
    identity: object
    """A JSON value that tells this problem from any other, for the key of the checkpoint."""
    worst_cases: Callable[[dict[str, Any], list[Any]], list[Any]]
    """Returns the test cases on which to enforce the requirements, given the best gains and the cases so far."""
    score: Callable[[list[dict[str, Any]], list[Any]], Scores]
    """Returns the scores of candidate gains on some test cases."""


def search(
    task: Task,
    start: BaseGains,
    budget: Budget,
    pool: Pool,
    checkpoint: Path | None,
    progress: Callable[[int, float], None],
) -> tuple[dict[str, Any], list[float], int]:
    """Search for a controller's gains with `minimise`, starting from the gains `start`, and return what it returns."""
    space = Space(start, task.arm.mechanism)
    groups = [group for group, _ in space.parts()]
    problem = Problem(
        space,
        task.family.seed,
        _identity(task),
        lambda gains, cases: worst_cases(task, gains, groups, budget.plants, cases, pool),
        lambda candidates, cases: score(task, candidates, groups, budget.plants, cases, pool),
    )
    return minimise(problem, budget, checkpoint, progress)


def minimise(
    problem: Problem, budget: Budget, checkpoint: Path | None, progress: Callable[[int, float], None]
) -> tuple[dict[str, Any], list[float], int]:
    """Search for the gains with the lowest cost by CMA-ES.

    The joints barely disturb each other, so each group of joints from `Space.parts` gets a separate optimiser. Each
    simulation tests one candidate from every optimiser at once. `progress` is called after each generation, with the
    generation's number and the best cost so far.

    Returns:
        The best gains by name, the best cost after each generation, and the number of generations that were restored
            from the `checkpoint` file.
    """
    space = problem.space
    random = np.random.default_rng(problem.seed)
    start = space.start.model_dump(mode="json")
    history = History(checkpoint, [problem.identity, start, budget.model_dump(exclude={"unseen"}), REQUIREMENT_RESERVE])
    best = np.zeros(space.size)
    parts = [part for _, part in space.parts()]
    strategies = [_new_strategy(len(best[part]), budget.population, random) for part in parts]
    resumed = len(history.costs)
    cases: list[Any] = []
    best_costs: list[float] = []
    samples: list[list[Sample]] = []  # for each part, all that have been scored on the present cases
    last_screening = -np.inf
    screenings = {int(share * budget.generations) for share in _SCREENINGS}
    for generation in range(budget.generations):
        settled = bool(samples) and all(_has_settled(part_samples, budget.population) for part_samples in samples)
        if settled or (generation in screenings and generation > last_screening + _STALL_GENERATIONS):
            last_screening = generation
            previous_cases = cases
            cases = problem.worst_cases(space.gains(best), cases)
            if cases != previous_cases:
                samples = [[] for _ in parts]
            elif settled:
                break
        for strategy, part_samples, part in zip(strategies, samples, parts, strict=True):
            steered = (
                propose_points(part_samples, strategy.stds.mean())[: budget.population // 3]
                if part_samples
                else [best[part]]
            )
            strategy.inject(
                [np.resize(x.clip(-_MAX_LOG_FACTOR, _MAX_LOG_FACTOR), strategy.N) for x in steered], force=True
            )
        asked = [strategy.ask() for strategy in strategies]
        points = np.empty((budget.population, space.size))
        for drawn, part in zip(asked, parts, strict=True):
            points[:, part] = np.array(drawn)[:, : len(best[part])]
        if generation >= resumed:
            new_scores = problem.score([space.gains(x) for x in points], cases)
            history.append([values.tolist() for values in new_scores])
        scores = Scores(*map(np.array, history.costs[generation]))
        for k, part in enumerate(parts):
            strategies[k].tell(asked[k], scores.total[:, k].tolist())
            samples[k] += map(Sample, points[:, part], *(values[:, k] for values in scores))
            best[part] = min(samples[k], key=lambda sample: sample.total).x
        best_costs.append(float(np.mean([min(sample.total for sample in part_samples) for part_samples in samples])))
        progress(generation + 1, best_costs[-1])
    return space.gains(best), best_costs, resumed


def _has_settled(samples: list[Sample], population: int) -> bool:
    """Return whether the search for one group of joints has stopped improving, at gains that meet the requirements.

    `samples` has the candidate gains that were tried for those joints, with their costs, oldest first. `population` is
    the number of candidates in each generation of the search.
    """
    best = min(samples, key=lambda sample: sample.total)
    earlier = samples[: -_STALL_GENERATIONS * population]
    meets_requirements = best.total < best.tracking + _MIN_IMPROVEMENT
    return (
        meets_requirements and min((sample.total for sample in earlier), default=np.inf) < best.total + _MIN_IMPROVEMENT
    )


def _new_strategy(size: int, population: int, random: np.random.Generator) -> Any:
    """Return a CMA-ES optimiser for `size` variables, which starts at zero and takes its random numbers from `random`.

    If `size` is 1, the optimiser gets a second, unused variable.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

    options = {"popsize": population, "bounds": [-_MAX_LOG_FACTOR, _MAX_LOG_FACTOR], "verbose": -9, "seed": np.nan}
    options["randn"] = lambda *shape: random.standard_normal(shape)
    return cma.CMAEvolutionStrategy(np.zeros(max(size, 2)), 0.4, options)


def _identity(task: Task) -> list[object]:
    """Return the controller's name, scenarios and settings of the tuning problem `task`, as JSON values.

    They go into the key of a checkpoint file, so that a search never resumes from another problem's checkpoint.
    """
    settings = task.model_dump(mode="json", exclude={"controller", "scenarios", "names", "law"})
    return [controller_name(task.controller), [*map(task.identity, range(len(task.scenarios)))], settings]
