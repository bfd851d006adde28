"""Rebuilding the experiment or the scene of a stored run, so that it can be run again with all of its settings."""

from collections.abc import Container
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..controllers.loading import BUILT_IN
from ..files.python import source_hashes
from ..models import Calibration
from ..scenarios import Trajectory, load_scene
from ..scenarios.loading import KINDS, scenario_from, stored_scenario
from ..scenarios.scenes import arm_folders_of, stored_world
from ..scenarios.stored_runs import TELEOPERATION, departure_from_log, steering_period, stored_signals, stored_summary
from .loop.backends import BACKENDS
from .loop.experiment import Experiment, GainChange
from .loop.monitor import SafetyLimits
from .plant.imperfections import Imperfections
from .scene.plan import ScenePlan
from .stored.folder import StoredRun
from .stored.memory import read_memory
from .stored.result import Run


def why_not_repeatable(run: Run) -> str:
    """Return a sentence on why `run` cannot be repeated from its folder, or "" if it can.

    A run can be repeated if its controller, scenario and backend are each built in, or recorded in the form
    `file.py:Class`. A class that was defined in a notebook, for example, has no file from which to load it again.
    """
    settings = run.settings
    if TELEOPERATION in settings:
        return "The run is part of a teleoperation, so only the command or the program that made it can repeat it."
    parts: dict[str, tuple[str | None, Container[str]]] = {
        "controller": (settings["controller"], BUILT_IN),
        "scenario": (settings["scenario"].get("kind"), KINDS),
    }
    if "hardware" not in settings:
        parts["backend"] = (backend_of(run), BACKENDS)
    for part, (name, built_in) in parts.items():
        if name not in built_in and ".py:" not in str(name):
            return (
                f"The run's {part}, '{name}', is a class of the Python program that made the run, so only that "
                "program can repeat it."
            )
    return ""


def backend_of(run: Run) -> str:
    """Return the name, or the `file.py:Class`, from which the backend of `run` can be made again."""
    return str(run.settings.get("backend_source", run.settings["backend"]))


def repeated_experiment(folder: str | Path) -> Experiment:
    """Rebuild the experiment of a stored run, with its motion, arms, controller, gains, memory and other settings.

    The settings come from the run folder. Only the user's Python files that the run used, such as a controller's, are
    read again from their original place. The trajectory gets a note if one of those files has changed since the run. It
    also gets a note if it differs from the reference in the run's log.

    Args:
        folder: The run folder of one arm.

    Returns:
        An experiment for `execute`.

    Raises:
        InputError: The folder is not that of one arm's run, is damaged, or names a class that cannot be loaded again.
    """
    stored = StoredRun(folder)
    folder = stored.folder
    run = stored.run
    settings = run.settings
    if reason := why_not_repeatable(run):
        raise InputError(f"The run in {folder} cannot be repeated from its folder. {reason}")
    source = f"The run in {folder}"
    compensation = settings.get("compensation")
    experiment = Experiment(
        scenario_from(stored_scenario(folder), source),
        settings["controller"],
        settings["gains"],
        run.arm,
        run.model,
        settings["control_rate"],
        Imperfections.parse(settings["imperfections"], source),
        SafetyLimits.parse(settings.get("safety", {}), source),
        run.calibration,
        Calibration.parse(compensation, source) if compensation else None,
        gain_changes=tuple(GainChange.parse(change, source) for change in settings.get("gain_changes", ())),
        memory=read_memory(folder)[0],
    )
    hashes = settings.get("source_hashes", {})
    current = source_hashes(*(f"{file}:" for file in hashes))
    notes = [
        f"{file} has changed since the run in {folder}, so this repeat may give a different result."
        for file in hashes
        if current.get(file) != hashes[file]
    ]
    if period := steering_period(stored_summary(folder)):
        path = _logged_reference(folder, run, period)
    else:
        path = experiment.trajectory
        if departure := departure_from_log(path, folder):
            notes.append(f"The reference trajectory of this repeat is not that of the run in {folder}: {departure}.")
    if experiment.gain_changes:
        notes.append(f"The gains change during the run, at the same times as they did in the original run in {folder}.")
    experiment = experiment.following(replace(path, notes=(*path.notes, *notes)))
    experiment.check_world()
    return experiment


def repeated_scene(folder: str | Path) -> ScenePlan:
    """Rebuild the plan of a scene's stored run, with the `repeated_experiment` of each arm.

    Args:
        folder: The run folder of the scene.

    Returns:
        A plan for `execute`.

    Raises:
        InputError: The folder is not that of a scene's run, or the run of one of its arms cannot be repeated.
    """
    folder = Path(folder)
    folders = arm_folders_of(folder)
    experiments = {name: repeated_experiment(arm_folder) for name, arm_folder in folders.items()}
    return ScenePlan(load_scene(folder), stored_world(next(iter(folders.values()))), {}).with_experiments(experiments)


def _logged_reference(folder: Path, run: Run, period: float) -> Trajectory:
    """Return the reference that a person or a policy gave live, read from the run's log at evenly spaced ticks.

    `period` is the time between two of the live setpoints, in seconds.
    """
    log = stored_signals(folder, "t", "q_ref", "dq_ref", "ddq_ref")
    dt = 1 / run.settings["control_rate"]
    t: Array = np.arange(max(round(log["t"][-1] / dt), 1) + 1, dtype=float) * dt
    rows = np.searchsorted(log["t"], t - dt / 2).clip(max=len(log["t"]) - 1)  # a real arm's ticks are uneven
    notes = (
        f"This run replays the reference motion that was given live, by a person or a program, in {folder}.",
        *run.world.notes(),
    )
    q, dq, ddq = (log[name][rows] for name in ("q_ref", "dq_ref", "ddq_ref"))
    return Trajectory(t, q, dq, ddq, notes, run.world, steering_period=period)
