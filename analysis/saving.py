"""Saving a run with its metrics and its report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..common.arrays import Array
from ..files.claims import claims
from ..sim import Backend, Experiment, Run, execute
from ..sim.folder import REPORT, Journal, StoredRun, check_free, check_room, write_run
from ..sim.log_files import write_archive
from ..sim.loop import Watcher
from ..sim.signals import Interruption
from ..sim.true_tip import TRUE_SIGNALS, adding_true_tip
from .forces import adding_estimated_force
from .metrics import EFFORT_PARTS, Metrics, adding_effort_parts, measure, with_effort_parts
from .outline import outline


def save_run(run: Run, folder: str | Path, *, report: bool = True, force: bool = False) -> Metrics:
    """Write a run folder. The log is safe on disk before the report is begun."""
    with claims():
        with Interruption(armed=False):  # a second Ctrl-C must not cost the log
            run, folder, metrics = with_effort_parts(run), Path(folder), measure(run)
            check_free(folder, force)
            write_run(run, folder, metrics.as_dict())
        if report:
            _report(run, folder, metrics)
    return metrics


def record(
    experiment: Experiment,
    folder: str | Path,
    backend: Backend | str = "pybullet",
    watchers: Sequence[Watcher] = (),
    *,
    report: bool = True,
    force: bool = False,
    command: str = "",
) -> tuple[Run, Metrics]:
    """`execute` and `save_run` in one, with the log written as it grows: a run that is killed keeps what it has done.

    A simulation of any length takes the same memory, so its log is returned only as an `outline`.
    """
    folder = Path(folder)
    with claims():
        check_free(folder, force)
        check_room(folder, len(experiment.trajectory.t))
        journal = Journal(folder, command)
        if isinstance(backend, Backend) and backend.real_time:  # its setpoints are resampled over the whole log
            run = replace(execute(experiment, backend, [journal, *watchers]), command=command)
            return run, save_run(run, folder, report=report, force=True)
        run = replace(execute(experiment, backend, watchers, journal), command=command)
        with Interruption(armed=False):
            stored = StoredRun(folder)
            stored.run = run
            run, metrics = outline(stored)
            write_run(run, folder, metrics.as_dict(), lambda path: _archive(stored, path))
        if report:
            _report(run, folder, metrics)
    return run, metrics


def _archive(stored: StoredRun, path: Path) -> None:
    def signal(name: str) -> Iterator[Array]:
        if name in stored.log.names:
            return (log[name] for log in stored.log.pieces([name]))
        if name in TRUE_SIGNALS:
            return (log[name] for log in adding_true_tip(stored.run, stored.log.pieces(["q"])))
        if name == "estimated_force":
            measured = stored.log.pieces(["t", "q", "dq", "effort"])
            return (log[name] for log in adding_estimated_force(stored.run, measured))
        reference = stored.log.pieces(["q_ref", "dq_ref", "ddq_ref"])
        return (log[name] for log in adding_effort_parts(stored.run.model, reference))

    derived = [*(f"effort_{part}" for part in EFFORT_PARTS), *["estimated_force"] * bool(stored.run.world)]
    derived += TRUE_SIGNALS if stored.run.calibration else ()
    write_archive(path, stored.log.count, [*stored.log.names, *derived], signal)


def _report(run: Run, folder: Path, metrics: Metrics) -> None:
    from .report import write_report  # matplotlib takes half a second to import

    write_report(run, folder / REPORT, metrics)
